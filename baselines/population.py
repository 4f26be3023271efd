"""Many small networks playing the same episodes at once.

Every array of the kernels has the candidates along its last axis, so the compiled loops use the
processor's vector units without reordering any sum. A layer's weights are a row for each unit's
bias followed by a row for each of its inputs.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Flags, Floats, Integers, Keys, Observations
from battenv.jit import bind, inlined, lean_kernel
from battenv.problem import COST, ENDED, Problem
from battenv.simulation.batch import Batch

from .network import Network, Normaliser

Singles = NDArray[np.float32]
#: Taken off each hidden unit; it is ReLU's mean on a standard normal. Units that are all positive
#: shift the action together, and within a few generations can carry it to where every candidate
#: does the same, such as discharging an empty battery.
RELU_MEAN = np.float32(0.4)


@inlined
def _weighted_sum(weights: Singles, inputs: Singles, total: Singles) -> None:
    """One unit of every candidate, from its bias and weights."""
    for candidate in range(len(total)):
        total[candidate] = weights[0, candidate]
    for index in range(len(inputs)):
        weight, value = weights[index + 1], inputs[index]
        for candidate in range(len(total)):
            total[candidate] += weight[candidate] * value[candidate]


@inlined
def _forward(weights: Singles, widths: Integers, units: Singles) -> None:
    """Fill `units`, which holds each layer in turn, from its first layer."""
    next_weight, next_unit = 0, widths[0]
    for layer in range(1, len(widths)):
        inputs = units[next_unit - widths[layer - 1] : next_unit]
        for _ in range(widths[layer]):
            unit = units[next_unit]
            _weighted_sum(weights[next_weight:], inputs, unit)
            if layer < len(widths) - 1:
                for candidate in range(len(unit)):
                    unit[candidate] = max(unit[candidate], np.float32(0.0)) - RELU_MEAN
            next_weight += len(inputs) + 1
            next_unit += 1


@lean_kernel
def _act(
    weights: Singles,
    widths: Integers,
    centre: Singles,
    inverse_scale: Singles,
    units: Singles,
    observation: Observations,
    action: Floats,
) -> None:
    """Every row's action. The rows hold all the candidates for each episode in turn."""
    candidates = weights.shape[1]
    outputs = units[len(units) - action.shape[1] :]
    for first in range(0, len(observation), candidates):
        seen, chosen = observation[first:], action[first:]
        for column in range(len(centre)):
            shift, factor = centre[column], inverse_scale[column]
            for candidate in range(candidates):
                units[column, candidate] = (seen[candidate, column] - shift) * factor
        _forward(weights, widths, units)
        for column in range(len(outputs)):
            for candidate in range(candidates):
                chosen[candidate, column] = min(max(outputs[column, candidate], -1.0), 1.0)


@lean_kernel
def _tally(step_costs: Floats, ended: Floats, costs: Floats, running: Flags) -> int:
    """Add a step's costs, and count the episodes that go on."""
    count = 0
    for row in range(len(costs)):
        costs[row] += step_costs[row]
        running[row] &= ended[row] == 0.0
        count += running[row]
    return count


def layer_shapes(widths: Sequence[int]) -> list[tuple[int, int]]:
    """Each layer's units, and the weights of each, its bias first."""
    return [(units, inputs + 1) for inputs, units in pairwise(widths)]


def network_from(weights: Floats, widths: Sequence[int], normaliser: Normaliser) -> Network:
    """The network that one candidate's weights stand for."""
    layers: list[tuple[Floats, Floats]] = []
    start = 0
    for units, size in layer_shapes(widths):
        table = weights[start : start + units * size].reshape(units, size)
        biases, matrix = table[:, 0].copy(), table[:, 1:].T.copy()
        if layers:
            biases -= float(RELU_MEAN) * matrix.sum(axis=0)
        layers.append((matrix, biases))
        start += table.size
    return Network(normaliser, tuple(layers), "relu", squashed=False)


class Population:
    """Buffers in which `size` candidates each play `episodes` episodes."""

    def __init__(
        self,
        problem: Problem,
        widths: Sequence[int],
        normaliser: Normaliser,
        size: int,
        episodes: int,
    ) -> None:
        self._size = size
        self._batch = batch = Batch(problem, size * episodes)
        weight_count = sum(units * weights for units, weights in layer_shapes(widths))
        self._weights = np.zeros((weight_count, size), np.float32)
        self._costs, self._running = np.zeros(size * episodes), np.ones(size * episodes, bool)
        self._act = bind(
            _act,
            self._weights,
            np.array(widths, np.int64),
            normaliser.centre.astype(np.float32),
            (1.0 / normaliser.scale).astype(np.float32),
            np.zeros((sum(widths), size), np.float32),
            batch.observation,
            batch.action,
        )
        outcome = batch.outcome
        self._tally = bind(_tally, outcome[COST], outcome[ENDED], self._costs, self._running)

    def play(self, weights: NDArray[np.floating], seeds: Keys) -> tuple[Floats, int]:
        """Each candidate's cost on each seed's episode, and the steps played in all.

        `weights` has a column for each candidate, and the costs have a row for each.
        """
        batch, rows = self._batch, len(self._costs)
        self._weights[:] = weights
        self._costs[:], self._running[:] = 0.0, True
        batch.start(seeds=np.repeat(seeds, self._size))
        steps, running = 0, rows
        while running:
            self._act()
            if running == rows:
                batch.advance()
            else:
                batch.advance_rows(np.flatnonzero(self._running))
            steps += running
            running = cast(int, self._tally())
        return self._costs.reshape(-1, self._size).T.copy(), steps
