"""A picture of a wind-and-storage episode."""

from typing import TYPE_CHECKING

import numpy as np

from ...problem import Episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import WindStorage


def plot_week(problem: "WindStorage", episode: Episode, figure: "Figure") -> None:
    """The price with the store's trades, above the wind and the demand, above the charge."""
    states, infos = episode.states, episode.infos
    edges = np.arange(len(infos["cost"]) + 1)
    prices = states["price"][:-1]
    market, site, store = figure.subplots(3, 1, sharex=True, height_ratios=(3, 2, 2))
    market.axhline(0.0, color="black", linewidth=0.5)
    market.stairs(prices, edges, baseline=None, color="tab:gray")
    for sign, label, marker, color in ((1, "charge", "^", "green"), (-1, "discharge", "v", "red")):
        traded = sign * infos["applied_mwh"] > 1e-5 * problem.parameters.capacity_mwh
        market.scatter(
            edges[:-1][traded] + 0.5,
            prices[traded],
            s=14,
            marker=marker,
            color=f"tab:{color}",
            label=label,
            zorder=3,
        )
    market.set(ylabel="price per MWh", title=f"Cost so far: {infos['cost'].sum():,.0f}")
    site.stairs(states["wind_mwh"][:-1], edges, fill=True, alpha=0.5, label="wind")
    site.stairs(infos["curtailed_mwh"], edges, fill=True, color="tab:red", label="curtailed")
    site.stairs(states["demand_mwh"][:-1], edges, baseline=None, color="black", label="demand")
    site.set(ylabel="MW")
    for axes in (market, site):
        axes.margins(y=0.3)
        axes.legend(loc="upper left", ncols=3, fontsize="small")
    store.plot(edges, states["charge_mwh"], color="tab:green")
    store.set(xlabel="hours", ylabel="charge (MWh)", xlim=(0, problem.horizon))
    store.set_ylim(0, problem.parameters.capacity_mwh)
