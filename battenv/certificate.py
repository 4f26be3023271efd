"""What a solver proves about the optimal objective, and how it builds that from two sides."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np
from scipy.special import ndtri

from .arrays import Floats
from .errors import InputError, SolverError
from .risk import cvar_terms, mean_lower_limit, mean_upper_limit

Kind = Literal["exact", "bounded", "estimated"]
#: That a bracket holds, with all of its simulated sides together.
CONFIDENCE = 0.99
#: Sides that still cross at this confidence do not cross by chance.
BEYOND_CHANCE = 1 - 1e-6
#: As a share of the costs. Policies act in single precision, and LPs are solved to about this.
ROUNDING = 1e-6
#: A normal approximation is not made from fewer episodes.
MIN_EPISODES = 10
#: Costs closer than this share of their size differ only by the order of their sums.
_SAME_COST = 1e-12
#: A margin at BEYOND_CHANCE exceeds the one at CONFIDENCE by less than this many times itself.
_MARGINS_BEYOND_CHANCE = 2.0


class Contradiction(SolverError):
    """A lower bound lies above an upper one, by more than sampling and rounding explain."""

    @classmethod
    def between(cls, lower: float, upper: float, basis: str) -> Self:
        message = f"a lower bound of {lower:.8g} contradicts an upper one of {upper:.8g}"
        return cls(f"{message}: {basis}" if basis else message)


def _rounding(*sizes: float) -> float:
    return ROUNDING * max((abs(size) for size in sizes if math.isfinite(size)), default=0.0)


@dataclass(frozen=True)
class Certificate:
    """`lower` <= optimal objective <= `upper`, as a cost, to the degree that `kind` says.

    - `exact`: a closed form, an LP or enumeration; the two sides are equal.
    - `bounded`: a proved bracket. If a side is simulated, the bracket holds with probability
      `confidence`, by a normal approximation.
    - `estimated`: not proved.

    Raises:
        SolverError: If it applies, and `lower` is above `upper` or either is not a number.
    """

    lower: float
    upper: float
    kind: Kind
    confidence: float | None = None
    #: How far the last grid refinement moved the value or, if `bounded`, the sides' error from
    #: sampling and rounding.
    residual: float | None = None
    #: False if the solver stopped at a budget, short of its tolerance.
    converged: bool = True
    #: False if the environment draws episodes from another law than the one that was solved.
    applies: bool = True
    #: How each side was obtained, or why the certificate does not apply.
    note: str = ""

    def __post_init__(self) -> None:
        if self.applies and not _is_ordered(self.lower, self.upper):
            raise Contradiction.between(self.lower, self.upper, self.note)

    @classmethod
    def from_stored(cls, values: Mapping[str, Any]) -> Self:
        """A stored certificate. One whose sides cross, as 0.1.0 allowed, opens but is void."""
        try:
            return cls(**values)
        except Contradiction:
            return cls(**{**values, "applies": False, "note": "its lower side is above its upper"})

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        """A stored certificate, checked, since files pass between users."""
        optional = [values.get(name) for name in ("confidence", "residual")]
        figures = [values.get("lower"), values.get("upper")]
        figures += [figure for figure in optional if figure is not None]
        if not all(isinstance(figure, int | float) and abs(figure) < 1e300 for figure in figures):
            raise InputError("certificate must hold finite numbers")
        stored = cls.from_stored(values)
        if stored.kind not in get_args(Kind) or not str.isprintable(stored.note):
            raise InputError("certificate must have a known kind and a note of one line")
        return stored

    @property
    def is_proof(self) -> bool:
        """Whether the bracket is proved, for the environment as it stands."""
        return self.applies and self.kind != "estimated"

    def share_of(self, saving: float) -> float | None:
        """The bracket's width as a share of the saving, naive − reference, if there is one."""
        if not saving > _SAME_COST * max(abs(self.lower), abs(self.upper)):
            return None
        return (self.upper - self.lower) / saving

    @property
    def relative_gap(self) -> float:
        """The bracket's width as a share of its larger side."""
        size = max(abs(self.lower), abs(self.upper))
        return (self.upper - self.lower) / size if size else 0.0

    @property
    def tolerance(self) -> float:
        """How far past the optimum sampling and rounding could have put a proved side."""
        return _MARGINS_BEYOND_CHANCE * (self.residual or 0.0) + _rounding(self.lower, self.upper)

    def basis(self, side: Literal["lower", "upper"]) -> str:
        """The part of the note that is about one side, if `bracket` wrote it, or else all of it."""
        below, found, above = self.note.removeprefix("below, ").partition("; above, ")
        if not found:
            return self.note
        return below if side == "lower" else above


