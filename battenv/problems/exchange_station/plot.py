"""A picture of an exchange station's day."""

from typing import TYPE_CHECKING

import numpy as np

from ...problem import Episode

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .problem import ExchangeStation


def plot_inventory(problem: "ExchangeStation", episode: Episode, figure: "Figure") -> None:
    """The batteries stacked from full to empty against the price, above what was done."""
    from matplotlib import colormaps

    infos, bars = episode.infos, problem.model.bars
    stages = np.arange(len(infos["cost"]) + 1)
    stock, flows = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    stock.stackplot(
        stages,
        [episode.states[name] for name in reversed(problem.level_names)],
        labels=["full", *(f"{level} of {bars}" for level in range(bars - 1, 0, -1)), "empty"],
        colors=colormaps["Greens"](np.linspace(0.75, 0.1, bars + 1)),
    )
    stock.set(ylabel="batteries", ylim=(0, problem.model.batteries))
    stock.set_title(f"Profit so far: {0.0 - infos['cost'].sum():.2f}")
    stock.legend(loc="lower left", ncols=min(bars + 1, 5))
    price = stock.twinx()
    price.stairs(infos["price_per_kwh"], stages, baseline=None, color="tab:red", linewidth=2)
    price.set_ylabel("price per kWh", color="tab:red")
    moves = ("charged", "discharged") if problem.is_selling else ("charged",)
    for name in (*moves, "served", "lost"):
        flows.stairs(infos[name], stages, baseline=None, label=name, linewidth=1.5)
    flows.set(xlabel="stage", ylabel="batteries", xlim=(0, problem.horizon))
    flows.legend(loc="upper right", ncols=4)
