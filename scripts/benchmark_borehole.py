"""Moment DDP on the boreholes: time, bracket and policy, in the paper's three settings."""

from collections.abc import Iterator

import numpy as np
from measure import Figure, solve_cost

import battenv
from battenv.agents.borehole.nlp import best_plan
from battenv.evaluation.rollout import episode_costs
from battenv.problems.borehole.kernels import FIRST_STATE
from battenv.simulation.batch import Batch
from battenv.simulation.seeds import episode_seeds

ONE, FIELD = "Borehole-v0", "BoreholeField-v0"
SETTINGS = {"order 2 affine": (2, 1), "order 4 affine": (4, 1), "order 4 quadratic": (4, 2)}
PAPERS_TIMES = {ONE: "25.23 s", FIELD: "28.24 min"}
PLANNED_YEARS = 20


def figures() -> Iterator[Figure]:
    battenv.make_agent("moment-ddp", ONE, cache=False)  # compiles
    for env_id in (ONE, FIELD):
        problem = battenv.get_task(env_id).make_problem()
        if env_id == ONE:
            seeds, peer = episode_seeds("evaluation", 0, 1000), "`dp`"
            best = episode_costs(battenv.make_agent("dp", problem), problem, seeds).mean()
        else:
            seeds, peer = episode_seeds("evaluation", 0, PLANNED_YEARS), "the year's program"
            batch = Batch(problem, len(seeds))
            batch.start(seeds=seeds)
            starts_c = batch.state[:, FIRST_STATE:]
            best = np.mean([best_plan(problem.model, start_c).cost for start_c in starts_c])
        for name, (order, cut_degree) in SETTINGS.items():
            settings = {"order": order, "cut_degree": cut_degree}
            seconds, peak_gib = solve_cost(env_id, "moment-ddp", **settings)
            agent = battenv.make_agent("moment-ddp", problem, **settings)
            excess = episode_costs(agent, problem, seeds).mean() / best - 1
            gap = agent.certificate.relative_gap
            yield Figure(
                f"`moment-ddp`, {name}, on {env_id}: time; bracket; cost above {peer}",
                f"{seconds:.1f} s, {peak_gib:.2f} GiB; {gap:.2%}; {excess:.2%}",
                paper=PAPERS_TIMES[env_id] if cut_degree == 2 else "",
            )
