"""Pictures of the two decompositions. Each takes the solved `price` and `resource` agents."""

from typing import TYPE_CHECKING

import numpy as np

from battenv.agent import Agent
from battenv.parameters import check_integer
from battenv.problems.battery_aging.problem import AgingProblem
from battenv.simulation.rendering import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_SIZES = 4


def _shown_sizes(agent: Agent[AgingProblem]) -> list[int]:
    largest = len(agent.problem.site.sizes_kwh) - 1
    return np.unique(np.linspace(1, largest, SHOWN_SIZES).round().astype(int)).tolist()


def plot_intraday(price: Agent[AgingProblem], resource: Agent[AgingProblem]) -> "Figure":
    """Each season's intraday functions: a day's cost by budget of wear, and by aging price."""
    sizes_kwh, seasons = price.problem.site.sizes_kwh, len(resource.solution.arrays["tables"])
    figure = new_figure(9.0, 0.8 + 1.8 * seasons)
    grid = figure.subplots(seasons, 2, sharex="col", sharey="row", squeeze=False)
    labels = "budget of wear (kWh per kWh of capacity)", "aging price (per kWh of wear)"
    for column, (agent, title) in enumerate(((resource, "Resource"), (price, "Price"))):
        arrays = agent.solution.arrays
        for season, axes in enumerate(grid[:, column]):
            for size in _shown_sizes(agent):
                table = arrays["tables"][season, size]
                axes.plot(arrays["table_axis"], table, label=f"{sizes_kwh[size]:,.0f} kWh")
            grid[season, 0].set_ylabel(f"season {season + 1}: cost")
        grid[0, column].set_title(title)
        grid[-1, column].set_xlabel(labels[column])
    grid[0, 1].legend(loc="lower right", ncols=2)
    return figure


def plot_values(
    price: Agent[AgingProblem], resource: Agent[AgingProblem], day: int = 0
) -> "Figure":
    """Both bounds on the value of an empty battery's health, on the kept day nearest to `day`."""
    site, kept_days = price.problem.site, price.solution.arrays["value_days"]
    row = np.abs(kept_days - check_integer("day", day, at_least=0, below=site.days)).argmin()
    figure = new_figure(8.0, 5.0)
    axes = figure.subplots()
    for color, size in enumerate(_shown_sizes(price)):
        for agent, style, side in ((resource, "--", "resource"), (price, "-", "price")):
            arrays, label = agent.solution.arrays, f"{site.sizes_kwh[size]:,.0f} kWh, {side}"
            values = arrays["values"][row, size]
            axes.plot(100 * arrays["stock_shares"], values, style, color=f"C{color}", label=label)
    axes.set(xlabel="health (% of a new battery's)", ylabel="expected cost from here on")
    axes.set_title(f"Upper (dashed) and lower bounds on day {kept_days[row]:,}")
    axes.legend(loc="lower left", ncols=2)
    return figure
