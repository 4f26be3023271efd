"""`battenv site`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .bill import (
    TARIFF_HELP,
    ExportOption,
    ExportPricesOption,
    HolidaysOption,
    TaxOption,
    tariff_additions,
)
from .common import (
    JsonOption,
    NoCacheOption,
    SchedulerOption,
    SetOption,
    console,
    parse_assignments,
    parse_value,
    print_json,
    print_lines,
    print_table,
    say,
)
from .flags import flag_of, given, merged, naming_flags
from .reading import (
    FilesArgument,
    files_title,
    gathered_warnings,
    print_warnings,
    read_files,
    with_read_options,
)

if TYPE_CHECKING:
    from ..meter import ReadOptions
    from ..studies.year import Answer, Investment
    from ..tariff import Tariff

MAX_SIZES = 50
#: Finer readings are averaged to this, unless the user says otherwise.
USUAL_STEP_MINUTES = 15


def _size_value(text: str | None) -> object:
    """A size flag's number or list. The word "none" stays text, so that it is refused."""
    if not text:
        return None
    value = parse_value(text)
    return text if value is None else value


def _sizes(kwh: object, kw: object, usual_kw: float) -> list[tuple[float, float]]:
    """Pairs of capacity and power. What is not given makes a battery of two hours."""
    from ..parameters import check_array

    def numbers(name: str, value: object) -> list[float]:
        if value is None:
            return []
        return list(check_array(name, value, ndim=(0, 1), at_least=0).ravel().tolist())

    capacities, powers = numbers("capacity_kwh", kwh), numbers("power_kw", kw)
    powers = powers or [each / 2 for each in capacities] or [usual_kw]
    capacities = capacities or [2 * each for each in powers]
    count = max(len(capacities), len(powers))
    if count > MAX_SIZES or {len(capacities), len(powers)} - {1, count}:
        raise InputError(
            f"--battery-kwh and --battery-kw must each be one number, or lists of the same length "
            f"up to {MAX_SIZES}"
        )
    return [(capacities[at % len(capacities)], powers[at % len(powers)]) for at in range(count)]


def _investment(**options: float | None) -> "Investment | None":
    from ..studies.year import Investment

    flagged = given(**options)
    if flagged and "battery_cost" not in flagged:
        raise InputError(f"{flag_of(next(iter(flagged)))} needs --battery-cost")
    rate = options["discount_rate"]
    if rate is not None and rate >= 1:
        raise InputError(f"--discount-rate must be a share, such as 0.06 for 6%, got {rate:g}")
    with naming_flags(flagged):
        return Investment.from_values(flagged) if flagged else None


def _tariff(source: object, added: dict[str, object]) -> "Tariff | None":
    from ..problems.site.parameters import tariff_of
    from ..tariff.reading import with_added

    if source is None:
        if added:
            raise InputError(f"{flag_of(next(iter(added)))} needs --tariff")
        return None
    rates = tariff_of(source)
    with naming_flags(added):
        return with_added(rates, added)


