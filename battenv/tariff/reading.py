"""Opening a tariff: URDB JSON, the short TOML form, or a file of prices."""

import json
import os
import re
import tomllib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.store import PathLike
from ..files.text_files import FileFault, decode, read_bytes
from ..meter import ReadOptions, read_prices
from ..parameters import check_number
from .model import Tariff
from .short_form import check_keys, short_form_tariff
from .urdb import is_urdb, urdb_tariff

MAX_BYTES = 8 * 2**20
_PRICE_FILES = (".csv", ".tsv", ".xlsx")


def _unwrapped(content: Any) -> dict[str, Any]:
    """The one record inside a download, which may be a list, an `items` table or JSON in JSON."""
    for _ in range(5):
        if isinstance(content, str):
            content = json.loads(content)
        elif isinstance(content, list):
            if len(content) != 1:
                raise InputError(f"it holds {len(content)} tariffs, and must hold one")
            content = content[0]
        elif isinstance(content, dict) and (
            wrappers := [k for k in content if k.lower() == "items"]
        ):
            content = content[wrappers[0]]
    if not isinstance(content, dict):
        raise InputError("it must hold a table of a tariff's fields")
    return content


def _parsed(text: str, is_json: bool) -> dict[str, Any]:
    try:
        content = _unwrapped(text) if is_json else tomllib.loads(text)
        checked: dict[str, Any] = json.loads(json.dumps(content, default=str))
    except json.JSONDecodeError as error:
        raise FileFault(f"it is not valid JSON: {error.msg}", error.lineno) from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise FileFault(f"it is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    return checked


def _with_prices(tariff: Tariff, source: Any, folder: Path) -> Tariff:
    if not isinstance(source, dict):
        source = {"file": source}
    check_keys(
        "[prices]", source, ["file", "column", *(field.name for field in fields(ReadOptions))]
    )
    options = {"price" if name == "column" else name: value for name, value in source.items()}
    if (file := options.pop("file", None)) is None:
        if options:
            raise InputError(
                "[prices] needs a file, or must be empty to use the meter file's prices"
            )
        return tariff
    if not isinstance(file, str) or not file.isprintable() or not os.path.isfile(folder / file):
        raise InputError(f"prices.file must name a file, from the tariff's folder, got {file!r}")
    return replace(tariff, prices=read_prices(folder / file, ReadOptions(**options)))


def tariff_from(content: Any, folder: PathLike = ".") -> Tariff:
    """A tariff from a URDB record or the short form, as a dict. `folder` holds any price file."""
    if not isinstance(content, dict) or not all(isinstance(name, str) for name in content):
        raise InputError("tariff must be a file's name, or a dict of a tariff's fields")
    content = _unwrapped(content)
    try:
        if is_urdb(content):
            return urdb_tariff(content)
        tariff = short_form_tariff(content)
    except RecursionError:
        raise InputError("tariff nests too deep") from None
    return _with_prices(tariff, content["prices"], Path(folder)) if "prices" in content else tariff


def read_tariff(path: PathLike) -> Tariff:
    path = Path(path)
    if path.suffix.lower() in _PRICE_FILES:
        return replace(tariff_from({"name": path.name, "prices": {}}), prices=read_prices(path))
    content = read_bytes(path, MAX_BYTES)
    try:
        text = decode(content)[0]
        is_json = path.suffix.lower() == ".json" or re.match(r'\s*(\{|"\{|\[\s*\{)', text)
        return tariff_from(_parsed(text, bool(is_json)), path.parent)
    except FileFault as fault:
        raise fault.named(path) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_export(tariff: Tariff, export: str | float) -> Tariff:
    """The tariff with exports paid at the energy price ("net"), or at one price per kWh."""
    if export == "net":
        return replace(tariff, export="net", states_export=True)
    if isinstance(export, str):
        raise InputError(f'export must be "net" or a price per kWh, got {export!r}')
    price = check_number("export", export)
    periods = tuple(replace(period, export_price=price) for period in tariff.periods)
    return replace(tariff, export="rate", periods=periods, states_export=True)
