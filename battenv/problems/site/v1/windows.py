"""Starting an episode in a chosen month, on some of its days, or from a given state."""

from collections.abc import Mapping

import numpy as np

from ....arrays import Floats
from ....errors import InputError
from ....parameters import check_integer
from ....problem import Limits, StateChange
from .. import states
from ..kernels import MONTH
from ..problem import Site
from .kernels import END_STEP, Model

OPTION_NAMES = ("month", "day", "days")
EPISODE_STATES = ("first_step", "end_step", "first_charge_kwh")


def _month_number(site: Site, month: object) -> int:
    """A month such as "2023-03", or its number from the record's first, which is 0."""
    names = [str(each) for each in site.terms.months]
    first, last = int(site.model.months[0]), int(site.model.months[-1])
    if isinstance(month, int | np.integer) and not isinstance(month, bool):
        number = int(month)
    else:
        number = names.index(str(month)) if str(month) in names else -1
    if not first <= number <= last:
        raise InputError(
            f"option month must be from {names[first]} to {names[last]} (or {first} to {last}), "
            f"the months of split={site.parameters.split!r}, got {month!r}"
        )
    return number


def _window(site: Site, month: int, options: Mapping[str, object]) -> tuple[int, int]:
    """The first step of the days that the options ask for, and the step after their last."""
    span, name = site.terms.span(month), site.terms.months[month]
    midnights = span.start + np.flatnonzero(np.diff(site.calendar.day[span], prepend=-1, append=-1))
    starts = site.site.frame.index[midnights[:-1]]
    dates = np.where(starts.month == name.month, starts.day, 0).tolist()
    first = 0
    if "day" in options:
        in_month = [date for date in dates if date]
        limits = {"at_least": in_month[0], "at_most": in_month[-1]}
        first = dates.index(check_integer(f"option day in {name}", options["day"], **limits))
    left = len(dates) - first
    days = check_integer(
        f"option days in {name}", options.get("days", left), at_least=1, at_most=left
    )
    return int(midnights[first]), int(midnights[first + days])


def apply_options(
    site: Site, model: Model, names: tuple[str, ...], state: Floats, options: Mapping[str, object]
) -> None:
    """Move fresh states, whose columns have these names, to the month and days asked for."""
    if "month" in options:
        state[:, MONTH] = _month_number(site, options["month"])
    keys = np.zeros(len(state), dtype=np.uint64)
    change = StateChange(names, state, keys, ("month", "step", "end_step"))
    for row, month in enumerate(change.indices("month").tolist()):
        change["step"][row], state[row, END_STEP] = _window(site, month, options)
    complete_state(model, change)


def state_limits(model: Model) -> dict[str, Limits]:
    limits = states.state_limits(model.site)
    steps, charge = limits["step"], limits["charge_kwh"]
    above_reserve = Limits(model.operation.reserve_kwh, charge.high)
    return limits | {
        "charge_kwh": above_reserve,
        "first_step": steps,
        "end_step": Limits(steps.low + 1, steps.high + 1, whole=True),
        "first_charge_kwh": above_reserve,
    }


def complete_state(model: Model, change: StateChange) -> None:
    """Unless it is told otherwise, an episode begins where it is put, and ends with its month."""
    is_moved = not change.given.isdisjoint(("month", "step"))
    if not is_moved:
        change.given |= {"step"}  # so that it stays on the day that an option chose
    states.complete_state(model.site, change)
    month = change.indices("month")
    month_start, month_end = model.site.bounds[month], model.site.bounds[month + 1]
    if is_moved:
        change.default("first_step", change["step"])
        change.default("end_step", month_end)
    change.limit("first_step", month_start, change["step"], " at this step")
    change.limit("end_step", change["step"] + 1, month_end, " at this step")
    change.default("first_charge_kwh", change["charge_kwh"])
