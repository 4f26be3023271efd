"""Joining the files of one site: months in turn, and load and solar side by side."""

from collections import Counter
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from .labels import folded, role_of, says
from .series import OTHER_UNIT, Column, Log, Readings

#: Two files that differ at more than this share of the shorter one's times are two series.
_CONFLICT_SHARE = 0.25


def _stem(readings: Readings) -> str:
    return PurePath(readings.source).stem


def _file_role(readings: Readings) -> str | None:
    """What the file's name says that it holds."""
    name = _stem(readings)
    if says(name, "not electricity") and "elec" not in folded(name):
        return "other"
    role = role_of(name)
    return role if role in ("load", "solar", "import", "export") else None


def _layout(readings: Readings) -> tuple[object, ...]:
    columns = tuple((folded(each.name), each.role, each.unit) for each in readings.columns)
    is_other = _file_role(readings) == "other"
    return columns, readings.offsets is None, readings.durations is None, is_other


def _conflict(one: Readings, other: Readings) -> bool:
    """Whether these are different readings of the same period."""
    if one.source == other.source:
        return True
    if one.wall.max() < other.wall.min() or other.wall.max() < one.wall.min():
        return False
    _, rows, other_rows = np.intersect1d(one.wall, other.wall, return_indices=True)
    differs = np.zeros(len(rows), dtype=bool)
    for mine, theirs in zip(one.columns, other.columns, strict=True):
        differs |= np.abs(mine.values[rows] - theirs.values[other_rows]) > 0
    return bool(differs.sum() > _CONFLICT_SHARE * min(len(one.wall), len(other.wall)))


def _concatenated(parts: list[Readings]) -> Readings:
    first = parts[0]
    if len(parts) == 1:
        return first
    columns = tuple(
        replace(
            same[0],
            values=np.concatenate([each.values for each in same]),
            fault=next((each.fault for each in same if each.fault), None),
        )
        for same in zip(*(part.columns for part in parts), strict=True)
    )
    wall = np.concatenate([part.wall for part in parts])
    offsets = [part.offsets for part in parts if part.offsets is not None]
    durations = [part.durations for part in parts if part.durations is not None]
    return Readings(
        wall=wall,
        lines=np.zeros_like(wall),
        columns=columns,
        offsets=np.concatenate(offsets) if offsets else None,
        durations=np.concatenate(durations) if durations else None,
        marks=next((part.marks for part in parts if part.marks), None),
        source=first.source,
    )


def _in_sequence(groups: list[Readings], merges_conflicts: bool) -> list[Readings]:
    """Readings of one layout from different files, joined where they continue each other."""
    chains: list[list[Readings]] = []
    by_layout: dict[tuple[object, ...], list[list[Readings]]] = {}
    for group in groups:
        alike = by_layout.setdefault(_layout(group), [])
        fitting = [
            chain
            for chain in alike
            if (merges_conflicts and chain[-1].source != group.source)
            or not any(_conflict(part, group) for part in chain)
        ]
        same_role = [chain for chain in fitting if _file_role(chain[0]) == _file_role(group)]
        if fitting:
            (same_role or fitting)[0].append(group)
        else:
            chains.append([group])
            alike.append(chains[-1])
    return [_concatenated(sorted(chain, key=lambda part: part.wall.min())) for chain in chains]


def _with_folders(groups: list[Readings]) -> list[Readings]:
    """Files of the same name, as import/may.csv and export/may.csv, go by their folders too."""
    paths = {PurePath(group.source) for group in groups}
    if len({path.name for path in paths}) == len(paths):
        return groups

    def renamed(path: PurePath) -> str:
        return str(path.parent.parent / f"{path.parent.name} {path.name}".strip())

    return [replace(group, source=renamed(PurePath(group.source))) for group in groups]


def _named_by_file(groups: list[Readings], log: Log) -> list[Readings]:
    """Where headers do not tell files' series apart, the files' names do."""
    sources_of: dict[str, set[str]] = {}
    for group in groups:
        for column in group.columns:
            sources_of.setdefault(folded(column.name), set()).add(group.source)
    file_roles = {_file_role(group) for group in groups}
    # With no other file to hold the load, "export" in a name means the download.
    usable = file_roles - {"export"} if file_roles <= {"export", "solar", "other"} else file_roles
    widths = Counter[str]()
    for group in groups:
        widths[group.source] += sum(column.unit != OTHER_UNIT for column in group.columns)

    def renamed(column: Column, group: Readings) -> Column:
        is_shared = len(sources_of[folded(column.name)]) > 1
        if is_shared:
            column = replace(column, name=f"{_stem(group)} {column.name}")
        role = _file_role(group)
        if len(file_roles) == 1 or role not in usable:
            return column
        if role == "other":
            log.notes.append(f"{column.name!r} is not electricity, by its file's name")
            return replace(column, unit=OTHER_UNIT)
        is_open = column.role is None or (is_shared and column.role == "load")
        if role and role != column.role and is_open and widths[group.source] == 1:
            log.notes.append(f"{column.name!r} is taken as {role}, by its file's name")
            return replace(column, role=role)
        return column

    return [
        replace(group, columns=tuple(renamed(column, group) for column in group.columns))
        for group in groups
    ]


def _by_length(readings: Readings) -> list[Readings]:
    """Rows for hours among those for the same quarter-hours are a series of their own."""
    lengths = readings.durations
    if lengths is None or not np.ptp(lengths):
        return [readings]
    distinct, counts = np.unique(lengths, return_counts=True)
    covered = distinct * counts
    full = distinct[(distinct > 0) & (2 * covered > covered.max())]
    if len(full) != 2 or counts[distinct == full[-1]] < 2:
        return [readings]
    is_long = lengths == full[-1]
    if np.isin(readings.wall[is_long], readings.wall[~is_long]).mean() < 0.5:
        return [readings]
    return [readings.take(~is_long), readings.take(is_long)]


def _with_distinct_names(groups: list[Readings]) -> list[Readings]:
    seen = Counter[str]()

    def numbered(column: Column) -> Column:
        seen[folded(column.name)] += 1
        count = seen[folded(column.name)]
        return column if count == 1 else replace(column, name=f"{column.name} {count}")

    return [replace(group, columns=tuple(map(numbered, group.columns))) for group in groups]


def joined(groups: list[Readings], merges_conflicts: bool, log: Log) -> list[Readings]:
    """All files' readings, with each series in one piece and under a name of its own.

    Args:
        groups: The readings of each file.
        merges_conflicts: Whether files of one layout are one series even where they disagree.
        log: Takes a note of each role that a file's name decides.
    """
    if len({group.source for group in groups}) > 1:
        groups = _named_by_file(_in_sequence(_with_folders(groups), merges_conflicts), log)
    return _with_distinct_names([part for group in groups for part in _by_length(group)])
