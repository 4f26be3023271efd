"""Information relaxation, against closed forms and enumeration."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from battenv.agents import information_relaxation as relaxation
from battenv.agents.information_relaxation import Shock, Stock, on_grid
from battenv.errors import InputError, SolverError
from battenv.risk import conditional_value_at_risk

PRICES, STAGES, LOSS = np.array([-1.0, 1.0, 4.0]), 4, 0.8
CHANCES = np.full(3, 1 / 3)
EVERY_PATH = np.array(list(product(range(len(PRICES)), repeat=STAGES))).T
UNIT_STOCK = Stock(levels=[0.0, 1.0, 2.0], most_in=1.0, most_out=2.0)


@dataclass
class Trading:
    """Independent prices. `values[stage]` is outcomes × levels."""

    stock: Stock
    values: np.ndarray
    drawn: np.ndarray
    chances: tuple = tuple(CHANCES)
    weights: tuple = (1.0,) * STAGES

    def penalty(self, stage):
        return relaxation.atom_penalty(
            self.values[stage], np.array(self.chances), self.drawn[stage]
        )

    def back_up(self, stage, after):
        prices = self.weights[stage] * PRICES[self.drawn[stage]]
        return self.stock.back_up(after, prices, LOSS * prices)


def move_cost(price, move):
    return price * move * (1.0 if move > 0 else LOSS)


def whole_moves(level):
    return range(-level, min(1, 2 - level) + 1)


def best(stage, level, price):
    """The least expected cost and its move, by recursion over the whole tree."""
    options = [(move_cost(price, m) + optimum(stage + 1, level + m), m) for m in whole_moves(level)]
    return min(options)


def optimum(stage=0, level=0):
    return 0.0 if stage == STAGES else np.mean([best(stage, level, p)[0] for p in PRICES])


@pytest.fixture(scope="module")
def tree():
    """The true values, and the optimal policy's states and stage costs on every path."""
    values, moves = np.moveaxis(
        [[[best(t, level, p) for level in range(3)] for p in PRICES] for t in range(STAGES)], -1, 0
    )
    levels, visited, costs = np.zeros(EVERY_PATH.shape[1], dtype=int), [], []
    for stage, drawn in enumerate(EVERY_PATH):
        visited.append(on_grid([UNIT_STOCK.levels], levels))
        chosen = moves[stage, drawn, levels].astype(int)
        costs.append(list(map(move_cost, PRICES[drawn], chosen)))
        levels = levels + chosen
    return values, visited, np.array(costs)


def test_the_true_values_close_the_bracket_on_every_path(tree):
    values, visited, costs = tree
    found = relaxation.solve(Trading(UNIT_STOCK, values, EVERY_PATH), visited, costs.sum(axis=0))
    assert found.lower == pytest.approx(optimum())
    assert found.upper == pytest.approx(optimum())
    proved = relaxation.Relaxed.joined([found, found]).certificate(known_cost=5, exhaustive=True)
    assert (proved.lower, proved.upper) == pytest.approx((optimum() + 5, optimum() + 5))
    assert (proved.kind, proved.confidence) == ("bounded", None)


@pytest.mark.parametrize("error", [0.1, 3.0])
def test_wrong_values_loosen_the_bound_and_never_break_it(tree, error):
    values, visited, costs = tree
    wrong = values + np.random.default_rng(0).normal(0.0, error, values.shape)
    found = relaxation.solve(Trading(UNIT_STOCK, wrong, EVERY_PATH), visited, costs.sum(axis=0))
    found.check()
    assert optimum() - 3 * error < found.lower.mean() <= optimum() + 1e-12
    assert found.upper.mean() == pytest.approx(optimum())


def test_a_wrong_law_or_a_false_inner_problem_is_caught(tree):
    values, visited, costs = tree
    problem = Trading(UNIT_STOCK, values, EVERY_PATH)
    biased = relaxation.solve(replace(problem, chances=(0.1, 0.1, 0.8)), visited, costs.sum(axis=0))
    with pytest.raises(SolverError, match="penalties' mean"):
        relaxation.Relaxed.joined([biased] * 20).certificate()
    slow = replace(problem, stock=replace(UNIT_STOCK, most_out=1.0))
    with pytest.raises(SolverError, match="beats the relaxation"):
        relaxation.solve(slow, visited, costs.sum(axis=0)).certificate()


