"""Saying what a long call is doing, where a person is watching."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_REFRESH_SECONDS = 1.0
_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel.", "google.colab."))
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class _StatusLine:
    """One line on standard error, with a clock, that is wiped when the work ends."""

    def __init__(self, message: str) -> None:
        self._message, self._width, self._started = message, 0, time.monotonic()
        self._stream, self._ended = sys.stderr, threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._ticker.start()

    def _tick(self) -> None:
        while not self._ended.wait(_REFRESH_SECONDS):
            self.show(self._message)

    def show(self, message: str) -> None:
        self._message = message
        line = f"battenv: {message} ({time.monotonic() - self._started:.0f} s)"
        self._stream.write(f"\r{line:<{self._width}}")
        self._stream.flush()
        self._width = max(self._width, len(line))

    def close(self) -> None:
        self._ended.set()
        self._ticker.join()
        if self._width:
            self._stream.write(f"\r{'':<{self._width}}\r")
            self._stream.flush()


@contextmanager
def reporting_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Send progress to a function within the block."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def watched(message: str) -> Iterator[None]:
    """On a terminal or in a notebook, show a status line if the block is slow or reports."""
    if _LISTENER.get() is not None or not _is_watched():
        yield
        return
    line = _StatusLine(message)
    try:
        with reporting_to(line.show):
            yield
    finally:
        line.close()


def report(message: str) -> None:
    """Say that something slow begins."""
    listener = _LISTENER.get()
    if listener is not None:
        listener(message)
