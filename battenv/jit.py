"""Compiling kernels with numba, cached on disk.

Three things here are outside numba's documented interface, and have no equal inside it: the option
`_nrt`, the options that leave out wrappers, and the entry point that `compile` returns. So
pyproject.toml limits numba's version, and tests/test_jit.py says which of them has changed.
"""

import gc
import hashlib
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import TypeVar, cast
from weakref import WeakSet

import numba
from numba.core import event
from numba.extending import is_jitted, typeof_impl

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS: dict[str, object] = {"error_model": "numpy", "_nrt": True, "no_cfunc_wrapper": True}
_LEAN_OPTIONS = {**_OPTIONS, "_nrt": False}
# Left unset, fastmath would be taken from whichever caller was compiled first.
_HELPER_OPTIONS = {
    **_LEAN_OPTIONS,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "fastmath": False,
}

_SOURCE_DIGESTS: dict[str, str] = {}
_KERNELS: WeakSet[Callable[..., object]] = WeakSet()


def _source_digest(function: Callable[..., object]) -> str:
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


def _add_digest_to_name(function: Callable[..., object]) -> bool:
    """Rename a function after its source, and say whether it has a source file.

    numba names a cache file after the function and misses edits to callees in other files. With
    their hash in the name, stale machine code is never found.
    """
    try:
        function.__qualname__ += f"_{_source_digest(function)}"
    except OSError:
        return False
    return True


def _dispatcher(function: Function, options: dict[str, object], cache: bool) -> Function:
    try:
        dispatcher = numba.njit(cache=cache, **options)(function)
    except (OSError, RuntimeError):  # nowhere to write a cache
        dispatcher = numba.njit(**options)(function)
    _KERNELS.add(dispatcher)
    return cast(Function, dispatcher)


def compiled(**options: object) -> Callable[[Function], Function]:
    """`numba.njit` with these options, cached wherever a cache can be written."""

    def decorate(function: Function) -> Function:
        return _dispatcher(function, {**_OPTIONS, **options}, cache=_add_digest_to_name(function))

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function. Call other kernels as globals: arguments and closures miss the cache."""
    return compiled()(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that neither creates nor returns an array, nor assigns one to a slice.

    Without numba's reference counting, a loop that passes arrays around runs several times faster.
    """
    return compiled(**_LEAN_OPTIONS)(function)


class _Helper:
    """A function that kernels compile into themselves, and that Python can call too.

    The code that unpacks Python's arguments takes longer to compile than a small function does, so
    it is built only if Python calls.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._has_source = _add_digest_to_name(function)
        self.for_kernels = numba.njit(**_HELPER_OPTIONS)(function)

    @cached_property
    def _for_python(self) -> Callable[..., object]:
        return _dispatcher(self.py_func, _LEAN_OPTIONS, cache=self._has_source)

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return self._for_python(*arguments, **keywords)


def _type_of_helper(helper: _Helper, context: object) -> object:
    return numba.typeof(helper.for_kernels)


typeof_impl.register(_Helper, _type_of_helper)


def inlined(function: Function) -> Function:
    """A lean kernel that is compiled into its callers: for small helpers in hot loops."""
    return cast(Function, _Helper(function))


def uncompiled(helper: Function) -> Function:
    """An `inlined` helper as plain Python, for a single call that is not worth compiling."""
    return cast(Function, cast(_Helper, helper).py_func)


class _PauseGarbageCollection(event.Listener):
    """Compiling makes millions of objects, and scanning them takes a tenth of its time."""

    _paused_for: object = None

    def on_start(self, compilation: event.Event) -> None:
        if gc.isenabled() and compilation.data["dispatcher"] in _KERNELS:
            self._paused_for = compilation.data
            gc.disable()

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _PauseGarbageCollection())


def bind(function: Callable[..., object], *arguments: object) -> Callable[[], object]:
    """A call of `function` on fixed buffers that skips numba's per-call type dispatch."""
    if is_jitted(function):
        signature = tuple(numba.typeof(argument) for argument in arguments)
        function = function.compile(signature)  # type: ignore[attr-defined]
    return partial(function, *arguments)
