"""Model-predictive control: plan a dispatch at every step, and carry out only its first power."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from .dispatch import Conditions, DispatchProgram, Prices, cheapest_dispatch

KeyT = TypeVar("KeyT", bound=Hashable)

#: Over all the programs that are kept.
MAX_KEPT_STEPS = 20_000


class RecedingHorizon(Generic[KeyT]):
    """Keeps a program for each kind of horizon, so that a plan starts from the one before it.

    Args:
        new_program: Builds the program of a key, which names a kind of horizon.
        max_passes: As in `cheapest_dispatch`. With 0, each plan is one linear program.
    """

    def __init__(
        self, new_program: Callable[[KeyT], DispatchProgram], max_passes: int | None = None
    ) -> None:
        self._new_program, self._max_passes = new_program, max_passes
        self._programs: dict[KeyT, DispatchProgram] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_programs": {}}  # HiGHS cannot be copied

    def forget(self, key: KeyT) -> None:
        """Start this key's next plan afresh, so that earlier ones cannot decide its ties."""
        self._programs.pop(key, None)

    def first_power_kw(
        self, key: KeyT, conditions: Conditions, prices: Prices | None = None
    ) -> float:
        """The battery's power now. Without `prices`, the program keeps those that it has."""
        if key not in self._programs:
            if sum(len(each.layout.hours) for each in self._programs.values()) > MAX_KEPT_STEPS:
                self._programs.clear()
            self._programs[key] = self._new_program(key)
        program = self._programs[key]
        if prices is not None:
            program.set_prices(prices)
        return float(cheapest_dispatch(program, conditions, self._max_passes).battery_kw[0])
