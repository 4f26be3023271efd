"""Frozen dataclasses that validate their fields, for problems and for solvers' settings.

    @dataclass(frozen=True, eq=False)
    class TankParameters(Parameters):
        volume_m3: float = number(10.0, above=0)
        inflow_m3: Floats = array([1.0, 2.0], at_least=0)

A field whose default is None also accepts None.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from reprlib import repr as short_repr
from typing import Any, Self

import numpy as np

from .arrays import Floats
from .errors import InputError, unknown_name

MAX_MAGNITUDE = 1e12  # larger values are mistakes, and their products would overflow float32
MAX_ARRAY_VALUES = 20_000_000
MAX_SOLVER_BYTES = 8 * 2**30


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float = -MAX_MAGNITUDE,
    below: float | None = None,
    at_most: float = MAX_MAGNITUDE,
) -> float:
    """`value` as a finite float within its limits, or an error that names it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (isinstance(value, int) or math.isfinite(value)):
        raise InputError(f"{name} must be a finite number, got {short_repr(value)}")
    for broken, words, limit in (
        (above is not None and value <= above, "above", above),
        (below is not None and value >= below, "below", below),
        (value < at_least, "at least", at_least),
        (value > at_most, "at most", at_most),
    ):
        if broken:
            raise InputError(f"{name} must be {words} {limit:,.12g}, got {value}")
    return float(value)


def check_integer(name: str, value: object, **limits: float) -> int:
    """`value` as a whole number within its limits, or an error that names it."""
    checked = check_number(name, value, **limits)
    if not checked.is_integer():
        raise InputError(f"{name} must be a whole number, got {value}")
    return int(checked)


def check_array(
    name: str, value: object, *, ndim: int | tuple[int, ...] = 1, **limits: float
) -> Floats:
    """`value` as a read-only array of finite floats within their limits."""
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    too_long = isinstance(value, Sequence) and len(value) > MAX_ARRAY_VALUES
    if too_long or getattr(value, "size", 0) > MAX_ARRAY_VALUES:
        raise InputError(f"{name} has more than {MAX_ARRAY_VALUES:,} values")
    try:
        values = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} must be numbers, in rows of equal length, got {short_repr(value)}"
        ) from None
    if values.ndim not in allowed:
        shapes = {0: "a number", 1: "a list of numbers", 2: "a table of numbers"}
        wanted = " or ".join(shapes.get(rank, f"an array with {rank} axes") for rank in allowed)
        raise InputError(f"{name} must be {wanted}, got shape {values.shape}")
    if values.size:
        for position in (values.argmin(), values.argmax()):  # both find a NaN first
            index = "".join(f"[{axis}]" for axis in np.unravel_index(position, values.shape))
            check_number(name + index, float(values.flat[position]), **limits)
    values.flags.writeable = False
    return values


def check_distribution(name: str, value: object, *, ndim: int = 1) -> Floats:
    """`value` as probabilities that sum to 1 along the last axis, with rounding taken out."""
    given = check_array(name, value, ndim=ndim, at_least=0)
    totals = given.sum(axis=-1, keepdims=True)
    if not given.size or np.abs(totals - 1.0).max() > 1e-3:
        where = " in each row" if ndim > 1 else ""
        raise InputError(f"{name} must sum to 1{where}")
    return given / totals


def check_memory(names: str, needed_bytes: float) -> None:
    """Refuse a solve before it allocates; `names` are the settings that made it so large."""
    if needed_bytes > MAX_SOLVER_BYTES:
        raise InputError(
            f"{names} would need {needed_bytes / 2**30:,.1f} GiB of memory, "
            f"and the limit is {MAX_SOLVER_BYTES / 2**30:.0f} GiB"
        )


def _check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, got {short_repr(value)}")
    return bool(value)


def _check_choice(name: str, value: object, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise unknown_name(name, value, options)
    return value


def checked(default: object, check: Callable[[str, object], object]) -> Any:
    """A field that `check(name, value)` validates and converts. A callable default is called."""
    factory = default if callable(default) else lambda: default
    return dataclasses.field(
        default_factory=factory, metadata={"check": check, "optional": default is None}
    )


def number(default: float | None, **limits: Any) -> Any:
    """A float field; the limits are `above`, `at_least`, `below` and `at_most`."""
    return checked(default, partial(check_number, **limits))


def integer(default: int | None, **limits: Any) -> Any:
    """A whole-number field."""
    return checked(default, partial(check_integer, **limits))


def array(default: object, *, ndim: int | tuple[int, ...] = 1, **limits: Any) -> Any:
    """An array field, which takes lists too."""
    return checked(default, partial(check_array, ndim=ndim, **limits))


def flag(default: bool) -> Any:
    """A true-or-false field."""
    return checked(default, _check_flag)


def choice(default: str | None, options: Sequence[str]) -> Any:
    """A field that takes one of a few words."""
    return checked(default, partial(_check_choice, options=options))


@dataclasses.dataclass(frozen=True, eq=False)
class Parameters:
    """Validates each field on construction, then calls `check` for what spans fields."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "check" in field.metadata and not (value is None and field.metadata["optional"]):
                self._settle(field.name, field.metadata["check"](field.name, value))
        self.check()

    def __setstate__(self, state: dict[str, object]) -> None:
        # Copies come back writable, which numba would take for a new type and compile again.
        for name, value in state.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self._settle(name, value)

    def _settle(self, name: str, value: object) -> None:
        """Store a field's normalised value. Only construction may do this."""
        object.__setattr__(self, name, value)

    def check(self) -> None:
        """Raise `InputError` if the fields do not fit together."""

    @classmethod
    def from_values(cls, values: Mapping[str, object], kind: str = "parameter") -> Self:
        """Build from keyword arguments, naming any that is not a field."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in values:
            if name not in known:
                raise unknown_name(kind, name, known)
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        """The fields as plain lists and numbers, which `from_values` takes back."""
        return {field.name: plain(getattr(self, field.name)) for field in dataclasses.fields(self)}


def plain(value: object) -> Any:
    """`value` with arrays, NumPy scalars and `Parameters` turned into what JSON holds."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Parameters):
        return value.to_json()
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def digest(value: object) -> str:
    """A hash of anything that `plain` can turn into JSON."""
    return hashlib.sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]
