"""What one battery would save at a site, under each controller and with foresight."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypedDict

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...problems.site.problem import listed_prices
from ...problems.site.v1.problem import SiteV1
from ...problems.site.v1.running import Run
from .choosing import backtest_months
from .economics import YEAR_MONTHS, Monthly, Year, has_history, year_months, year_of
from .notes import study_notes, study_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONTROLLERS = ("naive", "rule", "mpc", "stochastic")
FORESIGHT = "foresight"
#: What the dispatch calls the run in which each month has the controller that led before it.
YEAR = "year"
#: A saving below this share of the bill is rounding.
_ROUNDING = 1e-7


class Row(TypedDict):
    """One controller's test months. Its figures are NaN if it failed."""

    agent: str
    battery_kwh: float
    battery_kw: float
    #: The bills: energy + demand + fixed, with any minimum charge in `fixed`.
    cost: float
    energy: float
    demand: float
    fixed: float
    wear: float
    #: The bills with no battery, less `cost` and `wear`.
    saving: float
    share_of_foresight: float
    cycles: float
    monthly_costs: list[float]
    #: The saving in the months by which the recommendation is made.
    backtest_saving: float
    error: str | None


class Month(TypedDict):
    """One month, controlled from the months before it."""

    month: str
    controller: str
    bill_before: float
    bill_after: float
    wear: float
    saving: float
    peak_before_kw: float
    peak_after_kw: float
    enough_history: bool
    in_year: bool


