"""Acting on the cuts: the paper's single-stage problem (30), solved locally from several starts."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from battenv.arrays import Floats
from battenv.errors import SolverError

from .model import PolynomialProblem
from .polynomial import Monomial, Polynomial, coefficient_table

#: How far an action may break a scaled constraint.
SLACK = 1e-7


class Table:
    """Polynomials, ready to be evaluated together."""

    def __init__(self, polynomials: Sequence[Polynomial], variables: int) -> None:
        basis = sorted({(), *(monomial for each in polynomials for monomial in each.terms)})
        self._coefficients = coefficient_table(polynomials, basis)
        self._powers = np.array([[m.count(v) for v in range(variables)] for m in basis])
        self._lowered = np.maximum(self._powers - np.eye(variables, dtype=int)[:, None], 0)

    def values(self, point: Floats) -> Floats:
        return self._coefficients @ (point**self._powers).prod(axis=1)

    def slopes(self, point: Floats) -> Floats:
        """Polynomials × variables."""
        return self._coefficients @ (self._powers * (point**self._lowered).prod(axis=2).T)


class StageChoice:
    """Minimises the largest of cost + E[cut], over the next stage's cuts, on the unit box."""

    def __init__(
        self, problem: PolynomialProblem, t: int, basis: list[Monomial], cuts: Floats
    ) -> None:
        stage, self._t, self._actions = problem.stages[t], t, len(problem.actions)
        expected = problem.expected_next(stage, basis)
        totals = [
            sum(
                (term * weight for term, weight in zip(expected, cut.tolist(), strict=True)),
                stage.cost,
            )
            for cut in cuts
        ]
        scale = stage.cost.swing or max(each.swing for each in totals) or 1.0
        self._table = Table(
            [*(-each / scale for each in totals), *stage.constraints], problem.variables
        )
        self._is_total = np.arange(len(totals) + len(stage.constraints)) < len(totals)

    def _total(self, state: Floats, action: Floats) -> tuple[float, bool]:
        values = self._table.values(np.concatenate([state, action]))
        return -values[self._is_total].min(), bool((values[~self._is_total] >= -SLACK).all())

    def _descend(self, state: Floats, start: Floats) -> Floats:
        """SLSQP on the action and a height, which is measured from the start's total."""
        table, lifted = self._table, self._is_total.astype(np.float64)
        base, _ = self._total(state, start)

        def slack(guess: Floats) -> Floats:
            return table.values(np.concatenate([state, guess[:-1]])) + lifted * (base + guess[-1])

        def slopes(guess: Floats) -> Floats:
            by_action = table.slopes(np.concatenate([state, guess[:-1]]))[:, len(state) :]
            return np.column_stack([by_action, lifted])

        upward = np.eye(len(start) + 1)[-1]
        found = minimize(
            lambda guess: (guess[-1], upward.copy()),
            np.append(start, 0.0),
            jac=True,
            method="SLSQP",
            bounds=[*[(-1, 1)] * len(start), (None, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"ftol": 1e-10},
        )
        return np.clip(found.x[:-1], -1, 1)

    def best(self, state: Floats, starts: int) -> Floats:
        guesses = np.random.default_rng(0).uniform(-1, 1, (starts, self._actions))
        guesses[0] = 0.0
        found = [self._descend(state, guess) for guess in guesses]
        totals = [self._total(state, action) for action in found]
        allowed = [place for place, (_, feasible) in enumerate(totals) if feasible]
        if not allowed:
            raise SolverError(f"at stage {self._t}, no start led to a feasible action")
        return found[min(allowed, key=lambda place: totals[place])]
