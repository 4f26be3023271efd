"""The forward and backward passes, and the cuts that they build up."""

from math import comb

import numpy as np

from battenv.arrays import Floats
from battenv.errors import InputError, SolverError
from battenv.parameters import check_memory

from .blocks import groups_of, shared_basis
from .laws import Box, Uniform
from .model import PolynomialProblem
from .polynomial import monomials
from .program import Run, run_stages
from .relaxation import Epigraph, relax_stage
from .settings import Settings

MAX_BLOCK = 120
#: The largest share of a backward pass's states that is spread over the whole box.
MOST_BLUR = 0.05
#: A failed solve is tried again with this many times the blur, until it has reached the limit.
_RETRY_GROWTH = 30
_LAST_RETRY_BLUR = 1e-2
#: For each pair of a block's entries.
_BYTES_PER_PAIR = 100.0


def _check_degrees(problem: PolynomialProblem, settings: Settings) -> None:
    for stage in problem.stages:
        growth = max(
            sum(v < problem.variables for v in m) for f in stage.dynamics for m in [(), *f.terms]
        )
        needs = {
            "the costs": stage.cost.degree,
            "the constraints": max((each.degree for each in stage.constraints), default=0),
            f"cut_degree={settings.cut_degree} with dynamics of degree {growth}": (
                settings.cut_degree * max(growth, 1)
            ),
        }
        what, degree = max(needs.items(), key=lambda need: need[1])
        if degree > settings.order:
            raise InputError(
                f"order must be at least {degree + degree % 2} for {what}, got {settings.order}"
            )


def _check_size(
    problem: PolynomialProblem, groupings: list[list[set[int]]], settings: Settings, end_order: int
) -> None:
    """Refuse moment matrices that Clarabel, which holds each one's entries squared, cannot take."""
    order, everything = settings.order, set(range(problem.variables))
    end_size = comb(len(problem.states) + 1 + end_order // 2, end_order // 2)
    stage_bytes = []
    for stage, groups in zip(problem.stages, groupings, strict=True):
        sizes = [comb(len(group) + order // 2, order // 2) for group in groups]
        sizes += [end_size, len(shared_basis(stage, everything, order))]
        if max(sizes) > MAX_BLOCK:
            raise InputError(
                f"order={order} with these variables needs a matrix of {max(sizes):,} rows, "
                f"and the limit is {MAX_BLOCK}"
            )
        stage_bytes.append(sum(_BYTES_PER_PAIR * comb(size + 1, 2) ** 2 for size in sizes))
    needed_bytes = sum(stage_bytes) if settings.warm_start else max(stage_bytes)
    check_memory("order and warm_start", needed_bytes)


class Passes:
    """Every stage's relaxation and cuts. Moments are stages × the cuts' monomials."""

    def __init__(self, problem: PolynomialProblem, settings: Settings) -> None:
        _check_degrees(problem, settings)
        states, count, order = len(problem.states), problem.variables, settings.order
        groupings = [
            groups_of(stage, count) if settings.sparse else [set(range(count))]
            for stage in problem.stages
        ]
        # The epigraph spans all groups, so a split problem gives it the lowest order that will do.
        is_split = any(len(groups) > 1 for groups in groupings)
        epigraph_order = settings.cut_degree + settings.cut_degree % 2 if is_split else order
        _check_size(problem, groupings, settings, epigraph_order)

        self.problem = problem
        self.basis = monomials(range(states), settings.cut_degree)
        self._epigraph = Epigraph(states, self.basis, epigraph_order)
        self._choices = [
            relax_stage(problem, stage, groups, self.basis, settings)
            for stage, groups in zip(problem.stages, groupings, strict=True)
        ]
        self._tolerance = float(np.clip(1e-3 * settings.tolerance, 1e-9, 1e-5))
        unit, anywhere = Box.between([-1] * states, [1] * states), [Uniform(-1, 1)] * states
        self.uniform = np.array([unit.moment(anywhere, monomial) for monomial in self.basis])
        self.initial = np.array(
            [problem.states.moment(problem.initial_state, m) for m in self.basis]
        )
        self.cuts: list[list[Floats]] = [[] for _ in problem.stages]

    @property
    def first_cut(self) -> Floats:
        """The first stage's cut with the highest mean over the initial state."""
        return max(self.cuts[0], key=self.initial.dot)

    @property
    def lower(self) -> float:
        return float(self.first_cut @ self.initial)

    def _run(self, t: int, moments: Floats, blur: float) -> Run:
        """Solve a stage for states of which a share `blur` is spread over the whole box.

        That keeps the moments strictly feasible, and a cut through a point from being a spike.
        """
        end = self._epigraph.above(np.array(self.cuts[t + 1])) if t + 1 < len(self.cuts) else None
        blur = max(blur, 10 * self._tolerance)
        arrivals = (moments + blur * (self.uniform - moments))[None]
        try:
            return run_stages([self._choices[t]], end, arrivals, self._tolerance)
        except SolverError as error:
            if blur < _LAST_RETRY_BLUR:  # the stage before may have left impossible moments
                return self._run(t, moments, _RETRY_GROWTH * blur)
            raise SolverError(f"at stage {t}, {error}") from None

    def backward(self, moments: Floats, blur: float) -> float:
        """Add a cut to each stage, fitted to its moments. Returns the shifts' total."""
        shift = 0.0
        for t in reversed(range(len(self.cuts))):
            run = self._run(t, moments[t], blur)
            self.cuts[t].append(run.cuts[0])
            shift += run.shift
        return shift

    def forward(self) -> tuple[Floats, float]:
        """The moments that the cuts lead to, and their cost: infinite if a solve broke down."""
        moments, cost = [self.initial], 0.0
        for t in range(len(self.cuts)):
            run = self._run(t, moments[t], 0.0)
            moments.append(run.next_moments[0] if run.accurate else self.uniform)
            cost += run.cost if run.accurate else np.inf
        return np.array(moments[:-1]), cost

    def undecomposed(self) -> tuple[Floats, float, float]:
        """Solve all stages at once and keep the cuts. Returns the moments, cost and shift."""
        arrivals = np.tile(self._tolerance * self.uniform, (len(self.cuts), 1))
        arrivals[0] += self.initial
        run = run_stages(self._choices, None, arrivals, self._tolerance)
        for cuts, cut in zip(self.cuts, run.cuts, strict=True):
            cuts.append(cut)
        if not run.accurate:
            return np.tile(self.uniform, (len(self.cuts), 1)), np.inf, run.shift
        moments = np.vstack([self.initial, run.next_moments[:-1]])
        return moments / moments[:, :1], run.cost, run.shift
