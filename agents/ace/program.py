"""A stage's program (3.4), whose duals give a supporting hyperplane, and its solve on HiGHS."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Integers
from battenv.errors import SolverError

from ..common.highs import build_highs, tune_for_resolving
from .envelope import Planes
from .stage import FullStage

_STATUS = highspy.HighsModelStatus
#: Rows that a solve leaves slack are dropped beyond this many for each scenario.
_KEPT_CUTS = 4
RELATIVE_VIOLATION = 1e-7
#: HiGHS's strategy that divides each row and column by its largest entry.
_SCALE_BY_LARGEST = 4


class Backup(NamedTuple):
    """A stage solved at one state, against the next stage's envelope."""

    value: float
    slope: Floats
    decisions: Floats
    #: For each scenario.
    costs: Floats
    next_states: Floats


class Tangents(NamedTuple):
    """A stage solved at several points."""

    values: Floats
    slopes: Floats
    #: How much of the future's cost each of the next stage's hyperplanes set: 1 for each point.
    uses: Floats


class Program(ABC):
    """One stage in one price state, against the hyperplanes of what follows.

    Args:
        stage: The stage.
        price_state: Its row of costs.
        future: The expected cost after it.
        where: What error messages call it.
    """

    def __init__(self, stage: FullStage, price_state: int, future: Planes, where: str) -> None:
        self._stage, self._price_state = stage, price_state
        self._future, self._where = future, where
        self._size, self._cost = len(stage.transition), stage.cost[price_state]

    @abstractmethod
    def solve(self, state: Floats) -> Backup:
        """The stage at one state. Raises `SolverError` if it has no optimum there."""

    def tangents(self, points: Floats) -> Tangents:
        """The value and a subgradient at each point."""
        backups = [self.solve(point) for point in points]
        uses = np.zeros(len(self._future.intercepts))
        for backup in backups:
            highest = self._future.heights(backup.next_states).argmax(axis=1)
            np.add.at(uses, highest, self._stage.probabilities)
        values, slopes = [each.value for each in backups], [each.slope for each in backups]
        return Tangents(np.array(values), np.array(slopes), uses)


def scenario_columns(stage: FullStage) -> Integers:
    """For each scenario, the columns of v and of the future cost in a program of the whole stage.

    The state and the decisions come first, and then each scenario's recourse and future cost.
    """
    shared = len(stage.transition) + stage.decisions
    scenarios, own = len(stage.probabilities), stage.cost.shape[1] - shared + 1
    own_columns = shared + np.arange(scenarios * own).reshape(scenarios, own)
    return np.hstack([np.tile(np.arange(shared), (scenarios, 1)), own_columns])


