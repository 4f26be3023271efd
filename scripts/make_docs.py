"""Write the docs' figures from the published results, and the reference of commands from the code.

Usage: python scripts/make_docs.py

It fills what lies between `<!-- generated: KIND ARGUMENTS -->` and `<!-- end -->` in any page,
where KIND is a key of `BLOCKS`. A test fails when a page is stale.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path

import typer.main

import battenv
from battenv.cli import _app
from battenv.results.formatting import MISSING, cost_text, interval_text, seconds_text, width_text
from battenv.results.ranking import Row, Table
from battenv.results.rows import assignment_texts
from battenv.results.statistics import probability_of_improvement

ROOT = Path(__file__).parent.parent
PLAIN, ASSISTED = ("ppo-plain", "sac-plain", "es"), ("ppo", "sac", "td3")
BUDGETS = (100_000, 1_000_000, 10_000_000)
_BLOCK = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


@cache
def board() -> battenv.Leaderboard:
    return battenv.leaderboard(published=True)


def standard_tables(names: Sequence[str] = ()) -> list[Table]:
    """The named tasks' tables, or all. A task that has no published results is left out."""
    tables = {table.name: table for table in board().tables if table.is_standard}
    wanted = [battenv.get_task(name).name for name in names or tables]
    return [tables[name] for name in wanted if name in tables]


def row_of(table: Table, agent: str) -> Row | None:
    return next((row for row in table.rows if row.agent == agent), None)


