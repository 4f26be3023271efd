"""A study's pictures. Legends stand outside the axes, and paired panels share a scale."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Integers
from ...simulation.rendering import new_figure
from .answer import Answer
from .study import FORESIGHT, YearStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BEFORE, AFTER, FORESEEN = "#a3acb6", "#0b62a8", "#d9822b"
_MAX_MONTHS = 12
_MAX_LABELS = 6


def shown_months(study: YearStudy) -> range:
    """The latest months, which the pictures show."""
    return range(len(study.walked))[-_MAX_MONTHS:]


def _tidy(axes: "Axes") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.9")
    axes.set_axisbelow(True)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:z,.10g}")


def _peak_day(study: YearStudy, month: int) -> Integers:
    """The steps of the day on which the month's import peaks without a battery."""
    span, days = study.problem.terms.span(month), study.problem.base.calendar.day
    peak = span.start + study.runs["naive"].flows.grid_kw[span].argmax()
    return np.flatnonzero(days == days[peak])


def peak_scale_kw(study: YearStudy) -> tuple[float, float]:
    """The range of power that every peak day is drawn in. Large exports are cut off."""
    steps = np.concatenate([_peak_day(study, month) for month in shown_months(study)])
    runs = [study.runs["naive"], study.walk, study.runs.get(FORESIGHT, study.walk)]
    powers_kw = np.array([run.flows.grid_kw[steps] for run in runs])
    peaks_kw = [study.walk.bills[month].peak_kw for month in shown_months(study)]
    top_kw = 1.06 * max(powers_kw.max(), *peaks_kw) or 1.0
    return float(np.clip(powers_kw.min(), -top_kw / 3, 0.0)), top_kw


def draw_peak_day(
    study: YearStudy, month: int, axes: "Axes", scale_kw: tuple[float, float]
) -> None:
    steps, base = _peak_day(study, month), study.problem.base
    hours = (base.calendar.slot[steps[0]] + np.arange(len(steps) + 1)) * base.terms.step_hours
    before, after = study.runs["naive"], study.walk
    axes.stairs(
        before.flows.grid_kw[steps], hours, fill=True, color=BEFORE, alpha=0.6, label="no battery"
    )
    if FORESIGHT in study.runs:
        foreseen_kw = study.runs[FORESIGHT].flows.grid_kw[steps]
        axes.stairs(foreseen_kw, hours, baseline=None, color=FORESEEN, lw=0.9, label="foresight")
    after_kw = after.flows.grid_kw[steps]
    axes.stairs(after_kw, hours, baseline=None, color=AFTER, lw=1.6, label="with the battery")
    peak_kw = after.bills[month].peak_kw
    axes.axhline(peak_kw, color=AFTER, ls=":", lw=1.1, label="the month's peak with the battery")
    date = base.site.frame.index[steps[0]]
    title = f"{date:%a %Y-%m-%d}: {before.bills[month].peak_kw:,.1f} → {peak_kw:,.1f} kW"
    axes.set_title(title, fontsize="medium", loc="left")
    axes.set(
        xlim=(0, 24), xticks=range(0, 25, 6), ylim=scale_kw, xlabel="hour", ylabel="import (kW)"
    )
    _tidy(axes)


def peak_days_figure(study: YearStudy) -> "Figure":
    months, scale_kw = shown_months(study), peak_scale_kw(study)
    columns = min(len(months), 3)
    rows = math.ceil(len(months) / columns)
    figure = new_figure(4.4 * columns, 2.7 * rows + 0.5)
    for place, month in enumerate(months, 1):
        draw_peak_day(study, month, figure.add_subplot(rows, columns, place), scale_kw)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    return figure


def draw_bills(study: YearStudy, figure: "Figure") -> None:
    axes, months = figure.subplots(), [study.walked[at] for at in shown_months(study)]
    places = np.arange(len(months))
    axes.bar(
        places - 0.2, [m["bill_before"] for m in months], 0.4, color=BEFORE, label="no battery"
    )
    axes.bar(
        places + 0.2, [m["bill_after"] for m in months], 0.4, color=AFTER, label="with the battery"
    )
    labels = [month["month"] + ("" if month["enough_history"] else " *") for month in months]
    axes.set_xticks(places, labels, rotation=60, ha="right", rotation_mode="anchor")
    axes.set(ylabel="bill")
    _tidy(axes)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)


def _by_size(answer: Answer, axes: "Axes") -> tuple[list[YearStudy], list[float]]:
    """The studies in order of size and their places, along the capacity if no two share one."""
    studies = sorted(
        answer.studies,
        key=lambda study: (
            study.problem.parameters.capacity_kwh,
            study.problem.parameters.power_kw,
        ),
    )
    sizes = [study.problem.parameters for study in studies]
    places = [size.capacity_kwh for size in sizes]
    if len(set(places)) == len(places) > 1:
        axes.set(xlabel="capacity (kWh)")
        return studies, places
    labels = [f"{size.capacity_kwh:g} kWh\n{size.power_kw:g} kW" for size in sizes]
    ticks = range(0, len(sizes), math.ceil(len(sizes) / _MAX_LABELS))
    axes.set_xticks(ticks, [labels[tick] for tick in ticks])
    return studies, [float(place) for place in range(len(sizes))]


def _draw_ranges(
    axes: "Axes", places: list[float], values: list[float], ranges: list[tuple[float, float] | None]
) -> None:
    margins = [0.0 if ends is None else (ends[1] - ends[0]) / 2 for ends in ranges]
    label = "walking forward, with the spread over months"
    axes.errorbar(places, values, margins, color=AFTER, marker="o", capsize=3, label=label)
    axes.axhline(0.0, color="0.3", lw=0.8)
    _tidy(axes)


def draw_savings(answer: Answer, figure: "Figure") -> None:
    axes = figure.subplots()
    studies, places = _by_size(answer, axes)
    years = [study.year for study in studies]
    _draw_ranges(
        axes, places, [year.saving for year in years], [year.saving_range for year in years]
    )
    foreseen = [
        study.year_under(study.runs[FORESIGHT]).saving if FORESIGHT in study.runs else np.nan
        for study in studies
    ]
    axes.plot(places, foreseen, color=FORESEEN, marker=".", label="foresight")
    axes.set(ylabel="saving a year")
    figure.legend(loc="outside upper center", frameon=False)


def draw_worth(answer: Answer, figure: "Figure") -> None:
    """The net present value by size. It needs an investment."""
    axes = figure.subplots()
    studies, places = _by_size(answer, axes)
    found = [appraisal for study in studies if (appraisal := answer.appraisal(study))]
    _draw_ranges(axes, places, [each.npv for each in found], [each.npv_range for each in found])
    axes.set(ylabel="net present value")
    figure.legend(loc="outside upper center", frameon=False)
