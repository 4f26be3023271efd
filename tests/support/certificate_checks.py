"""What must hold of every certificate, checked on one instance of a task.

A played policy is compared with a bound only up to its sampling error, at a confidence that makes
a false alarm a one-in-a-million event. Without noise the comparison is exact, up to rounding.
"""

import warnings

import numpy as np
from instances import dice_for, module_for
from plan_search import cheapest_plan_cost
from scipy import stats

import battenv
from battenv.certificate import BEYOND_CHANCE, tightest
from battenv.errors import InputError
from battenv.evaluation.rollout import episode_costs
from battenv.parallel import InlineExecutor
from battenv.risk import cvar_terms, mean_lower_limit, mean_upper_limit
from battenv.simulation.seeds import episode_seeds
from battenv.solution import scratch_cache

#: Episodes and confidence of each look at a policy. A suspicion goes on to the next, on fresh
#: seeds, and only the last can fail. The first lets off only policies that are clearly in order.
LOOKS = ((128, 0.1), (2048, 0.95), (32_768, BEYOND_CHANCE))
#: As a share of the dearest episode: observations and actions are in single precision.
ROUNDING = 1e-5
FORESIGHT_EPISODES = 4
#: Powers of two, so that a solver without absolute tolerances repeats its arithmetic exactly.
MONEY_FACTORS = (2.0**-22, 2.0**-7, 2.0**7)
ENERGY_FACTORS = (2.0**-7, 1.0, 2.0**5)
#: The share of its width that a side may move under a change of units, by ties broken otherwise.
RESCALED_DRIFT = 0.25
NEVER_REFUSE = ("naive", "rule", "random")


def objective_limits(problem, costs, confidence):
    """One-sided limits, below and above, on the objective of the policy with these costs."""
    objective, level = problem.task.objective, problem.risk_level
    if objective == "var":
        ranks = stats.binom.ppf([1 - confidence, confidence], costs.size, level).astype(int)
        ordered = np.concatenate([[-np.inf], np.sort(costs), [np.inf]])
        return ordered[ranks[0]], ordered[ranks[1] + 1]
    terms = costs if objective == "mean" else cvar_terms(costs, level)
    return mean_lower_limit(terms, confidence), mean_upper_limit(terms, confidence)


class Instance:
    """A task at some parameters, with its agents solved and played on demand."""

    def __init__(self, task, parameters):
        self.task, self.module = task, module_for(task)
        self.problem = task.make_problem(**parameters)
        self.has_noise = self.module.has_noise(self.problem)
        self._costs = {}
        self.agents = {name: self._solved(name) for name in ("naive", "random")}
        self.dearest = max(np.abs(self.costs(name, look=0)).max() for name in self.agents)
        self.rounding = ROUNDING * self.dearest

    def _solved(self, name):
        settings = {} if name == self.task.reference else self.module.SETTINGS.get(name, {})
        return battenv.make_agent(name, self.problem, executor=InlineExecutor(), **settings)

    def solve_agents(self):
        """Yields a fault for each agent that fails. Only a special solver may refuse."""
        for name in self.task.agents:
            try:
                self.agents[name] = self._solved(name)
            except Exception as error:
                may_refuse = name not in (*NEVER_REFUSE, self.task.reference)
                if not (may_refuse and isinstance(error, InputError)):
                    yield f"{name} raised {error!r}"

    def certify(self):
        return battenv.certify(self.problem, executor=InlineExecutor())

    def costs(self, name, look):
        if (name, look) not in self._costs:
            varies = self.has_noise or name == "random"
            seeds = episode_seeds("evaluation", look, LOOKS[look][0] if varies else 1)
            self._costs[name, look] = episode_costs(self.agents[name], self.problem, seeds)
        return self._costs[name, look]

    def plays_outside(self, name, lowest=-np.inf, highest=np.inf):
        """Limits on an agent's objective, if they show beyond doubt that it is out of range."""
        for look, (_, confidence) in enumerate(LOOKS):
            costs = self.costs(name, look)
            if self.has_noise:
                low, high = objective_limits(self.problem, costs, confidence)
                # Student's limits say nothing of an event that never came.
                if np.ptp(costs) <= self.rounding:
                    unseen = -np.log(1 - confidence) / costs.size * self.dearest
                    low, high = low - unseen, high + unseen
            else:
                low = high = costs.min()
            if high >= lowest - self.rounding and low <= highest + self.rounding:
                return None
        return f"{low:.8g}" if low == high else f"{low:.8g} to {high:.8g}"

    def foresight(self):
        """A bound below each of the first episodes that `costs` plays, if the task has one."""
        if self.task.foresight is None:
            return None
        scored = battenv.get_task(self.task.scored_against or self.task.id)
        problem = scored.make_problem(**vars(self.problem.parameters))
        seeds = episode_seeds("evaluation", 0, FORESIGHT_EPISODES if self.has_noise else 1)
        return battenv.load_entry(self.task.foresight)(problem, seeds)


