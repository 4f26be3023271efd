"""The property test that every task gets by registering.

`scripts/check_certificates.py` runs the same checks on as many instances as time allows.
"""

from dataclasses import replace

import pytest
from certificate_checks import Instance, draw_parameters, faults_of, lower_faults, upper_faults
from instances import module_for

import battenv
from battenv.certificate import Certificate

SEEDS = (0, 1)
#: Cases that fail until their solver is mended. This table must end up empty.
KNOWN_FAILURES = {}


def cases():
    for task in battenv.tasks():
        for seed in SEEDS:
            yield f"{task.name} seed {seed}", task, seed, None
        try:
            pinned = module_for(task).PINNED
        except LookupError:  # the seeds above report it
            continue
        for name, (task_name, parameters) in pinned.items():
            if task_name == task.name:
                yield f"{task.name}, {name}", task, 0, parameters


def marked(name, *case):
    if name not in KNOWN_FAILURES:
        return pytest.param(*case, id=name)
    mark = pytest.mark.xfail(strict=True, reason=KNOWN_FAILURES[name])
    return pytest.param(*case, id=name, marks=mark)


@pytest.mark.parametrize(("task", "seed", "pinned"), [marked(*case) for case in cases()])
def test_no_policy_beats_a_bound_and_each_earns_its_own_in_any_units(task, seed, pinned):
    parameters = pinned or draw_parameters(task, seed)
    faults = faults_of(task, parameters, seed)
    assert not faults, "\n".join([*faults, f"at {parameters}"])


def test_a_task_without_instances_fails():
    task = replace(battenv.tasks()[0], problem="battenv.problems.tank.problem:Tank")
    with pytest.raises(LookupError, match=r"instances/tank\.py"):
        draw_parameters(task, 0)


@pytest.mark.parametrize(("net_std_kw", "error"), [(0.0, 1e-3), (0.5, 0.02)])
def test_a_slightly_false_certificate_is_caught(net_std_kw, error):
    day = {"load_kw": [1.0, 3.0], "solar_kw": 0.0, "on_peak_steps": [1], "demand_price": 1.0}
    task = battenv.get_task("DemandCharge-v0")
    instance = Instance(task, day | {"net_std_kw": net_std_kw, "capacity_kwh": 0.0})
    # Without a battery every policy costs the same: the energy, and the second step's import.
    optimum = 0.5 * (0.0423 * 1.0 + 0.0633 * 3.0) + 3.0

    def faults(value):
        claim = {"naive": Certificate(value, value, "exact")}
        return " ".join([*lower_faults(instance, claim), *upper_faults(instance, claim)])

    assert not faults(optimum)
    assert "above its own upper side" in faults(optimum - 1.5 * error)
    assert "below the lower side of naive" in faults(optimum + 1.5 * error)
    assert ("a plan costs" in faults(optimum + error)) == (net_std_kw == 0)
