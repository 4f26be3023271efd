"""Compare ACE with Tables 4.2 to 4.4 of Yu's dissertation, which ace_tables.csv holds.

Usage: python scripts/reproduce_ace_tables.py

The tables give the decisions and the profit to go of a station that sells to the grid, at three
inventories and 28 stages. They rest on 50 demands a stage, which were drawn and not published, and
on an energy per bar that is not stated. Here those are a Latin hypercube and 5 kWh.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import poisson

import battenv
from battenv.agents import ace
from battenv.arrays import Floats

#: Batteries at each level below full.
INVENTORIES = {"4.2": [10, 15, 20, 25], "4.3": [20, 20, 20, 20], "4.4": [30, 25, 20, 15]}
SCENARIOS, ROUNDS, TOLERANCE = 50, 4, 0.05
STATION = battenv.get_task("ExchangeStationSellback-v0").make_problem().parameters.to_json()
PRINTED = pd.read_csv(Path(__file__).with_name("ace_tables.csv"), dtype={"table": str})
DECISIONS = [name for name in PRINTED.columns if "charge" in name]


def _stage(number: int) -> ace.Stage:
    """Section 4.2's equation, as a cost."""
    bars, generator = STATION["bars"], np.random.default_rng(number)
    levels = np.tile((np.arange(SCENARIOS) + 0.5) / SCENARIOS, (bars, 1))
    customers = poisson.ppf(generator.permuted(levels, axis=1).T, STATION["arrival_rates"])
    # Each name picks its variables out of v. Discharges are from the levels above empty.
    held, charged, discharged, swapped = np.split(np.eye(4 * bars), 4)
    one_level_up = np.eye(bars, k=-1)
    leaving = charged + one_level_up @ discharged
    bar_cost = STATION["prices"][number] * STATION["kwh_per_bar"]
    gains = STATION["bar_price"] * np.arange(bars, 0, -1) + STATION["penalty"]
    bought = (charged - STATION["sellback_share"] * discharged).sum(axis=0)
    return ace.Stage(
        decisions=2 * bars,
        cost=bar_cost * bought - gains @ swapped,
        constant=STATION["penalty"] * customers.sum(axis=1).mean(),
        transition=held - leaving + one_level_up @ charged + discharged + swapped,
        constraints=np.vstack([leaving - held, (held + swapped).sum(axis=0) + discharged[-1]]),
        limits=np.append(np.zeros(bars), STATION["batteries"]),
        upper=np.hstack([np.full((SCENARIOS, 2 * bars), np.inf), customers]),
        probabilities=np.full(SCENARIOS, 1 / SCENARIOS),
    )


def _paths(solution: ace.Solution, round_number: int) -> Floats:
    """From each inventory at each stage, which it holds until then."""
    stages, generator = len(solution.model.stages), np.random.default_rng(round_number)
    paths = []
    for inventory in INVENTORIES.values():
        for start in range(stages):
            path = [np.array(inventory, dtype=np.float64)] * (start + 1)
            for stage in range(start, stages - 1):
                path.append(generator.choice(solution.backup(stage, path[-1]).next_states))
            paths.append(path)
    return np.array(paths)


def reproduced(first_stage: int = 0) -> pd.DataFrame:
    """The printed rows from this stage on, with ACE's figures in place of theirs."""
    bars, stages = STATION["bars"], range(first_stage, len(STATION["prices"]))
    corners = STATION["batteries"] * np.eye(bars + 1, bars)
    model = ace.Model([_stage(number) for number in stages], corners)
    solution = ace.solve_guided(model, _paths, TOLERANCE, max_rounds=ROUNDS)
    rows = PRINTED[PRINTED["stage"] >= first_stage]
    backups = [
        solution.backup(row.stage - first_stage, INVENTORIES[row.table])
        for row in rows.itertuples()
    ]
    figures = [[*backup.decisions, -backup.value] for backup in backups]
    return pd.DataFrame(figures, rows.index, [*DECISIONS, "profit"])


def main() -> None:
    ours = reproduced()
    apart = (ours - PRINTED[ours.columns]).abs()
    print(PRINTED[["table", "stage"]].join(ours.round(2)).to_string(index=False))
    print("\n| Table | 6:00, printed | Here | Profit apart: mean, most | Decisions within 1, 5 |")
    print("|---|--:|--:|--:|--:|")
    for table, rows in PRINTED.groupby("table").groups.items():
        profits, decisions = apart.loc[rows, "profit"], apart.loc[rows, DECISIONS].to_numpy()
        print(
            f"| {table} | {PRINTED.loc[rows[0], 'profit']:.2f} | {ours.loc[rows[0], 'profit']:.2f} "
            f"| {profits.mean():.1f}, {profits.max():.1f} "
            f"| {(decisions <= 1).mean():.0%}, {(decisions <= 5).mean():.0%} |"
        )


if __name__ == "__main__":
    main()
