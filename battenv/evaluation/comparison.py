"""Drawing an agent's episode beside the reference's."""

from typing import TYPE_CHECKING, Any

from ..agent import Policy, make_agent
from ..simulation.rendering import new_figure
from .evaluator import Evaluation
from .rollout import record_episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_beside_reference(policy: Policy, name: str, evaluation: Evaluation) -> "Figure":
    """The evaluation's first episode, as each of the two plays it."""
    problem, seed = evaluation.problem, int(evaluation.seeds[0])
    reference = make_agent("reference", problem, cache=evaluation.cache)
    figure = new_figure(14.0, 6.5)
    halves: Any = figure.subfigures(1, 2)
    for half, player, label in zip(halves, (policy, reference), (name, "reference"), strict=True):
        episode = record_episode(player, problem, seed)
        problem.plot(episode, half)
        half.suptitle(f"{label}: cost {episode.infos['cost'].sum():,.6g}", parse_math=False)
    return figure