def markdown(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    rule = ["---"] * text_columns + ["--:"] * (len(headers) - text_columns)
    lines = [f"| {' | '.join(cells)} |" for cells in (headers, *rows)]
    return "\n".join([lines[0], f"|{'|'.join(rule)}|", *lines[1:]])


def score(row: Row | None) -> str:
    return "" if row is None else f"{row.score:z.2f}"


def score_and_range(row: Row | None) -> str:
    if row is None:
        return ""
    return f"{score(row)} ({row.seed_scores.min():z.2f} to {row.seed_scores.max():z.2f})"


def planner(table: Table) -> str:
    best = table.best_non_learned
    return "" if best is None else f"{score(best)} `{best.agent}`"


def optimum(table: Table) -> str:
    setup = table.setup
    if not setup.reference_is_optimal:
        return "best known"
    return width_text(setup.certificate, setup.naive - setup.reference)


def proved() -> str:
    """One sentence on how many tasks have a proof."""
    tables = standard_tables()
    shares = [
        certificate.share_of(table.setup.naive - table.setup.reference) or 0.0
        for table in tables
        if (certificate := table.setup.certificate) and certificate.is_proof
    ]
    widest_percent = math.ceil(1000 * max(shares)) / 10
    return (
        f"For {len(shares)} of the {len(tables)} tasks, the optimum is proved to lie in a bracket "
        f"no wider than {widest_percent:.1f}% of the saving, at 99% confidence where a side is "
        f"simulated. On the other {len(tables) - len(shares)}, the reference is the best known."
    )


def headline(*names: str) -> str:
    """Some tasks' brackets, with plain scores beside assisted ones."""
    headers = "Task", "Optimum", "Episodes", "Best non-learned", "`ppo-plain`", "`es`"
    rows = (
        (
            f"`{table.name}`",
            optimum(table),
            f"{table.setup.episodes:,}",
            planner(table),
            *(score(row_of(table, agent)) for agent in ("ppo-plain", "es", "ppo")),
        )
        for table in standard_tables(names)
    )
    return markdown((*headers, "Assisted `ppo`"), rows, text_columns=2)


def glance(*names: str) -> str:
    """Some tasks' sizes and references, to open their problem's page."""
    optima = {table.name: optimum(table) for table in standard_tables(names)}
    rows = []
    for task in map(battenv.get_task, names):
        problem = task.make_problem()
        about = f"`{task.name}`", task.summary, f"`{task.reference}`", optima.get(task.name, "")
        sizes = problem.horizon, len(problem.observation_names), len(problem.action_names)
        rows.append((*about, *(f"{size:,}" for size in sizes)))
    headers = "Task", "What it is", "Reference", "Optimum", "Steps", "Observations", "Actions"
    return markdown(headers, rows, text_columns=4)


def brackets(*names: str) -> str:
    """What is known of each task's optimum."""
    rows = []
    for table in standard_tables(names):
        setup, reference = table.setup, row_of(table, table.setup.reference_agent)
        sides = MISSING
        if (certificate := setup.certificate) and certificate.is_proof:
            ends = (cost_text(side, setup.naive) for side in (certificate.lower, certificate.upper))
            sides = " to ".join(dict.fromkeys(ends))
        played = cost_text(setup.reference, setup.naive)
        if reference is not None and reference.stderr > 0:
            played += f" ± {cost_text(reference.stderr, setup.naive)}"
        about = f"`{table.name}`", f"`{setup.reference_agent}`", optimum(table), sides, played
        costs = (cost_text(cost, setup.naive) for cost in (setup.naive, setup.foresight))
        rows.append((*about, *costs, f"{setup.episodes:,}"))
    headers = "Task", "Reference", "Optimum", "Bracket", "Reference's cost ± s.e.", "`naive`"
    return markdown((*headers, "Foresight", "Episodes"), rows, text_columns=3)


def scores(*names: str) -> str:
    """Every agent's score on some tasks."""
    tables = standard_tables(names)
    agents = {row.agent: row.track for table in tables for row in table.rows}
    rows = (
        (f"`{agent}`", track or "", *(score(row_of(table, agent)) for table in tables))
        for agent, track in agents.items()
    )
    columns = (f"`{table.name}`, on {table.setup.episodes:,}" for table in tables)
    return markdown(("Score, on so many episodes", "Track", *columns), rows, text_columns=2)


def track(name: str) -> str:
    """One track's learners on every table that has any, with their worst and best seeds."""
    agents = PLAIN if name == "plain" else ASSISTED
    rows = []
    for table in board().tables:
        learners = [row_of(table, agent) for agent in agents]
        if learners[0] is None:
            continue
        title = f"`{table.name}`"
        if not table.is_standard:
            title += f" with {', '.join(assignment_texts(table.setup.parameters))}"
        steps = learners[0].results[0].training_steps
        work = f"{(steps or 0) / 1e6:g}M, {seconds_text(learners[0].work_seconds)}"
        figures = f"{table.setup.episodes:,}", planner(table), *map(score_and_range, learners)
        rows.append((title, *figures, work))
    headers = "Task", "Episodes", "Best non-learned", *(f"`{agent}`" for agent in agents)
    return markdown((*headers, f"`{agents[0]}`'s steps, CPU time"), rows)


def budgets() -> str:
    """The plain learners' scores at each budget that they reached."""
    learned = [table for table in standard_tables() if row_of(table, PLAIN[0])]
    reached = {
        (table.name, agent, steps): value
        for table in learned
        for agent in PLAIN
        if (row := row_of(table, agent))
        for steps, value in row.scores_by_steps.items()
    }
    columns = [
        (agent, steps)
        for steps in BUDGETS
        for agent in PLAIN
        if all((table.name, agent, steps) in reached for table in learned)
    ]
    rows = (
        (f"`{table.name}`", *(f"{reached[table.name, *column]:z.2f}" for column in columns))
        for table in learned
    )
    return markdown(("Task", *(f"`{agent}`, {steps / 1e6:g}M" for agent, steps in columns)), rows)


def across_tasks() -> str:
    """Interquartile means, and the chance of beating the tuned rule."""
    aggregates = [each for each in board().aggregates if each.agent not in ("naive", "random")]
    rule = next(each for each in aggregates if each.agent == "rule")
    rows = []
    for each in aggregates:
        pairs = [
            (ours.results, its.results) for ours, its in zip(each.rows, rule.rows, strict=True)
        ]
        chance = "" if each is rule else f"{probability_of_improvement(pairs).value:.2f}"
        figures = f"{each.score:z.3f}", interval_text(each.score_ci), chance
        rows.append((each.agent, each.track or "", *figures))
    mean = f"Interquartile mean over {len(board().aggregated_tasks)} tasks"
    return markdown(("Agent", "Track", mean, "95% interval", "Chance of beating `rule`"), rows, 2)


def public_names(module_name: str) -> str:
    """A module's functions and classes, for those who read the Python reference as Markdown."""
    module = import_module(module_name)
    members = {name: getattr(module, name) for name in module.__all__}
    rows = (
        (f"`{name}`", " ".join((member.__doc__ or "").split("\n\n")[0].replace("|", "/").split()))
        for name, member in members.items()
        if inspect.isclass(member) or inspect.isroutine(member)
    )
    return markdown(("Name", "Summary"), rows, text_columns=2)


def commands() -> str:
    """Every command's help. The meter reader's options, which most share, stand once at the end."""
    sections, shared = [], {}
    for name, command in typer.main.get_command(_app()).commands.items():
        context = typer.Context(command, info_name=f"battenv {name}")
        usage = " ".join([f"battenv {name}", *command.collect_usage_pieces(context)])
        sections += [f"## {name}", f"{command.help}", f"```text\n{usage}\n```"]
        groups = command.grouped_help(context)
        reader = {title: groups.pop(title) for title in list(groups) if "meter file" in title}
        records = [record for group in groups.values() for record in group]
        sections.append(_options_table([each for each in records if "--help" not in each[0]]))
        if reader:
            sections.append("It takes the [options for meter files](#options-for-meter-files) too.")
            shared |= reader
    sections.append("## Options for meter files")
    for title, records in shared.items():
        sections += [f"{title}:", _options_table(records)]
    return "\n\n".join(sections)


def _options_table(records: Sequence[tuple[str, str]]) -> str:
    # A bar would end the cell, even inside backticks.
    rows = (
        (f"`{usage.replace('|', '/')}`", " ".join(text.replace("|", "/").split()))
        for usage, text in records
    )
    return markdown(("Option", "Meaning"), rows, text_columns=2)


BLOCKS: dict[str, Callable[..., str]] = {
    "across-tasks": across_tasks,
    "brackets": brackets,
    "budgets": budgets,
    "commands": commands,
    "glance": glance,
    "headline": headline,
    "names": public_names,
    "proved": proved,
    "scores": scores,
    "track": track,
}


def refreshed(page: str) -> str:
    def fill(match: re.Match[str]) -> str:
        kind, *arguments = match[2].split()
        return f"{match[1]}\n{BLOCKS[kind](*arguments)}\n\n{match[3]}"

    return _BLOCK.sub(fill, page)


if __name__ == "__main__":
    for file in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        file.write_text(refreshed(file.read_text()))
