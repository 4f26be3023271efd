"""Fitting the net demand of the aging problem to measured days."""

import numpy as np
from scipy.cluster.vq import kmeans, vq

from ...arrays import Floats
from ...errors import InputError
from ...parameters import check_array, check_integer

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
    atoms = check_integer("atoms", atoms, at_least=1, at_most=1000)
    seasons = [check_array(f"seasons[{at}]", days, ndim=2) for at, days in enumerate(seasons)]
    if len({days.shape[1] for days in seasons}) != 1 or not all(days.size for days in seasons):
        raise InputError("seasons must each have at least one day, and days of one length")
    clusters = np.array([[cluster(step, atoms) for step in days.T] for days in seasons])
    return {"net_kw": clusters[:, :, 0], "net_weights": clusters[:, :, 1]}
