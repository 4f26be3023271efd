"""The study as one HTML page, with its pictures inside it and no script."""

import base64
import io
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

import jinja2
import matplotlib
import pandas as pd

from ...simulation.rendering import new_figure
from ...version import __version__
from . import figures, tables
from .answer import Answer
from .study import YearStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: In inches. Small pictures keep their lettering legible on a phone.
_CHART, _PANEL = (5.0, 3.4), (3.9, 2.4)


def _picture(draw: Callable[["Figure"], None], size: tuple[float, float]) -> str:
    figure, stream = new_figure(*size), io.BytesIO()
    draw(figure)
    # Text stays text, and the same study gives the same bytes.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "battenv"}):
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"


def _peak_days(study: YearStudy) -> dict[str, str]:
    scale_kw = figures.peak_scale_kw(study)

    def draw(month: int, figure: "Figure") -> None:
        figures.draw_peak_day(study, month, figure.subplots(), scale_kw)

    return {
        study.walked[month]["month"]: _picture(partial(draw, month), _PANEL)
        for month in figures.shown_months(study)
    }


def _facts(study: YearStudy) -> dict[str, str]:
    site, terms = study.problem.base.site, study.problem.terms
    starts, load_kw, solar_kw = site.frame.index, site.frame["load_kw"], site.frame["solar_kw"]

    dates = f"{starts[0]:%Y-%m-%d} to {starts[-1]:%Y-%m-%d}"

    def amount(power_kw: pd.Series) -> str:
        return f"{power_kw.sum() * terms.step_hours:,.0f} kWh, at most {power_kw.max():,.1f} kW"

    return {
        "Readings": f"{dates}, every {site.step_minutes:g} minutes",
        "Load": amount(load_kw),
        "Solar": amount(solar_kw) if solar_kw.any() else "none",
        "Tariff": f"{terms.tariff.name}. All money is in its currency.",
    }


def render_report(answer: Answer, title: str) -> str:
    study = answer.featured
    charts = {"A year's saving by size": _picture(partial(figures.draw_savings, answer), _CHART)}
    if answer.investment is not None:
        charts["Net present value by size"] = _picture(partial(figures.draw_worth, answer), _CHART)
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        title=title,
        answer=answer,
        facts=_facts(study),
        bills=_picture(partial(figures.draw_bills, study), _CHART),
        months=tables.months_table(study),
        charts=charts,
        sizes=tables.sizes_table(answer),
        peak_days=_peak_days(study),
        controllers=tables.controllers_table(study),
        colors={"before": figures.BEFORE, "after": figures.AFTER, "foreseen": figures.FORESEEN},
        version=__version__,
    )
