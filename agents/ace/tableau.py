"""The arrays that the compiled simplex method reads, works on and fills."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Flags, Floats, Integers

Singles = NDArray[np.float32]

#: A scan takes the highest hyperplane of each block of this many into the short list.
BLOCK = 256
#: No row, place or hyperplane.
NONE = -1
#: The short list has room for two scans, and for this many more.
_SPARE_SLOTS = 64


class Family(NamedTuple):
    """What all the LPs share. A row's number past the end of `rows` stands for a hyperplane."""

    cost: Floats
    rows: Floats
    #: `rows` again, as compressed columns.
    column_starts: Integers
    column_rows: Integers
    column_values: Floats
    #: For each variable, a bound's row on the side that its cost favours, and its multiplier.
    first_basis: Integers
    first_prices: Floats
    #: The entries of the transition that are not zero.
    transition_states: Integers
    transition_variables: Integers
    transition_values: Floats
    intercepts: Floats
    slopes: Floats
    #: The hyperplanes again: blocks × (slopes, then the intercept) × BLOCK.
    blocks: Singles


class Work(NamedTuple):
    """One LP in progress."""

    basis: Integers
    #: The basis's rows, its inverse (variables × places in the basis), and its multipliers.
    normals: Floats
    inverse: Floats
    prices: Floats
    x: Floats
    slacks: Floats
    next_state: Floats
    #: The entering row, and its expression in the basis's rows.
    normal: Floats
    weights: Floats
    #: The short list: its length, its hyperplanes' numbers, their slopes and intercept (by column),
    #: and room for their heights.
    listed_count: Integers
    listed: Integers
    listed_planes: Floats
    listed_heights: Floats
    block_heights: Singles


class Answers(NamedTuple):
    """By group and LP, but for `uses`."""

    solved: Flags
    x: Floats
    row_prices: Floats
    #: The tight hyperplanes' slopes, weighted by their multipliers.
    future_slopes: Floats
    #: The sum of each hyperplane's multipliers.
    uses: Floats


def new_work(family: Family) -> Work:
    """Room for one LP at a time."""
    (rows, variables), states = family.rows.shape, family.slopes.shape[1]
    room = 2 * len(family.blocks) + _SPARE_SLOTS
    return Work(
        basis=np.zeros(variables, dtype=np.int64),
        normals=np.zeros((variables, variables)),
        inverse=np.zeros((variables, variables)),
        prices=np.zeros(variables),
        x=np.zeros(variables),
        slacks=np.zeros(rows),
        next_state=np.zeros(states),
        normal=np.zeros(variables),
        weights=np.zeros(variables),
        listed_count=np.zeros(1, dtype=np.int64),
        listed=np.zeros(room, dtype=np.int64),
        listed_planes=np.zeros((states + 1, room)),
        listed_heights=np.zeros(room),
        block_heights=np.zeros(BLOCK, dtype=np.float32),
    )
