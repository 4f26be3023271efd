"""The cheapest dispatch with every reading and price known in advance.

One linear program covers the whole record, with its ratchets and net-metering credit, or one month
as an episode. Its plan is always one that the battery can run, and is billed as any other is. Its
value is a lower bound, unless energy is tiered or a demand charge's tiers fall. Those are priced at
the last plan's totals, in a few rounds, which proves nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.errors import InputError
from battenv.problems.site.v1.problem import SiteV1
from battenv.problems.site.v1.running import (
    Foresight,
    Opening,
    carried_out,
    episode_opening,
    run_of,
)
from battenv.tariff.billing import month_bill
from battenv.tariff.carried import credit_targets, ends_year
from battenv.tariff.usage import month_peaks_kw, month_totals

from ...common.dispatch import (
    Conditions,
    DispatchProgram,
    Layout,
    Prices,
    StepLimits,
    Storage,
    cheapest_dispatch,
)
from ..accounts import Books
from ..base import margins_at

#: Five years at 15 minutes. The program takes about 4 kB a step.
MAX_STEPS = 180_000
_TIER_ROUNDS = 3
#: Of equal plans, the one that pays before the test months wins, or else a controller that does
#: would seem to beat foresight in them. So the last day before them is cheaper by this share.
_EARLIER_SHARE = 2e-6
#: A pass of the search holds steps × peaks² numbers, and takes longer than the program.
_MAX_PASS_SIZE, _MAX_PASS_STEPS = 1_000_000, 40_000


@dataclass(frozen=True, eq=False)
class Plan:
    battery_kw: Floats
    cost: float
    bound: float | None


class _Program:
    """Some months from an opening: either all of them, run on, or one alone as an episode."""

    def __init__(self, problem: SiteV1, start: Opening, is_episode: bool) -> None:
        self._problem, self._start, self._is_episode = problem, start, is_episode
        terms, operation = problem.terms, problem.operation
        months = range(start.month, start.month + 1 if is_episode else len(terms.months))
        self._books = books = Books(terms, months)
        net_kw = problem.base.net_kw[books.span]
        self._net_kw = np.maximum(net_kw, -operation.export_limit_kw)
        sources = [] if is_episode else books.add_ratchets()
        books.add_rising_tiers()
        if terms.tariff.net_metering:
            books.add_credit(self._net_kw, operation.battery.capacity_kwh, not is_episode)
        self._owed = books.add_owed_charge(start.usable_kwh) if start.usable_kwh else None

        span, steps, slots = books.span, np.arange(len(books.month_of)), problem.base.slots
        in_window = np.zeros((len(steps), len(months), books.peaks_per_month), dtype=bool)
        in_window[steps, books.month_of, :slots] = terms.in_window[span]
        for place, column in {divmod(peak, books.peaks_per_month) for peak in sources}:
            if column == slots:
                in_window[books.month_of == place, place, column] = True

        account = books.account()
        #: Without an account, peaks that nothing counts towards are left out.
        self._kept = in_window.any(axis=0).ravel() | (account is not None)
        self._layout = Layout(
            storage=Storage.of_battery(operation.battery),
            hours=np.full(len(steps), terms.step_hours),
            in_window=in_window.reshape(len(steps), -1)[:, self._kept],
            load_kw=problem.base.scale_kw,
            has_one_price=terms.tariff.export == "net",
            settles=terms.settles[span],
            closes_window=terms.closes_window[span],
            limits=StepLimits(
                charge_kw=(operation.charging_import_kw - net_kw).clip(0),
                discharge_kw=(operation.discharging_export_kw + net_kw).clip(0),
                spilled_kw=self._net_kw - net_kw,
            ),
            account=account,
        )

    def _margins(self, battery_kw: Floats) -> tuple[Floats, Floats]:
        """By month, the tiers' prices per kWh and the demand prices, at this dispatch's totals."""
        terms, books, energy, demand = self._problem.terms, self._books, [], []
        grid_kw = self._net_kw + self._layout.metered_kw(battery_kw)
        for place, month in enumerate(books.months):
            own_kw = grid_kw[books.month_of == place]
            peaks_kw = np.maximum(month_peaks_kw(terms, month, own_kw)[:-1], self._start.floors_kw)
            period_kwh = month_totals(terms, month, own_kw)[1].clip(0)
            margins = margins_at(self._problem.base, month, period_kwh, peaks_kw)
            energy.append(margins.energy)
            for slot in range(len(peaks_kw)):
                if (month, slot) in books.first_prices:  # the account has the later tiers
                    added = margins.energy_per_kw if slot == 0 else 0.0
                    margins.demand[slot] = max(books.first_prices[month, slot] + added, 0.0)
            demand.append([*margins.demand, 0.0])
        return np.array(energy), np.array(demand)

    def _credit_costs(self, retail: Floats) -> dict[int, float]:
        """Credit does not earn its own period's price, but saves a later one or is settled."""
        terms, books, costs = self._problem.terms, self._books, {}
        for (month, period), variable in books.credit.items():
            place = month - books.months.start
            if self._is_episode or ends_year(terms, month):
                worth = terms.tariff.periods[period].export_price
            else:
                worth = retail[place + 1, credit_targets(terms, month)[period]]
            costs[variable] = retail[place, period] - worth
        return costs

    def _prices(self, battery_kw: Floats) -> tuple[Prices, bool]:
        """The prices at a dispatch's totals, and whether they are the tariff's for any dispatch."""
        problem, books, terms = self._problem, self._books, self._problem.terms
        tiers, demand = self._margins(battery_kw)
        tier = tiers[books.month_of, terms.period[books.span]]
        buy, sell = terms.import_price[books.span] + tier, terms.export_price[books.span]
        if not self._is_episode:
            first_test, weights = terms.bounds[problem.first_test_month], np.ones(len(buy))
            weights[:first_test][-problem.base.calendar.slots_per_day :] -= _EARLIER_SHARE
            buy, sell = weights * buy, weights * sell
        is_true = not (terms.tariff.is_tiered or books.has_falling_tiers)
        is_true &= not any(period.export_prices for period in terms.tariff.periods)

        account = np.zeros(books.variables)
        for (month, slot), variable in books.billed.items():
            account[variable], demand[month, slot] = demand[month, slot], 0.0
        for variable, price in books.tier_prices.items():
            account[variable] = price
        retail = terms.period_prices[books.months] + tiers
        for variable, cost in self._credit_costs(retail).items():
            account[variable] = cost
        if self._owed is not None:
            account[self._owed] = problem.model.charge_price[self._start.month]
        prices = Prices(
            buy=buy,
            sell=buy if terms.tariff.export == "net" else sell,
            demand=demand.ravel()[self._kept],
            wear=problem.operation.wear_per_kwh,
            account=account,
        )
        return prices, is_true

    def _unchangeable_cost(self) -> float:
        terms, span = self._problem.terms, self._books.span
        income = terms.step_hours * self._problem.base.sold_kw[span] @ terms.export_price[span]
        return float(
            terms.fixed[self._books.months].sum() - income + terms.two_way_cost[span].sum()
        )

    def best(self, cost_of: Callable[[Floats], float]) -> Plan:
        """The cheapest plan that is found, by its real cost."""
        steps, peaks = self._layout.in_window.shape
        floors_kw = np.tile(np.append(self._start.floors_kw, 0.0), len(self._books.months))
        conditions = Conditions(self._net_kw, self._start.usable_kwh, floors_kw[self._kept])
        program, battery_kw = DispatchProgram(self._layout, "foresight"), np.zeros(steps)
        best, bound = Plan(battery_kw, cost_of(battery_kw), None), None
        can_pass = steps <= _MAX_PASS_STEPS and steps * peaks**2 <= _MAX_PASS_SIZE
        for number in range(_TIER_ROUNDS):
            prices, is_true = self._prices(battery_kw)
            if number and _are_alike(prices, program.prices):
                break
            program.set_prices(prices)
            found = cheapest_dispatch(program, conditions, max_passes=1 if can_pass else 0)
            bound = found.bound + self._unchangeable_cost() if is_true else None
            if not found.is_exact and not can_pass and self._layout.account is None:
                found = program.solve_along(conditions, found.battery_kw)
            battery_kw = found.battery_kw
            best = min(best, Plan(battery_kw, cost_of(battery_kw), None), key=lambda p: p.cost)
            if is_true:
                break
        if bound is not None:
            bound = max(bound, self._least_billed())
            bound = min(program.closed(bound, best.cost), best.cost)
        return Plan(best.battery_kw, best.cost, bound)

    def _least_billed(self) -> float:
        """Minimum charges, which the program leaves out. A settlement can go below them."""
        terms, minimum = self._problem.terms, self._problem.terms.minimum[self._books.months]
        is_settled = terms.tariff.net_metering and not self._is_episode
        pays_credit = is_settled and any(each.pays_exports for each in terms.tariff.periods)
        return float(minimum.sum()) if minimum.all() and not pays_credit else -np.inf


