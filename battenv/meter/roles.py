"""The roles that a series' words do not give, and that the series beside it do."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from ..arrays import Floats
from .alignment import (
    TINY_KW,
    added,
    agree,
    follows_sun,
    has_both_signs,
    is_negative,
    negated,
    paired,
    runs_by_day,
    take_turns,
)
from .candidates import MAX_COMPARED
from .labels import is_chosen, register_stem, says
from .options import ReadOptions
from .series import TOLERANCE, Log, Series, sum_text

#: Nothing is taken from the grid in at least this share of the intervals of highest export.
_IDLE_SHARE = 0.5
#: A flow below this share of its mean has nearly stopped.
_TRICKLE_SHARE = 0.1

Kinds = dict[Series, str]


def _of_kind(kinds: Kinds, *wanted: str) -> list[Series]:
    return [series for series, kind in kinds.items() if kind in wanted]


def _while_high(taken: list[Series], given: list[Series]) -> Floats:
    """The size of one flow in the quarter of the other's running time when that is highest."""
    inward, outward = (np.abs(each) for each in paired(added(taken), added(given)))
    if not (outward > TINY_KW).any():
        return np.empty(0)
    during: Floats = inward[outward >= np.quantile(outward[outward > TINY_KW], 0.75)]
    return during


def stops_for(taken: list[Series], given: list[Series]) -> bool:
    """Whether one flow stops when the other is high, as the two ways through a meter do."""
    during_kw = _while_high(taken, given)
    return len(during_kw) > 0 and bool(np.mean(during_kw <= TINY_KW) > _IDLE_SHARE)


def _dwindles_for(taken: list[Series], given: list[Series]) -> bool:
    """Whether it nearly stops, as import does at a meter that counts each phase apart."""
    during_kw = _while_high(taken, given)
    usual_kw = np.nanmean(added(taken).values)
    return len(during_kw) > 0 and bool(np.median(during_kw) < _TRICKLE_SHARE * usual_kw)


def _gives_way_to_sun(taken: Series, given: Series) -> bool:
    return follows_sun(given) and (take_turns(taken, given) or stops_for([taken], [given]))


def _find_unnamed_loads(kinds: Kinds) -> None:
    """A "Peak kWh" beside "Controlled load" is load, as is a larger "kWh" beside "EV usage"."""
    loads = _of_kind(kinds, "load")
    stems = {register_stem(each.name, numbered=False) for each in loads} - {None}
    named_kwh = (1 + TOLERANCE) * sum(each.total_kwh for each in loads)
    for each in _of_kind(kinds, "energy"):
        is_larger = says(each.name, "plain") and 0 < named_kwh < each.total_kwh
        is_site = is_larger and not runs_by_day(each)
        if is_site or register_stem(each.name, numbered=False) in stems:
            kinds[each] = "load"


def _find_unnamed_directions(kinds: Kinds, options: ReadOptions, log: Log) -> None:
    """Of two with no direction, export is negative, is what a net subtracts, or follows the sun."""
    alike = _of_kind(kinds, "load", "energy")
    one_way = [each for each in alike if not has_both_signs(each)]
    nets = [each for each in alike if each not in one_way]
    if len(one_way) != 2 or len(nets) > 1 or _of_kind(kinds, "import", "export", "solar"):
        return
    is_picked = options.load is not None or all(
        register_stem(each.name, numbered=False) is not None for each in one_way
    )
    for taken, given in permutations(one_way):
        if is_negative(taken):
            continue
        if is_negative(given):
            reason = "it is negative"
        elif nets and agree(nets[0], added([taken, negated(given)])):
            reason = f"{nets[0].name!r} is their difference"
        elif not is_picked and _gives_way_to_sun(taken, given):
            reason = "it follows the sun, while the other stops"
        else:
            continue
        kinds |= {taken: "import", given: "export"} | dict.fromkeys(nets, "net")
        log.warnings.append(
            f"the file does not say which series is which: {taken.name!r} is taken as import, and "
            f"{given.name!r} as export since {reason} (--grid-import and --grid-export change this)"
        )
        return


def _feeds(source: Series, sent: Series) -> bool:
    """Whether all the export can have come from this series, with some left over."""
    source_kw, sent_kw = (np.abs(each) for each in paired(source, sent))
    is_covered = (sent_kw - source_kw).clip(0).sum() < TOLERANCE * sent_kw.sum()
    return bool(is_covered and follows_sun(source) and not agree(source, sent))


def _find_sunlit_series(kinds: Kinds, options: ReadOptions, log: Log) -> None:
    """A series with no role that runs by day alone is an inverter's output, or the export."""
    made, taken, sent = (_of_kind(kinds, kind) for kind in ("solar", "import", "export"))
    for each in _of_kind(kinds, "energy")[:MAX_COMPARED]:
        if is_chosen(each.name, options) or register_stem(each.name, numbered=False) is not None:
            continue
        if not runs_by_day(each):
            continue
        is_alone = made and not _of_kind(kinds, "load", "import", "net")
        if is_alone or (sent and not made and _feeds(each, added(sent))):
            kinds[each] = "solar"
            log.notes.append(f"{each.name!r} runs by day alone, and is taken as solar")
        elif (
            taken
            and options.grid_export is None
            and not _of_kind(kinds, "export")
            and stops_for(taken, [each])
        ):
            kinds[each] = "export"
            log.warnings.append(
                f"{each.name!r} is taken as export, since it runs by day while import stops "
                "(--grid-export none changes this)"
            )