def _check_outputs(inputs: list[Path | None], outputs: list[Path | None]) -> None:
    """Refuse now what would fail, or do harm, only after the work."""
    taken = {path.resolve(): "an input" for path in inputs if path is not None}
    for output in filter(None, outputs):
        if output.resolve() in taken:
            raise InputError(f"{output} is {taken[output.resolve()]}, and would be overwritten")
        if output.is_dir():
            raise InputError(f"{output} is a folder, and must be a file's name")
        taken[output.resolve()] = "another output"


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal. Elsewhere, a line on standard error as each part begins."""
    from rich import progress

    errors, said = console(stderr=True), set()

    def say_once(message: str, share: float) -> None:
        if message not in said:
            said.add(message)
            say(f"{share:4.0%} {message}")

    if not errors.is_terminal:
        yield say_once
        return
    words = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, words, console=errors, transient=True) as bar:
        task = bar.add_task("Preparing", total=1.0)
        yield lambda message, share: bar.update(task, description=message, completed=share)


def _print(answer: "Answer") -> None:
    from ..studies.year import tables

    print_warnings(answer.warnings)
    shown = [*map(tables.controllers_table, answer.studies), tables.months_table(answer.featured)]
    if len(answer.studies) > 1:
        shown.append(tables.sizes_table(answer))
    for table in shown:
        print_table(table.title, table.headers, table.rows, table.text_columns)
        print_lines(*filter(None, [table.footnote]), "")
    print_lines(*(f"- {note}" for note in answer.notes), "", *answer.verdict)


def _write_dispatch(answer: "Answer", path: Path) -> None:
    import pandas as pd

    from ..files.store import write_text

    frames = [study.dispatch() for study in answer.studies]
    if len(frames) > 1:
        for frame, study in zip(frames, answer.studies, strict=True):
            frame.insert(0, "power_kw", study.problem.parameters.power_kw)
            frame.insert(0, "capacity_kwh", study.problem.parameters.capacity_kwh)
    write_text(path, (pd.concat(frames).round(6) + 0.0).to_csv(lineterminator="\n"))


def _write_plot(answer: "Answer", path: Path) -> None:
    from ..simulation.rendering import new_figure, save_figure
    from ..studies.year.figures import draw_savings

    if len(answer.studies) == 1:
        save_figure(answer.featured.plot(), path)
        return
    figure = new_figure()
    draw_savings(answer, figure)
    save_figure(figure, path)


def _option(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text)


@with_read_options
def site(
    files: FilesArgument,
    tariff: Annotated[Path | None, typer.Option(metavar="FILE", help=TARIFF_HELP)] = None,
    battery_kwh: Annotated[
        str | None, _option("X[,X...]", "Capacity; a list sweeps sizes.")
    ] = None,
    battery_kw: Annotated[str | None, _option("Y[,Y...]", "Power.")] = None,
    battery_cost: Annotated[
        float | None, _option("PRICE", "Installed, per kWh. Gives the payback.")
    ] = None,
    power_cost: Annotated[float | None, _option("PRICE", "Per kW, on top.")] = None,
    fixed_cost: Annotated[float | None, _option("PRICE", "For any size, on top.")] = None,
    life_years: Annotated[
        float | None, _option("YEARS", "The battery's life; 15 by default.")
    ] = None,
    cycle_life: Annotated[
        float | None, _option("N", "Its life in cycles; 6000 by default.")
    ] = None,
    discount_rate: Annotated[float | None, _option("SHARE", "A year; 0.06 by default.")] = None,
    wear: Annotated[
        float | None, _option("PRICE", "Per kWh into the battery, and per kWh out.")
    ] = None,
    reserve_kwh: Annotated[float | None, _option("X", "Charge that is kept for outages.")] = None,
    export_limit_kw: Annotated[float | None, _option("Y", "Solar past it is curtailed.")] = None,
    grid_charging: Annotated[
        bool | None, typer.Option(help="Whether it may charge from the grid; by default it may.")
    ] = None,
    battery_export: Annotated[
        bool | None, typer.Option(help="Whether the battery may export; by default it may.")
    ] = None,
    real_time_prices: Annotated[
        bool, typer.Option("--real-time-prices", help="A series of prices is not known ahead.")
    ] = False,
    publication_hour: Annotated[
        float | None, _option("HOUR", "When the next day's prices are known; 13 by default.")
    ] = None,
    export: ExportOption = None,
    export_prices: ExportPricesOption = None,
    holidays: HolidaysOption = None,
    tax_multiplier: TaxOption = None,
    agents: Annotated[
        list[str] | None,
        typer.Option("--agent", metavar="NAME|DIR|module:object", help="Add a controller."),
    ] = None,
    test_months: Annotated[
        int | None, typer.Option(help="The last months, kept for testing; by default a third.")
    ] = None,
    step_minutes: Annotated[
        int, typer.Option(help="Average finer readings to this step.")
    ] = USUAL_STEP_MINUTES,
    assignments: SetOption = None,
    report: Annotated[Path | None, _option("FILE", "Write the study as one HTML page.")] = None,
    plot: Annotated[
        Path | None, _option("FILE", "Draw the peak days, or the sizes' savings.")
    ] = None,
    dispatch: Annotated[Path | None, _option("FILE", "Write the dispatch as CSV.")] = None,
    no_cache: NoCacheOption = False,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Say what a battery would save at a site, whether it pays, and which size is best."""
    from ..parallel import open_executor
    from ..problems.site.parameters import site_parameters, tariff_parameters
    from ..registry import get_task
    from ..simulation.rendering import check_figure_path
    from ..studies.year import Answer, study_sizes

    flagged = given(
        tariff=tariff,
        capacity_kwh=_size_value(battery_kwh),
        power_kw=_size_value(battery_kw),
        export=export and parse_value(export),
        test_months=test_months,
        wear_per_kwh=wear,
        reserve_kwh=reserve_kwh,
        export_limit_kw=export_limit_kw,
        grid_charging=grid_charging,
        battery_export=battery_export,
        real_time_prices=real_time_prices or None,
        publication_hour=publication_hour,
    )
    assigned = parse_assignments("--set", assignments)
    if isinstance(assigned.get("tariff"), str):
        assigned["tariff"] = Path(assigned["tariff"])
    if export_prices is not None and assigned.get("export") is not None:
        raise InputError("give --set export or --export-prices, and not both")
    chosen, warnings = merged(flagged, assigned)
    flagged = {name: value for name, value in flagged.items() if chosen[name] is value}
    source = chosen.pop("tariff", None)

    if plot is not None:
        check_figure_path(plot)
    inputs = [*files, tariff, export_prices, source if isinstance(source, Path) else None]
    _check_outputs(inputs, [report, plot, dispatch])
    investment = _investment(
        battery_cost=battery_cost,
        power_cost=power_cost,
        fixed_cost=fixed_cost,
        life_years=life_years,
        cycle_life=cycle_life,
        discount_rate=discount_rate,
    )
    with gathered_warnings() as price_warnings:
        rates = _tariff(source, tariff_additions(export, export_prices, holidays, tax_multiplier))
        data = read_files(files, read_options)
        with naming_flags({"step_minutes": step_minutes}):
            data = data.averaged(step_minutes)
        values, notes = site_parameters(data), list(data.notes)
        if rates is not None:
            values |= tariff_parameters(rates, data, notes)
    values |= chosen
    warnings += data.warnings + price_warnings
    if "tariff" not in values and "price_per_kwh" not in values:
        notes.append("no --tariff was given, so the prices are those of a made-up example")
        warnings.append("the savings are not this site's: give --tariff")
    if rates is not None and rates.prices is None and "price_per_kwh" in values:
        warnings.append(
            "the meter file's prices are not used: leave out --tariff to use them alone, or give "
            "the tariff an empty [prices] to add them to its own"
        )
    usual_kw = float(f"{data.frame['load_kw'].clip(0).max() / 2:.1g}")
    with naming_flags(flagged):
        sizes = _sizes(values.get("capacity_kwh"), values.get("power_kw"), usual_kw)
        # The least capacity is the first that a reserve could exceed.
        values["capacity_kwh"], values["power_kw"] = min(sizes)
        problem = get_task("Site-v1").make_problem(**{"split": "test"} | values)

    cluster = nullcontext() if scheduler is None else open_executor(scheduler)
    with cluster as executor, _progress_bar() as progress:
        studies = study_sizes(
            problem, sizes, agents or (), cache=not no_cache, executor=executor, progress=progress
        )
    if dispatch is not None:
        notes.append(
            "the dispatch covers all the months, and the controllers' rows are for "
            f"{studies[0].months[0]} to {studies[0].months[-1]}"
        )
    answer = Answer(studies, investment, notes, warnings)
    if dispatch is not None:
        _write_dispatch(answer, dispatch)
    if plot is not None:
        _write_plot(answer, plot)
    if report is not None:
        answer.write_report(report, files_title(files))
    if as_json:
        print_json(answer.to_json())
    else:
        _print(answer)
