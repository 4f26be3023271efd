"""Whole numbers on the command line, written as people write large ones."""

from decimal import Decimal, InvalidOperation

import typer

#: Keeps a slip such as 1e999999 from being written out in full.
_MAX_DIGITS = 30


def parse_count(text: str | int) -> int:
    """A whole number such as 100000, 100_000, 1e5 or 2.5e6, for typer's `parser=`.

    Args:
        text: What the user typed, or the option's default.

    Returns:
        The number, exactly. Its limits are for the caller to check.

    Raises:
        typer.BadParameter: If it is not a whole number. typer adds the option's name.
    """
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or number != number.to_integral_value():
        raise typer.BadParameter(f"{text!r} is not a whole number, such as 5000 or 1e5")
    if number.adjusted() >= _MAX_DIGITS:
        raise typer.BadParameter(f"{text!r} is too large")
    return int(number)
