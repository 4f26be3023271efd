"""Importing a user's `module:object` or `file.py:object`, as its files stand now.

Python keeps one module for each name, so two folders' `agent.py`, or the `network.py` beside each,
would be taken for one. And a worker that outlives an edit would run the old code.
"""

import hashlib
import os
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module, invalidate_caches
from importlib.util import module_from_spec, spec_from_file_location
from operator import attrgetter
from pathlib import Path
from types import ModuleType

from ..errors import InputError
from ..parameters import digest
from ..registry import load_entry
from ..solution import cache_folder

#: A hash of each file's content, by its path.
Sources = dict[str, str]

_WRITING = os.O_WRONLY | os.O_RDWR
_NOT_INPUTS = (".pyc", ".nbi", ".nbc")


@dataclass
class _Files:
    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class _Import:
    module: ModuleType
    #: The user's modules that came with it, and the files that they are and read.
    modules: dict[str, ModuleType]
    sources: Sources


_WATCHERS: ContextVar[tuple[_Files, ...]] = ContextVar("watchers", default=())
_IMPORTS: dict[tuple[str, str], _Import] = {}
#: The user's modules that a builder or trainer imported only once it was called.
_LATE_MODULES: dict[str, ModuleType] = {}


def _note_open(event: str, arguments: tuple[object, ...]) -> None:
    if event == "open" and _WATCHERS.get():
        path, _, flags = arguments
        if isinstance(path, str | os.PathLike) and isinstance(flags, int):
            for files in _WATCHERS.get():
                (files.written if flags & _WRITING else files.read).add(os.path.abspath(path))


@cache
def _listen_for_opened_files() -> None:
    sys.addaudithook(_note_open)


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    folders += [site.getusersitepackages(), *site.getsitepackages(), "/proc", "/sys", "/dev"]
    packages = ("battenv", "battenv.agents", "battenv.baselines")
    folders += [folder for name in packages for folder in import_module(name).__path__]
    return tuple(os.path.join(folder, "") for folder in folders)


def _is_users(path: str | None) -> bool:
    others = (*_installed_folders(), os.path.join(cache_folder(), ""))
    return bool(path) and not str(path).startswith(others) and not str(path).endswith(_NOT_INPUTS)


def _file_of(module: object) -> str | None:
    return getattr(module, "__dict__", {}).get("__file__")


def is_users_module(module: object) -> bool:
    """Whether a module comes from a file that is neither installed nor battenv's."""
    return _is_users(_file_of(module))


def is_from_users_code(error: BaseException) -> bool:
    """Whether an error was raised in a file of the user's, or in something that one called."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(_is_users(file) and os.path.isfile(file) for file in files)


def _content_hash(path: str) -> str:
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    except OSError:
        return ""


def are_unchanged(sources: Mapping[str, str]) -> bool:
    return all(_content_hash(path) == known for path, known in sources.items())


@contextmanager
def noting_sources() -> Iterator[Sources]:
    """Fills a table, when the block ends, with the user's files that it read and did not write."""
    _listen_for_opened_files()
    files, sources = _Files(), Sources()
    token = _WATCHERS.set((*_WATCHERS.get(), files))
    try:
        yield sources
    finally:
        _WATCHERS.reset(token)
    for path in sorted(files.read - files.written):
        if _is_users(path) and os.path.isfile(path):
            sources[path] = _content_hash(path)


def make_importable(folder: str) -> None:
    """Let `module:name` find a user's file there, after everything that is installed."""
    if folder not in sys.path:
        sys.path.append(folder)


def _forget_namesakes(folder: Path) -> None:
    """Unload the user's modules from elsewhere that have the name of one in this folder."""
    for name, module in list(sys.modules.items()):
        top, file = folder / name.partition(".")[0], _file_of(module)
        is_elsewhere = _is_users(file) and not (
            Path(str(file)).resolve() == top.with_suffix(".py") or top in Path(str(file)).parents
        )
        if (
            is_elsewhere
            and name != "__main__"
            and (top.with_suffix(".py").exists() or top.is_dir())
        ):
            del sys.modules[name]


def _unload(modules: Mapping[str, ModuleType]) -> None:
    for name, module in modules.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]


