"""Finding a hyperplane that the simplex method's present point violates.

The hyperplanes are too many to look at in every pivot. A short list is, and the rest are scanned
in single precision only when the list is satisfied.
"""

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined

from .tableau import BLOCK, NONE, Family, Work


@inlined
def height_at(family: Family, plane: int, state: Floats) -> float:
    height = family.intercepts[plane]
    for axis in range(len(state)):
        height += family.slopes[plane, axis] * state[axis]
    return height


@inlined
def find_next_state(family: Family, work: Work, offset: Floats) -> None:
    for axis in range(len(offset)):
        work.next_state[axis] = offset[axis]
    for entry in range(len(family.transition_values)):
        change = family.transition_values[entry] * work.x[family.transition_variables[entry]]
        work.next_state[family.transition_states[entry]] += change


@inlined
def highest_listed(work: Work, floor: float) -> int:
    heights, states, count = work.listed_heights, len(work.next_state), work.listed_count[0]
    for slot in range(count):
        heights[slot] = work.listed_planes[states, slot]
    for axis in range(states):
        level = work.next_state[axis]
        for slot in range(count):
            heights[slot] += work.listed_planes[axis, slot] * level
    highest = NONE
    for slot in range(count):
        if heights[slot] > floor:
            highest, floor = work.listed[slot], heights[slot]
    return highest


@inlined
def scan(family: Family, work: Work, floor: float) -> bool:
    """List each block's highest hyperplane that is above `floor`, and say whether there was any."""
    heights, states = work.block_heights, len(work.next_state)
    if work.listed_count[0] + len(family.blocks) > len(work.listed):
        work.listed_count[0] = 0
    before = count = work.listed_count[0]
    for block in range(len(family.blocks)):
        for lane in range(BLOCK):
            heights[lane] = family.blocks[block, states, lane]
        for axis in range(states):
            level = np.float32(work.next_state[axis])
            if level != 0:
                for lane in range(BLOCK):
                    heights[lane] += family.blocks[block, axis, lane] * level
        plane, highest = NONE, np.float32(floor)
        for lane in range(BLOCK):
            if heights[lane] > highest:
                plane, highest = block * BLOCK + lane, heights[lane]
        if plane != NONE and height_at(family, plane, work.next_state) > floor:
            work.listed[count] = plane
            work.listed_planes[states, count] = family.intercepts[plane]
            for axis in range(states):
                work.listed_planes[axis, count] = family.slopes[plane, axis]
            count += 1
    work.listed_count[0] = count
    return count > before
