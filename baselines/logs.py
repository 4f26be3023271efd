"""Figures of a run for TensorBoard and the terminal. They never change what is learned."""

import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from battenv.errors import InputError, missing_extra
from battenv.parameters import Parameters, checked, integer

from .run import Run

if TYPE_CHECKING:
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

#: A learner writes its own figures about so many times in a run.
LOG_POINTS = 200
CURVE_NAME = "tuning/objective"


def _folder(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a folder, got {value!r}")
    return Path(value)


@dataclass(frozen=True, eq=False)
class LogSettings(Parameters):
    """Stable-Baselines3's settings for logging, which are no part of a run's identity."""

    tensorboard_log: Path | None = checked(None, _folder)
    #: From 1 up, the figures go to standard error too.
    verbose: int = integer(0, at_least=0, at_most=2)
    #: The last so many episodes make `rollout/ep_rew_mean`.
    stats_window_size: int = integer(100, at_least=1)


class RunLog:
    """Takes named figures at a number of steps."""

    def __init__(self, settings: LogSettings) -> None:
        self.settings = settings
        self._events: EventFileWriter | None = None
        self._points_written = 0

    def is_due(self, steps: int, budget: int) -> bool:
        """Whether anyone reads the learner's figures, and it is time for the next ones."""
        is_read = self._events is not None or self.settings.verbose > 0
        points = steps * LOG_POINTS // budget
        if not is_read or points <= self._points_written:
            return False
        self._points_written = points
        return True

    def write(self, steps: int, figures: Mapping[str, float]) -> None:
        if self.settings.verbose:
            texts = (f"{name} {value:.6g}" for name, value in figures.items())
            print(f"{steps:,} steps: {', '.join(texts)}", file=sys.stderr)
        if self._events is not None:
            from tensorboard.compat.proto.event_pb2 import Event

            event = Event(wall_time=time.time(), step=steps)
            for name, value in figures.items():
                event.summary.value.add(tag=name, simple_value=value)
            self._events.add_event(event)

    def write_finished(self, run: Run) -> None:
        """Give TensorBoard the learning curve of a finished run that it has not seen."""
        folder = self.settings.tensorboard_log
        if folder is None or (folder / run.label).exists():
            return
        with self.opened(run):
            for steps, objective in run.curve:
                self.write(int(steps), {CURVE_NAME: objective})

    @contextmanager
    def opened(self, run: Run) -> Iterator[None]:
        """Write the run's events, from its steps done on, in a subfolder that is its own."""
        if self.settings.tensorboard_log is None:
            yield
            return
        self._events = _open_events(self.settings.tensorboard_log / run.label, run.steps_done)
        try:
            yield
        finally:
            self._events.close()
            self._events = None


def _open_events(folder: Path, steps_done: int) -> "EventFileWriter":
    if not find_spec("tensorboard"):
        raise missing_extra("logging to TensorBoard", "rl")
    from tensorboard.compat.proto.event_pb2 import Event, SessionLog
    from tensorboard.summary.writer.event_file_writer import EventFileWriter

    try:
        folder.mkdir(parents=True, exist_ok=True)
        # As an absolute path it cannot be taken for the address of a cloud store.
        events = EventFileWriter(str(folder.absolute()))
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    # TensorBoard then drops what an interrupted run wrote after its last checkpoint.
    restart = SessionLog(status=SessionLog.START)
    events.add_event(Event(wall_time=time.time(), step=steps_done + 1, session_log=restart))
    return events
