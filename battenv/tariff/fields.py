"""Checks on the values in a tariff's file, which may hold anything."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeVar

from ..errors import InputError, unknown_name
from ..meter.labels import shown
from .model import Tiers

MAX_ENTRIES = 64

Table = dict[str, object]
Word = TypeVar("Word", bound=str)


def check_keys(where: str, table: Mapping[str, object], known: Iterable[str]) -> None:
    """Raise `InputError` for the first key that is not known."""
    for key in table:
        if key not in known:
            raise unknown_name(f"key in {where}", shown(str(key)), known)


def checked_word(name: str, value: object, known: Iterable[Word]) -> Word:
    """The known word that `value` spells, whatever its case and spacing."""
    given = " ".join(str(value).split())
    for word in known:
        if word.lower() == given.lower():
            return word
    raise unknown_name(name, shown(given), known)


def checked_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false")
    return value


def checked_list(name: str, value: object, length: int | None = None) -> list[object]:
    """A list of `length` entries or, without one, of 1 to `MAX_ENTRIES`."""
    least, most = (1, MAX_ENTRIES) if length is None else (length, length)
    if not isinstance(value, list) or not least <= len(value) <= most:
        raise InputError(f"{name} must be a list of {length or f'1 to {most}'} entries")
    return list(value)


def checked_tables(name: str, value: object) -> list[Table]:
    entries = checked_list(name, value)
    tables = [entry for entry in entries if isinstance(entry, dict)]
    if len(tables) < len(entries):
        raise InputError(f"{name} must be a list of tables")
    return tables


def checked_tiers(name: str, tiers: list[tuple[float | None, float]]) -> Tiers:
    """Tiers from pairs of a limit and a price. The last is open, whatever limit it states."""
    limits = [limit for limit, _ in tiers[:-1] if limit is not None]
    if len(limits) < len(tiers) - 1:
        raise InputError(f"{name}: every tier but the last needs an upper limit")
    if limits != sorted(limits):
        raise InputError(f"{name}: the tiers' limits must rise")
    return tuple(zip([*limits, math.inf], (price for _, price in tiers), strict=True))
