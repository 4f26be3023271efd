"""Flags that stand for parameters: their clashes with `--set`, and their names in errors."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ..errors import InputError

#: The flags that are not spelled as their parameters are.
_RENAMED = {
    "capacity_kwh": "--battery-kwh",
    "power_kw": "--battery-kw",
    "wear_per_kwh": "--wear",
}
#: Beside `--set`, these give a warning and no error, since 0.1.0 took such commands.
_FLAG_WINS = ("capacity_kwh", "power_kw")
_SET_WINS = ("tariff", "export", "test_months")


def given(**values: object) -> dict[str, object]:
    """Those of these flags' values that the user gave."""
    return {name: value for name, value in values.items() if value is not None}


def flag_of(name: str, value: object = None) -> str:
    """The flag that gives a parameter this value."""
    prefix = "--no-" if value is False else "--"
    return _RENAMED.get(name, prefix + name.replace("_", "-"))


def merged(
    flagged: Mapping[str, object], assigned: Mapping[str, object]
) -> tuple[dict[str, object], list[str]]:
    """The parameters that flags and `--set` give together, and a warning for each one ignored.

    Raises:
        InputError: If they differ on a parameter for which neither is known to win.
    """
    values, warnings = {**flagged, **assigned}, []
    for name, value in flagged.items():
        if name not in assigned or assigned[name] == value:
            continue
        flag, setting = flag_of(name, value), f"--set {name}"
        if name in _FLAG_WINS:
            values[name] = value
            warnings.append(f"{setting} is ignored, since {flag} is given too")
        elif name in _SET_WINS:
            warnings.append(f"{flag} is ignored, since {setting} is given too")
        else:
            raise InputError(f"{flag} and {setting} disagree: give one of them")
    return values, warnings


@contextmanager
def naming_flags(flagged: Mapping[str, object]) -> Iterator[None]:
    """In an `InputError` from this block, call these parameters by the flags that gave them."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for name, value in flagged.items():
            # A name of one word, such as "export", is plain English unless it begins the message.
            start = r"(?<![\w/.-])" if "_" in name else "^"
            message = re.sub(rf"{start}{name}(=false)?(?=[ ,:\[]|$)", flag_of(name, value), message)
        raise InputError(message) from error
