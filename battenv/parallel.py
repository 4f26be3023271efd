"""Executors for parallel work: this process, local processes, or a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from .errors import InputError, missing_extra

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_WORKER_FLAG = "BATTENV_WORKER"
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class InlineExecutor(Executor):
    """Runs each job at once, in this process."""

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class _LocalProcesses(Executor):
    """A process per core, shared by all callers and started by the first job.

    loky's workers need no `__main__` guard in a user's script, and take lambdas.
    """

    def submit(
        self, fn: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        import loky

        environment = dict.fromkeys((_WORKER_FLAG, *_THREAD_LIMITS), "1")
        environment["LOKY_MAX_MEMORY_LEAK_SIZE"] = "4e9"  # importing torch would pass for a leak
        pool: Executor = loky.get_reusable_executor(timeout=60, env=environment)
        return pool.submit(fn, *args, **kwargs)


def local_executor() -> Executor:
    """Local processes or, inside a worker, that worker itself."""
    is_worker = _WORKER_FLAG in os.environ or multiprocessing.current_process().daemon
    return InlineExecutor() if is_worker or os.cpu_count() == 1 else _LocalProcesses()


@contextmanager
def open_executor(scheduler: str | None = None) -> Iterator[Executor]:
    """Local processes, or the Dask cluster whose scheduler has this address."""
    if scheduler is None:
        yield local_executor()
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
