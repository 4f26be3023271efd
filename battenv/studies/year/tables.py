"""A study's tables as text, for the terminal and for the page."""

import math
from typing import NamedTuple

from .answer import Answer
from .economics import HISTORY_DAYS
from .notes import size_text
from .study import FORESIGHT, YearStudy

_MISSING = "–"


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    #: How many of the first columns hold words.
    text_columns: int = 1
    footnote: str = ""


def _figure(value: float | None, form: str = "z,.2f") -> str:
    return _MISSING if value is None or math.isnan(value) else format(value, form)


def _table(title: str, rows: list[dict[str, str]], text_columns: int = 1, note: str = "") -> Table:
    return Table(title, list(rows[0]), [list(row.values()) for row in rows], text_columns, note)


def controllers_table(study: YearStudy) -> Table:
    labels = {
        study.recommended: " (recommended)",
        "naive": " (no battery)",
        FORESIGHT: " (knows the future)",
    }
    rows = []
    for row in study.rows:
        label = " (failed)" if row["error"] else labels.get(row["agent"], "")
        cells = {
            "controller": row["agent"] + label,
            "cost": _figure(row["cost"]),
            "energy": _figure(row["energy"]),
            "demand": _figure(row["demand"]),
            "fixed": _figure(row["fixed"]),
            "wear": _figure(row["wear"]),
            "saving": _figure(row["saving"]),
            "of foresight's": _figure(row["share_of_foresight"], "z.1%"),
            "cycles": _figure(row["cycles"], ",.0f"),
        }
        if not study.problem.parameters.wear_per_kwh:
            del cells["wear"]
        if not any(each["fixed"] > 0 for each in study.rows):
            del cells["fixed"]
        rows.append(cells)
    title = (
        f"{size_text(study.problem)} under {study.problem.terms.tariff.name}: "
        f"test months {study.months[0]} to {study.months[-1]}"
    )
    return _table(title, rows)


def months_table(study: YearStudy) -> Table:
    rows = []
    for month in study.walked:
        marks = "" if month["enough_history"] else " *"
        marks += "" if month["in_year"] else " †"
        cells = {
            "month": month["month"] + marks,
            "controller": month["controller"],
            "bill before": _figure(month["bill_before"]),
            "bill after": _figure(month["bill_after"]),
            "wear": _figure(month["wear"]),
            "saving": _figure(month["saving"]),
            "peak kW before": _figure(month["peak_before_kw"], ",.1f"),
            "after": _figure(month["peak_after_kw"], ",.1f"),
        }
        if not study.problem.parameters.wear_per_kwh:
            del cells["wear"]
        rows.append(cells)
    note = f"* Too little history: the controller had less than {HISTORY_DAYS} days to learn from."
    if not all(month["in_year"] for month in study.walked):
        note += " † Not counted in the year."
    title = f"{size_text(study.problem)}: each month, controlled from the months before it"
    return _table(title, rows, text_columns=2, note=note)


def sizes_table(answer: Answer) -> Table:
    rows = []
    for study in answer.studies:
        year, appraisal = study.year, answer.appraisal(study)
        low, high = year.saving_range or (None, None)
        cells = {
            "size": size_text(study.problem) + (" (best)" if study is answer.best else ""),
            "controller": study.recommended,
            "saving a year": _figure(year.saving, "z,.0f"),
            "low": _figure(low, "z,.0f"),
            "high": _figure(high, "z,.0f"),
            "cycles": _figure(year.cycles, ",.0f"),
        }
        if appraisal is not None:
            cells["cost"] = _figure(appraisal.cost, ",.0f")
            cells["payback years"] = _figure(appraisal.payback_years, ",.1f")
            cells["net present value"] = _figure(appraisal.npv, "z,.0f")
        rows.append(cells)
    return _table("A year, by size", rows, text_columns=2)
