"""Stored files: JSON, or a zip of one JSON header and plain arrays. Atomic, and never pickled."""

import glob
import json
import math
import os
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ..errors import InputError
from ..parameters import MAX_SOLVER_BYTES, plain
from ..version import __version__

FORMAT_VERSION = 2
MAX_JSON_BYTES = 256 * 2**20
_HEADER = "header.json"
_ABANDONED_AFTER_SECONDS = 3600

Arrays = dict[str, NDArray[Any]]
PathLike = str | os.PathLike[str]

# What zipfile, json and NumPy's reader raise on bytes that are not what they expect.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    RuntimeError,
    OverflowError,
    SyntaxError,
    TokenError,
)


def _remove_abandoned(path: Path) -> None:
    """Delete what killed writers left of this file. A recent one may still be at work."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                partial.unlink()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is whole."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(path)
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def without_nan(value: object) -> Any:
    """`value` as strict JSON holds it: a number that is not finite becomes None."""
    value = plain(value)
    if isinstance(value, dict):
        return {name: without_nan(item) for name, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _stamped(kind: str, header: Mapping[str, object]) -> str:
    stamp = {"format": kind, "format_version": FORMAT_VERSION, "battenv_version": __version__}
    entries = {**stamp, **plain(header)}.items()
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in entries)
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _parse_header(
    path: PathLike, kind: str, stream: IO[bytes], max_bytes: int = MAX_JSON_BYTES
) -> dict[str, Any]:
    text = stream.read(max_bytes + 1)
    if len(text) > max_bytes:
        raise InputError(f"{path} holds more than {max_bytes // 2**20} MiB of JSON")
    header = json.loads(text)
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f"{path} is not a battenv {kind} file")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, "
            f"and this battenv reads up to {FORMAT_VERSION}: upgrade battenv"
        )
    return header


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong while a stored file is taken apart into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not a battenv {kind} file") from error


def save_json(path: PathLike, kind: str, content: Mapping[str, object]) -> None:
    write_text(path, _stamped(kind, content))


def load_json(path: PathLike, kind: str, max_bytes: int = MAX_JSON_BYTES) -> dict[str, Any]:
    with reading(path, kind), open(path, "rb") as stream:
        return _parse_header(path, kind, stream, max_bytes)


def save_archive(path: PathLike, kind: str, header: Mapping[str, object], arrays: Arrays) -> None:
    """Write a header and named arrays as one file, which `numpy.load` can open too."""
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(_HEADER, _stamped(kind, header))
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(values), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(member) as stream:
        old_format = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old_format else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        # NumPy allocates what the header claims before it reads anything.
        if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is not a plain array")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def load_archive(path: PathLike, kind: str) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays that `save_archive` wrote."""
    with reading(path, kind), zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_SOLVER_BYTES:
            raise InputError(f"{path} unpacks to more than {MAX_SOLVER_BYTES // 2**30} GiB")
        with archive.open(_HEADER) as stream:
            header = _parse_header(path, kind, stream)
        members = (member for member in archive.infolist() if member.filename != _HEADER)
        arrays = {m.filename.removesuffix(".npy"): _read_array(archive, m) for m in members}
    return header, arrays
