"""The compiled simplex method against HiGHS, and long runs along paths."""

import numpy as np
import pytest

from battenv.agents import ace
from battenv.agents.ace.recourse import RecourseProgram
from battenv.errors import InputError, SolverError


def drawn_stage(generator, states, free, rows, whole):
    """Always feasible, since the last variable relaxes every row. Whole numbers make ties."""

    def numbers(*shape):
        values = generator.normal(size=shape) * (generator.random(shape) < 0.6)
        return np.rint(values) if whole else values

    constraints = np.column_stack([numbers(rows, states + free), -np.ones(rows)])
    return ace.Stage(
        decisions=0,
        cost=np.column_stack([numbers(2, states + free), [5, 5]]),
        transition=np.column_stack([numbers(states, states + free), np.zeros(states)]),
        shift=numbers(3, states),
        constraints=constraints,
        limits=np.where(generator.random((3, rows)) < 0.1, np.inf, numbers(3, rows)),
        lower=np.append(-np.abs(numbers(free)), 0.0),
        upper=np.column_stack([np.abs(numbers(3, free)), [np.inf] * 3]),
        probabilities=[0.5, 0.2, 0.3],
        constant=1.5,
    )


@pytest.mark.parametrize("whole", [False, True])
def test_values_and_subgradients_are_those_of_highs(whole, monkeypatch):
    monkeypatch.delattr(RecourseProgram, "_on_highs")
    generator = np.random.default_rng(int(whole))
    for _ in range(15):
        states, free, rows = generator.integers(1, 8, 3)
        stage = drawn_stage(generator, states, free, rows, whole)
        points = generator.normal(size=(generator.choice([1, 40, 700]), states))
        points = np.rint(points) if whole else points
        bowl = np.array([(points**2).sum(axis=1)] * 2), np.array([2 * points] * 2)
        ours, theirs = (
            ace.Solution.empty(ace.Model([stage] * 2, None, np.eye(2), compiled=compiled))
            for compiled in (True, False)
        )
        ours.envelopes[1] = theirs.envelopes[1] = ace.Envelope(points, *bowl)
        at = np.rint(2 * generator.normal(size=(5, states))) / 2
        found, expected = ours.program(0, 1).tangents(at), theirs.program(0, 1).tangents(at)
        assert found.values == pytest.approx(expected.values, rel=1e-6, abs=1e-6)
        assert found.uses.sum() == pytest.approx(5)
        for point, value, slope in zip(at, found.values, found.slopes, strict=True):
            assert (value + (at - point) @ slope <= expected.values + 1e-5).all()


@pytest.mark.parametrize(
    ("fault", "changes"),
    [("infeasible", {"constraints": [[1, 1]], "limits": 1}), ("unbounded", {"cost": [0, -1]})],
)
def test_an_lp_without_an_optimum_is_named(fault, changes):
    stage = ace.Stage(**{"decisions": 0, "cost": [0, 1], "transition": [[1, 0]]} | changes)
    solution = ace.Solution.empty(ace.Model([stage], None, compiled=True))
    with pytest.raises(SolverError, match=rf"stage 0 is {fault} at state \[2.0\]"):
        solution.backup(0, [2.0])


def test_an_answer_beyond_the_compiled_methods_range_is_still_right():
    stage = ace.Stage(0, cost=[0, -1], transition=[[0, 1]], constraints=[[-1e7, 1]])
    found = ace.Solution.empty(ace.Model([stage], None, compiled=True)).backup(0, [2.0])
    assert [found.value, *found.slope, *found.next_states[0]] == pytest.approx([-2e7, -1e7, 2e7])


def tank(compiled):
    """Buy up to 3 at a price that varies, once the demand is known. A shortage costs 10."""
    demands = np.array([0.0, 1.3, 2.1, 4.0])
    stages = [
        ace.Stage(
            decisions=0,
            cost=[0.1, price, 10, 0],
            transition=[[0, 0, 0, 1]],
            constraints=[[-1, -1, -1, 1]],
            limits=-demands[:, None],
            upper=[3, np.inf, 6],
            probabilities=[0.25] * 4,
        )
        for price in (1, 3, 2, 5, 1, 4)
    ]
    return ace.Model(stages, None, compiled=compiled)


def draw(so_far, number):
    return so_far.simulate([0.0], 6, seed=number)[0]


@pytest.mark.parametrize("compiled", [False, True])
def test_selection_does_better_with_its_budget_than_stopping_at_it(compiled):
    def lower(**options):
        solution = ace.solve_guided(tank(compiled), draw, 1e-6, max_rounds=12, **options)
        assert max(map(len, solution.envelopes[1:])) <= options["max_hyperplanes"]
        return solution.backup(0, [0.0]).value

    best = lower(max_hyperplanes=1000)
    selected, stopped = lower(max_hyperplanes=4, select=True), lower(max_hyperplanes=4)
    assert stopped < selected <= best + 1e-6
    assert selected == pytest.approx(best, rel=0.01)


def test_rounds_resume_from_a_checkpoint_to_the_same_envelopes(tmp_path):
    def solve(rounds, **more):
        options = {"max_rounds": rounds, "max_hyperplanes": 3, "select": True} | more
        return ace.solve_guided(tank(True), draw, 1e-6, **options)

    path, done = tmp_path / "rounds.npz", []
    solve(3, checkpoint=path)
    resumed = solve(6, checkpoint=path, on_round=lambda number, _: done.append(number))
    assert done == [3, 4, 5]
    np.testing.assert_equal(resumed.to_arrays(), solve(6).to_arrays())
    with pytest.raises(InputError, match="other settings"):
        solve(9, checkpoint=path, select=False)
    with pytest.raises(InputError, match="without corners"):
        ace.solve(tank(True), 0.1)


def test_a_response_to_any_scenario():
    last_week = ace.Solution.empty(tank(True)).recourse_program(5)
    found = last_week.respond([[1.0], [0.5]], limits=[[-2.5], [-5.0]], shifts=0)
    assert found.recourse == pytest.approx(np.array([[1.5, 0, 0], [3, 1.5, 0]]))
    assert found.costs == pytest.approx([0.1 + 1.5 * 4, 0.05 + 3 * 4 + 1.5 * 10])
    with pytest.raises(InputError, match="shifts"):
        last_week.respond([[1.0]], limits=0, shifts=[0, 0])
    with pytest.raises(InputError, match="compiled=True"):
        ace.Solution.empty(tank(False)).recourse_program(5)
