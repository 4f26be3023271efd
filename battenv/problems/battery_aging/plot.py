"""A picture of a battery's life."""

from typing import TYPE_CHECKING

import numpy as np

from ...problem import Episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import AgingProblem

MAX_POINTS = 4000


def plot_life(problem: "AgingProblem", episode: Episode, figure: "Figure") -> None:
    """Health and renewals over the horizon, the prices paid, and the latest days' charge."""
    site, states, infos = problem.site, episode.states, episode.infos
    unit, unit_days = ("years", 365.0) if site.days > 730 else ("days", 1.0)
    days = states["day"] + states["step"] / len(site.tariff)
    time, shown = days / unit_days, slice(None, None, len(days) // MAX_POINTS + 1)
    renewals = np.flatnonzero(infos["bought_kwh"])
    health, price, charge = figure.subplots(3, 1, height_ratios=(3, 2, 2))

    health.plot(time[shown], states["health_kwh"][shown] / 1000, color="tab:green")
    for step in renewals[:20]:
        top = time[step], infos["bought_kwh"][step] * site.health_per_kwh / 1000
        label = f"{infos['bought_kwh'][step]:,.0f} kWh"
        health.annotate(label, top, xytext=(3, 3), textcoords="offset points")
    health.set(ylabel="health (MWh)", title=f"Discounted cost so far: {infos['cost'].sum():,.0f}")
    health.margins(y=0.15)

    forecast, calendar = problem.forecast_prices(), np.arange(1, site.days + 1) / unit_days
    lowest, highest = (forecast * pick(site.price_factors) for pick in (np.min, np.max))
    price.fill_between(calendar, lowest, highest, color="tab:gray", alpha=0.3, label="offers")
    paid = (states["forecast_price"] * states["price_factor"])[renewals]
    price.plot(time[renewals], paid, "o", color="tab:red", label="renewals")
    price.set(xlabel=unit, ylabel="price (per kWh)")
    price.legend(loc="upper right", ncols=2)
    for axes in (health, price):
        axes.set_xlim(0, site.days / unit_days)

    latest = days >= days[-1] - 7
    charge.plot(days[latest], states["charge_kwh"][latest], color="tab:blue")
    charge.set(xlabel="days (the latest week)", ylabel="charge (kWh)")