def _forget_imports() -> None:
    """Unload what earlier calls imported, so that the next one reads every file that it needs."""
    for known in _IMPORTS.values():
        _unload(known.modules)


@contextmanager
def _noting_imports() -> Iterator[dict[str, ModuleType]]:
    """Fills a table, when the block ends, with the user's modules that it imported."""
    invalidate_caches()
    before, keeps_no_bytecode = dict(sys.modules), sys.dont_write_bytecode
    modules: dict[str, ModuleType] = {}
    sys.dont_write_bytecode = True
    try:
        yield modules
    finally:
        sys.dont_write_bytecode = keeps_no_bytecode
        for name, module in list(sys.modules.items()):
            if before.get(name) is not module and is_users_module(module):
                modules[name] = module


def _sources_of(modules: Iterable[ModuleType]) -> Sources:
    files = (str(_file_of(module)) for module in modules if is_users_module(module))
    return {file: _content_hash(file) for file in files}


@contextmanager
def importing_afresh() -> Iterator[Sources]:
    """For calling a user's code, which may import more: fills a table with those modules' files."""
    _unload(_LATE_MODULES)
    _LATE_MODULES.clear()
    sources = Sources()
    try:
        with _noting_imports() as modules:
            yield sources
    finally:
        _LATE_MODULES.update(modules)
    sources |= _sources_of(modules.values())


def _run_file(file: Path) -> ModuleType:
    """Run a file as a module, under its own name unless something installed has that."""
    name = file.stem
    if name in sys.modules or name in sys.stdlib_module_names or not name.isidentifier():
        if (loaded := _file_of(sys.modules.get(name))) and Path(loaded).resolve() == file:
            return sys.modules[name]
        name = f"battenv_user_{digest(str(file))}"
    spec = spec_from_file_location(name, file)
    assert spec is not None
    sys.modules[name] = module = module_from_spec(spec)
    sys.path.insert(0, str(file.parent))  # as for a script
    try:
        # From the source, since bytecode passes for fresh after an edit within the same second.
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        sys.path.remove(str(file.parent))
    return module


def _import(where: str, folder: Path) -> _Import:
    _unload(_LATE_MODULES)
    with _noting_imports() as modules, noting_sources() as read:
        if where.endswith(".py"):
            module = _run_file(folder / Path(where).name)
        else:
            load_entry(f"{where}:__name__")
            module = sys.modules[where]
    return _Import(module, modules, read | _sources_of([module, *modules.values()]))


def _search_first(folder: Path) -> None:
    """Put a folder after what is installed, and before the folders of the user's other agents."""
    others = {other for _, other in _IMPORTS}
    if str(folder) in others and sys.path[:1] != [str(folder)] and str(folder) in sys.path:
        sys.path.remove(str(folder))
    if str(folder) not in sys.path:
        positions = [at for at, each in enumerate(sys.path) if each in others and at]
        sys.path.insert(min(positions, default=len(sys.path)), str(folder))


def load_object(spec: str, working_folder: str | None = None) -> tuple[object, Sources]:
    """The object that a spec names, and the user's files that importing it took."""
    where, _, name = spec.rpartition(":")
    folder = Path(working_folder or os.getcwd())
    is_file = where.endswith(".py")
    dotted = name if is_file else f"{where}.{name}"
    if not all(part.isidentifier() for part in dotted.split(".")):
        raise InputError(f"agent {spec!r} is neither a folder nor of the form module:object")
    if is_file:
        if not (folder / where).is_file():
            raise InputError(f"cannot import {where!r}: there is no such file")
        where = str((folder / where).resolve())
        folder = Path(where).parent
    _search_first(folder)
    key = where, str(folder)
    _forget_imports()
    if is_file:
        _forget_namesakes(folder)
    if key in _IMPORTS and are_unchanged(_IMPORTS[key].sources):
        sys.modules.update(_IMPORTS[key].modules)
    else:
        if key in _IMPORTS and _IMPORTS[key].sources:
            sys.modules.pop(_IMPORTS[key].module.__name__, None)
        _IMPORTS[key] = _import(where, folder)
    try:
        return attrgetter(name)(_IMPORTS[key].module), _IMPORTS[key].sources
    except AttributeError:
        raise InputError(f"module {spec.rpartition(':')[0]!r} has no object {name!r}") from None
