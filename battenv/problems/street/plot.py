"""A picture of a street's episode."""

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ...problem import Episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_street(episode: Episode, charge_shares: Floats, hours: int, figure: "Figure") -> None:
    """The street's net load, import and peak, above each battery's charge (homes × times)."""
    infos = episode.infos
    so_far = np.arange(len(infos["cost"]) + 1)
    power, charge = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    for name, label, color, style in (
        ("net_load_kw", "net load", "tab:gray", "-"),
        ("grid_kw", "grid", "tab:blue", "-"),
        ("peak_kw", "running peak", "tab:red", "--"),
    ):
        power.stairs(infos[name], so_far, baseline=None, label=label, color=color, linestyle=style)
    power.set(ylabel="the street (kW)", title=f"Cost so far: {infos['cost'].sum():.2f}")
    power.legend(loc="lower left")
    charge.plot(so_far, charge_shares.T, color="tab:green", alpha=0.6, linewidth=1)
    charge.set(xlabel="hours", ylabel="each battery's share", xlim=(0, hours), ylim=(-0.03, 1.03))