def _sampling_slack(certificate, side):
    """Only a simulated side may miss, and only by chance."""
    return certificate.tolerance if "normal approximation" in certificate.basis(side) else 0.0


def _proved(certificates):
    return {name: each for name, each in certificates.items() if each and each.is_proof}


def lower_faults(instance, certificates):
    """No agent and no plan beats a proved lower side, or the episode's own foresight."""
    floors = {
        f"the lower side of {name}": each.lower - _sampling_slack(each, "lower")
        for name, each in _proved(certificates).items()
    }
    foresight = instance.foresight()
    if floors:
        source = max(floors, key=floors.get)
        for name in instance.agents:
            if played := instance.plays_outside(name, lowest=floors[source]):
                yield f"{name} plays {played}, below {source}, {floors[source]:.8g}"
    if foresight is not None:
        floors["foresight"] = foresight[0]
        for name in instance.agents:
            gain = (foresight - instance.costs(name, look=0)[: len(foresight)]).max()
            if gain > instance.rounding:
                yield f"{name} beats foresight by {gain:.8g} in an episode"
    if floors and not instance.has_noise:
        cost = cheapest_plan_cost(instance.problem, instance.agents.values())
        for source, floor in floors.items():
            if cost < floor - instance.rounding:
                yield f"a plan costs {cost:.8g}, below {source}, {floor:.8g}"


def upper_faults(instance, certificates):
    """Each solver earns the upper side that it states, and the reference the one that it does."""
    for name, each in _proved(certificates).items():
        player = instance.task.reference if name == "reference" else name
        if player in instance.agents:
            highest = each.upper + _sampling_slack(each, "upper")
            if played := instance.plays_outside(player, highest=highest):
                yield f"{name} plays {played}, above its own upper side, {each.upper:.8g}"


def scaling_faults(instance, parameters, certificate, money, energy):
    """The task's bracket and its foresight are the same in other units."""
    other = Instance(instance.task, instance.module.rescale(parameters, money, energy))
    factor, where = money * energy, f"with money × {money:g} and energy × {energy:g}"
    naive_costs = other.costs("naive", look=0) / factor
    if np.abs(naive_costs - instance.costs("naive", look=0)).max() > instance.rounding:
        yield f"{where}, naive's costs do not scale: the environment or `rescale` is wrong"
        return
    foresight = instance.foresight()
    if foresight is not None:
        drift = np.abs(other.foresight() / factor - foresight).max()
        if drift > instance.rounding:
            yield f"{where}, foresight moves by {drift:.8g}"
    if certificate is None:
        return
    rescaled = other.certify()
    sides = np.array([certificate.lower, certificate.upper])
    others = np.array([rescaled.lower, rescaled.upper]) / factor
    allowed = RESCALED_DRIFT * np.ptp(sides) + instance.rounding
    if rescaled.kind != certificate.kind or np.abs(others - sides).max() > allowed:
        yield f"{where}, {certificate.kind} {sides} becomes {rescaled.kind} {others}"


def _faults(task, parameters, seed):
    instance = Instance(task, parameters)
    yield from instance.solve_agents()
    if task.reference not in instance.agents:
        return
    certificates = {name: agent.certificate for name, agent in instance.agents.items()}
    certificates["the task"] = instance.certify()
    reference = battenv.make_agent("reference", instance.problem).certificate
    if reference != certificates[task.reference]:
        certificates["reference"] = reference
    yield from lower_faults(instance, certificates)
    yield from upper_faults(instance, certificates)
    dice = dice_for(task, seed)
    money, energy = dice.pick(*MONEY_FACTORS), dice.pick(*ENERGY_FACTORS)
    yield from scaling_faults(instance, parameters, certificates["the task"], money, energy)
    if proved := _proved(certificates):
        tightest(list(proved.values()))  # raises if two solvers contradict each other


def draw_parameters(task, seed):
    return module_for(task).draw(dice_for(task, seed), task)


def faults_of(task, parameters, seed):
    """Everything that is wrong with one instance, a line each. `seed` picks the other units."""
    faults = []
    with scratch_cache(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # advice on odd parameters is expected here
        try:
            for fault in _faults(task, parameters, seed):
                faults.append(fault)
        except Exception as error:
            faults.append(f"raised {error!r}")
    return faults