@pytest.mark.parametrize("seed", range(8))
def test_a_backed_up_table_is_below_the_best_move_from_any_level(seed):
    generator = np.random.default_rng(seed)
    levels = np.append(0.0, generator.uniform(0.1, 0.4, 5).cumsum())
    most_in, most_out = generator.uniform(0.1, 1.0, 2)
    stock = Stock(levels, most_in, most_out, retention=generator.choice([1.0, 0.9]))
    after, (buying, selling) = generator.normal(size=(1, 6)), generator.normal(size=2)
    starts = np.linspace(0.0, levels[-1], 301)
    kept = stock.retention * starts[:, None]
    moves = np.clip(np.append(np.linspace(-most_out, most_in, 2001), 0), -kept, levels[-1] - kept)
    totals = np.where(moves > 0, buying, selling) * moves
    searched = (totals + np.interp(kept + moves, levels, after[0])).min(axis=1)
    assert stock.least_costs(starts, after, buying, selling)[0] == pytest.approx(searched, abs=0.02)
    table = stock.back_up(after, buying, selling)[0]
    assert (np.interp(starts, levels, table) <= searched + 1e-12).all()


def test_off_its_lattice_a_known_path_tends_to_the_linear_program_from_below():
    prices = np.array([1.0, 2.0, 0.5, 5.0, 3.0, 4.0])
    held = np.tril(np.ones((6, 6)))
    program = optimize.linprog(
        prices, np.vstack([held, -held]), np.repeat([1.0, 0.0], 6), bounds=(-0.53, 0.37)
    )
    gaps = []
    for count in (8, 512):
        stock, table = Stock(np.linspace(0, 1, count), 0.37, 0.53), np.zeros((1, count))
        for price in prices[::-1]:
            table = stock.back_up(table, price, price)
        gaps.append(program.fun - table[0, 0])
    assert 0 <= gaps[1] < min(gaps[0] / 10, 0.005)


def test_expected_weights_are_the_integral_of_the_drawn_ones_tails_included():
    nodes, values = np.array([-1.0, 0.0, 0.3, 2.0]), np.array([3.0, -1.0, 2.0, 5.0])
    shocks = [Shock(0.6, 0.0, 0.2), Shock(0.3, 1.0, 2.0), Shock(0.1, -0.5, 0.0)]

    def weighted(shock):
        density = 0.6 * stats.norm.pdf(shock, 0.0, 0.2) + 0.3 * stats.norm.pdf(shock, 1.0, 2.0)
        return density * np.interp(0.1 + shock, nodes, values)

    integral = integrate.quad(weighted, -20, 20, points=nodes - 0.1)[0]
    integral += 0.1 * np.interp(-0.4, nodes, values)
    assert relaxation.expected_weights(nodes, np.array([0.1]), shocks) @ values == pytest.approx(
        integral
    )
    drawn = np.array([-3.0, 0.2, 2.0, 9.0])
    assert relaxation.drawn_weights(nodes, drawn) @ values == pytest.approx(
        np.interp(drawn, nodes, values)
    )
    with pytest.raises(InputError, match="sum to 1"):
        relaxation.expected_weights(nodes, drawn, shocks[:2])


def conditional_means(by_path, stages_seen):
    """On every path, the mean over those that share its first stages."""
    groups = by_path.reshape(len(PRICES) ** stages_seen, -1)
    return np.repeat(groups.mean(axis=1), groups.shape[1])


def weights_for(guesses, level):
    expected = np.array([conditional_means(guess, stage) for stage, guess in enumerate(guesses)])
    return relaxation.tail_weights(np.array(guesses), expected, level)


def test_tail_weights_are_a_martingale_within_limits_whatever_is_guessed():
    generator = np.random.default_rng(0)
    guesses = [
        np.repeat(generator.choice([0.0, 0.3, 1.0], 3**seen), 3 ** (STAGES - seen))
        for seen in range(1, STAGES + 1)
    ]
    weights = weights_for(guesses, level=0.75)
    assert 0 <= weights.min() < 1 < weights.max() <= 4
    assert weights[0].mean() == pytest.approx(1.0)
    for stage in range(STAGES):
        assert conditional_means(weights[-1], stage + 1) == pytest.approx(weights[stage])


def test_the_true_chances_of_the_tail_attain_a_policys_cvar_and_bound_it(tree):
    _, visited, costs = tree
    totals, level = costs.sum(axis=0), 2 / 3
    in_tail = np.zeros(len(totals))
    in_tail[np.argsort(totals)[-27:]] = 1.0
    weights = weights_for([conditional_means(in_tail, t + 1) for t in range(STAGES)], level)
    weighted = (weights * costs).sum(axis=0)
    cvar = conditional_value_at_risk(totals, level)
    assert weighted.mean() == pytest.approx(cvar)
    no_values = np.zeros((STAGES, len(PRICES), 3))
    problem = Trading(UNIT_STOCK, no_values, EVERY_PATH, weights=tuple(weights))
    found = relaxation.solve(problem, visited, weighted)
    found.check()
    assert found.lower.mean() <= cvar
