"""A trained policy in plain NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from battenv.arrays import Floats, Observations
from battenv.files.store import Arrays

ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0.0),
}


@dataclass(frozen=True, eq=False)
class Normaliser:
    """The fixed shift and scale through which a network sees observations."""

    centre: Observations
    scale: Observations

    def __call__(self, observations: Observations) -> Observations:
        return (observations - self.centre) / self.scale


@dataclass(frozen=True, eq=False)
class Network:
    """A perceptron from observations to the deterministic action."""

    normaliser: Normaliser
    #: Each layer's weights, with a row for each input, and its biases.
    layers: tuple[tuple[Floats, Floats], ...]
    activation: str
    #: Whether tanh bounds the output, as in SAC and TD3. PPO's is clipped.
    squashed: bool

    def __call__(self, observations: Observations) -> Floats:
        # In double precision, the size of the batch does not show in a float32 action.
        values = self.normaliser(observations).astype(np.float64)
        for weights, biases in self.layers[:-1]:
            values = ACTIVATIONS[self.activation](values @ weights + biases)
        weights, biases = self.layers[-1]
        values = values @ weights + biases
        return np.tanh(values) if self.squashed else np.clip(values, -1.0, 1.0)

    def is_finite(self) -> bool:
        return all(np.isfinite(values).all() for values in self.stored()[1].values())

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        """A header and arrays, which `from_stored` takes back."""
        header = {
            "layers": len(self.layers),
            "activation": self.activation,
            "squashed": self.squashed,
        }
        arrays: Arrays = {"centre": self.normaliser.centre, "scale": self.normaliser.scale}
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights, f"biases_{index}": biases}
        return header, arrays

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: Arrays, inputs: int, outputs: int) -> Self:
        """Raises `ValueError` or `KeyError` unless the arrays make a network of this size."""
        layers = tuple(
            (arrays[f"weights_{index}"].astype(float), arrays[f"biases_{index}"].astype(float))
            for index in range(header["layers"])
        )
        centre, scale = (arrays[name].astype(np.float32) for name in ("centre", "scale"))
        network = cls(Normaliser(centre, scale), layers, header["activation"], header["squashed"])
        widths = [inputs, *(biases.size for _, biases in layers)]
        fits = centre.shape == scale.shape == (inputs,) and widths[-1] == outputs
        for (weights, biases), width in zip(layers, widths, strict=False):
            fits &= biases.ndim == 1 and weights.shape == (width, biases.size)
        known = network.activation in ACTIVATIONS
        if not (layers and fits and known and network.is_finite() and (scale > 0).all()):
            raise ValueError("the arrays do not make a network")
        return network
