"""Figures as people read them, the same in the terminal, in Markdown and in the report."""

import math
from collections.abc import Sequence

from ..certificate import Certificate

MISSING = "–"
OBJECTIVE_NAMES = {"mean": "mean cost", "var": "VaR of cost", "cvar": "CVaR of cost"}


def cost_text(cost: float | None, scale: float | None = None) -> str:
    """A cost with as many decimals as give `scale`, by default itself, five digits."""
    if cost is None or not math.isfinite(cost):
        return MISSING
    size = abs(scale or cost)
    decimals = min(max(4 - math.floor(math.log10(size)), 0), 8) if size else 0
    return f"{cost:z,.{decimals}f}"


def score_text(score: float) -> str:
    return f"{score:z.3f}" if math.isfinite(score) else MISSING


def interval_text(interval: Sequence[float]) -> str:
    """A score's interval."""
    low, high = interval
    return f"{score_text(low)} to {score_text(high)}" if math.isfinite(low) else MISSING


def seconds_text(seconds: float | None) -> str:
    if not seconds:
        return MISSING
    for unit, size in (("min", 600.0), ("s", 0.1), ("ms", 1e-3)):
        if seconds >= size:
            value = seconds / {"min": 60.0, "s": 1.0, "ms": 1e-3}[unit]
            return f"{value:.{int(value < 10)}f} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def share_text(share: float) -> str:
    """A share as a percentage, with two digits."""
    percent = 100 * share
    if 0 < percent < 0.001:
        return "under 0.001%"
    return f"{percent:z,.0f}%" if percent >= 10 else f"{percent:z.2g}%"


def certificate_text(certificate: Certificate | None, saving: float | None = None) -> str:
    """What is known of the optimum, in a line.

    Args:
        certificate: The bracket, if there is one.
        saving: naive − reference. If it is positive, the width is given as a share of it.
    """
    if certificate is None:
        return "no certificate"
    lower, upper = cost_text(certificate.lower), cost_text(certificate.upper)
    is_exact = certificate.kind == "exact"
    remarks: list[str] = [certificate.kind]
    share = None if saving is None else certificate.share_of(saving)
    if share is not None and certificate.applies and not is_exact:
        remarks.append(f"width {share_text(max(share, 0.0))} of the saving")
    if certificate.confidence is not None:
        remarks.append(f"{100 * certificate.confidence:g}% confidence by a normal approximation")
    if not certificate.converged:
        remarks.append("not converged")
    if not certificate.applies:
        remarks.append(f"does not apply: {certificate.note}")
    bracket = lower if is_exact else f"{lower} to {upper}"
    return f"{bracket} ({', '.join(remarks)})"


def width_text(certificate: Certificate | None, saving: float) -> str:
    """What is proved of the optimum, in a word or two: a bracket as its share of the saving."""
    if certificate is None or not certificate.is_proof:
        return "not proved"
    if certificate.kind == "exact":
        return "exact"
    share = certificate.share_of(saving)
    if share is None or share <= 0:
        return "bounded"
    last_digit = 10.0 ** (math.floor(math.log10(share)) - 1)
    rounded_up = math.ceil(share / last_digit) * last_digit  # or "within" would not be true
    return f"within {share_text(rounded_up).removeprefix('under ')}"
