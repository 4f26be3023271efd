"""The fields of a URDB record: their spellings, their values, and which of them are prices."""

import re
from contextlib import suppress

from ..errors import InputError
from ..meter.labels import shown
from ..parameters import check_number
from .fields import Table

#: How the database's export spells names, and how its API does.
_RESPELLED = (
    (r"strux$", "structure"),
    (r"^coincidentsched(ule)?$", "coincidentrateschedule"),
    (r"sched$", "schedule"),
    (r"^(flatdemand|demandrate|coincidentrate)units$", r"\1unit"),
    (r"^(fixed|min)chargeunit$", r"\1chargeunits"),
    (r"^demandreact\w+$", "demandreactivepowercharge"),
)
#: The database's export may wrap a number in a table with one of these keys.
_NUMBER_WRAPPERS = ("$numberint", "$numberlong", "$numberdouble", "$numberdecimal")
_MODELLED = re.compile(
    r"(energy|demand)(ratestructure|week(day|end)schedule)|flatdemand(structure|months|unit)"
    r"|demand(rateunit|window|ratchetpercentage)|lookback(percent|range|months)|dgrules"
    r"|fixedcharge(firstmeter|units)|mincharge(units)?|(fixed|min)monthlycharge|annualmincharge"
    r"|fueladjustmentsmonthly|usenetmetering|coincidentrate(unit|schedule)"
)
#: Fields that say who may take the tariff or where it is from, and not what it costs.
_DESCRIPTIVE = re.compile(
    r"_?id|label|ur[il]|revisions|approved|is_?default|eiaid|(rate)?name|utility(_?name|_?info)?"
    r"|(start|end|effective)date|latest_?update|super[sc]ede\w+|sector|service(type|min|max)"
    r"|description|source\w*|country|state|phasewiring|voltage\w+|\w*comments|\w+labels"
    r"|peakkwh?(capacity|usage)\w+|(demand|energy)(min|max|hist\w*)|(min|max)(demand|energy)"
    r"|demandunits"
)
#: Free pairs of a name and a value. Most name the periods, and some state a charge.
_ATTRIBUTES = re.compile(r"\w*(attrs|keyvals)")
_AMOUNT = re.compile(r"\$ ?\d|\d\.\d")
_CHARGE_IN_WORDS = re.compile(r"\$ ?\d|minimum (charge|bill)", re.IGNORECASE)
_PRICES_NAME = re.compile(r"structure|tiers|rates$")
_LEFT_OUT = {
    "demandreactivepowercharge": "it needs reactive power, which is not read",
    "fixedchargeeaaddl": "the bill is for one meter",
}


def _api_name(name: str) -> str:
    name = name.strip().lower()
    for pattern, spelling in _RESPELLED:
        name = re.sub(pattern, spelling, name)
    return name


def _api_value(value: object) -> object:
    """A value with its keys in lower case, and the export's wrappers taken off."""
    if isinstance(value, list):
        return [_api_value(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {str(key).strip().lower(): _api_value(item) for key, item in value.items()}
    if len(table) == 1:
        [(key, item)] = table.items()
        if key in _NUMBER_WRAPPERS:
            return _unquoted(item)
        if key.endswith("tiers"):
            return item
    return table


def api_record(content: Table) -> Table:
    """A record in the API's form, in lower case, whichever form it came in."""
    record: Table = {}
    for given_name, given in content.items():
        name, value = _api_name(given_name), _api_value(given)
        if _MODELLED.fullmatch(name) and record.get(name) and value and record[name] != value:
            raise InputError(f"{name} is given twice, with different values")
        record[name] = record.get(name) or value
    return record


def is_urdb(content: Table) -> bool:
    return any(_MODELLED.fullmatch(_api_name(name)) for name in content)


def _unquoted(value: object) -> object:
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
    return value


def is_blank(value: object) -> bool:
    return value is None or value == ""


def is_set(value: object) -> bool:
    """Whether a field holds anything but zeros and blanks."""
    if isinstance(value, dict):
        return any(is_set(item) for name, item in value.items() if name != "unit")
    if isinstance(value, list):
        return any(map(is_set, value))
    return not is_blank(value) and _unquoted(value) != 0 and str(value).lower() != "false"


def number(name: str, value: object, **limits: float) -> float:
    """A number within its limits. The database quotes some, and a blank one is zero."""
    return check_number(name, 0.0 if is_blank(value) else _unquoted(value), **limits)


def _holds_rates(value: object) -> bool:
    if isinstance(value, dict):
        return "rate" in value or any(map(_holds_rates, value.values()))
    return isinstance(value, list) and any(map(_holds_rates, value))


def unbilled_fields(record: Table) -> list[str]:
    """The fields that may affect the bill, and are not in it.

    Raises:
        InputError: If one is a table of prices, without which no bill is near right.
    """
    names = []
    for name, value in record.items():
        if _DESCRIPTIVE.fullmatch(name) or _MODELLED.fullmatch(name) or not is_set(value):
            continue
        if _ATTRIBUTES.fullmatch(name):
            if _AMOUNT.search(str(value)):
                names.append(name)
        elif name == "coincidentratestructure":
            raise InputError(
                f"{name} is not modelled, since it needs the times of the grid's own peaks: "
                "delete the field to bill without it"
            )
        elif _PRICES_NAME.search(name) or _holds_rates(value):
            raise InputError(
                f"{shown(name)!r} holds prices, and is no field of URDB that battenv knows: "
                "correct its name, or delete it to bill without it"
            )
        else:
            names.append(name)
    return names


def field_notes(record: Table) -> list[str]:
    """A note for each part of the record that may affect the bill, and is not in it."""
    notes = []
    for name in unbilled_fields(record):
        reason = _LEFT_OUT.get(name, "battenv does not model it")
        if _ATTRIBUTES.fullmatch(name):
            reason = "it states an amount in free text"
        notes.append(f"{shown(name)} is not in the bill: {reason}")
    if _CHARGE_IN_WORDS.search(str(record.get("description"))):
        notes.append("the description speaks of charges, and only the record's fields are billed")
    return notes
