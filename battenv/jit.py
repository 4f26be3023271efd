"""Compiling kernels with numba, cached on disk."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_DIGESTS: dict[str, str] = {}


def _source_digest(function: Callable[..., Any]) -> str:
    """A hash of the function's file and of every kernel file that it imports from."""
    module = function.__module__
    if module not in _SOURCE_DIGESTS:
        imported = {
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            for value in function.__globals__.values()
        }
        callees = sorted(text for name, text in _SOURCE_DIGESTS.items() if name in imported)
        source = Path(function.__code__.co_filename).read_bytes() + "".join(callees).encode()
        _SOURCE_DIGESTS[module] = hashlib.sha256(source).hexdigest()[:8]
    return _SOURCE_DIGESTS[module]


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with these options, cached wherever a cache can be written."""
    options = {"error_model": "numpy", "_nrt": True, **options}

    def decorate(function: Function) -> Function:
        try:
            # numba names a cache file after the function and misses edits to callees in other
            # files. With their hash in the name, stale machine code is never found.
            function.__qualname__ += f"_{_source_digest(function)}"
            return cast(Function, numba.njit(cache=True, **options)(function))
        except (OSError, RuntimeError):  # no source file, or nowhere to write
            return cast(Function, numba.njit(**options)(function))

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function. Call other kernels as globals: arguments and closures miss the cache."""
    return compiled()(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that neither creates nor returns an array, nor assigns one to a slice.

    Without numba's reference counting, a loop that passes arrays around runs several times faster.
    """
    return compiled(_nrt=False)(function)


def inlined(function: Function) -> Function:
    """A lean kernel that is compiled into its callers: for small helpers in hot loops."""
    return compiled(_nrt=False, forceinline=True)(function)


def bind(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A call of `function` on fixed buffers that skips numba's per-call type dispatch."""
    if isinstance(function, numba.core.dispatcher.Dispatcher):
        function = function.compile(tuple(numba.typeof(argument) for argument in arguments))
    return partial(function, *arguments)