@dataclass(frozen=True, eq=False)
class YearStudy:
    """One size of battery, run through the whole record."""

    problem: SiteV1
    #: By name, a run or why there is none. `naive` is the first, and `foresight` the last.
    outcomes: dict[str, Run | str]
    #: By month, the controller that was chosen from the months before. The test months have one.
    leaders: list[str]
    #: The run under those controllers, which gives the year's saving.
    walk: Run
    #: No run costs less over the whole record, with its wear. None if that is not known.
    bound: float | None
    #: By name, the size of the largest action that each of the user's agents gave.
    largest_actions: dict[str, float] = field(default_factory=dict)

    @property
    def runs(self) -> dict[str, Run]:
        return {name: run for name, run in self.outcomes.items() if isinstance(run, Run)}

    @property
    def recommended(self) -> str:
        """The controller to install, chosen without the test months."""
        return self.leaders[-1]

    @property
    def months(self) -> list[str]:
        """The months of `rows`: the test months, unless the environment's split names others."""
        return [str(month) for month in self.problem.terms.months[self.problem.model.site.months]]

    @property
    def foresight_kind(self) -> Literal["exact", "bounded", "estimated"] | None:
        """Whether its plan is proved cheapest, has a bound, or neither. None if it failed."""
        if FORESIGHT not in self.runs:
            return None
        if self.bound is None:
            return "estimated"
        gap = self.runs[FORESIGHT].costs.sum() - self.bound
        return "exact" if gap <= self._rounding else "bounded"

    @property
    def _rounding(self) -> float:
        return _ROUNDING * float(np.abs(self.runs["naive"].costs).sum())

    def savings(self, run: Run) -> Floats:
        """By month, after wear."""
        return self.runs["naive"].costs - run.costs

    def cycles(self, run: Run) -> Floats:
        """By month: what was stored, in full capacities."""
        given, terms = self.problem.parameters, self.problem.terms
        taken_kwh = (
            np.add.reduceat(run.flows.battery_kw.clip(0), terms.bounds[:-1]) * terms.step_hours
        )
        return taken_kwh * given.charge_efficiency / (given.capacity_kwh or 1.0)

    def _row(self, name: str, outcome: Run | str) -> Row:
        given, months = self.problem.parameters, self.problem.model.site.months
        run, most = self.runs.get(name, self.runs["naive"]), np.nan
        if FORESIGHT in self.runs:
            most = self.savings(self.runs[FORESIGHT])[months].sum()
        bills, savings = [run.bills[month] for month in months], self.savings(run)

        def total(values: Floats | list[float]) -> float:
            return float(np.sum(values)) if isinstance(outcome, Run) else np.nan

        return Row(
            agent=name,
            battery_kwh=given.capacity_kwh,
            battery_kw=given.power_kw,
            cost=total(run.billed[months]),
            energy=total([bill.energy for bill in bills]),
            demand=total([bill.demand for bill in bills]),
            fixed=total([bill.fixed + bill.minimum_topup for bill in bills]),
            wear=total(run.wear[months]),
            saving=total(savings[months]),
            share_of_foresight=total(savings[months] / most) if most > self._rounding else np.nan,
            cycles=total(self.cycles(run)[months]),
            monthly_costs=[total([bill.total]) for bill in bills],
            backtest_saving=total(savings[backtest_months(self.problem.first_test_month)]),
            error=None if isinstance(outcome, Run) else outcome,
        )

    @cached_property
    def rows(self) -> list[Row]:
        return [self._row(name, outcome) for name, outcome in self.outcomes.items()]

    @cached_property
    def walked(self) -> list[Month]:
        """Every month of the record, before and after."""
        terms, savings = self.problem.terms, self.savings(self.walk)
        enough_history, in_year = has_history(terms), year_months(terms)
        bills = zip(self.runs["naive"].bills, self.walk.bills, strict=True)
        return [
            Month(
                month=before.month,
                controller=self.leaders[at],
                bill_before=before.total,
                bill_after=after.total,
                wear=float(self.walk.wear[at]),
                saving=float(savings[at]),
                peak_before_kw=before.peak_kw,
                peak_after_kw=after.peak_kw,
                enough_history=bool(enough_history[at]),
                in_year=bool(in_year[at]),
            )
            for at, (before, after) in enumerate(bills)
        ]

    def _inherited_costs(self, run: Run) -> Floats:
        """By month: where a year is scaled up, the cost of charge that came from an earlier month.

        It would otherwise be a saving, and be scaled up too. It takes that month's lowest price.
        """
        terms, operation = self.problem.terms, self.problem.operation
        counted, costs = np.flatnonzero(year_months(terms)), np.zeros(len(terms.months))
        first, last = int(counted[0]), int(counted[-1])
        if first and len(counted) < YEAR_MONTHS:
            before_kwh, after_kwh = run.flows.charge_kwh[terms.bounds[[first, last + 1]] - 1]
            buy, sell = listed_prices(terms)
            prices = np.where(self.problem.base.net_kw < 0, sell, buy)
            price = max(prices[terms.span(first - 1)].min(), 0.0)
            taken_kwh = max(before_kwh - after_kwh, 0.0) / operation.battery.charge_efficiency
            costs[last] = price * taken_kwh
        return costs

    def year_under(self, run: Run) -> Year:
        bills = zip(self.runs["naive"].bills, run.bills, strict=True)
        monthly = Monthly(
            savings=self.savings(run) - self._inherited_costs(run),
            demand_savings=np.array([before.demand - after.demand for before, after in bills]),
            cycles=self.cycles(run),
            wear=run.wear,
        )
        return year_of(self.problem.terms, monthly)

    @cached_property
    def year(self) -> Year:
        """A year's saving, with each month controlled from the months before it."""
        return self.year_under(self.walk)

    @property
    def notes(self) -> list[str]:
        """What was assumed."""
        return study_notes(self)

    @property
    def warnings(self) -> list[str]:
        """What may make the answer wrong."""
        return study_warnings(self)

    def dispatch(self) -> pd.DataFrame:
        """Every controller's battery power, charge and grid power in every interval."""
        frame, runs = self.problem.base.site.frame, self.runs
        columns = {name: frame[name].to_numpy() for name in ("load_kw", "solar_kw")}
        if self.problem.parameters.export_limit_kw is None:
            del runs["naive"]
        if len(set(self.leaders)) > 1:
            runs[YEAR] = self.walk
        for name, run in runs.items():
            for label, values in run.flows._asdict().items():
                columns[f"{label}[{name}]"] = values
        if self.problem.terms.two_way_kwh.any():  # last, so that it moves no other column
            columns["two_way_kw"] = frame["two_way_kw"].to_numpy()
        return pd.DataFrame(columns, index=frame.index.rename("start"))

    def plot(self) -> "Figure":
        """The day of each month's peak, without the battery, with it, and with foresight."""
        from .figures import peak_days_figure

        return peak_days_figure(self)
