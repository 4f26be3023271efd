"""What a dispatch problem is made of, and its answer. Power is positive when charging."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battenv.arrays import Flags, Floats
from battenv.problems.battery import Battery


class Storage(NamedTuple):
    """next charge = retention · charge + hours · (gain · charging kW − loss · discharging kW)."""

    lowest_kwh: float
    highest_kwh: float
    charge_kw: float
    discharge_kw: float
    gain: float
    loss: float
    retention: float

    @classmethod
    def of_battery(cls, battery: Battery) -> "Storage":
        return cls(
            lowest_kwh=0.0,
            highest_kwh=battery.capacity_kwh,
            charge_kw=battery.power_kw,
            discharge_kw=battery.power_kw,
            gain=battery.retention * battery.charge_efficiency,
            loss=battery.retention / battery.discharge_efficiency,
            retention=battery.retention,
        )

    def stored_kw(self, battery_kw: Floats) -> Floats:
        """How fast these powers fill the store."""
        return battery_kw * np.where(battery_kw > 0, self.gain, self.loss)

    def battery_kw(self, stored_kw: Floats) -> Floats:
        """The powers that fill the store so fast."""
        return stored_kw / np.where(stored_kw > 0, self.gain, self.loss)

    def power_limits_kw(self, hours: Floats) -> tuple[Floats, Floats]:
        """The most charging and discharging that steps of these lengths have room for."""
        room_kwh = self.highest_kwh - self.retention * self.lowest_kwh
        stock_kwh = max(self.retention * self.highest_kwh - self.lowest_kwh, 0.0)
        return (
            np.minimum(self.charge_kw, room_kwh / (self.gain * hours)),
            np.minimum(self.discharge_kw, stock_kwh / (self.loss * hours)),
        )


class StepLimits(NamedTuple):
    """By step: the most charging and discharging that the site allows."""

    charge_kw: Floats
    discharge_kw: Floats
    #: Power that is lost unless the store takes it. The net load is what is left without it.
    spilled_kw: Floats


class Account(NamedTuple):
    """More variables x ≥ 0, such as credit or billed demand, and the rows that tie them down:

    own · x + on_peaks · peaks + on_last_charge · last charge ≥ lower + on_grid · grid power
    """

    own: sparse.coo_array
    on_peaks: sparse.coo_array
    on_last_charge: Floats
    lower: Floats
    on_grid: sparse.coo_array


@dataclass(frozen=True, eq=False)
class Layout:
    """What stays the same for as long as a program is kept."""

    storage: Storage
    #: The length of each step.
    hours: Floats
    #: Steps × peaks: where the grid's power may count towards each peak.
    in_window: Flags
    #: The size of the net load, roughly. It only sets the solver's units.
    load_kw: float
    #: Whether `sell` is always `buy`, which makes for a smaller program.
    has_one_price: bool = False
    #: Equally likely net loads, which share the first step's power and the peaks.
    scenarios: int = 1
    #: The steps that end a period over which imports and exports are netted. None means each.
    settles: Flags | None = None
    #: The steps that end a period whose mean power counts towards peaks. None means each.
    closes_window: Flags | None = None
    #: Either of these needs there to be one scenario.
    limits: StepLimits | None = None
    account: Account | None = None

    def power_limits_kw(self) -> tuple[Floats, Floats]:
        """The most charging and discharging in each step."""
        most_in_kw, most_out_kw = self.storage.power_limits_kw(self.hours)
        if self.limits is None:
            return most_in_kw, most_out_kw
        return (
            np.minimum(most_in_kw, self.limits.charge_kw),
            np.minimum(most_out_kw, self.limits.discharge_kw),
        )

    @property
    def spilled_kw(self) -> Floats:
        return np.zeros(len(self.hours)) if self.limits is None else self.limits.spilled_kw

    def metered_kw(self, battery_kw: Floats) -> Floats:
        """The part of the battery's power that passes the meter."""
        if self.limits is None:
            return battery_kw
        return battery_kw - np.clip(battery_kw, 0.0, self.limits.spilled_kw)

    @property
    def is_stepwise(self) -> bool:
        """Whether there is one scenario and no account, and the meter takes each step alone."""
        periods = self.settles, self.closes_window
        is_plain = self.scenarios == 1 and self.account is None
        return is_plain and all(ends is None or ends.all() for ends in periods)


class Prices(NamedTuple):
    #: Per kWh, by step. A netting period takes those of its last step.
    buy: Floats
    sell: Floats
    #: Per kW, by peak.
    demand: Floats
    #: Steps × peaks: the part of the layout's `in_window` that counts. None means all of it.
    in_window: Flags | None = None
    #: What a kWh in the store is worth after each step.
    holding: Floats | None = None
    #: Per kWh into the store, and per kWh out of it.
    wear: float = 0.0
    #: Of each of the account's variables.
    account: Floats | None = None


class Conditions(NamedTuple):
    #: By step, or as scenarios × steps.
    net_kw: Floats
    #: Before the first step.
    charge_kwh: float
    #: The peaks so far, which are paid for in any case.
    peaks_kw: Floats


class Dispatch(NamedTuple):
    """A plan that a battery can run, and what is proved about it."""

    #: By step, one scenario after another. The charge is that after the step.
    battery_kw: Floats
    charge_kwh: Floats
    #: Of this plan: energy, peaks, wear and account, less the worth of what is held.
    cost: float
    #: No plan costs less.
    bound: float

    @property
    def is_exact(self) -> bool:
        """Whether the plan is proved to be the cheapest."""
        return self.bound >= self.cost
