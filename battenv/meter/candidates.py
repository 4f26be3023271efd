"""Choosing, among the series of one kind, those that together make up one part of a site."""

import re
from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from ..errors import unknown_name
from ..files.text_files import FileFault
from .alignment import added, agree, completed, is_idle, paired, take_turns
from .labels import folded, register_stem, says
from .series import Meter, Series, with_totals
from .units import UNIT_HINT

#: Series that add up to one part of a site.
Part = tuple[Series, ...]

#: More series than this are not compared with each other.
MAX_COMPARED = 24
#: A series that is zero for more than this share of the time may be export.
_IDLE_SHARE = 0.3
#: A number in a name, other than those of an OBIS code such as 1.8.0.
_SERIAL = re.compile(r"(?<![\d.])\d+(?![\d.])")


def named_series(meter: Meter, names: str, option: str) -> Part:
    """The series that an option's "A+B" names."""
    by_name = {folded(each.name): each for each in meter.series}
    chosen = []
    for name in [names] if folded(names) in by_name else names.split("+"):
        if folded(name) not in by_name:
            known = (each.name for each in meter.series)
            raise FileFault(str(unknown_name(f"series for --{option}", name, known)))
        series = by_name[folded(name)]
        if series.kind == "other" or series.is_energy == (option == "price"):
            wanted, unit = ("a price", "/kWh") if option == "price" else ("power or energy", "kWh")
            remedy = f"if it is one, give it as --unit '{series.name}={unit}'"
            if series.quantity == "unknown":
                remedy = UNIT_HINT
            raise FileFault(f"{series.name!r} has no unit of {wanted}: {remedy}")
        chosen.append(series)
    return tuple(dict.fromkeys(chosen))


def _add_up(one: Series, other: Series) -> bool:
    """Whether these are registers of one meter, by their names or by their taking turns."""
    is_grid = one.kind in ("import", "export")
    stem = register_stem(one.name, numbered=is_grid)
    if stem is not None and stem == register_stem(other.name, numbered=is_grid):
        return one.step_minutes == other.step_minutes or not agree(one, other)
    if one.kind in ("energy", "load", "net"):
        # Series with no direction in their names may be import and export, which take turns too.
        is_marked = stem is not None or register_stem(other.name, numbered=False) is not None
        return take_turns(one, other) and (is_marked or not len(paired(one, other)[0]))
    return take_turns(one, other)


def _sums(series: Sequence[Series]) -> list[Part]:
    sums: list[Part] = []
    for each in series:
        for at, members in enumerate(sums):
            if all(_add_up(member, each) for member in members):
                sums[at] = (*members, each)
                break
        else:
            sums.append((each,))
    return sums


def _are_twins(sums: list[Part]) -> bool:
    """Whether only a number tells them apart. Two like inverters agree, and are still two."""
    firsts = [part[0] for part in sums]
    return len({(_SERIAL.sub("0", each.name), each.step_minutes) for each in firsts}) == 1


def _standing(part: Part) -> tuple[bool, bool, bool]:
    """A total goes before a share such as "From solar", and metered energy before sampled power."""
    name = part[0].name
    is_share = part[0].kind == "solar" and folded(name).startswith("from ")
    return says(name, "whole"), not is_share, part[0].quantity != "power"


def _detail(part: Part) -> tuple[float, bool, int]:
    readings = sum(int((~np.isnan(each.values)).sum()) for each in part)
    return -part[0].step_minutes, part[0].quantity != "power", readings


def _total_of_the_rest(sums: list[Part]) -> Part | None:
    for part in sums:
        rest = [each for other in sums if other is not part for each in other]
        if agree(added(part), added(rest)):
            return part
    return None


def chosen_part(series: Sequence[Series], what: str, option: str) -> Part:
    """The series, of these of one kind, that count each kWh once.

    Args:
        series: The candidates.
        what: The part's name, for a question.
        option: The option that answers it.

    Raises:
        FileFault: The candidates differ, and nothing shows which is meant.
    """
    running = [each for each in series if not is_idle(each) or register_stem(each.name, True)]
    if all(map(is_idle, running)):
        return tuple(running or series[:1])
    sums = _sums(running) if len(running) <= MAX_COMPARED else [(each,) for each in running]
    sums = [part for part in sums if not all(map(is_idle, part))]
    if len(sums) == 1:
        return sums[0]
    if len(running) <= MAX_COMPARED and not _are_twins(sums):
        totals = {part: added(part) for part in sums}
        if all(agree(*pair) for pair in combinations(totals.values(), 2)):
            best = max(sums, key=_detail)
            if len(best) > 1:
                return best
            others = (totals[part] for part in sums if part is not best)
            return (reduce(completed, others, best[0]),)
        if (total := _total_of_the_rest(sums)) is not None:
            return total
    first, second = sorted(sums, key=_standing, reverse=True)[:2]
    if _standing(first) > _standing(second):
        return first
    remedy = f"give --{option} NAME, or A+B to add them"
    often_idle = any(np.mean(each.values == 0) > _IDLE_SHARE for each in running)
    if what == "load" and often_idle:
        remedy = (
            "if they are import and export, give --grid-import NAME and --grid-export NAME; "
            f"otherwise {remedy}"
        )
    raise FileFault(f"the {what} could be any of {with_totals(running)}: {remedy}")
