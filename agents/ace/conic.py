"""A stage with quadratic costs or constraints, on Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from battenv.arrays import Flags, Floats
from battenv.errors import SolverError

from .convex import FullQuadratic
from .envelope import Planes
from .program import RELATIVE_VIOLATION, Backup, Program, scenario_columns
from .stage import FullStage

_STATUS = clarabel.SolverStatus
#: Each solve starts from nothing, so a scenario takes in this many hyperplanes at a time.
_CUTS_AT_ONCE = 16
#: A solve that stalls short of Clarabel's 1e-8 counts if its residuals and gap are within this.
_ACCURATE = 1e-6
_FAULTS = {
    str(_STATUS.PrimalInfeasible): "infeasible",
    str(_STATUS.AlmostPrimalInfeasible): "infeasible",
    str(_STATUS.DualInfeasible): "unbounded",
    str(_STATUS.AlmostDualInfeasible): "unbounded",
}


def _is_accurate(found: clarabel.DefaultSolution) -> bool:
    if found.status != _STATUS.AlmostSolved:
        return bool(found.status == _STATUS.Solved)
    gap = abs(found.obj_val - found.obj_val_dual) / (1.0 + abs(found.obj_val))
    return bool(max(found.r_prim, found.r_dual, gap) <= _ACCURATE)


def _cone(limit: FullQuadratic, scenario: int) -> tuple[Floats, Floats]:
    """A and b that put b − A v in a second-order cone just where the quadratic is at most 0.

    With t = −(linear·v + constant), |R v|² <= t is |(t − 1, 2 R v)| <= t + 1.
    """
    root, linear, constant = limit.root(), limit.linear[scenario], limit.constant[scenario]
    sides = np.append([1.0 - constant, -1.0 - constant], np.zeros(len(root)))
    return np.vstack([linear, linear, -2.0 * root]), sides


class ConicProgram(Program):
    """Its rows fix the state, hold the cones and the linear limits, and end with the cuts."""

    def __init__(self, stage: FullStage, price_state: int, future: Planes, where: str) -> None:
        super().__init__(stage, price_state, future, where)
        self._columns = scenario_columns(stage)
        chances, width = stage.probabilities, len(self._cost)
        every_column = sparse.eye_array(self._columns.max() + 1, format="csr")
        #: Picks each scenario's v from the columns, one scenario after another.
        picks = every_column[self._columns[:, :-1].ravel()]

        matrix, linear = np.zeros((width, width)), np.tile(self._cost, (len(chances), 1))
        self._constant = stage.constant
        for cost in stage.convex_costs:
            matrix, linear = matrix + cost.matrix, linear + cost.linear
            self._constant += float(chances @ cost.constant)
        curvature = picks.T @ sparse.kron(sparse.diags_array(2 * chances), matrix) @ picks
        self._curvature = sparse.triu(curvature, format="csc")
        self._gradient = picks.T @ (chances[:, None] * linear).ravel()
        self._gradient[self._columns[:, -1]] = chances

        rows, sides = [every_column[: self._size]], []
        self._cones = [clarabel.ZeroConeT(self._size)]
        for limit in stage.convex_constraints:
            cones = [_cone(limit, scenario) for scenario in range(len(chances))]
            rows.append(sparse.block_diag([matrix for matrix, _ in cones]) @ picks)
            sides += [side for _, side in cones]
            self._cones += [clarabel.SecondOrderConeT(len(side)) for _, side in cones]
        free = np.eye(width)[self._size :]
        each = sparse.csr_array(np.vstack([stage.constraints, -free, free]))
        limits = np.hstack([stage.limits, -stage.lower, stage.upper]).ravel()
        binding = limits < np.inf
        rows.append((sparse.kron(sparse.eye_array(len(chances)), each) @ picks).tocsr()[binding])
        self._rows = sparse.vstack(rows, format="coo")
        self._sides, self._limit_count = np.concatenate([*sides, limits[binding]]), binding.sum()

        self._cut_rows = np.column_stack(
            [future.slopes @ stage.transition, np.full(len(future.slopes), -1.0)]
        )
        self._cut_sides = -future.heights(stage.shift)
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False

    def _run(self, state: Floats, held: Flags) -> clarabel.DefaultSolution:
        scenarios, cuts = np.nonzero(held)
        fixed, first_cut = self._rows, self._rows.shape[0]
        cut_rows = first_cut + np.repeat(np.arange(len(cuts)), self._columns.shape[1])
        places = np.append(fixed.row, cut_rows), np.append(fixed.col, self._columns[scenarios])
        matrix = sparse.csc_array(
            (np.append(fixed.data, self._cut_rows[cuts]), places),
            shape=(first_cut + len(cuts), fixed.shape[1]),
        )
        sides = np.concatenate([state, self._sides, self._cut_sides[held]])
        cones = [*self._cones, clarabel.NonnegativeConeT(self._limit_count + len(cuts))]
        return clarabel.DefaultSolver(
            self._curvature, self._gradient, matrix, sides, cones, self._settings
        ).solve()

    def _take_highest(self, held: Flags, heights: Floats) -> None:
        highest = np.argsort(-heights, axis=1)[:, :_CUTS_AT_ONCE]
        np.put_along_axis(held, highest, True, axis=1)

    def solve(self, state: Floats) -> Backup:
        stage, future = self._stage, self._future
        held = np.zeros(self._cut_sides.shape, dtype=bool)
        idle_states = stage.transition[:, : self._size] @ state + stage.shift
        self._take_highest(held, future.heights(idle_states))
        while True:
            found = self._run(state, held)
            if not _is_accurate(found):
                if held.all():
                    fault = _FAULTS.get(str(found.status), "too badly scaled to solve")
                    where = f"{self._where} is {fault} at state {state.tolist()}"
                    raise SolverError(f"the program of {where}")
                held[:] = True  # a cut that was left out may bound it
                continue
            by_scenario = np.array(found.x)[self._columns]
            variables, assumed = by_scenario[:, :-1], by_scenario[:, -1:]
            next_states = variables @ stage.transition.T + stage.shift
            heights = np.where(held, -np.inf, future.heights(next_states))
            if (heights <= assumed + RELATIVE_VIOLATION * (1.0 + np.abs(assumed))).all():
                break
            self._take_highest(held, heights)
        costs = variables @ self._cost + stage.constant
        return Backup(
            value=found.obj_val_dual + self._constant,
            slope=-np.array(found.z[: self._size]),
            decisions=variables[0, self._size : self._size + stage.decisions],
            costs=costs + sum(cost(variables) for cost in stage.convex_costs),
            next_states=next_states,
        )
