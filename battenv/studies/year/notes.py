"""What a study assumed, and what may make its answer wrong, in words."""

import math
from typing import TYPE_CHECKING

from ...problems.site.v1.problem import SiteV1
from ...tariff.carried import ratchet_links
from ...tariff.notes import bill_notes
from ...tariff.usage import month_peaks_kw
from .choosing import FEWEST_MONTHS, is_backtested
from .economics import has_split_month

if TYPE_CHECKING:
    from .study import YearStudy

#: Most warranties assume one cycle a day. Well past that, free wear flatters the saving.
_MANY_CYCLES_A_YEAR = 550
#: Two figures for a year's saving disagree if they differ by this share of the larger.
_DISAGREEMENT = 0.2
#: A network's action may stray a little past 1. One past this is more likely to be in kW.
_FAR_ACTION = 2.0


def size_text(problem: SiteV1) -> str:
    return f"{problem.parameters.capacity_kwh:g} kWh, {problem.parameters.power_kw:g} kW"


def _battery_notes(problem: SiteV1) -> list[str]:
    given = problem.parameters
    round_trip = given.charge_efficiency * given.discharge_efficiency
    notes = [
        f"the battery gives back {round_trip:.0%} of what it takes, and its capacity does not fade"
    ]
    if given.wear_per_kwh:
        notes.append(f"wear costs {given.wear_per_kwh:g} for each kWh in and each kWh out")
    else:
        notes.append("wear has no price, so controllers cycle for any gain (see --wear)")
    if given.reserve_kwh:
        notes.append(f"a reserve of {given.reserve_kwh:g} kWh is never used")
    if given.initial_kwh > given.reserve_kwh:
        notes.append(
            "initial_kwh is for episodes: a study starts with no usable charge, "
            "so that its bills pay for all of it"
        )
    if given.export_limit_kw is not None:
        notes.append(
            f"solar past an export of {given.export_limit_kw:g} kW is curtailed, "
            "with the battery or without"
        )
    if not given.grid_charging:
        notes.append("the battery takes only what the site would export")
    if not given.battery_export:
        notes.append("the battery never exports")
    if problem.prices.has_series and given.real_time_prices:
        notes.append("prices are real-time: controllers forecast them from earlier days")
    elif problem.prices.has_series:
        hours, minutes = divmod(round(60 * given.publication_hour), 60)
        notes.append(
            f"prices are taken as day-ahead, known from {hours}:{minutes:02} on the day before "
            "(see --real-time-prices)"
        )
    return notes


def _foresight_notes(study: "YearStudy") -> list[str]:
    notes, size = [], size_text(study.problem)
    if study.foresight_kind == "estimated":
        notes.append("with tiers, foresight is a good plan, and not proved to be the cheapest")
    elif study.foresight_kind == "bounded" and study.bound is not None:
        gap = study.runs["foresight"].costs.sum() - study.bound
        notes.append(
            f"{size}: foresight is a plan that is not proved to be the cheapest; "
            f"a bound shows that over all the months no plan saves more than {gap:,.2f} beyond it"
        )
    if any(row["share_of_foresight"] > 1.0005 for row in study.rows):
        notes.append(
            f"{size}: foresight is cheapest over all the months together, "
            "and what is carried into the test months lets a controller pass it there"
        )
    return notes


def study_notes(study: "YearStudy") -> list[str]:
    terms = study.problem.terms
    notes = bill_notes(terms, study.runs["naive"].bills)
    if has_split_month(terms):
        notes.append(
            f"the parts of {terms.months[0]} and {terms.months[-1]} count as one month of the "
            "year, and their savings on demand charges are averaged"
        )
    if not is_backtested(study.problem.first_test_month):
        notes.append(
            f"fewer than {FEWEST_MONTHS} months lie between the first and the test months, too few "
            "to compare controllers on: the usual best is recommended, unless it lost money there"
        )
    return notes + _battery_notes(study.problem) + _foresight_notes(study)


def _first_month_sets_floors(study: "YearStudy") -> bool:
    """Whether a ratchet bills a later month by the first, for no less than its own peak."""
    terms, grid_kw = study.problem.terms, study.walk.flows.grid_kw
    first_kw = month_peaks_kw(terms, 0, grid_kw[terms.span(0)])
    return any(
        share * first_kw[column] >= study.walk.openings[month].floors_kw[slot] > 0
        and share * first_kw[column] * (1 + 1e-6) >= study.walk.bills[month].peak_kw
        for month in range(1, len(terms.months))
        for slot, earlier, column, share in ratchet_links(terms, month)
        if earlier == 0
    )


def study_warnings(study: "YearStudy") -> list[str]:
    year, size = study.year, size_text(study.problem)
    warnings = [
        f"{size}: {name} failed: {reason}"
        for name, reason in study.outcomes.items()
        if isinstance(reason, str)
    ]
    warnings += [
        f"{size}: {name} gave actions as large as {largest:.4g}, which were cut to [-1, 1]: "
        "an action is a share of the battery's power, and not kW"
        for name, largest in study.largest_actions.items()
        if largest > _FAR_ACTION
    ]
    if year.is_scaled:
        months = (
            year.months[0] if len(year.months) == 1 else f"{year.months[0]} to {year.months[-1]}"
        )
        warnings.append(
            f"the readings hold less than twelve whole months, so the year is scaled up from "
            f"{months}; other seasons may save much more or less"
        )
    own_saving = study.year_under(study.runs[study.recommended]).saving
    if not math.isclose(own_saving, year.saving, rel_tol=_DISAGREEMENT, abs_tol=0.01):
        warnings.append(
            f"{size}: the year's saving takes other controllers in the earlier months; "
            f"{study.recommended} in every month would have saved {own_saving:,.0f}"
        )
    if _first_month_sets_floors(study):
        warnings.append(
            "the first month is controlled with no history, and its peak sets the ratchet of later "
            "months; a battery that starts with these readings to learn from may save more"
        )
    if year.cycles > _MANY_CYCLES_A_YEAR and not study.problem.parameters.wear_per_kwh:
        warnings.append(
            f"{size}: the saving takes {year.cycles:,.0f} cycles a year, "
            "and wear has no price (see --wear)"
        )
    return warnings
