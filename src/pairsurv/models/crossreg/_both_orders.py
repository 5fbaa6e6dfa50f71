"""Common margins: each pair counts in both orders, so that the order in the table plays no part.

The estimator sees 2n rows: the n pairs as they were given, and then the *mirror* of each, with its members swapped.
"""

from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError, FormulaError, listing
from pairsurv._types import Floats
from pairsurv.formula._baseline import Baseline
from pairsurv.frames._frame import Frame
from pairsurv.models.crossreg._estimator._layout import MatchedProfiles
from pairsurv.models.crossreg._matching import Matching

# A pair that is compared with its own mirror lowers the log cross-ratio by up to about this, over its group's size.
_MIRROR_BIAS = 8.0
_NEGLIGIBLE = 0.5  # over the root of the pairs, about a quarter of the least standard error
# Without that, the log cross-ratio is still low by about this over the pairs at risk. It is measured, not derived.
_SHARED_BIAS = 0.22
_HARMFUL = 0.8  # over the root of the double events, about half a standard error


def in_both_orders(frame: Frame) -> Frame:
    if frame.terminal is not None or len(set(frame.source.events)) > 1:
        raise ArgumentError(
            'margins="common" treats the two members alike, so it cannot go with terminal= or with two causes.'
        )
    first = frame.times[0].followed_by(frame.times[1]).with_ties_merged()
    second = first.take(np.roll(np.arange(2 * len(frame)), len(frame)))
    rows = np.tile(np.arange(len(frame)), 2)
    return replace(
        frame,
        times=(first, replace(second, name=frame.times[1].name)),
        sides=tuple(side.take(rows) for side in frame.sides),
        extras={name: side.take(rows) for name, side in frame.extras.items()},
        weights=frame.weights[rows],
        cluster=None,
        index=frame.index[rows],
    )


def require_symmetric(baseline: Baseline, both: Frame) -> None:
    """Refuse a baseline that changes when the times are swapped. ``both`` has each pair in both orders."""
    first, second = both.times
    double = first.event & second.event
    given, mirrored = np.split(baseline.at(first.time[double], second.time[double]), 2, axis=1)
    differs = np.abs(given - mirrored).max(axis=1) > 1e-8 * np.abs(given).max(axis=1)
    if differs.any():
        names = listing(np.array(baseline.names)[differs])
        raise FormulaError(
            f'With margins="common" the times have no order, but the baseline\'s {names} '
            "changes when they are swapped. Use terms such as I(t1 + t2), I(t1*t2) or pmin(t1, t2)."
        )


def apart_from_mirrors(matching: Matching, counts: Floats, binned: bool) -> MatchedProfiles:
    """Give each of the 2n rows a separate profile, so that its mirror can be left out of its risk sets.

    That would undo the saving of bins, so it is not done if they are asked for and the groups are large.
    """
    profiles = matching.profiles
    n_pairs = counts.sum() / 2
    bias = _MIRROR_BIAS * matching.n_groups / n_pairs
    if binned and not matching.bandwidths and bias < _NEGLIGIBLE / np.sqrt(n_pairs):
        return replace(profiles, n_orders=2)
    rows = np.argsort(profiles.of_pair, kind="stable")
    matched = profiles.of_pair[rows]
    return MatchedProfiles(
        of_pair=np.argsort(rows),
        group=profiles.group[matched],
        position=profiles.position[matched],
        design=profiles.design[:, matched],
        n_orders=2,
        mirror=(rows + len(rows) // 2) % len(rows),
        mirror_share=1 - 1 / counts[rows],  # a row that stands for several pairs still meets the others' mirrors
    )


def in_small_groups(both: Frame, profiles: MatchedProfiles, counts: Floats) -> list[str]:
    """A warning if the groups are so small that it matters that the two orders of each other pair are dependent."""
    first, second = both.times
    n_pairs = len(both) // 2
    group = profiles.group[profiles.of_pair[:n_pairs]]
    order = np.lexsort((-(first.time + second.time)[:n_pairs], group))
    # Roughly the pairs at risk at each pair's times: those of its group whose times add up to as much.
    total = np.cumsum(counts[order])
    at_risk = total - (total - counts[order])[np.searchsorted(group[order], group[order])]
    doubles = counts[order] * (first.event & second.event)[order]
    bias = _SHARED_BIAS * np.average(1 / at_risk, weights=doubles)
    if bias * np.sqrt(doubles.sum()) < _HARMFUL:
        return []
    return [
        f'The matched groups are small, and with margins="common" that lowers the log cross-ratio by about {bias:.2f}, '
        "which is over half its standard error. Differences between covariates suffer less. Match on fewer or coarser "
        'covariates, or use survcopula(margins="common", dependence=...).'
    ]


def of_given_order(matching: Matching) -> Matching:
    """The matching of the n pairs alone."""
    n_pairs = len(matching.profiles.of_pair) // 2
    profiles = replace(matching.profiles, of_pair=matching.profiles.of_pair[:n_pairs])
    growth = matching.growth[:n_pairs] if isinstance(matching.growth, np.ndarray) else matching.growth
    return replace(matching, profiles=profiles, growth=growth)
