"""Each month's cuts beside the value from dynamic programming, and the bounds' convergence."""

from typing import TYPE_CHECKING

import numpy as np

from battenv.parallel import InlineExecutor
from battenv.problems.borehole.parameters import MONTH_NAMES
from battenv.problems.borehole.problem import Situation

from ..moment_ddp.solution import plot_convergence
from .dp import DpAgent, DpSettings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .moment import MomentDdpAgent


def plot_solution(agent: "MomentDdpAgent", figure: "Figure") -> None:
    figure.set_size_inches(9, 8)
    grid = figure.add_gridspec(4, 4, height_ratios=(1, 1, 1, 1.4))
    parameters = agent.problem.parameters
    line_c = np.linspace(parameters.min_c, parameters.max_c, 121)
    temperatures_c = np.outer(line_c, np.ones(parameters.boreholes))
    dp = _dp_for(agent) if parameters.boreholes == 1 else None
    for month, name in enumerate(MONTH_NAMES):
        axes = figure.add_subplot(grid[divmod(month, 4)], title=name)
        cuts = agent.cut_values(month, temperatures_c)
        axes.plot(line_c, cuts.max(axis=1), color="tab:blue", label="largest cut", zorder=3)
        if dp is not None:
            values = dp.decide(Situation(np.full(len(line_c), month), temperatures_c)).cost
            axes.plot(line_c, values, "k--", linewidth=1, label="dp", zorder=4)
        axes.set_ylim(axes.get_ylim())  # single cuts fall far below
        axes.plot(line_c, cuts, color="tab:gray", linewidth=0.4, alpha=0.6)
        axes.tick_params(labelsize="x-small")
        if month == 0:
            axes.legend(fontsize="x-small")
        if month % 4 == 0:
            axes.set_ylabel("cost to go")
        if month >= 8:
            axes.set_xlabel("°C" if dp else "°C in every borehole")
    _plot_bounds(agent, figure.add_subplot(grid[3, :]))


def _dp_for(agent: "MomentDdpAgent") -> DpAgent:
    settings = DpSettings()
    return DpAgent(
        agent.problem, settings, DpAgent.solve(agent.problem, settings, InlineExecutor())
    )


def _plot_bounds(agent: "MomentDdpAgent", axes: "Axes") -> None:
    plot_convergence(agent.history, axes)
    lower, simulated = agent.history[-1].lower, agent.solution.facts["policy_cost"]
    axes.axhline(simulated, color="black", linestyle=":", label="policy, simulated")
    margin = max(0.03 * abs(simulated), simulated - lower, 1e-9)
    axes.set_ylim(lower - margin, simulated + margin)  # the first bounds are far below
    axes.legend(ncols=3, fontsize="small")
