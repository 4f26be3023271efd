"""A trained policy in plain NumPy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr

from battenv.arrays import Floats, Observations
from battenv.files.store import Arrays
from battenv.parameters import check_integer, check_number

#: An observation that random play barely moves is not blown up beyond this.
MIN_SPREAD = 0.1
_LEAKY_SLOPE = 0.01  # torch's default


class Activation(NamedTuple):
    torch_name: str
    apply: Callable[[Floats], Floats]


ACTIVATIONS = {
    "tanh": Activation("Tanh", np.tanh),
    "relu": Activation("ReLU", lambda x: np.maximum(x, 0.0)),
    "leaky_relu": Activation("LeakyReLU", lambda x: np.maximum(x, _LEAKY_SLOPE * x)),
    "elu": Activation("ELU", lambda x: np.maximum(x, 0.0) + np.expm1(np.minimum(x, 0.0))),
    "gelu": Activation("GELU", lambda x: x * ndtr(x)),
    "silu": Activation("SiLU", lambda x: x * expit(x)),
    "sigmoid": Activation("Sigmoid", expit),
}


@dataclass(frozen=True, eq=False)
class Normaliser:
    """The fixed shift and scale through which a network sees observations."""

    centre: NDArray[np.floating]
    scale: NDArray[np.floating]
    #: Where the result is clipped, if anywhere.
    limit: float | None = None

    def __call__(self, observations: Observations) -> Observations:
        values = _clipped((observations - self.centre) / self.scale, self.limit)
        return values.astype(np.float32, copy=False)


@dataclass(frozen=True, eq=False)
class Network:
    """A perceptron from observations to the deterministic action."""

    normaliser: Normaliser
    #: Each layer's weights, with a row for each input, and its biases.
    layers: tuple[tuple[Floats, Floats], ...]
    activation: str
    #: Whether tanh bounds the output, as in SAC and TD3. PPO's is clipped.
    squashed: bool
    #: Where the output is clipped before tanh, as SAC does with `use_sde`.
    mean_limit: float | None = None

    def __call__(self, observations: Observations) -> Floats:
        # In double precision, the size of the batch does not show in a float32 action.
        values = self.normaliser(observations).astype(np.float64)
        for weights, biases in self.layers[:-1]:
            values = ACTIVATIONS[self.activation].apply(values @ weights + biases)
        weights, biases = self.layers[-1]
        values = values @ weights + biases
        if self.squashed:
            return np.tanh(_clipped(values, self.mean_limit))
        return np.clip(values, -1.0, 1.0)

    def is_finite(self) -> bool:
        _, arrays = self.stored()
        return all(np.isfinite(values).all() for values in arrays.values())

    def stored(self) -> tuple[dict[str, object], Arrays]:
        """A header and arrays, which `from_stored` takes back."""
        header: dict[str, object] = {
            "layers": len(self.layers),
            "activation": self.activation,
            "squashed": self.squashed,
            "observation_limit": self.normaliser.limit,
            "mean_limit": self.mean_limit,
        }
        arrays: Arrays = {"centre": self.normaliser.centre, "scale": self.normaliser.scale}
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights, f"biases_{index}": biases}
        return header, arrays

    @classmethod
    def from_stored(
        cls, header: Mapping[str, object], arrays: Arrays, inputs: int, outputs: int
    ) -> Self:
        """Raises `ValueError` or `KeyError` unless the arrays make a network of this size."""
        layers = tuple(
            (arrays[f"weights_{index}"].astype(float), arrays[f"biases_{index}"].astype(float))
            for index in range(check_integer("layers", header["layers"], at_least=1))
        )
        centre, scale = arrays["centre"], arrays["scale"]
        network = cls(
            Normaliser(centre, scale, _limit(header, "observation_limit")),
            layers,
            str(header["activation"]),
            bool(header["squashed"]),
            _limit(header, "mean_limit"),
        )
        widths = [inputs, *(biases.size for _, biases in layers)]
        fits = centre.shape == scale.shape == (inputs,) and widths[-1] == outputs
        for (weights, biases), width in zip(layers, widths, strict=False):
            fits &= biases.ndim == 1 and weights.shape == (width, biases.size)
        known = network.activation in ACTIVATIONS
        if not (fits and known and network.is_finite() and (scale > 0).all()):
            raise ValueError("the arrays do not make a network")
        return network


def _clipped(values: NDArray[np.floating], limit: float | None) -> NDArray[np.floating]:
    return values if limit is None else values.clip(-limit, limit)


def _limit(header: Mapping[str, object], name: str) -> float | None:
    return None if header.get(name) is None else check_number(name, header[name], above=0)