def _is_ordered(lower: float, upper: float) -> bool:
    return lower <= upper + _rounding(lower, upper)


@dataclass(frozen=True)
class Proved:
    """A side that is known without sampling. `how` names its source, for the note."""

    value: float
    how: str


@dataclass(frozen=True, eq=False)
class Simulated:
    """A side that is the expectation, or the CVaR, of something drawn once for each episode.

    Attributes:
        values: Independent draws, from seeds that nothing was tuned on.
        how: Names their source, for the note.
        cvar_level: If given, the side is their CVaR at this level.
        unseen: A bound on how far events that the sample lacks could move the side outwards:
            their chance times their cost. 0 states that there are none.
        exhaustive: Whether `values` holds every episode there is, each as likely as the others.
        rare: As `unseen`, but an estimate. It widens a side whose sampling margin is smaller, and
            does not rescue a sample without spread.
    """

    values: Floats
    how: str
    cvar_level: float | None = None
    unseen: float | None = None
    exhaustive: bool = False
    rare: float = 0.0

    @property
    def terms(self) -> Floats:
        """What the side is the mean of."""
        values = np.asarray(self.values, dtype=np.float64)
        return values if self.cvar_level is None else cvar_terms(values, self.cvar_level)

    @property
    def widening(self) -> float:
        """How far the side moves outwards for events that the sample lacks."""
        terms = self.terms
        margin = ndtri(CONFIDENCE) * terms.std() / math.sqrt(terms.size)
        return (self.unseen or 0.0) + (self.rare if self.rare > margin else 0.0)

    @property
    def weakness(self) -> str | None:
        """Why this sample cannot support a normal approximation, if it cannot."""
        terms = self.terms
        if self.cvar_level is None and terms.size < MIN_EPISODES:
            return f"{terms.size} episodes are fewer than {MIN_EPISODES}"
        if self.cvar_level is not None and terms.size * (1 - self.cvar_level) < MIN_EPISODES - 0.5:
            return f"the tail of {terms.size} episodes holds fewer than {MIN_EPISODES}"
        if self.unseen is None and np.ptp(terms) <= _SAME_COST * np.abs(terms).max():
            return f"{terms.size} episodes gave one value, and rarer ones are not bounded"
        return None


Side = Proved | Simulated


def unseen_chance(episodes: int) -> float:
    """The chance of the likeliest event that so many episodes could lack, at `CONFIDENCE`."""
    return -math.log(1 - CONFIDENCE) / episodes


def _settled(side: Side) -> Side:
    """A sample of every episode leaves nothing to chance."""
    if isinstance(side, Simulated) and side.exhaustive:
        return Proved(float(side.terms.mean()), side.how)
    return side


def _source(side: Side) -> str:
    if isinstance(side, Proved):
        return side.how
    return f"{side.how} (a normal approximation from {side.terms.size:,} episodes)"


def _centre(side: Side) -> float:
    return float(side.value if isinstance(side, Proved) else side.terms.mean())


def _limits(lower: Side, upper: Side, confidence: float) -> tuple[float, float]:
    """Each side at this confidence. A single draw has no error to go by."""
    low, high = _centre(lower), _centre(upper)
    if isinstance(lower, Simulated) and lower.terms.size > 1:
        low = mean_lower_limit(lower.terms, confidence) - lower.widening
    if isinstance(upper, Simulated) and upper.terms.size > 1:
        high = mean_upper_limit(upper.terms, confidence) + upper.widening
    return low, high


