"""Small legal instances of every task, for the property test of certificates.

Each problem has a module here, named as its folder in `battenv/problems`, with:

- `draw(dice, task)`: parameters as JSON, small enough to solve in a moment;
- `rescale(parameters, money, energy)`: the same instance with prices multiplied by `money` and
  amounts of energy by `energy`, so that every cost is multiplied by both;
- `has_noise(problem)`: False only if all episodes are the same;
- `SETTINGS`: by agent, settings that make it quick. The reference always runs at its defaults.
- `PINNED`: by name, a task and parameters that once broke a solver. CI checks these as well.
"""

import zlib
from importlib import import_module

import numpy as np


class Dice:
    """Draws that favour the round numbers and edge cases on which solvers break."""

    def __init__(self, *seeds):
        self._generator = np.random.default_rng(seeds)

    def chance(self, probability):
        return bool(self._generator.random() < probability)

    def pick(self, *options):
        return options[self._generator.integers(len(options))]

    def whole(self, low, high):
        """From `low` to `high`, both included."""
        return int(self._generator.integers(low, high + 1))

    def number(self, low, high, *round_numbers):
        """One of the round numbers half the time, and otherwise any with three decimals."""
        if round_numbers and self.chance(0.5):
            return float(self.pick(*round_numbers))
        return round(float(self._generator.uniform(low, high)), 3)

    def numbers(self, count, low, high, *round_numbers):
        """All round, or all anywhere in the range."""
        if round_numbers and self.chance(0.5):
            return [float(self.pick(*round_numbers)) for _ in range(count)]
        return [self.number(low, high) for _ in range(count)]

    def efficiency(self):
        return self.number(0.6, 1.0, 1.0, 1.0, 1.0, 0.9, 0.5)


def dice_for(task, seed):
    return Dice(zlib.crc32(task.id.encode()), seed)


def multiplied(parameters, factor, *names):
    """The parameters, with those of these names that they hold multiplied by `factor`."""
    present = [name for name in names if parameters.get(name) is not None]
    return parameters | {name: np.multiply(parameters[name], factor).tolist() for name in present}


def module_for(task):
    """The module that draws this task's instances."""
    folder = task.problem.partition(":")[0].removeprefix("battenv.problems.").partition(".")[0]
    name = f"{__name__}.{folder}"
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
        raise LookupError(f"{task.name} needs tests/support/instances/{folder}.py") from None
