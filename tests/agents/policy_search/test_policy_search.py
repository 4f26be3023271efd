import numpy as np
import pytest
from scipy.stats import norm

from battenv.agents.policy_search import (
    CostFunctionApproximation,
    PatternSettings,
    SearchSettings,
    pattern_search,
    search_policy,
    spline_matrix,
)
from battenv.errors import InputError, SolverError
from battenv.noise import normal
from battenv.parallel import InlineExecutor, local_executor
from battenv.simulation.seeds import episode_seeds

INLINE = InlineExecutor()


class Tracking:
    """Costs the squared distance from a target curve of weights, and notes its seeds."""

    def __init__(self, target):
        self.target, self.seen = target, []
        self.steps, self.basis_count = target.shape

    def costs(self, weights, seeds):
        self.seen.append(seeds)
        distances = ((weights - self.target) ** 2).sum(axis=(1, 2))
        return np.repeat(distances[:, None], len(seeds), axis=1)


@pytest.fixture(scope="module")
def selling():
    """Sell one item within three normal offers. The weight is the price to hold out for."""
    return CostFunctionApproximation(
        steps=3,
        start=[1.0, 0.0],
        decisions=lambda step, state: (0.0, state[0]) if step < 2 else (state[0], state[0]),
        cost=lambda step, state, sold: -sold * state[1],
        basis=lambda step, state, sold: (sold,),
        transition=lambda step, state, sold, key: (state[0] - sold, 1.0 + normal(key, step)),
    )


def test_the_spline_is_natural_and_passes_through_its_knots():
    assert spline_matrix(167, 2)[[0, 83, 166]] == pytest.approx(np.eye(3))
    # Through 0, 1, 0 the natural spline is 1.5 t - 0.5 t³ on the first interval.
    assert spline_matrix(5, 2) @ [0, 1, 0] == pytest.approx([0, 0.6875, 1, 0.6875, 0])
    assert spline_matrix(4, 0).tolist() == [[1]] * 4


def test_pattern_search_follows_figure_2():
    def distance(points):
        return np.abs(points[:, 0] - 4.0)

    [run] = pattern_search(distance, np.zeros((1, 1)), PatternSettings(max_iterations=4))
    # Steps of 1.5 and 3 succeed. Then -1.5 fails, all steps halve, and -0.75 succeeds.
    assert run.history == [4.0, 2.5, 0.5, 0.5, 0.25]
    assert run.steps.tolist() == [3.0, 1.5]
    assert not run.converged
    [run] = pattern_search(distance, np.zeros((1, 1)), PatternSettings())
    assert run.converged
    assert len(run.history) < 26
    assert run.value == 0.125  # no later poll gains the sufficient decrease of 0.1


def test_search_finds_moving_weights_within_their_limits():
    target = np.column_stack([np.linspace(-1, 3, 9), np.full(9, 7.0)])
    settings = SearchSettings(tau=2, paths=1, max_iterations=300, sufficient_decrease=1e-6)
    result = search_policy(Tracking(np.vstack([target, [1, 1]])), "mean", settings, executor=INLINE)
    assert result.weights[:-1] == pytest.approx(np.minimum(target, 4), abs=0.02)
    assert result.weights[-1].tolist() == [0, 0]


def test_candidates_share_paths_and_fresh_ones_choose_the_start():
    class Deceptive(Tracking):
        def costs(self, weights, seeds):
            costs = super().costs(weights, seeds)
            return costs if np.array_equal(seeds, self.seen[0]) else -costs

    simulator = Deceptive(np.zeros((3, 1)))
    settings = SearchSettings(tau=0, paths=5, start_knots=[[0], [4]], max_iterations=1)
    result = search_policy(simulator, "mean", settings, executor=INLINE)
    *searched, fresh = simulator.seen
    assert all(np.array_equal(seeds, searched[0]) for seeds in searched)
    assert not set(fresh) & set(searched[0])
    assert result.runs[0].value < result.runs[1].value
    assert result.best is result.runs[1]


def test_search_recovers_the_optimal_stopping_rule(selling):
    settings = SearchSettings(tau=1, paths=20_000, sufficient_decrease=1e-5, starts=3)
    result = search_policy(selling, "mean", settings, executor=INLINE)
    assert result.value == pytest.approx(-(1 + norm.pdf(0)), abs=0.02)
    assert result.weights[1, 0] == pytest.approx(1, abs=0.15)
    assert [selling.decide(result.weights, 1, (1, offer)) for offer in (0.5, 1.5)] == [0, 1]


def test_aversion_to_risk_sells_sooner(selling):
    settings = SearchSettings(tau=0, paths=4000, sufficient_decrease=1e-5, starts=2)
    neutral, averse = (
        search_policy(selling, risk, settings, executor=INLINE).weights[1, 0]
        for risk in ("mean", "cvar")
    )
    assert averse < neutral - 0.5


def test_the_result_does_not_depend_on_the_executor_or_the_jobs(selling):
    def search(executor, polls_per_job):
        settings = {"tau": 1, "paths": 300, "sufficient_decrease": 1e-4, "max_iterations": 5}
        split = SearchSettings(**settings, polls_per_job=polls_per_job)
        return search_policy(selling, lambda c: c.mean() + c.std(), split, executor=executor)

    here, there = search(INLINE, 1), search(local_executor(), 12)
    assert np.array_equal(here.weights, there.weights)
    assert [run.history for run in here.runs] == [run.history for run in there.runs]


def test_mistakes_are_named(selling):
    flat, few = Tracking(np.zeros((9, 1))), SearchSettings(paths=3)
    for call, words in (
        (lambda: search_policy(flat, "worst"), "unknown risk"),
        (lambda: search_policy(flat, "cvar", level=95), "level"),
        (lambda: search_policy(flat, lambda costs: costs, few, executor=INLINE), "value of risk"),
        (lambda: search_policy(flat, "mean", SearchSettings(tau=8)), "tau must be at most 7"),
        (lambda: search_policy(flat, "mean", SearchSettings(start_knots=[[1]])), "start_knots"),
        (lambda: SearchSettings(lowest_weight=5), "lowest_weight"),
        (lambda: selling.costs(np.zeros((1, 2, 1)), episode_seeds("tuning", 0, 1)), "weights"),
        (lambda: selling.decide(np.zeros((3, 1)), 3, (1, 1)), "step"),
    ):
        with pytest.raises(InputError, match=words):
            call()
    with pytest.raises(SolverError, match="not finite"):
        search_policy(Tracking(np.full((9, 1), np.nan)), "mean", few, executor=INLINE)
