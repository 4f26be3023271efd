"""Drawing a street: its homes, and the finite law of their shocks.

Each home has a stream of its own, so a longer street begins with the homes of a shorter one.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .parameters import StreetParameters

_LOAD_SCALES = (0.6, 1.5)
_SOLAR_SCALES = (0.0, 1.0, 1.6)
_LARGEST_SHIFT_HOURS = 2
_CAPACITIES_KWH = (3.0, 8.0)
_POWERS_PER_KWH = (0.3, 0.6)
_ROUND_TRIP_EFFICIENCIES = (0.85, 0.95)


class Homes(NamedTuple):
    """A value for each home."""

    #: Multiples of the typical home's profiles. `load_scale` applies to the noise as well.
    load_scale: Floats
    solar_scale: Floats
    #: How much later than the typical home's its load comes.
    shift_hours: Floats
    capacity_kwh: Floats
    power_kw: Floats
    efficiency: Floats


class Law(NamedTuple):
    """Each hour draws one of its outcomes, all as likely, whatever came before. Then

    factor = correlation × the last hour's factor + factor_shocks[outcome]
    net load = own_kw[hour, outcome] + factor × exposure_kw[hour]
    """

    correlation: float
    factor_shocks: Floats
    #: Hours × outcomes × homes: a home's mean net load plus its own noise.
    own_kw: Floats
    #: Hours × homes.
    exposure_kw: Floats


def _stream(parameters: StreetParameters, home: int) -> np.random.RandomState:
    # Unlike NumPy's newer generators, this one gives the same draws in every version.
    return np.random.RandomState([parameters.street_seed, home])


def _drawn_homes(parameters: StreetParameters, streams: list[np.random.RandomState]) -> Homes:
    def given_or(given: Floats | None, drawn: Floats) -> Floats:
        return drawn if given is None else np.full(parameters.homes, given)

    def uniform(limits: tuple[float, float]) -> Floats:
        return np.array([stream.uniform(*limits) for stream in streams])

    def one_of(options: Floats) -> Floats:
        return np.array([stream.choice(options) for stream in streams])

    shifts = np.arange(-_LARGEST_SHIFT_HOURS, _LARGEST_SHIFT_HOURS + 1.0)
    capacity_kwh = given_or(parameters.capacity_kwh, uniform(_CAPACITIES_KWH))
    return Homes(
        load_scale=given_or(parameters.load_scale, uniform(_LOAD_SCALES)),
        solar_scale=given_or(parameters.solar_scale, one_of(np.array(_SOLAR_SCALES))),
        shift_hours=given_or(parameters.shift_hours, one_of(shifts)),
        capacity_kwh=capacity_kwh,
        power_kw=given_or(parameters.power_kw, capacity_kwh * uniform(_POWERS_PER_KWH)),
        efficiency=given_or(parameters.efficiency, np.sqrt(uniform(_ROUND_TRIP_EFFICIENCIES))),
    )


def _shared_shocks(outcomes: int) -> Floats:
    """Evenly spaced quantiles of the normal law, stretched to a variance of 1."""
    levels = (np.arange(outcomes) + 0.5) / outcomes
    quantiles = np.array([NormalDist().inv_cdf(level) for level in levels])
    return quantiles / quantiles.std()


def _own_shocks(shared: Floats, draws: Floats) -> Floats:
    """Normal draws (hours × outcomes × homes), moved to a mean of 0 and a variance of 1.

    They are made uncorrelated with the shared shock, and with each other in groups of as many
    neighbours as the outcomes leave room for.
    """
    hours, outcomes, homes = draws.shape
    fixed = np.broadcast_to(np.column_stack([np.ones(outcomes), shared]), (hours, outcomes, 2))
    taken = fixed.shape[2]
    groups = []
    for first in range(0, homes, outcomes - taken):
        group = draws[..., first : first + outcomes - taken]
        axes, triangle = np.linalg.qr(np.concatenate([fixed, group], axis=2))
        signs = np.sign(np.diagonal(triangle, axis1=1, axis2=2))
        groups.append((axes * signs[:, None])[..., taken:])
    return np.sqrt(outcomes) * np.concatenate(groups, axis=2)


def _by_home(profile: Floats, hours: int, homes: Homes) -> Floats:
    """The typical home's profile as each home's, shifted round the clock: hours × homes."""
    typical_hours = (np.arange(hours)[:, None] - homes.shift_hours.astype(np.int64)) % hours
    return np.full(hours, profile)[typical_hours] * homes.load_scale


def draw_street(parameters: StreetParameters) -> tuple[Homes, Law]:
    """The homes and the law that these parameters describe."""
    hours, outcomes = parameters.load_kw.size, parameters.outcomes
    streams = [_stream(parameters, home) for home in range(parameters.homes)]
    homes = _drawn_homes(parameters, streams)
    solar_kw = np.outer(np.full(hours, parameters.solar_kw), homes.solar_scale)
    mean_kw = _by_home(parameters.load_kw, hours, homes) - solar_kw
    std_kw = _by_home(parameters.net_std_kw, hours, homes)

    shared = _shared_shocks(outcomes)
    draws = np.stack([stream.standard_normal((hours, outcomes)) for stream in streams], axis=2)
    own_std_kw = np.sqrt(1 - parameters.shared_variance) * std_kw
    return homes, Law(
        correlation=parameters.correlation,
        factor_shocks=np.sqrt(1 - parameters.correlation**2) * shared,
        own_kw=mean_kw[:, None] + own_std_kw[:, None] * _own_shocks(shared, draws),
        exposure_kw=np.sqrt(parameters.shared_variance) * std_kw,
    )
