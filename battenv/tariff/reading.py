"""Opening a tariff: URDB JSON, the short TOML form, or a file of prices."""

import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..files.store import PathLike
from ..files.text_files import FileFault, decode, read_bytes
from ..meter import ReadOptions
from ..parameters import check_number
from .fields import Table
from .holidays import holidays_from
from .model import Tariff
from .prices import file_series, listed_series, prices_in, series_table
from .short_form import ADDED_KEYS, short_form_tariff
from .urdb import urdb_tariff
from .urdb_fields import is_urdb

MAX_BYTES = 8 * 2**20
MAX_TAX_MULTIPLIER = 2.0
_PRICE_FILES = (".csv", ".tsv", ".xlsx", ".xls")
#: The keys under which the API and other tools keep a record.
_WRAPPERS = ("items", "urdb_response", "rate_data")
_MAX_WRAPPERS = 5


def _unwrapped(content: object) -> Table:
    """The one record inside a download, which may be a list, an `items` table or JSON in JSON."""
    for _ in range(_MAX_WRAPPERS):
        if isinstance(content, str):
            content = json.loads(content)
        elif isinstance(content, list):
            if len(content) != 1:
                raise InputError(f"it holds {len(content)} tariffs, and must hold one")
            content = content[0]
        elif isinstance(content, dict):
            wrappers = [key for key in content if key.lower() in _WRAPPERS]
            if wrappers:
                for key in ADDED_KEYS:
                    if key in content:
                        raise InputError(f"{key} must stand in the record, inside {wrappers[0]}")
                content = content[wrappers[0]]
    if not isinstance(content, dict):
        raise InputError("it must hold a table of a tariff's fields")
    return content


def _parsed(text: str, is_json: bool) -> Table:
    try:
        content = _unwrapped(text) if is_json else tomllib.loads(text)
        checked: Table = json.loads(json.dumps(content, default=str))  # TOML's dates become text
    except json.JSONDecodeError as error:
        raise FileFault(f"it is not valid JSON: {error.msg}", error.lineno) from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise FileFault(f"it is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    return checked


def _with_prices(tariff: Tariff, source: object, folder: Path) -> Tariff:
    tariff = replace(tariff, definition=tariff.definition | {"prices": {}})
    if source is None or source == {}:
        return tariff
    if isinstance(source, dict) and "file" not in source:
        raise InputError("[prices] needs a file, or must be empty to use the meter file's prices")
    return replace(tariff, prices=file_series("prices", source, folder))


def _with_export_prices(tariff: Tariff, source: object, folder: Path) -> Tariff:
    if isinstance(source, dict) and "times" in source:
        series = listed_series("export_prices", source)
    else:
        series = file_series("export_prices", source, folder)
    if tariff.export != "rate" or any(period.pays_exports for period in tariff.periods):
        note = "exports earn the series of export prices, in place of the tariff's own rule"
        tariff = replace(with_export(tariff, 0.0), notes=(*tariff.notes, note))
    definition = tariff.definition | {"export_prices": series_table(series)}
    return replace(tariff, export_series=series, states_export=True, definition=definition)


def with_added(tariff: Tariff, added: Table, folder: PathLike = ".") -> Tariff:
    """The tariff with the `holidays`, `tax_multiplier` and `export_prices` that `added` has.

    They go into its definition too, the series as its values, so that it needs no file.
    """
    if "holidays" in added:
        holidays = holidays_from(added["holidays"])
        definition = tariff.definition | {"holidays": holidays.entries}
        tariff = replace(tariff, holidays=holidays, definition=definition)
    if "tax_multiplier" in added:
        tax = check_number("tax_multiplier", added["tax_multiplier"])
        if not 1 <= tax <= MAX_TAX_MULTIPLIER:
            raise InputError(
                f"tax_multiplier must be from 1 to {MAX_TAX_MULTIPLIER:g}, "
                f"such as 1.08 for a tax of 8%, got {tax:g}"
            )
        definition = tariff.definition | {"tax_multiplier": tax}
        tariff = replace(tariff, tax_multiplier=tax, definition=definition)
    if "export_prices" in added:
        tariff = _with_export_prices(tariff, added["export_prices"], Path(folder))
    return tariff


def tariff_from(content: object, folder: PathLike = ".") -> Tariff:
    """Make a tariff from its fields.

    Args:
        content: A dict that holds a URDB record or the short form.
        folder: Where the files of prices that it names are.

    Returns:
        The tariff. Its `notes` name what affects the bill and is not in it.

    Raises:
        InputError: If a field is wrong, or prices are missing or not understood.
    """
    if not isinstance(content, dict) or not all(isinstance(name, str) for name in content):
        raise InputError("tariff must be a file's name, or a dict of a tariff's fields")
    try:
        given = _unwrapped(content)
        own = {key: value for key, value in given.items() if key not in ADDED_KEYS}
        tariff = urdb_tariff(own) if is_urdb(own) else short_form_tariff(own)
    except json.JSONDecodeError as error:
        raise InputError(f"items is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("tariff nests too deep") from None
    tariff = replace(tariff, definition=own)
    if tariff.has_price_series:
        tariff = _with_prices(tariff, given["prices"], Path(folder))
    return with_added(tariff, given, folder)


def read_tariff(path: PathLike) -> Tariff:
    """Read a tariff from a file.

    Args:
        path: A URDB record as JSON, the short form as TOML or JSON, or a table of prices.

    Returns:
        The tariff, as `tariff_from` gives it.

    Raises:
        InputError: If the file cannot be read as a tariff. It names the file and the field.
    """
    path = Path(path)
    if path.suffix.lower() in _PRICE_FILES:
        prices = prices_in(path, ReadOptions(), "prices")
        return replace(tariff_from({"name": path.name, "prices": {}}), prices=prices)
    content = read_bytes(path, MAX_BYTES)
    try:
        text = decode(content)[0]
        is_json = path.suffix.lower() == ".json" or re.match(r'\s*(\{|"\{|\[\s*\{)', text)
        return tariff_from(_parsed(text, bool(is_json)), path.parent)
    except FileFault as fault:
        raise fault.named(path) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def with_export(tariff: Tariff, export: object) -> Tariff:
    """The tariff with another rule for exports in place of its own.

    Args:
        tariff: The tariff.
        export: A price per kWh, "net" for the energy price, or "net-metering" to carry a surplus
            forward and settle it at the tariff's export price.

    Raises:
        InputError: For any other rule, and for net metering on a series of prices.
    """
    tariff = replace(tariff, net_metering=False, export_series=None, states_export=True)
    if export == "net-metering":
        if tariff.has_price_series:
            raise InputError('export: net metering cannot go with a series of prices; use "net"')
        return replace(tariff, export="net", net_metering=True, netting="instantaneous")
    if isinstance(export, str) and export != "net":
        raise InputError(f'export must be "net", "net-metering" or a price per kWh, got {export!r}')
    price = 0.0 if export == "net" else check_number("export", export)
    periods = tuple(replace(each, export_price=price, export_prices=()) for each in tariff.periods)
    return replace(tariff, export="net" if export == "net" else "rate", periods=periods)
