"""A stage's linear program (3.4), whose duals give a supporting hyperplane."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Integers
from battenv.errors import SolverError

from ..common.highs import build_highs, tune_for_resolving
from .envelope import Planes
from .model import Model

_STATUS = highspy.HighsModelStatus
#: Rows that a solve leaves slack are dropped beyond this many for each scenario.
_KEPT_CUTS = 4
_RELATIVE_VIOLATION = 1e-7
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


class StageProgram:
    """One warm-started LP. Of the scenarios × hyperplanes rows, it holds only those it has needed.

    Its columns are the state, the decisions, and then each scenario's recourse and future cost.
    """

    def __init__(self, model: Model, index: int, price_state: int, future: Planes) -> None:
        self._stage = stage = model.stages[index]
        self._where = f"stage {index}"
        if model.price_states > 1:
            self._where += f", price state {price_state}"
        self._future, self._size = future, model.state_size
        self._cost = stage.cost[price_state]
        shared = self._size + stage.decisions
        scenarios, own = len(stage.probabilities), len(self._cost) - shared + 1
        #: For each scenario, the columns of v and of the future cost.
        self._columns = np.hstack(
            [
                np.tile(np.arange(shared), (scenarios, 1)),
                shared + np.arange(scenarios * own).reshape(scenarios, own),
            ]
        ).astype(np.int32)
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
            missing = excess > _RELATIVE_VIOLATION * (1.0 + np.abs(assumed))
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
        return backup
