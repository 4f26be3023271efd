"""Which results make one row, and how rows with one name differ."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from ..parameters import digest
from .record import Result

_MAX_VALUE_CHARACTERS = 24
_MAX_SOURCE_CHARACTERS = 60

Seeds = tuple[Result, ...]


def assignment_texts(values: Mapping[str, object]) -> list[str]:
    """`name=value` for each value, with a long one left out."""
    texts = []
    for name, value in values.items():
        text = json.dumps(value)
        shown = "…" if len(text) > _MAX_VALUE_CHARACTERS else text
        texts.append(f"{name if name.isprintable() else repr(name)}={shown}")
    return texts


def _recipe(result: Result) -> str:
    """All that the seeds of one row share. A series is one row because its maker said so."""
    if result.series:
        return digest([result.agent, result.series, result.battenv_version])
    training = result.training_steps, result.training_budget, result.training_parameters
    about = result.agent, result.settings, result.wrappers, result.track, result.help
    return digest([about, training, result.battenv_version])


def _place(result: Result) -> tuple[int | None, int | None]:
    return result.training_seed, result.member


def _apart(results: list[Result]) -> list[Seeds]:
    """One row if no seed occurs twice, and otherwise as many as it takes to lose no result."""
    if len({_place(result) for result in results}) == len(results):
        seeded = [result for result in results if _place(result) != (None, None)]
        unseeded = [result for result in results if _place(result) == (None, None)]
        return [tuple(row) for row in (seeded, unseeded) if row]
    rows: list[list[Result]] = []
    for result in results:
        free = (
            row
            for row in rows
            if row[0].source == result.source and _place(result) not in map(_place, row)
        )
        row = next(free, None)
        if row is None:
            rows.append([result])
        else:
            row.append(result)
    return [tuple(row) for row in rows]


def rows_of(results: Iterable[Result]) -> list[Seeds]:
    """The results of one table, grouped. Only the very same result given twice counts once."""
    groups: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        group = groups[_recipe(result)]
        if not any(result.is_same_as(known) for known in group):
            group.append(result)
    rows = [row for group in groups.values() for row in _apart(group)]
    return [
        tuple(sorted(row, key=lambda each: (each.training_seed or 0, each.member or 0)))
        for row in rows
    ]


def steps_text(row: Seeds) -> str | None:
    """The steps that the row's seeds learned from, if they are known."""
    steps = sorted({each.training_steps for each in row if each.training_steps is not None})
    if not steps:
        return None
    return f"{steps[0]:,}" if len(steps) == 1 else f"{steps[0]:,} to {steps[-1]:,}"


def _always_shown(row: Seeds) -> list[str]:
    first = row[0]
    remarks = [] if first.is_trained else assignment_texts(first.settings)
    if first.wrappers:
        remarks.append(f"through {', '.join(first.wrappers)}")
    for result in row:
        if result.training_budget is not None:
            done, budget = result.training_steps, result.training_budget
            remarks.append(f"unfinished: interrupted at {done:,} of {budget:,} steps")
    return remarks


def _differing(values: Mapping[str, object], among: list[Mapping[str, object]]) -> list[str]:
    unlike = {
        name: value
        for name, value in values.items()
        if any(other.get(name) != value for other in among)
    }
    return assignment_texts(unlike)


def _by_settings(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    if not row[0].is_trained:
        return []
    return _differing(row[0].settings, [other[0].settings for other in namesakes])


def _by_parameters(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    trained_on = row[0].training_parameters
    if trained_on is None:
        return []
    return [f"trained with {', '.join(assignment_texts(trained_on)) or 'the defaults'}"]


def _by_steps(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    steps = steps_text(row)
    return [] if steps is None else [f"{steps} steps"]


def _by_help(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    first = row[0]
    return [f"with {', '.join(first.help)}"] if first.help else [first.track or "track not stated"]


def _by_version(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    return [f"battenv {row[0].battenv_version}"]


def _by_source(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    source = row[0].source
    if len(source) > _MAX_SOURCE_CHARACTERS:
        source = f"…{source[-_MAX_SOURCE_CHARACTERS:]}"
    return [source] if source else []


def _by_number(row: Seeds, namesakes: list[Seeds]) -> list[str]:
    number = next(at for at, other in enumerate(namesakes, 1) if other is row)
    return [f"result {number} of {len(namesakes)}"]


#: Ways to tell rows apart, the most telling first.
_TELLS: tuple[Callable[[Seeds, list[Seeds]], list[str]], ...] = (
    _by_parameters,
    _by_settings,
    _by_steps,
    _by_help,
    _by_version,
    _by_source,
    _by_number,
)


def remarks_of(rows: Sequence[Seeds]) -> list[list[str]]:
    """What to say beside each row's name, so that no two read alike."""
    remarks = [_always_shown(row) for row in rows]
    for tell in _TELLS:
        alike = defaultdict(list)
        for position, row in enumerate(rows):
            alike[row[0].agent, *remarks[position]].append(position)
        for positions in alike.values():
            namesakes = [rows[position] for position in positions]
            told = [tell(row, namesakes) for row in namesakes]
            if any(words != told[0] for words in told):
                for position, words in zip(positions, told, strict=True):
                    remarks[position] += words
    return remarks
