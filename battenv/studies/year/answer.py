"""Should this site have a battery, and how large? The studies of some sizes, priced."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

from ...files.store import PathLike, write_text
from .economics import SPREAD_LEVEL, Appraisal, Investment
from .notes import size_text
from .study import YearStudy


def years_text(years: float | None) -> str:
    return "never" if years is None else f"{years:,.1f} years"


@dataclass(frozen=True, eq=False)
class Answer:
    """The verdict on some sizes of battery at one site.

    Args:
        studies: One for each size, as `study_sizes` gives them.
        investment: What a battery costs. Without it there is no payback, and no best size.
        reading_notes: What the reader understood and assumed, as in `SiteData.notes`.
        reading_warnings: As in `SiteData.warnings`.
    """

    studies: Sequence[YearStudy]
    investment: Investment | None = None
    reading_notes: Sequence[str] = ()
    reading_warnings: Sequence[str] = ()

    def appraisal(self, study: YearStudy) -> Appraisal | None:
        """A size's cost, payback and net present value, if there is an investment."""
        if self.investment is None:
            return None
        given = study.problem.parameters
        return self.investment.appraise(given.capacity_kwh, given.power_kw, study.year)

    def _worth(self, study: YearStudy) -> float:
        appraisal = self.appraisal(study)
        return study.year.saving if appraisal is None else appraisal.npv

    @cached_property
    def featured(self) -> YearStudy:
        """The battery with the highest net present value or, with no costs, the highest saving."""
        batteries = [study for study in self.studies if study.problem.parameters.capacity_kwh]
        return max(batteries or self.studies, key=self._worth)

    @property
    def best(self) -> YearStudy | None:
        """The size to buy, or None if none pays or no costs are given."""
        pays = self.investment is not None and self._worth(self.featured) > 0
        return self.featured if pays else None

    def _decision(self) -> str:
        size = size_text(self.featured.problem)
        if len(self.studies) == 1:
            return f"A battery of {size} {'pays' if self.best else 'does not pay'} for itself."
        if self.best is None:
            return f"None of the {len(self.studies)} sizes pays for itself. {size} loses least."
        return f"Of the {len(self.studies)} sizes, {size} pays best."

    @property
    def verdict(self) -> list[str]:
        """The answer in a few sentences, of which the first is enough for a headline."""
        study, year = self.featured, self.featured.year
        appraisal, size = self.appraisal(study), size_text(study.problem)
        after_wear = ", after wear" if study.problem.parameters.wear_per_kwh else ""
        subject = "It" if appraisal else f"A battery of {size}"
        lines = [f"{subject} saves {year.saving:z,.0f} a year{after_wear}."]
        if year.saving_range is not None:
            low, high = year.saving_range
            lines.append(
                f"A month saves {year.lowest_month:z,.0f} to {year.highest_month:z,.0f}. By that "
                f"spread, a year saves {low:z,.0f} to {high:z,.0f} ({SPREAD_LEVEL:.0%} interval)."
            )
        if appraisal is None:
            lines.append("Give --battery-cost for the payback and the best size.")
        else:
            lines = [self._decision(), *lines, *self._returns(appraisal)]
        if study.recommended == "naive":
            return [*lines, "No controller is recommended: none saved in the earlier months."]
        return [
            *lines,
            f"Recommended controller: {study.recommended}, chosen without the test months.",
        ]

    def _returns(self, appraisal: Appraisal) -> list[str]:
        payback, npv = years_text(appraisal.payback_years), f"{appraisal.npv:z,.0f}"
        if appraisal.payback_range is not None and appraisal.npv_range is not None:
            slow, quick = appraisal.payback_range
            if quick is not None:
                payback += f" ({years_text(quick)} to {years_text(slow)})"
            npv += " ({:z,.0f} to {:z,.0f})".format(*appraisal.npv_range)
        return [
            f"It costs {appraisal.cost:,.0f}, and lasts {years_text(appraisal.life_years)}.",
            f"Payback: {payback}. Net present value: {npv}.",
        ]

    @property
    def notes(self) -> list[str]:
        notes = [*self.reading_notes, *(note for study in self.studies for note in study.notes)]
        if (given := self.investment) is not None:
            life = f"{given.life_years:g} years or {given.cycle_life:,.0f} cycles"
            if self.featured.problem.parameters.wear_per_kwh:
                life += " (and as many more as the price of wear pays for)"
            notes.append(
                f"a battery costs {given.battery_cost:,g} a kWh, {given.power_cost:,g} a kW and "
                f"{given.fixed_cost:,g} more, and lasts {life}, whichever ends first; "
                f"each year saves the same, discounted at {100 * given.discount_rate:g}%, "
                "with no upkeep, tax or incentive"
            )
        return list(dict.fromkeys(notes))

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.reading_warnings]
        warnings += [warning for study in self.studies for warning in study.warnings]
        capacities = {study.problem.parameters.capacity_kwh for study in self.studies}
        if self.best is not None and len(capacities) > 1:
            for end, word in ((max(capacities), "larger"), (min(capacities), "smaller")):
                if self.best.problem.parameters.capacity_kwh == end:
                    warnings.append(
                        f"the best size is at an end of the sweep: try a {word} one too"
                    )
        return list(dict.fromkeys(warnings))

    def _size_json(self, study: YearStudy) -> dict[str, object]:
        appraisal = self.appraisal(study)
        return {
            "battery_kwh": study.problem.parameters.capacity_kwh,
            "battery_kw": study.problem.parameters.power_kw,
            "recommended": study.recommended,
            "year": asdict(study.year),
            "months": study.walked,
            "economics": None if appraisal is None else asdict(appraisal),
            "foresight": {"kind": study.foresight_kind, "bound": study.bound},
        }

    def to_json(self) -> dict[str, object]:
        """All of it as plain values. The featured size's entry in `sizes` is also at the top."""
        featured = self._size_json(self.featured)
        best = {name: featured[name] for name in ("battery_kwh", "battery_kw")}
        return {
            "verdict": " ".join(self.verdict),
            **featured,
            "best_size": None if self.best is None else best,
            "test_months": self.featured.months,
            "rows": [row for study in self.studies for row in study.rows],
            "sizes": [self._size_json(study) for study in self.studies],
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def write_report(self, path: PathLike, title: str = "your site") -> None:
        """Write one HTML page that needs no network.

        Args:
            path: The file to write.
            title: What the page calls the site.

        Raises:
            InputError: If the file cannot be written.
        """
        from .report import render_report

        write_text(path, render_report(self, title))
