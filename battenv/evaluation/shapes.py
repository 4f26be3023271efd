"""Batches of observations or actions of any shape: arrays, or dicts and tuples of arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from .rollout import Shaped


def stacked(items: Sequence[Shaped]) -> Shaped:
    """One batch from single items. It goes by the items, since a wrapper may misstate its space."""
    first = items[0]
    if isinstance(first, Mapping):
        return {name: stacked([item[name] for item in items]) for name in first}
    if isinstance(first, tuple):
        return tuple(stacked(parts) for parts in zip(*items, strict=True))
    return np.array(items)


def row_of(batch: Shaped, row: int | slice) -> Shaped:
    if isinstance(batch, Mapping):
        return {name: row_of(part, row) for name, part in batch.items()}
    if isinstance(batch, tuple):
        return tuple(row_of(part, row) for part in batch)
    return batch[row]


def leaves(value: Shaped) -> list[Floats]:
    """Copies of the arrays in a value, in a fixed order."""
    if isinstance(value, Mapping):
        value = tuple(value[name] for name in sorted(value))
    if isinstance(value, tuple):
        return [leaf for part in value for leaf in leaves(part)]
    return [np.asarray(value).astype(np.float64)]


def row_count(batch: Shaped) -> int:
    return len(leaves(batch)[0])


def are_alike(first: Shaped, second: Shaped) -> bool:
    """Whether two values agree in shape and, up to single precision's rounding, in content."""
    ours, theirs = leaves(first), leaves(second)
    return len(ours) == len(theirs) and all(
        one.shape == other.shape and np.allclose(one, other, rtol=1e-5, atol=1e-5)
        for one, other in zip(ours, theirs, strict=True)
    )
