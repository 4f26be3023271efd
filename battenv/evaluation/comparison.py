"""Drawing an agent's episode beside the reference's."""

from typing import TYPE_CHECKING

from ..simulation.rendering import new_figure
from .evaluator import Evaluation
from .loading import Solving, player_of
from .player import Player
from .playing import play_one
from .stack import Stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_beside_reference(player: Player, name: str, evaluation: Evaluation) -> "Figure":
    """The evaluation's first episode, as each of the two plays it."""
    problem, seed = evaluation.problem, int(evaluation.seeds[0])
    reference = player_of("reference", Stack(problem), Solving(evaluation.cache))
    figure = new_figure(14.0, 6.5)
    halves = figure.subfigures(1, 2, squeeze=False)[0]
    for half, each, label in zip(halves, (player, reference), (name, "reference"), strict=True):
        episode, _ = play_one(each, seed)
        problem.plot(episode, half)
        half.suptitle(f"{label}: cost {episode.infos['cost'].sum():,.6g}", parse_math=False)
    return figure
