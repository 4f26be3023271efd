"""Sides, their confidence, and what happens when they cross."""

import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

import battenv
from battenv.certificate import Certificate, Proved, Simulated, bracket, tightest
from battenv.errors import SolverError
from battenv.files import store
from battenv.results.formatting import certificate_text
from battenv.risk import mean_upper_limit
from battenv.solution import Solution

FLOOR = Proved(-1e3, "a floor")
UNITS = pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])


def normal_sample(size=400, seed=0):
    values = np.random.default_rng(seed).normal(size=size)
    return values - values.mean()


def test_a_symmetric_sample_gets_little_more_than_students_limit():
    values = np.concatenate([normal_sample(), -normal_sample()])
    limit = stats.t.ppf(0.99, values.size - 1) * stats.sem(values)
    found = bracket(FLOOR, Simulated(values, "a policy"))
    assert limit < found.upper < 1.02 * limit
    assert (found.kind, found.confidence) == ("bounded", 0.99)
    assert "normal approximation from 800 episodes" in found.note


@pytest.mark.parametrize("events", [1, 3, 20])
def test_a_few_dear_episodes_get_the_exact_binomial_limit(events):
    costs = np.zeros(5000)
    costs[:events] = 1.0
    exact = stats.beta.ppf(0.99, events + 1, costs.size - events)
    assert mean_upper_limit(costs, 0.99) == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize(
    ("law", "size", "level"),
    [
        (stats.norm(), 200, None),
        (stats.expon(), 12, None),
        (stats.lognorm(1.0), 200, None),
        (stats.norm(), 1000, 0.95),
        (stats.expon(), 1000, 0.95),
    ],
)
def test_two_simulated_sides_hold_together_at_their_confidence(law, size, level):
    truth = law.mean() if level is None else law.expect(lb=law.ppf(level), conditional=True)
    generator, trials, misses = np.random.default_rng(1), 1000, 0
    for values in law.rvs((trials, size), random_state=generator):
        side = Simulated(values, "a sample", cvar_level=level)
        found = bracket(side, side)
        misses += not found.lower <= truth <= found.upper
    assert misses <= stats.binom.ppf(0.99, trials, 0.01)


@pytest.mark.parametrize(
    ("sample", "reason"),
    [
        (Simulated(normal_sample(9), "few"), "9 episodes are fewer than 10"),
        (Simulated(np.array([2.0]), "one"), "fewer than 10"),
        (Simulated(normal_sample(100), "short tail", cvar_level=0.95), "the tail of 100"),
        (Simulated(np.full(1000, 0.1), "no spread"), "gave one value"),
    ],
)
def test_a_side_is_withdrawn_where_its_sample_cannot_support_it(sample, reason):
    found = bracket(FLOOR, sample)
    assert (found.kind, found.confidence) == ("estimated", None)
    assert "the upper side is not proved" in found.note
    assert reason in found.note


def test_a_stated_bound_on_unseen_events_widens_each_side():
    same = np.ones(100)
    found = bracket(Simulated(same, "a", unseen=0.25), Simulated(same, "b", unseen=0.5))
    assert (found.lower, found.upper, found.kind) == (0.75, 1.5, "bounded")


def test_every_episode_leaves_nothing_to_chance():
    found = bracket(FLOOR, Simulated(np.array([1.0, 3.0]), "both records", exhaustive=True))
    assert (found.upper, found.kind, found.confidence) == (2.0, "bounded", None)


def test_a_rare_dear_shortage_is_within_the_stations_bracket():
    problem = battenv.get_task("ExchangeStation-v0").make_problem(
        batteries=2,
        bars=1,
        arrival_rates=[0.01],
        prices=[0.41, 0.47, 0.11, 0.48],
        sellback_share=1.0,
        penalty=1e6,
        bar_price=10.0,
        service="first-come",
    )
    found = battenv.make_agent("reference", problem).certificate
    assert found.lower <= battenv.make_agent("dp", problem).certificate.lower <= found.upper


