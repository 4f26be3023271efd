"""The exchange station's solvers: time, brackets, and the cost of evaluating the reference."""

from collections.abc import Iterator
from functools import partial

from measure import Figure, best_seconds, solve_figure

import battenv

PLAIN, SELLBACK, MARKET = (f"ExchangeStation{kind}-v0" for kind in ("", "Sellback", "Market"))


def figures() -> Iterator[Figure]:
    battenv.make_agent("ace-guided", PLAIN, cache=False)  # compiles
    yield solve_figure(PLAIN, "ace-guided")
    yield solve_figure(PLAIN, "ace")
    yield solve_figure(PLAIN, "dp")
    yield solve_figure(SELLBACK, "ace-guided")
    yield solve_figure(MARKET, "ace-guided")
    for env_id, paper in ((PLAIN, "634.90"), (SELLBACK, "745.39 to 754.35"), (MARKET, "")):
        agent, found = battenv.make_agent("reference", env_id), battenv.certify(env_id)
        scale = battenv.evaluate("naive", env_id, 1000)  # also fills the cache with it
        assert found is not None
        share = (found.upper - found.lower) / (scale.naive - scale.reference)
        bracket = f"{-found.upper:.2f} to {-found.lower:.2f}, {share:.2%} of the saving"
        yield Figure(f"Bracket on the best profit of {env_id}", bracket, paper=paper)
        seconds = best_seconds(partial(battenv.evaluate, agent, env_id, 1000), 1)
        what = f"Evaluating the reference on 1,000 episodes of {env_id}"
        yield Figure(what, f"{seconds:.1f} s")
