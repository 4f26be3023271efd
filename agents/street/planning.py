"""The street's dispatch as one linear program, for foresight and for predictive control."""

import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Integers, Keys
from battenv.noise import episode_keys
from battenv.problems.street.problem import Street

from ..common.highs import LinearProgram, tune_for_resolving


class Plan:
    """One hour that is known, and then equally likely branches, each known to the day's end.

    A node is that hour, or a later one on a branch. The columns are blocks with one for each node
    and home: charging, discharging, charge, import and export. Each branch's peak comes last.
    The rows are the batteries' balances, the meters', and the street's import under each peak.

    Args:
        problem: The street.
        hour: The one that is known.
        typical_kw: The net loads of each branch, as branches × hours × homes. Every solve starts
            from their optimum, so that ties do not depend on what was solved before.
    """

    def __init__(self, problem: Street, hour: int, typical_kw: Floats) -> None:
        branches, steps, self._homes = typical_kw.shape
        self._problem = problem
        later_nodes = 1 + np.arange(branches * (steps - 1)).reshape(branches, steps - 1)
        #: Each branch's nodes, hour by hour.
        paths = np.column_stack([np.zeros(branches, dtype=np.int64), later_nodes])
        self._nodes = nodes = 1 + later_nodes.size
        self._program = LinearProgram(
            "the street's plan", self._matrix(paths), problem.model.street_scale_kw / self._homes
        )
        tune_for_resolving(self._program.highs)

        hours = np.append(hour, np.tile(np.arange(hour + 1, hour + steps), branches))
        chances = np.append(1.0, np.full(later_nodes.size, 1 / branches))
        costs = [
            np.zeros(3 * nodes * self._homes),
            np.repeat(chances * problem.import_price[hours], self._homes),
            np.repeat(-chances * problem.export_price[hours], self._homes),
            np.full(branches, problem.model.demand_price / branches),
        ]
        self._program.set_costs(np.concatenate(costs))
        homes, unlimited = problem.homes, np.full(self._homes, np.inf)
        limits = homes.power_kw, homes.power_kw, homes.capacity_kwh, unlimited, unlimited
        self._upper = np.append(np.tile(limits, nodes), np.full(branches, np.inf))

        self._set(typical_kw, np.zeros(self._homes), 0.0)
        self._program.solve()
        self._first_basis = self._program.highs.getBasis()

    def _matrix(self, paths: Integers) -> sparse.sparray:
        nodes, branches, homes = self._nodes, len(paths), self._homes
        each_node, each = sparse.eye_array(nodes, format="csr"), sparse.eye_array(nodes * homes)
        follows = each_node[:, paths[:, 1:].ravel()] @ each_node[paths[:, :-1].ravel()]
        kept = each - sparse.kron(follows, sparse.eye_array(homes))
        efficiency = np.tile(self._problem.homes.efficiency, nodes)
        gained, drawn = sparse.diags_array(efficiency), sparse.diags_array(1 / efficiency)
        street = sparse.kron(each_node[paths.ravel()], np.ones((1, homes)))
        peaks = sparse.kron(sparse.eye_array(branches), np.ones((paths.shape[1], 1)))
        return sparse.block_array(
            [
                [-gained, drawn, kept, None, None, None],
                [-each, each, None, each, -each, None],
                [None, None, None, street, -street, -peaks],
            ]
        )

    def _set(self, net_kw: Floats, charge_kwh: Floats, peak_kw: float) -> None:
        branches, steps, homes = net_kw.shape
        lower = np.zeros(len(self._upper))
        lower[-branches:] = peak_kw
        self._program.set_bounds(lower, self._upper)
        carried_in = np.pad(charge_kwh, (0, (self._nodes - 1) * homes))
        balances = np.concatenate([carried_in, net_kw[0, 0], net_kw[:, 1:].ravel()])
        self._program.set_row_bounds(
            np.append(balances, np.full(branches * steps, -np.inf)),
            np.append(balances, np.zeros(branches * steps)),
        )

    def solve(self, net_kw: Floats, charge_kwh: Floats, peak_kw: float) -> tuple[float, Floats]:
        """The least expected cost from here on, and each battery's change of charge this hour."""
        self._set(net_kw, charge_kwh, peak_kw)
        self._program.highs.clearSolver()
        self._program.highs.setBasis(self._first_basis)
        cost = self._program.solve() - self._problem.model.demand_price * peak_kw
        first_charge = 2 * self._nodes * self._homes
        next_kwh = self._program.values(slice(first_charge, first_charge + self._homes))
        return cost, next_kwh - charge_kwh


def foresight_costs(problem: Street, seeds: Keys) -> Floats:
    """The least cost of each seed's episode, if all of its net loads were known."""
    plan = Plan(problem, 0, problem.law.own_kw.mean(axis=1)[None])
    empty_kwh, costs = np.zeros(problem.parameters.homes), np.empty(len(seeds))
    for episode, outcomes in enumerate(problem.outcomes_of(episode_keys(seeds))):
        costs[episode], _ = plan.solve(problem.net_loads_kw(outcomes[None]), empty_kwh, 0.0)
    return costs
