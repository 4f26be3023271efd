"""What the battery may do behind the meter, and what the meter then sees."""

from typing import NamedTuple

import numpy as np

from ....jit import inlined
from ....problem import clip
from ...battery import Battery, feasible_kw
from .parameters import SiteV1Parameters


class Operation(NamedTuple):
    #: The part of the battery above the reserve. Its charge is called usable.
    battery: Battery
    reserve_kwh: float
    wear_per_kwh: float
    #: Infinite if there is none.
    export_limit_kw: float
    #: How far the battery may take the meter into import, and into export. Either may be infinite.
    charging_import_kw: float
    discharging_export_kw: float


def operation_of(given: SiteV1Parameters, battery: Battery) -> Operation:
    limit_kw = np.inf if given.export_limit_kw is None else given.export_limit_kw
    return Operation(
        battery=battery._replace(capacity_kwh=battery.capacity_kwh - given.reserve_kwh),
        reserve_kwh=given.reserve_kwh,
        wear_per_kwh=given.wear_per_kwh,
        export_limit_kw=limit_kw,
        charging_import_kw=np.inf if given.grid_charging else 0.0,
        discharging_export_kw=limit_kw if given.battery_export else 0.0,
    )


@inlined
def allowed_kw(operation: Operation, net_kw: float) -> tuple[float, float]:
    """The lowest and the highest power that the bans and the export limit allow."""
    lowest_kw = min(-operation.discharging_export_kw - net_kw, 0.0)
    return lowest_kw, max(operation.charging_import_kw - net_kw, 0.0)


@inlined
def applied_kw(operation: Operation, usable_kwh: float, net_kw: float, wanted_kw: float) -> float:
    """The nearest power that is allowed, and that the converter and the charge can give."""
    lowest_kw, highest_kw = allowed_kw(operation, net_kw)
    return feasible_kw(operation.battery, usable_kwh, clip(wanted_kw, lowest_kw, highest_kw))


@inlined
def curtailed_grid_kw(operation: Operation, net_kw: float, battery_kw: float) -> float:
    """The power through the meter, once solar past the export limit is curtailed."""
    return max(net_kw + battery_kw, -operation.export_limit_kw)