@UNITS
def test_sides_that_cross_by_chance_are_widened_and_others_are_an_error(unit):
    costs = Simulated(unit * normal_sample(), "a policy")
    error = stats.sem(costs.values)
    found = bracket(Proved(3.5 * error, "cuts"), costs)
    assert found.lower == 3.5 * error
    assert found.upper > 4.7 * error
    with pytest.raises(SolverError, match=r"contradicts.*cuts"):
        bracket(Proved(7 * error, "cuts"), costs)


@UNITS
def test_only_rounding_may_cross_proved_sides(unit):
    with pytest.raises(SolverError, match="contradicts"):
        Certificate(1.001 * unit, unit, "bounded")
    with pytest.raises(SolverError, match="contradicts"):
        bracket(Proved(1e-3 * unit, "a"), Proved(0.0, "b"), scale=unit)
    found = bracket(Proved(1e-9 * unit, "a"), Proved(0.0, "b"), scale=unit)
    assert (found.lower, found.upper) == (0.0, 1e-9 * unit)


def test_a_side_that_is_not_a_number_is_an_error():
    with pytest.raises(SolverError):
        Certificate(np.nan, 1.0, "estimated")
    with pytest.raises(SolverError, match="not finite"):
        bracket(FLOOR, Simulated(np.append(normal_sample(), np.nan), "a policy"))


def test_a_stored_bracket_that_crosses_opens_but_proves_nothing(tmp_path):
    crossed = {**asdict(Certificate(1.0, 1.008, "bounded")), "lower": 1.087}
    header = {"parameters_hash": "", "seconds": 1.0, "certificate": crossed, "facts": {}}
    store.save_archive(tmp_path / "old.npz", "solution", header, {})
    opened = Solution.load(tmp_path / "old.npz").certificate
    assert (opened.lower, opened.upper, opened.is_proof) == (1.087, 1.008, False)
    assert Certificate.from_json(json.loads(json.dumps(crossed))) == opened


def test_tightest_takes_each_side_from_the_best_and_adds_the_risks():
    cuts = bracket(Proved(-1.0, "cuts"), Simulated(3 + normal_sample(), "one policy"))
    prices = bracket(Proved(-2.0, "prices"), Simulated(normal_sample(), "another"))
    found = tightest([cuts, prices])
    assert (found.lower, found.upper, found.confidence) == (-1.0, prices.upper, 0.98)
    assert found.note == "below, cuts; above, another (a normal approximation from 400 episodes)"
    assert tightest([cuts]) == cuts
    certain = bracket(Proved(-0.5, "a dual"), Proved(0.0, "a plan"))
    assert tightest([cuts, certain]) == certain


@UNITS
def test_tightest_tells_chance_from_contradiction(unit):
    simulated = bracket(Proved(-unit, "cuts"), Simulated(unit * normal_sample(), "a policy"))
    near = bracket(Proved(1.2 * simulated.upper, "a dual"), Proved(unit, "a plan"))
    found = tightest([simulated, near])
    assert (found.lower, found.upper) == (-unit, unit)
    with pytest.raises(SolverError, match="enumeration, against a policy"):
        tightest([simulated, Certificate(unit, unit, "exact", note="enumeration")])


def test_the_text_gives_the_share_of_the_saving_and_names_the_approximation():
    found = Certificate(10.0, 10.027, "bounded", 0.99)
    assert certificate_text(found, saving=10.0) == (
        "10.000 to 10.027 (bounded, width 0.27% of the saving, "
        "99% confidence by a normal approximation)"
    )
    assert "saving" not in certificate_text(found, saving=0.0)
    assert certificate_text(Certificate(1.0, 1.0, "exact"), saving=2.0) == "1.0000 (exact)"


def test_an_estimate_of_rare_events_widens_a_side_only_beyond_its_margin():
    costs, floor = np.tile([1.0, 3.0], 50), Proved(0.0, "nothing is earned")

    def with_rare(values, rare):
        return bracket(floor, Simulated(values, "a policy", rare=rare))

    plain = with_rare(costs, 0.0).upper
    assert with_rare(costs, 0.1).upper == plain
    assert with_rare(costs, 0.5).upper == pytest.approx(plain + 0.5)
    assert with_rare(np.ones(100), 0.5).kind == "estimated"
