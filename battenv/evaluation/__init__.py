"""The one road from what a user hands over to episodes and a score."""

from .evaluator import MAX_EPISODES, Evaluation, episode_count, evaluate, scoring_problem

__all__ = ["MAX_EPISODES", "Evaluation", "episode_count", "evaluate", "scoring_problem"]
