"""Wind and storage: solve times, the ideal device, and every agent's risk out of sample.

Run this file itself to redraw docs/images/wind-storage-theta.png.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure as Canvas
from measure import Figure, best_seconds, solve_figure

import battenv
from battenv.agents.wind_storage.foresight import foresight_costs
from battenv.agents.wind_storage.thresholds import ThresholdSimulator
from battenv.arrays import Floats
from battenv.evaluation.rollout import episode_costs
from battenv.registry import Objective
from battenv.risk import statistic
from battenv.simulation.seeds import episode_seeds

TASKS: dict[Objective, str] = {
    "mean": "WindStorage-v0",
    "cvar": "WindStorageCVaR-v0",
    "var": "WindStorageVaR-v0",
}
TITLES = {"mean": "mean", "cvar": "CVaR", "var": "VaR"}
LEVEL = 0.95
TAUS = (0, 3, 9, 14)
SEEDS = episode_seeds("evaluation", 0, 50_000)
IDEAL = {"charge_efficiency": 1, "discharge_efficiency": 1, "charge_rate": 1, "discharge_rate": 1}
PAPERS_STARTS = [[1, 1, 1, 1], [0, 0, 0, 0], [0.0417, 2.5799, 0.0734, 3.8421]]
# The paper's Table 2(a): gains over the stationary policy, in sample, on its own market.
PAPERS_GAINS = {
    "mean": {3: "0.25%", 9: "0.43%", 14: "1.26%"},
    "cvar": {3: "1.34%", 9: "1.52%", 14: "1.87%"},
    "var": {3: "14.67%", 9: "27.08%", 14: "28.83%"},
}


def problem_for(objective: Objective, **parameters: Any) -> Any:
    return battenv.get_task(TASKS[objective]).make_problem(**parameters)


def searched_theta(objective: Objective, tau: int) -> Floats:
    return battenv.make_agent("policy-search", TASKS[objective], tau=tau).solution.arrays["theta"]


def out_of_sample(problem: Any, thetas: list[Floats]) -> Floats:
    simulator, weights = ThresholdSimulator(problem), np.array(thetas)[..., None]
    return np.hstack([simulator.costs(weights, part) for part in np.split(SEEDS, 5)])


def gain(objective: Objective, costs: Floats, others: Floats) -> str:
    """How much lower the risk of `costs` is, with a paired bootstrap's 95% margin."""

    def on(rows: Any) -> float:
        return statistic(objective, others[rows], LEVEL) - statistic(objective, costs[rows], LEVEL)

    generator = np.random.default_rng(0)
    resampled = [on(generator.integers(len(costs), size=len(costs))) for _ in range(100)]
    return f"{on(slice(None)):,.0f} ± {1.96 * np.std(resampled):,.0f}"


def timings() -> Iterator[Figure]:
    simulator, seeds = ThresholdSimulator(problem_for("cvar")), SEEDS[:10_000]
    weights = np.full((1, 168, 1), 1.2)
    seconds = best_seconds(lambda: statistic("cvar", simulator.costs(weights, seeds), LEVEL), 20)
    yield Figure("One CVaR objective on 10,000 weeks", f"{seconds * 1e3:.1f} ms", paper="1,149 s")
    yield solve_figure(
        TASKS["cvar"], "policy-search", paper="over 86,340 s on a tenth of the weeks"
    )
    yield solve_figure(TASKS["mean"], "dp")
    yield solve_figure(TASKS["cvar"], "cvar-dp")
    yield solve_figure(TASKS["var"], "var-dp")