def _find_export_called_generation(kinds: Kinds, options: ReadOptions, log: Log) -> None:
    """Many utilities write "generation" or "solar" for what reaches the grid."""
    made = _of_kind(kinds, "solar")
    taken = _of_kind(kinds, "import") or _of_kind(kinds, "load")
    if not (made and taken) or _of_kind(kinds, "export") or options.solar or options.grid_export:
        return
    if stops_for(taken, made):
        kinds |= dict.fromkeys(made, "export")
        remarks = log.notes if made[0].source == taken[0].source else log.warnings
        remarks.append(
            f"{sum_text(made)} is taken as export, since {sum_text(taken)} stops while it is high "
            "(--grid-import NAME and --solar NAME take it as all that was generated)"
        )
    elif _of_kind(kinds, "load") == taken and _dwindles_for(taken, made):
        log.warnings.append(
            f"{sum_text(taken)} nearly stops while {sum_text(made)} is high: if they are the "
            "grid's import and export, give --grid-import NAME and --grid-export NAME"
        )


def _find_import_called_consumption(kinds: Kinds, log: Log) -> None:
    """Consumption beside export is what the grid supplied, unless generation is measured too."""
    sent, made = _of_kind(kinds, "export"), _of_kind(kinds, "solar")
    used = _of_kind(kinds, "load") or _of_kind(kinds, "energy")
    if not (sent and used) or _of_kind(kinds, "import", "flow"):
        return
    sources = {each.source for each in used}
    is_meter_file = sent[0].source in sources and not any(each.source in sources for each in made)
    if not made or is_meter_file or stops_for(used, sent):
        kinds |= dict.fromkeys(used, "import")
        log.notes.append(f"{sum_text(used)} stands beside export, so it is taken as grid import")


def _settle_grid_by_signs(kinds: Kinds) -> None:
    """A "net" beside an outflow is import if never negative, and a signed import is a net."""
    nets, made = _of_kind(kinds, "net"), _of_kind(kinds, "solar")
    is_one_way = not any((each.values < 0).any() for each in nets)
    if _of_kind(kinds, "export") and not _of_kind(kinds, "import"):
        if is_one_way and (made or not _of_kind(kinds, "load")):
            kinds |= dict.fromkeys(nets, "import")
    elif made and not _of_kind(kinds, "export", "net"):
        signed = [each for each in _of_kind(kinds, "import") if has_both_signs(each)]
        kinds |= dict.fromkeys(signed, "net")
    elif made and nets and is_one_way and stops_for(nets, made):
        kinds |= dict.fromkeys(nets, "import")


def _find_net_called_consumption(kinds: Kinds, log: Log) -> None:
    """A load cannot be negative. One that is while the sun shines has the solar taken off."""
    made = _of_kind(kinds, "solar")
    used = _of_kind(kinds, "load") or _of_kind(kinds, "energy")
    if not made or len(used) != 1 or _of_kind(kinds, "import", "export", "net", "flow"):
        return
    used_kw, solar_kw = paired(used[0], added(made))
    dark_kw = used_kw[np.abs(solar_kw) <= TINY_KW]
    keeps_sign_by_night = abs(dark_kw.sum()) >= (1 - TOLERANCE) * np.abs(dark_kw).sum()
    if has_both_signs(used[0]) and keeps_sign_by_night:
        kinds[used[0]] = "net"
        log.warnings.append(
            f"{used[0].name!r} has both signs, so it is taken as the grid's net, with "
            f"{sum_text(made)} in it already"
        )


def _upright(series: Series, has_outflow: bool, log: Log) -> Series:
    """A flow that runs one way, as positive. Alone, a negative load may be a net exporter's."""
    if not is_negative(series):
        return series
    remark = f"{series.name!r} is written as negative, and is taken as positive"
    if series.kind in ("export", "solar", "charge", "discharge", "flow"):
        log.notes.append(remark)
    elif series.kind in ("load", "import") and has_outflow:
        log.warnings.append(remark)
    else:
        return series
    return negated(series)


def with_roles(series: list[Series], options: ReadOptions, log: Log) -> list[Series]:
    """The series with their final kinds."""
    kinds = {each: each.kind for each in series}
    if _of_kind(kinds, "discharge"):
        charging = [each for each in _of_kind(kinds, "energy") if "charg" in each.name.lower()]
        kinds |= dict.fromkeys(charging, "charge")
    if not (options.solar or options.grid_import or options.grid_export):
        _find_unnamed_directions(kinds, options, log)
    _find_unnamed_loads(kinds)
    _settle_grid_by_signs(kinds)
    _find_sunlit_series(kinds, options, log)
    _find_net_called_consumption(kinds, log)
    _find_export_called_generation(kinds, options, log)
    _find_import_called_consumption(kinds, log)
    if _of_kind(kinds, "import") and not _of_kind(kinds, "solar"):
        # A controlled load has a register of its own, beside the general one.
        for each in _of_kind(kinds, "load"):
            if register_stem(each.name, numbered=False) == "" and not says(each.name, "whole"):
                kinds[each] = "import"
    has_outflow = bool(_of_kind(kinds, "export", "solar"))
    return [_upright(replace(each, kind=kind), has_outflow, log) for each, kind in kinds.items()]
