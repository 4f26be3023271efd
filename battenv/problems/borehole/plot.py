"""A picture of a borehole episode."""

from typing import TYPE_CHECKING

import numpy as np

from ...problem import Episode
from .parameters import MONTH_NAMES, MONTHS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import Borehole


def plot_year(problem: "Borehole", episode: Episode, figure: "Figure") -> None:
    """Who meets the heating and the cooling, above the boreholes' temperatures."""
    parameters, infos = problem.parameters, episode.infos
    months, edges = np.arange(len(infos["cost"])), np.arange(MONTHS + 1)
    heating, cooling, ground = figure.subplots(3, 1, sharex=True)
    for axes, kind, demand_kw, ground_kw, plant, color in (
        (heating, "heating", parameters.site_heating_kw, infos["ground_heat_kw"], "boiler", "red"),
        (cooling, "cooling", parameters.site_cooling_kw, infos["charge_kw"], "chiller", "blue"),
    ):
        axes.stairs(demand_kw, edges, baseline=None, color="black", label="demand")
        if months.size:
            rest_kw = demand_kw[months] - ground_kw
            axes.bar(months + 0.5, ground_kw, color="tab:green", label="ground")
            axes.bar(months + 0.5, rest_kw, bottom=ground_kw, color=f"tab:{color}", label=plant)
        axes.set(ylabel=f"{kind} (kW)", ylim=(0, 1.35 * max(demand_kw.max(), 1.0)))
        axes.legend(loc="upper left", ncols=3, fontsize="small")
    heating.set_title(f"Cost so far: {infos['cost'].sum():,.0f}")
    for name in problem.state_names[1:]:
        ground.plot(episode.states["month"], episode.states[name], marker=".")
    margin_c = 0.05 * (parameters.max_c - parameters.min_c)
    ground.set(ylabel="boreholes (°C)", xlim=(0, MONTHS))
    ground.set_ylim(parameters.min_c - margin_c, parameters.max_c + margin_c)
    ground.set_xticks(edges[:-1] + 0.5, [name[:3] for name in MONTH_NAMES])
