"""The station's rules and its bill, shared by the environments and the solvers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...noise import uniform
from ...problem import clip, report

# Columns of the state. The batteries at each level, from empty to full, start at LEVEL.
STAGE, PRICE_STATE, LEVEL = range(3)
# Columns of the observation. The levels start at SEEN_LEVEL, and the price state may follow them.
SEEN_STAGE, SEEN_PRICE, SEEN_LEVEL = range(3)
GUIDE_SIZE = 512
#: Noise counters for each stage: the price, each level's arrivals, then the order of the queue.
_COUNTERS = 2**20


class Model(NamedTuple):
    batteries: int
    bars: int
    kwh_per_bar: float
    bar_price: float
    penalty: float
    sellback_share: float
    first_come: bool
    #: An observation of the price is this multiple of it.
    per_price: float
    initial_levels: Floats
    #: Per kWh, by stage and price state.
    prices: Floats
    #: Cumulative chances of the next price state; the last row is the first stage's.
    price_cumulative: Floats
    #: The row of the next two tables for each stage and level.
    arrival_law: Integers
    arrival_cumulative: Floats
    #: The least count for each slice of the unit interval, which spares a search.
    arrival_guide: NDArray[np.int16]
    #: Scratch: the customers at each level.
    queue: Integers


@inlined
def arrivals(model: Model, key: np.uint64, stage: int, level: int) -> int:
    draw, law = uniform(key, stage * _COUNTERS + 1 + level), model.arrival_law[stage, level]
    count = int(model.arrival_guide[law, int(draw * GUIDE_SIZE)])
    while draw > model.arrival_cumulative[law, count]:
        count += 1
    return count


@inlined
def price_state(model: Model, key: np.uint64, stage: int, previous: int) -> int:
    """The price state of a stage. Before the first, `previous` is -1."""
    states, found = model.prices.shape[1], 0
    if states > 1:
        draw = uniform(key, stage * _COUNTERS)
        for below in range(states - 1):
            found += draw > model.price_cumulative[previous, below]
    return found


@inlined
def _turn_away(model: Model, key: np.uint64, stage: int, waiting: int, stock: int) -> None:
    """Cut the queue down to the stock: the fullest batteries go, or the last to have come."""
    queue = model.queue
    for remaining in range(waiting, stock, -1):
        place = remaining - 1
        if model.first_come:
            place = int(uniform(key, stage * _COUNTERS + model.bars + remaining) * remaining)
        level = 0
        while place >= queue[level]:
            place, level = place - queue[level], level + 1
        queue[level] -= 1


@inlined
def _asked(action: float, batteries: float) -> float:
    return (clip(action, -1.0, 1.0) + 1.0) * 0.5 * batteries


@inlined
def _whole(batteries: float) -> float:
    return np.floor(batteries + 0.5)


@inlined
def move_batteries(
    model: Model, state: Floats, action: Floats, row: int
) -> tuple[float, float, float, float, float]:
    """Charge and discharge. Returns the stock to serve from, and each flow as asked and as made."""
    bars, selling = model.bars, model.sellback_share > 0
    asked_up = asked_down = charged = discharged = rising = 0.0
    for level in range(bars + 1):
        held, up = state[row, LEVEL + level], 0.0
        if level < bars:
            asked = _asked(action[row, level], held)
            up = _whole(asked)
            asked_up, charged, held = asked_up + asked, charged + up, held - up
        if selling and level > 0:
            asked = _asked(action[row, bars + level - 1], held)
            down = _whole(asked)
            asked_down, discharged, held = asked_down + asked, discharged + down, held - down
            state[row, LEVEL + level - 1] += down
        state[row, LEVEL + level], rising = held + rising, up
    return held, asked_up, charged, asked_down, discharged


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    for row in range(len(state)):
        state[row, PRICE_STATE] = price_state(model, keys[row], 0, -1)
        for level in range(model.bars + 1):
            state[row, LEVEL + level] = model.initial_levels[level]


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    stages, states = model.prices.shape
    per_stage, per_state, per_battery = 2.0 / stages, 2.0 / states, 2.0 / model.batteries
    for row in range(len(state)):
        stage, price = int(state[row, STAGE]), int(state[row, PRICE_STATE])
        observation[row, SEEN_STAGE] = stage * per_stage - 1.0
        price_per_kwh = model.prices[min(stage, stages - 1), price]
        observation[row, SEEN_PRICE] = price_per_kwh * model.per_price
        for level in range(model.bars + 1):
            observation[row, SEEN_LEVEL + level] = state[row, LEVEL + level] * per_battery - 1.0
        if states > 1:
            observation[row, SEEN_LEVEL + model.bars + 1] = (price + 0.5) * per_state - 1.0


@lean_kernel
def step(
    model: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    bars, queue = model.bars, model.queue
    for row in range(len(state)):
        key, stage, now = keys[row], int(state[row, STAGE]), int(state[row, PRICE_STATE])
        stock, asked_up, charged, asked_down, discharged = move_batteries(model, state, action, row)
        waiting = 0
        for level in range(bars):
            queue[level] = arrivals(model, key, stage, level)
            waiting += queue[level]
        served = min(waiting, int(stock))
        _turn_away(model, key, stage, waiting, served)
        bars_sold = 0
        for level in range(bars):
            state[row, LEVEL + level] += queue[level]
            bars_sold += (bars - level) * queue[level]
        state[row, LEVEL + bars] -= served
        state[row, STAGE] = stage + 1
        state[row, PRICE_STATE] = price_state(model, key, stage + 1, now)

        price = model.prices[stage, now]
        energy = price * model.kwh_per_bar * (charged - model.sellback_share * discharged)
        revenue, penalty = model.bar_price * bars_sold, model.penalty * (waiting - served)
        cost = energy + penalty - revenue
        flows = asked_up, charged, asked_down, discharged, float(served), float(waiting - served)
        info = (cost, energy, penalty, revenue, price, *flows)
        report(outcome, row, -cost, stage + 1 == len(model.prices), info)
    observe(model, state, observation)
