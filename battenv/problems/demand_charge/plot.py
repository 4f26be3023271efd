"""A picture of a demand-charge episode."""

from typing import TYPE_CHECKING

import numpy as np

from ...problem import Episode
from .kernels import ON_PEAK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import DemandCharge


def plot_dispatch(problem: "DemandCharge", episode: Episode, figure: "Figure") -> None:
    """Net load, grid power and the running peak, above the battery's charge."""
    battery, infos = problem.model.battery, episode.infos
    hours = np.arange(problem.horizon + 1) * battery.step_hours
    so_far = hours[: len(infos["cost"]) + 1]
    power, charge = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    on_peak = np.append(problem.schedule()[:, ON_PEAK], 0.0)
    for axes in (power, charge):
        axes.fill_between(
            hours,
            on_peak,
            step="post",
            transform=axes.get_xaxis_transform(),
            color="tab:orange",
            alpha=0.15,
            linewidth=0,
            label="on-peak",
        )
    for name, label, color, style in (
        ("net_load_kw", "net load", "tab:gray", "-"),
        ("grid_kw", "grid", "tab:blue", "-"),
        ("peak_kw", "running peak", "tab:red", "--"),
    ):
        power.stairs(infos[name], so_far, baseline=None, label=label, color=color, linestyle=style)
    power.set(ylabel="kW", title=f"Cost so far: {infos['cost'].sum():.2f}")
    power.legend(loc="upper left", ncols=2)
    charge.plot(so_far, episode.states["charge_kwh"], color="tab:green")
    top_kwh = battery.capacity_kwh or 1.0
    charge.set(xlabel="hours", ylabel="charge (kWh)", xlim=(0, hours[-1]))
    charge.set_ylim(-0.03 * top_kwh, 1.03 * top_kwh)
