"""A picture of a site's month."""

from typing import TYPE_CHECKING

import numpy as np

from ...problem import Episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import Site


def plot_dispatch(problem: "Site", episode: Episode, figure: "Figure") -> None:
    """Net load, grid power and each running peak, above the battery's charge."""
    terms, infos, month = problem.terms, episode.infos, int(episode.states["month"][0])
    days = 1 + np.arange(np.diff(terms.bounds)[month] + 1) * terms.step_hours / 24
    so_far = days[episode.states["step"].astype(np.int64) - terms.bounds[month]]
    power, charge = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    for name, label, color in (("net_load_kw", "net load", "0.7"), ("grid_kw", "grid", "tab:blue")):
        power.stairs(infos[name], so_far, baseline=None, label=label, color=color, linewidth=0.8)
    for slot, each in enumerate(terms.charges[month]):
        label = f"peak: {each.name}".replace("$", r"\$")
        power.plot(
            so_far, episode.states[f"peak_{slot}_kw"], "--", color=f"C{3 + slot}", label=label
        )
    power.set(ylabel="kW", title=f"{terms.months[month]}: bill so far {infos['cost'].sum():,.2f}")
    power.legend(loc="lower left", ncols=4, fontsize="small")
    charge.plot(so_far, episode.states["charge_kwh"], color="tab:green", linewidth=0.8)
    top_kwh = problem.parameters.capacity_kwh or 1.0
    charge.set(xlabel="day", ylabel="charge (kWh)", xlim=(1, days[-1]))
    charge.set_ylim(-0.03 * top_kwh, 1.03 * top_kwh)
