"""Estimating a grid's error by solving again on a grid half as fine."""

from battenv.certificate import Certificate


def halved(nodes: int) -> int:
    """The number of nodes that are left when every other one goes and both ends stay."""
    return nodes // 2 + 1


def refined(fine: float, coarse: float, how: str = "the grid's value") -> Certificate:
    """The value `fine`, obtained as `how` says, give or take its distance from `coarse`."""
    residual = abs(fine - coarse)
    note = f"{how}, give or take its change from a grid half as fine"
    return Certificate(fine - residual, fine + residual, "estimated", residual=residual, note=note)
