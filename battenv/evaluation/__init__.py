"""The one road from what a user hands over to episodes and a score."""

from .entry import Entry
from .evaluator import MAX_EPISODES, Evaluation, episode_count, evaluate
from .scale import scoring_problem

__all__ = ["MAX_EPISODES", "Entry", "Evaluation", "episode_count", "evaluate", "scoring_problem"]
