"""Training's progress on standard error: a bar on a terminal, and a few lines anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from .run import Run


def _status(run: Run, steps: int) -> str:
    objective = f", objective {run.curve[-1][1]:,.6g}" if run.curve else ""
    return f"{min(steps, run.steps):,} of {run.steps:,} steps{objective}"


@contextmanager
def reporting(title: str, shown: bool) -> Iterator[Callable[[Run, int], None]]:
    """Yields what to call with the run and its steps so far."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    text = TextColumn("{task.description}", markup=False)
    status = TextColumn("{task.fields[status]}", markup=False)
    columns = text, BarColumn(20), status, TimeRemainingColumn()
    bar = Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=4)
    task, points_told = bar.add_task(title, total=None, status=""), 0

    def move_bar(run: Run, steps: int) -> None:
        bar.update(task, total=run.steps, completed=steps, status=_status(run, steps))

    def write_line(run: Run, steps: int) -> None:
        nonlocal points_told
        if shown and len(run.curve) > points_told:
            points_told = len(run.curve)
            console.print(f"{title}: {_status(run, steps)}", soft_wrap=True)

    if shown and console.is_terminal:
        with bar:
            yield move_bar
    else:
        yield write_line
