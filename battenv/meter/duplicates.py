"""Rows that repeat a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Integers
from ..errors import InputError
from ..files.text_files import FileFault
from .series import TOLERANCE, Log, Readings, counted, time_text


def _question(readings: Readings, differs: Flags) -> InputError:
    row = int(np.argmax(differs))
    line = int(readings.lines[row])
    place = f" here and on line {readings.lines[row + 1]}" if line else ""
    remedy = "give --duplicates first, last, mean or sum"
    if differs.mean() > 0.5:
        remedy = (
            "so have most times, as if it held several series with no names. If they are import "
            "and export, add a column that says which is which; if they are meters to add up, "
            "give --duplicates sum; if they are revisions, --duplicates last"
        )
    message = f"{time_text(readings.wall[row])} has different readings{place}: {remedy}"
    return FileFault(message, line).named(readings.source)


def without_duplicates(
    readings: Readings, instants: Integers, policy: str | None, log: Log
) -> tuple[Readings, Integers]:
    """Sorted readings with one row for each instant, and the rows that were kept."""
    is_first = np.diff(instants, prepend=instants[0] - 1) > 0
    kept = np.flatnonzero(is_first)
    if is_first.all():
        return readings, kept
    columns = []
    for column in readings.columns:
        copies = pd.Series(column.values).groupby(instants)
        differs = (copies.transform("max") > copies.transform("min")).to_numpy()
        merged = copies.sum(min_count=1) if policy == "sum" else copies.agg(policy or "first")
        if policy is None and differs.any():
            column = replace(column, fault=column.fault or _question(readings, differs))
        elif policy is not None and column.unit is not None and column.unit.is_electric:
            at_stake = (copies.max() - copies.min()).sum()
            if policy == "sum":
                at_stake = (merged - copies.first()).abs().sum()
            if at_stake > TOLERANCE * merged.abs().sum() > 0:
                log.warnings.append(
                    f"--duplicates {policy} decides {at_stake / merged.abs().sum():.0%} of "
                    f"{column.name!r}: check that the repeated rows are not another series"
                )
        columns.append(replace(column, values=merged.to_numpy()))
    fate = f"merged by --duplicates {policy}" if policy else "dropped as exact duplicates"
    log.notes.append(
        f"{counted(len(instants) - len(kept), 'row')} repeated a time and were {fate}, "
        f"the first at {time_text(readings.wall[np.argmin(is_first)])}"
    )
    return replace(readings.take(kept), columns=tuple(columns)), kept
