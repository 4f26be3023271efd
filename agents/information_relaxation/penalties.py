"""Penalties whose mean is zero under the true law of the noise, whatever values they are made of.

A penalty is a value function at the noise that came, less its expectation a stage earlier. The
expectation must be of that very function under the simulator's law: a solver's Markov chain, which
only approximates that law, would bias the bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.errors import InputError

from ..common.chains import normal_on_nodes
from .minorant import on_grid

_CHANCE_ROUNDING = 1e-9


class Shock(NamedTuple):
    """One normal law in a mixture. With `std` 0 it is an atom."""

    chance: float
    mean: float
    std: float


def _check_chances(chances: Floats) -> None:
    if chances.min() < 0 or abs(chances.sum() - 1) > _CHANCE_ROUNDING:
        raise InputError(f"chances must be at least 0 and sum to 1, got a sum of {chances.sum()}")


def drawn_weights(nodes: Floats, drawn: Floats) -> Floats:
    """The weights that interpolate at each draw.

    Args:
        nodes: Of the noise, rising.
        drawn: The value that each path met.

    Returns:
        The weights, as paths × nodes. A draw beyond an end has all its weight on that end.
    """
    points, weights = on_grid([nodes], drawn), np.zeros((len(drawn), len(nodes)))
    np.put_along_axis(weights, points.nodes, points.weights, axis=1)
    return weights


def expected_weights(nodes: Floats, centres: Floats, shocks: Sequence[Shock]) -> Floats:
    """The expectation of `drawn_weights` at centre + shock, in closed form.

    So `(drawn_weights(...) - expected_weights(...)) @ values` is a penalty, for any table of
    values with a row for each node.

    Args:
        nodes: Of the noise: two or more, rising.
        centres: For each path, the part of the next draw that is known a stage earlier.
        shocks: The law of the rest, as a mixture.

    Returns:
        The mean weights, as paths × nodes.

    Raises:
        InputError: If the chances do not sum to 1.
    """
    _check_chances(np.array([shock.chance for shock in shocks]))
    weights = np.zeros((len(centres), len(nodes)))
    for shock in shocks:
        if shock.std > 0:
            weights += shock.chance * normal_on_nodes(nodes, centres + shock.mean, shock.std)
        else:
            weights += shock.chance * drawn_weights(nodes, centres + shock.mean)
    return weights


def atom_penalty(values: Floats, chances: Floats, drawn: Integers) -> Floats:
    """The penalty for a noise with a few outcomes and no memory.

    Args:
        values: The cost to go once each outcome is seen, as outcomes × nodes.
        chances: Of each outcome.
        drawn: The outcome that each path met.

    Returns:
        The drawn outcome's values less their mean, as paths × nodes.

    Raises:
        InputError: If the chances do not sum to 1.
    """
    _check_chances(chances)
    return (values - chances @ values)[drawn]
