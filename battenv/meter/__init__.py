"""Reading meter and price files as utilities export them."""

from typing import TYPE_CHECKING

from ..registry import load_entry
from .options import MeterWarning, ReadOptions

if TYPE_CHECKING:
    from .plan import Plan
    from .reader import read_meter
    from .series import Meter, Series
    from .site import SiteData, read_prices, read_site

__all__ = [
    "Meter",
    "MeterWarning",
    "Plan",
    "ReadOptions",
    "Series",
    "SiteData",
    "read_meter",
    "read_prices",
    "read_site",
]

# They bring pandas, which the command line's help does without.
_LAZY_MODULES = {
    "Meter": "series",
    "Plan": "plan",
    "Series": "series",
    "SiteData": "site",
    "read_meter": "reader",
    "read_prices": "site",
    "read_site": "site",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return load_entry(f"{__name__}.{_LAZY_MODULES[name]}:{name}")