class StageProgram(Program):
    """One warm-started LP. Of the scenarios × hyperplanes rows, it holds those it has needed."""

    def __init__(self, stage: FullStage, price_state: int, future: Planes, where: str) -> None:
        super().__init__(stage, price_state, future, where)
        shared = self._size + stage.decisions
        scenarios, own = len(stage.probabilities), len(self._cost) - shared + 1
        self._columns = scenario_columns(stage).astype(np.int32)
        self._state_columns = self._columns[0, : self._size].copy()
        self._cut_rows = np.column_stack(
            [-future.slopes @ stage.transition, np.ones(len(future.slopes))]
        )
        self._highs = self._build(shared, scenarios * own)
        self._first_cut_row = self._highs.getNumRow()
        self._scenarios = np.arange(scenarios)
        self._held = np.zeros((scenarios, len(future.slopes)), dtype=bool)
        self._held_order: Integers = np.empty(0, dtype=np.int64)
        self._add_cuts(self._scenarios, np.zeros(scenarios, dtype=np.int64))

    def _build(self, shared: int, own: int) -> highspy.Highs:
        stage, columns = self._stage, self._columns
        cost = np.zeros(shared + own)
        np.add.at(cost, columns, np.outer(stage.probabilities, np.append(self._cost, 1.0)))
        lower, upper = np.full(len(cost), -np.inf), np.full(len(cost), np.inf)
        np.maximum.at(lower, columns[:, self._size : -1], stage.lower)
        np.minimum.at(upper, columns[:, self._size : -1], stage.upper)
        # A row without recourse is needed once, at its tightest.
        has_recourse = stage.constraints[:, shared:].any(axis=1)
        once, each = stage.constraints[~has_recourse], stage.constraints[has_recourse]
        own_part = np.column_stack([each[:, shared:], np.zeros(len(each))])
        matrix = sparse.block_array(
            [
                [sparse.coo_array(once[:, :shared]), None],
                [
                    sparse.coo_array(np.tile(each[:, :shared], (len(columns), 1))),
                    sparse.kron(sparse.eye_array(len(columns)), sparse.coo_array(own_part)),
                ],
            ]
        )
        limits = np.append(
            stage.limits[:, ~has_recourse].min(axis=0), stage.limits[:, has_recourse]
        )
        highs = build_highs(cost, lower, upper, matrix, np.full(len(limits), -np.inf), limits)
        tune_for_resolving(highs)
        return highs

    def _add_cuts(self, scenarios: Integers, cuts: Integers) -> None:
        future, count, width = self._future, len(cuts), self._columns.shape[1]
        shifted = np.einsum("ij,ij->i", future.slopes[cuts], self._stage.shift[scenarios])
        self._highs.addRows(
            count,
            future.intercepts[cuts] + shifted,
            np.full(count, np.inf),
            count * width,
            np.arange(0, count * width, width, dtype=np.int32),
            self._columns[scenarios].ravel(),
            self._cut_rows[cuts].ravel(),
        )
        self._held[scenarios, cuts] = True
        self._held_order = np.append(self._held_order, scenarios * len(future.slopes) + cuts)

    def _drop_slack_cuts(self) -> None:
        statuses = self._highs.getBasis().row_status[self._first_cut_row :]
        slack = np.array([status == highspy.HighsBasisStatus.kBasic for status in statuses])
        rows = (self._first_cut_row + np.flatnonzero(slack)).astype(np.int32)
        self._highs.deleteRows(len(rows), rows)
        self._held.flat[self._held_order[slack]] = False
        self._held_order = self._held_order[~slack]

    def _run(self, state: Floats) -> None:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() == _STATUS.kOptimal:
            return
        if highs.getModelStatus() != _STATUS.kInfeasible:  # a cut that was left out may bound it
            self._add_cuts(*np.nonzero(~self._held))
        highs.setOptionValue("simplex_scale_strategy", _SCALE_BY_LARGEST)  # or bad scaling did it
        highs.clearSolver()
        highs.run()
        if (status := highs.getModelStatus()) != _STATUS.kOptimal:
            fault = highs.modelStatusToString(status).lower()
            if status == _STATUS.kUnknown:
                fault = "too badly scaled to solve"
            raise SolverError(f"the LP of {self._where} is {fault} at state {state.tolist()}")

    def solve(self, state: Floats) -> Backup:
        return self.solve_fully(state)[0]

    def solve_fully(self, state: Floats) -> tuple[Backup, Floats]:
        """As `solve`, with each scenario's v."""
        stage, highs = self._stage, self._highs
        highs.changeColsBounds(self._size, self._state_columns, state, state)
        while True:
            self._run(state)
            found = highs.getSolution()
            by_scenario = np.array(found.col_value)[self._columns]
            variables, assumed = by_scenario[:, :-1], by_scenario[:, -1]
            next_states = variables @ stage.transition.T + stage.shift
            heights = self._future.heights(next_states)
            cuts = heights.argmax(axis=1)
            excess = heights[self._scenarios, cuts] - assumed
            missing = excess > RELATIVE_VIOLATION * (1.0 + np.abs(assumed))
            missing &= ~self._held[self._scenarios, cuts]
            if not missing.any():
                break
            self._add_cuts(self._scenarios[missing], cuts[missing])
        costs = variables @ self._cost + stage.constant
        backup = Backup(
            value=float(stage.probabilities @ (costs + assumed)),
            slope=np.array(found.col_dual[: self._size]),
            decisions=variables[0, self._size : self._size + stage.decisions],
            costs=costs,
            next_states=next_states,
        )
        if len(self._held_order) > _KEPT_CUTS * len(self._scenarios):
            self._drop_slack_cuts()
        return backup, variables
