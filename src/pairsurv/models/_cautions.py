"""Warnings about the data that several calls give. The summary repeats them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError, DataWarning, warn
from pairsurv._types import Ints
from pairsurv.frames._frame import Frame
from pairsurv.inference._units import Units
from pairsurv.models._patterns._review import Basis, review_pairs

# survfit and coxph keep the numbers of R's survival. With this many clusters its intervals cover about 90%.
_TOO_FEW_CLUSTERS = 12
_FEWEST_EVENTS = 20


def cautioned(frame: Frame, texts: Iterable[str]) -> Frame:
    """Warn of each text, and return the frame with them among its notes."""
    cautions = tuple(texts)
    for text in cautions:
        warn(text, DataWarning)
    return replace(frame, notes=(*frame.notes, *cautions))


def of_pairs(frame: Frame, basis: Basis = "margins", alike: bool = False) -> list[str]:
    """What any call on pairs warns of. A fit that treats the members ``alike`` ignores their order."""
    return [*doubtful_counts(frame), *review_pairs(frame, basis, alike)]


def doubtful_counts(frame: Frame) -> list[str]:
    """Return a warning if whole-number weights look like those of a survey, and not like counts.

    True counts arise when times are coarse, and even then some rows occur only once.
    """
    weights = Units.of(frame).case_weights
    if frame.weight_type != "auto" or weights.min() <= 1 or not Units.of(frame).are_counts or not np.ptp(weights):
        return []
    events = [times.time[times.event] for times in frame.times]
    if not any(len(x) >= _FEWEST_EVENTS and len(np.unique(x)) > 0.9 * len(x) for x in events):
        return []
    return [
        "The weights are whole numbers, so they are read as counts of repeated rows. But no row occurs once, although "
        "hardly any two rows share a time. If they are sampling weights, the standard errors are far too small: pass "
        'weight_type="sampling". If they are counts, pass weight_type="counts".'
    ]


def too_few_clusters(frame: Frame, robust: bool | str | None, group: Ints | None = None) -> list[str]:
    """Return a warning of few clusters, for the calls whose ``robust`` may be "corrected"."""
    if robust == "corrected" and frame.cluster is None:
        raise ArgumentError('robust="corrected" corrects for few clusters, and this fit has no cluster().')
    if robust is not None or not Units.of(frame).has_few_clusters(group, _TOO_FEW_CLUSTERS):
        return []
    return [
        "The clusters are few, or a few of them hold most rows, so these robust intervals are too narrow, as R's are. "
        'robust="corrected" allows for that, and robust=True keeps them as they are.'
    ]
