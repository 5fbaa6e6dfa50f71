"""Whether a fit that was made again still has the estimates that were saved."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

# A label, an estimate and its standard error. The last is None for a probability that is read off a curve.
KeyEstimate: TypeAlias = tuple[str, float, float | None]

# Less than this share is what a search leaves open, or what another machine's rounding can grow to.
_TOLERANCE = 1e-4
_ROUNDING = 1e-10
_MOST_SHOWN = 5


def on_curves(curves: Iterable[str], times: Sequence[object], values: Any) -> list[KeyEstimate]:
    """Probabilities as key estimates. ``values`` is (curves, times)."""
    estimates: list[KeyEstimate] = []
    for curve, row in zip(curves, values, strict=True):
        for time, value in zip(times, row, strict=True):
            estimates.append((f"{curve or 'the curve'} at {time}", float(value), None))
    return estimates


def changes(saved: Sequence[KeyEstimate], found: Sequence[KeyEstimate]) -> list[str]:
    """A phrase for each saved estimate or standard error that ``found`` does not repeat."""
    by_label = {label: (estimate, se) for label, estimate, se in found}
    phrases = []
    for label, estimate, se in saved:
        if label not in by_label:
            phrases.append(f"{label} was {estimate:.6g} and is gone")
            continue
        new_estimate, new_se = by_label[label]
        if _differs(estimate, new_estimate, _allowance(estimate, se)):
            phrases.append(f"{label} was {estimate:.6g} and is {new_estimate:.6g}")
        elif se is not None and new_se is not None and _differs(se, new_se, _TOLERANCE * se):
            phrases.append(f"the standard error of {label} was {se:.6g} and is {new_se:.6g}")
    return phrases


def _allowance(estimate: float, se: float | None) -> float:
    """It follows the standard error, so that neither the unit of a covariate nor an estimate near 0 matters."""
    if se is None:
        return _TOLERANCE * min(abs(estimate), abs(1 - estimate)) + _ROUNDING
    if math.isfinite(se):
        return _TOLERANCE * max(abs(estimate), se)
    return _TOLERANCE * abs(estimate) + _ROUNDING


def _differs(old: float, new: float, allowance: float) -> bool:
    if math.isnan(old) or math.isnan(new):
        return math.isnan(old) != math.isnan(new)
    if math.isinf(old):
        return old != new
    return abs(new - old) > allowance


def first_few(phrases: Sequence[str]) -> str:
    shown = "; ".join(phrases[:_MOST_SHOWN])
    if len(phrases) > _MOST_SHOWN:
        shown += f"; and {len(phrases) - _MOST_SHOWN:,} more"
    return shown
