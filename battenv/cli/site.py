"""`battenv site`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .bill import TARIFF_HELP, ExportOption
from .common import (
    JsonOption,
    NoCacheOption,
    SchedulerOption,
    SetOption,
    parse_assignments,
    parse_value,
    print_json,
    print_lines,
    print_table,
    working,
)
from .reading import FilesArgument, print_warnings, read_files, with_read_options

if TYPE_CHECKING:
    from ..studies.site import SiteStudy

MAX_SIZES = 50
#: Finer readings are averaged to this, unless the user says otherwise.
USUAL_STEP_MINUTES = 15


def _sizes(kwh: str | None, kw: str | None, usual_kw: float) -> list[tuple[float, float]]:
    """Pairs of capacity and power. What is not given makes a battery of two hours."""
    from ..parameters import check_array

    def numbers(flag: str, text: str | None) -> list[float]:
        values = check_array(flag, parse_value(text), ndim=(0, 1), at_least=0) if text else None
        return [] if values is None else list(values.ravel().tolist())

    capacities, powers = numbers("--battery-kwh", kwh), numbers("--battery-kw", kw)
    powers = powers or [each / 2 for each in capacities] or [usual_kw]
    capacities = capacities or [2 * each for each in powers]
    count = max(len(capacities), len(powers))
    if count > MAX_SIZES or {len(capacities), len(powers)} - {1, count}:
        raise InputError(
            f"--battery-kwh and --battery-kw must each be one number, or lists of the same length "
            f"up to {MAX_SIZES}"
        )
    return [(capacities[at % len(capacities)], powers[at % len(powers)]) for at in range(count)]


def _print(study: "SiteStudy") -> None:
    from ..results.formatting import MISSING

    def cells(row: dict[str, Any]) -> tuple[str, ...]:
        name = row["agent"] + {"naive": " (no battery)", "foresight": " (a bound)"}.get(
            row["agent"], ""
        )
        share = row["share_of_foresight"]
        money = (f"{row[key]:z,.2f}" for key in ("cost", "energy", "demand", "saving"))
        return name, *money, f"{share:z.1%}" if share == share else MISSING, f"{row['cycles']:,.0f}"

    battery, months = study.problem.model.battery, study.months
    title = (
        f"{battery.capacity_kwh:g} kWh, {battery.power_kw:g} kW under "
        f"{study.problem.terms.tariff.name}: test months {months[0]} to {months[-1]}"
    )
    headers = "controller", "cost", "energy", "demand", "saving", "of foresight's", "cycles"
    print_table(title, headers, map(cells, study.rows))
    print_lines("")


def _write(studies: list["SiteStudy"], plot: Path | None, dispatch: Path | None) -> None:
    import pandas as pd

    from ..files.store import write_text
    from ..simulation.rendering import new_figure, save_figure

    if dispatch is not None:
        tables = [study.dispatch() for study in studies]
        for table, study in zip(tables, studies, strict=True) if len(studies) > 1 else ():
            table.insert(0, "power_kw", study.problem.parameters.power_kw)
            table.insert(0, "capacity_kwh", study.problem.parameters.capacity_kwh)
        write_text(dispatch, (pd.concat(tables).round(4) + 0.0).to_csv(lineterminator="\n"))
    if plot is not None:
        save_figure(
            studies[0].plot() if len(studies) == 1 else _plot_sizes(studies, new_figure()), plot
        )


def _plot_sizes(studies: list["SiteStudy"], figure: Any) -> Any:
    axes = figure.subplots()
    for rows in list(zip(*(study.rows for study in studies), strict=True))[1:]:
        sizes = [f"{row['battery_kwh']:g} kWh\n{row['battery_kw']:g} kW" for row in rows]
        label = rows[0]["agent"].replace("$", r"\$")
        axes.plot(sizes, [row["saving"] for row in rows], marker="o", label=label)
    axes.set(ylabel="saving over the test months")
    axes.legend()
    return figure


@with_read_options
def site(
    files: FilesArgument,
    tariff: Annotated[Path | None, typer.Option(metavar="FILE", help=TARIFF_HELP)] = None,
    battery_kwh: Annotated[
        str | None, typer.Option(metavar="X[,X...]", help="Capacity; a list sweeps sizes.")
    ] = None,
    battery_kw: Annotated[str | None, typer.Option(metavar="Y[,Y...]", help="Power.")] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME|DIR|module:object", help="Add a controller."),
    ] = None,
    export: ExportOption = None,
    test_months: Annotated[
        int | None, typer.Option(help="The last months, kept for testing; by default a third.")
    ] = None,
    step_minutes: Annotated[
        int, typer.Option(help="Average finer readings to this step.")
    ] = USUAL_STEP_MINUTES,
    assignments: SetOption = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the dispatch, or the sizes' savings.")
    ] = None,
    dispatch: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the dispatch as CSV.")
    ] = None,
    no_cache: NoCacheOption = False,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Say what a battery would save at a site, under controllers that could really run."""
    from ..parallel import open_executor
    from ..problems.site.parameters import site_parameters
    from ..registry import get_task
    from ..simulation.rendering import check_figure_path
    from ..studies.site import study_site

    if plot is not None:
        check_figure_path(plot)
    inputs = [path.resolve() for path in (*files, tariff) if path is not None]
    for output in (plot, dispatch):
        if output is not None and output.resolve() in inputs:
            raise InputError(f"{output} is an input, and would be overwritten")
    data = read_files(files, read_options).averaged(step_minutes)
    values = site_parameters(data) | {"tariff": tariff, "test_months": test_months}
    values |= {"export": export and parse_value(export)} | parse_assignments("--set", assignments)
    notes, usual_kw = data.notes, float(f"{data.frame['load_kw'].clip(0).max() / 2:.1g}")
    if tariff is None and "price_per_kwh" not in values:
        notes.append("no --tariff was given, so the prices are those of a made-up example")
    sizes = _sizes(
        battery_kwh or str(values.get("capacity_kwh", "")),
        battery_kw or str(values.get("power_kw", "")),
        usual_kw,
    )
    studies = []
    with open_executor(scheduler) as executor, working("Running the controllers") as progress:
        for kwh, kw in sizes:
            problem = get_task("Site-v0").make_problem(
                **values | {"capacity_kwh": kwh, "power_kw": kw}
            )
            progress(f"Running the controllers with {kwh:g} kWh and {kw:g} kW")
            studies.append(study_site(problem, agents or (), cache=not no_cache, executor=executor))
    _write(studies, plot, dispatch)
    notes = list(dict.fromkeys(notes + [note for study in studies for note in study.notes]))
    if as_json:
        rows = [row for study in studies for row in study.rows]
        print_json(
            {
                "test_months": studies[0].months,
                "rows": rows,
                "notes": notes,
                "warnings": data.warnings,
            }
        )
        return
    print_warnings(data.warnings)
    for study in studies:
        _print(study)
    print_lines(*(f"- {note}" for note in notes))
