"""Calling a user's NumPy functions."""

import inspect
from collections.abc import Callable
from reprlib import repr as short_repr
from typing import Any

import numpy as np

from battenv.arrays import Floats
from battenv.errors import InputError

Function = Callable[..., Any]


class UserFunction:
    """A function that is given the stage only if it has a parameter named `t`.

    So a problem whose functions have none is known to be the same at every stage.
    """

    def __init__(self, name: str, function: Function, *arguments: str) -> None:
        if not callable(function):
            raise InputError(f"{name} must be a function, got {short_repr(function)}")
        self.name, self._function, self.timed = name, function, False
        try:
            signature = inspect.signature(function)
        except ValueError:  # built-in functions may have none
            return
        self.timed = "t" in signature.parameters
        try:
            signature.bind(*arguments, **({"t": 0} if self.timed else {}))
        except TypeError:
            raise InputError(
                f"{name} must take ({', '.join(arguments)}) and then, if it needs the stage, t; "
                f"it takes {signature}"
            ) from None

    def _call(self, t: int, arguments: tuple[Floats, ...]) -> Any:
        # Forbidden actions are evaluated too. What is allowed is checked for NaN afterwards.
        with np.errstate(all="ignore"):
            return self._function(*arguments, t=t) if self.timed else self._function(*arguments)

    def _as_numbers(self, value: object, arguments: tuple[Floats, ...]) -> Floats:
        try:
            numbers = np.asarray(value, dtype=np.float64)
            if value is not None and numbers.ndim in (0, 3):
                np.broadcast_shapes(numbers.shape, *(np.shape(a)[-3:] for a in arguments))
                return numbers
        except (TypeError, ValueError):
            pass
        raise InputError(f"{self.name} must work elementwise, and give one number for each point")

    def __call__(self, t: int, *arguments: Floats) -> Floats:
        return self._as_numbers(self._call(t, arguments), arguments)

    def components(self, count: int | None, t: int, *arguments: Floats) -> list[Floats]:
        """The `count` components of the result; None stands for a plain scalar."""
        if count is None:
            return [self(t, *arguments)]
        result = self._call(t, arguments)
        listed = isinstance(result, list | tuple) or np.ndim(result) == 4
        if not listed or len(result) != count:
            raise InputError(f"{self.name} must return {count} components")
        return [self._as_numbers(component, arguments) for component in result]