def bracket(
    lower: Side,
    upper: Side,
    *,
    converged: bool = True,
    scale: float = 0.0,
    confidence: float = CONFIDENCE,
) -> Certificate:
    """The certificate that two sides give. Neither is ever moved to meet the other.

    Args:
        lower: At most the optimal objective.
        upper: At least the optimal objective: as a rule, what a policy costs.
        converged: False if the solver stopped at a budget.
        scale: The size of the costs that the sides are sums of, which sets the rounding error.
            It matters where they can cancel to nearly 0.
        confidence: That both sides hold. Two simulated sides share the risk equally.

    Returns:
        A `bounded` certificate, or an `estimated` one that says why a sample cannot support its
        side. Sides that cross within their sampling error are widened until they do not.

    Raises:
        SolverError: If a side is not finite, or they cross beyond sampling and rounding error.
    """
    lower, upper = _settled(lower), _settled(upper)
    note = f"below, {_source(lower)}; above, {_source(upper)}"
    if not (math.isfinite(_centre(lower)) and math.isfinite(_centre(upper))):
        raise SolverError(f"a side of the bracket is not finite: {note}")
    sides = {"lower": lower, "upper": upper}
    samples = {name: side for name, side in sides.items() if isinstance(side, Simulated)}
    low, high = _limits(lower, upper, 1 - (1 - confidence) / max(len(samples), 1))

    for name, sample in samples.items():
        if sample.weakness is not None:
            note = f"{note}; the {name} side is not proved, because {sample.weakness}"
            low, high = sorted((low, high))
            return Certificate(low, high, "estimated", converged=converged, note=note)

    if low > high:
        low, high = _limits(lower, upper, max(BEYOND_CHANCE, confidence))
    rounding = _rounding(low, high, scale)
    if low > high + rounding:
        raise Contradiction.between(low, high, note)
    residual = max(_centre(lower) - low, high - _centre(upper)) + _rounding(scale)
    low, high = sorted((low, high))
    stated = confidence if samples else None
    return Certificate(low, high, "bounded", stated, residual, converged, note=note)


def simulated_bracket(
    lower: float, costs: Floats, how: str, converged: bool = True, unseen: float | None = None
) -> Certificate:
    """`bracket` for a proved lower bound, obtained as `how` says, under a policy's costs."""
    upper = Simulated(costs, "this policy's simulated cost", unseen=unseen)
    return bracket(Proved(lower, how), upper, converged=converged)


def tightest(proved: Sequence[Certificate]) -> Certificate:
    """The bracket that several proved ones give together.

    Any simulated side could have been the one chosen, so their risks add up.

    Raises:
        SolverError: If two of them contradict each other beyond sampling and rounding error.
    """
    for one in proved:
        for other in proved:
            if one.lower - other.upper > one.tolerance + other.tolerance:
                basis = f"{one.basis('lower')}, against {other.basis('upper')}"
                raise Contradiction.between(one.lower, other.upper, basis)
    for each in proved:
        if each.kind == "exact":
            return each
    below = max(proved, key=lambda each: each.lower)
    above = min(proved, key=lambda each: each.upper)
    if below.lower > above.upper:  # by chance or rounding: one is out, so take both in
        below, above = above, below
    confidence = None
    if below.confidence is not None or above.confidence is not None:
        risks = [1 - each.confidence for each in proved if each.confidence is not None]
        confidence = round(1 - sum(risks), 12)
    note = below.note
    if below is not above:
        note = f"below, {below.basis('lower')}; above, {above.basis('upper')}"
    residuals = [each.residual for each in (below, above) if each.residual is not None]
    converged = below.converged and above.converged
    residual = max(residuals, default=None)
    return Certificate(
        below.lower, above.upper, "bounded", confidence, residual, converged, note=note
    )
