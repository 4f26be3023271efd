"""Fitting the net demand of the aging problem to measured days."""

import numpy as np
from scipy.cluster.vq import kmeans, vq

from ...arrays import Floats
from ...errors import InputError

ATOMS = 10


def cluster(values: Floats, atoms: int = ATOMS) -> tuple[Floats, Floats]:
    """The rising centres of a k-means clustering and their shares. The mean is kept."""
    guess = np.unique(np.quantile(values, (np.arange(atoms) + 0.5) / atoms, method="nearest"))
    labels = vq(values, np.sort(kmeans(values, guess, thresh=1e-12)[0]))[0]
    counts, totals = np.bincount(labels), np.bincount(labels, values)
    centres, shares = totals[counts > 0] / counts[counts > 0], counts[counts > 0] / len(values)
    spare = 0, atoms - len(centres)
    return np.pad(centres, spare, mode="edge"), np.pad(shares, spare)


def fit_net_demand(seasons: list[Floats], atoms: int = ATOMS) -> dict[str, Floats]:
    """`net_kw` and `net_weights`, from one array of days × steps for each season."""
    if not seasons or not all(len(days) for days in seasons):
        raise InputError("every season needs at least one measured day")
    clusters = np.array([[cluster(step, atoms) for step in days.T] for days in seasons])
    return {"net_kw": clusters[:, :, 0], "net_weights": clusters[:, :, 1]}