def _are_alike(first: Prices, second: Prices) -> bool:
    pairs = (first.buy, second.buy), (first.demand, second.demand)
    return all(np.allclose(one, other, rtol=1e-4, atol=0.0) for one, other in pairs)


def record_foresight(problem: SiteV1) -> Foresight:
    """The cheapest run over the whole record, as `run_on` plays and bills it.

    Raises:
        InputError: If the record has more than `MAX_STEPS` intervals.
        SolverError: If HiGHS fails.
    """
    steps = len(problem.base.net_kw)
    if steps > MAX_STEPS:
        raise InputError(
            f"foresight plans at most {MAX_STEPS:,} intervals, and there are {steps:,}: "
            "give fewer years, or a longer step"
        )
    start = episode_opening(problem, 0)._replace(usable_kwh=0.0)
    plan = _Program(problem, start, is_episode=False).best(
        lambda battery_kw: float(run_of(problem, battery_kw).costs.sum())
    )
    return Foresight(run_of(problem, plan.battery_kw), plan.bound)


def episode_foresight(problem: SiteV1, month: int) -> Plan:
    """The cheapest episode of a month, counted from the record's first."""
    start, terms = episode_opening(problem, month), problem.terms

    def cost_of(battery_kw: Floats) -> float:
        flows, usable_kwh = carried_out(problem, start, battery_kw)
        sold_kw = problem.base.sold_kw[terms.span(month)]
        bill = month_bill(terms, month, flows.grid_kw, sold_kw, start.floors_kw)
        moved_kwh = terms.step_hours * np.abs(flows.battery_kw).sum()
        owed = problem.model.charge_price[month] * max(start.usable_kwh - usable_kwh, 0.0)
        return float(bill.total + problem.operation.wear_per_kwh * moved_kwh + owed)

    return _Program(problem, start, is_episode=True).best(cost_of)


def foresight_costs(problem: SiteV1, seeds: Keys) -> Floats:
    """A lower bound on each episode's cost or, with tiers, the cost of a good plan."""
    all_months = problem.model.site.months
    months = all_months[seeds % np.uint64(len(all_months))].tolist()
    plans = {month: episode_foresight(problem, month) for month in set(months)}
    costs = {
        month: plan.cost if plan.bound is None else plan.bound for month, plan in plans.items()
    }
    return np.array([costs[month] for month in months])