def ideal_device() -> Iterator[Figure]:
    problem = problem_for("mean", **IDEAL)
    exact = battenv.make_agent("closed-form", problem).certificate.lower
    by_dp = battenv.make_agent("dp", problem).solution.facts["expected_cost"]
    yield Figure("Ideal device: closed form, and `dp`", f"{exact:,.0f}; {by_dp:,.0f}")
    thetas = [
        battenv.make_agent("policy-search", problem, tau=3, start_knots=[start]).theta
        for start in PAPERS_STARTS
    ]
    best, *found = out_of_sample(problem, [np.append(np.ones(167), 0), *thetas])
    margin = 1.96 * best.std() / np.sqrt(best.size)
    yield Figure("Ideal device: θ = 1, simulated", f"{best.mean():,.0f} ± {margin:,.0f}")
    for start, theta, costs in zip(PAPERS_STARTS, thetas, found, strict=True):
        share, spread = costs.mean() / best.mean(), np.abs(theta[:-1] - 1).max()
        measured = f"{share:.2%} of θ = 1's value; θ within {spread:.3f} of 1"
        yield Figure(f"Ideal device: search from {start}", measured)


def risk_table(objective: Objective) -> Iterator[Figure]:
    problem, title = problem_for(objective), TITLES[objective]
    searched = out_of_sample(problem, [searched_theta(objective, tau) for tau in TAUS])
    names = [name for name in problem.task.agents if name != "policy-search"]
    agents = {name: battenv.make_agent(name, problem) for name in names}
    costs = {name: episode_costs(agent, problem, SEEDS) for name, agent in agents.items()}
    stationary, myopic = statistic(objective, np.array([searched[0], costs["myopic"]]), LEVEL)
    for tau, sample in zip(TAUS, searched, strict=True):
        risk = statistic(objective, sample, LEVEL)
        measured = (
            f"{risk:,.0f}: {risk / stationary - 1:.2%} on τ = 0, {risk / myopic - 1:.1%} on myopic"
        )
        paper = PAPERS_GAINS[objective].get(tau, "")
        yield Figure(f"{title} of the search at τ = {tau}", measured, paper=paper)
    for name, sample in {**costs, "foresight": foresight_costs(problem, SEEDS)}.items():
        yield Figure(f"{title} of `{name}`", f"{statistic(objective, sample, LEVEL):,.0f}")

    reference = problem.task.reference
    certificate = agents[reference].certificate
    yield Figure(
        f"`{reference}`'s estimate", f"{certificate.lower:,.0f} to {certificate.upper:,.0f}"
    )
    proved = battenv.certify(problem)
    if proved is not None and proved.is_proof:
        naive, best = statistic(objective, np.array([costs["naive"], costs[reference]]), LEVEL)
        sides = f"{proved.lower:,.0f} to {proved.upper:,.0f}"
        yield Figure(
            f"Proved {title}", f"{sides}: {proved.share_of(naive - best):.2%} of the saving"
        )
    if objective != "mean":
        every_search = out_of_sample(problem, [searched_theta(o, t) for o in TASKS for t in TAUS])
        best_search = every_search[statistic(objective, every_search, LEVEL).argmin()]
        for rival, sample in (("`dp`", costs["dp"]), ("the best searched policy", best_search)):
            measured = gain(objective, costs[reference], sample)
            yield Figure(f"Gain in {title} of `{reference}` on {rival}", measured)


def figures() -> Iterator[Figure]:
    yield from timings()
    yield from ideal_device()
    for objective in TASKS:
        yield from risk_table(objective)


def draw_theta(path: Path) -> None:
    canvas = Canvas(figsize=(9, 2.8), layout="constrained")
    panels = canvas.subplots(1, len(TASKS), sharey=True)
    for axes, objective in zip(panels, TASKS, strict=True):
        for tau in TAUS:
            axes.plot(searched_theta(objective, tau)[:-1], label=f"τ = {tau}", linewidth=1.2)
        axes.set(title=TITLES[objective], xlabel="hour of the week", xticks=range(0, 169, 24))
    panels[0].set_ylabel("θ")
    canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    canvas.savefig(path, dpi=90)


if __name__ == "__main__":
    draw_theta(Path(__file__).parents[1] / "docs" / "images" / "wind-storage-theta.png")
