import pytest
import typer

from battenv.cli.numbers import parse_count


@pytest.mark.parametrize(
    ("text", "count"),
    [("1e5", 100_000), ("2.5E6", 2_500_000), ("100_000", 100_000), ("-3", -3), (7, 7)],
)
def test_whole_numbers_are_read_however_they_are_written(text, count):
    assert parse_count(text) == count
    assert type(parse_count(text)) is int


@pytest.mark.parametrize("text", ["1.5", "1e-1", "nan", "snan", "inf", "", "many", "1e999999"])
def test_anything_else_is_refused(text):
    with pytest.raises(typer.BadParameter):
        parse_count(text)
