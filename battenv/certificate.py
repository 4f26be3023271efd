"""What a solver proves about the optimal objective."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self, get_args

from .arrays import Floats
from .errors import InputError, SolverError
from .risk import mean_upper_limit

Kind = Literal["exact", "bounded", "estimated"]
#: Of a side that comes from simulation.
CONFIDENCE = 0.99


@dataclass(frozen=True)
class Certificate:
    """`lower` <= optimal objective <= `upper`, as a cost, to the degree that `kind` says.

    - `exact`: a closed form, an LP or enumeration; the two sides are equal.
    - `bounded`: a proved bracket; a simulated side holds with probability `confidence`.
    - `estimated`: not proved; `residual` is how far the last grid refinement moved the value.
    """

    lower: float
    upper: float
    kind: Kind
    confidence: float | None = None
    residual: float | None = None
    #: False if the solver stopped at a budget, short of its tolerance.
    converged: bool = True
    #: False if the environment draws episodes from another law than the one that was solved.
    applies: bool = True
    #: How each side was obtained, or why the certificate does not apply.
    note: str = ""

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        """A stored certificate, checked, since files pass between users."""
        stored = cls(**values)
        optional = (each for each in (stored.confidence, stored.residual) if each is not None)
        figures = stored.lower, stored.upper, *optional
        if not all(isinstance(figure, Real) and abs(figure) < 1e300 for figure in figures):
            raise InputError("certificate must hold finite numbers")
        if stored.kind not in get_args(Kind) or not str.isprintable(stored.note):
            raise InputError("certificate must have a known kind and a note of one line")
        return stored

    @property
    def is_proof(self) -> bool:
        """Whether the bracket is proved, for the environment as it stands."""
        return self.applies and self.kind != "estimated"

    def share_of(self, saving: float) -> float | None:
        """The bracket's width as a share of the saving, naive − reference, if there is one."""
        return (self.upper - self.lower) / saving if saving > 0 else None

    @property
    def relative_gap(self) -> float:
        """The bracket's width as a share of its larger side."""
        size = max(abs(self.lower), abs(self.upper))
        return (self.upper - self.lower) / size if size else 0.0


def tightest(proved: Sequence[Certificate]) -> Certificate:
    """The bracket that several proved ones give together."""
    below = max(proved, key=lambda each: each.lower)
    above = min(proved, key=lambda each: each.upper)
    if below.lower - above.upper > 1e-6 * max(abs(below.lower), abs(above.upper)):
        raise SolverError(
            f"a lower bound of {below.lower:.8g} contradicts an upper one of {above.upper:.8g}"
        )
    for each in proved:
        if each.kind == "exact" or (each.lower, each.upper) == (below.lower, above.upper):
            return each
    risks = [1 - each.confidence for each in proved if each.confidence is not None]
    return Certificate(
        below.lower,
        above.upper,
        "bounded",
        confidence=1 - sum(risks) if risks else None,
        converged=below.converged and above.converged,
        note=f"lower side from ({below.note}); upper side from ({above.note})",
    )


def simulated_bracket(lower: float, costs: Floats, how: str, converged: bool = True) -> Certificate:
    """A proved lower bound, obtained as `how` says, under a sample of some policy's costs."""
    upper = max(mean_upper_limit(costs, CONFIDENCE), lower)
    note = f"{how} below, and this policy's simulated cost above"
    return Certificate(lower, upper, "bounded", CONFIDENCE, converged=converged, note=note)
