"""Pairs whose members enter together: how their entry is read, and what can go wrong with it."""

from collections.abc import Sequence

import numpy as np

from pairsurv._errors import ArgumentError, DataError, listing
from pairsurv._types import Bools, Floats
from pairsurv.frames._frame import Frame
from pairsurv.margins._pair_states import PairHistories, PairStates
from pairsurv.numerics._ties import TOLERANCE

# First events are taken to precede the earliest entry if this share of pairs has one within a quarter more of age.
_UNDER_WAY = 0.01
_HEAVY_PAIR = 0.05
# The share of the time at risk that may go unseen without a warning.
_MOST_UNFOLLOWED = 0.02


def has_entry(frame: Frame) -> bool:
    return any(times.entry is not None and times.entry.any() for times in frame.times)


def read_start(frame: Frame, start_time: object) -> float | None:
    if start_time is None:
        return None
    start = frame.times[0].check_times("start_time", start_time)
    if start.shape != (1,) or not 0 <= start[0] < np.inf:
        raise ArgumentError(f"start_time must be one time that is not negative; got {start_time!r}.")
    return float(start[0])


def shared_entry(frame: Frame, complete: Bools, start: float | None) -> Floats:
    """The entry (n,) of each pair. It is minus infinity from time 0, and infinite for one that is not ``complete``."""
    first, second = (np.zeros(len(frame)) if times.entry is None else times.entry for times in frame.times)
    # Each member's entry may have been moved onto a time that differs from it by rounding error.
    differs = complete & (np.abs(first - second) > 100 * TOLERANCE * frame.times[0].time.mean())
    if differs.any():
        raise DataError(
            f"The two members must enter together, and do not in {listing(frame.index[differs])}. Give both the later "
            "of their entries, and keep only the pairs in which both are still at risk then."
        )
    entry = np.maximum(first, second)
    entry = np.where(entry > 0, entry, -np.inf)
    if start:
        # As in survfit(), an event at the very start counts.
        entry = np.maximum(entry, start * (1 - TOLERANCE))
    return np.where(complete, entry, np.inf)


def earliest_entries(histories: PairHistories) -> Floats:
    """For each group; infinite if none of its pairs enters."""
    earliest = np.full(histories.group.max() + 1, np.inf)
    np.minimum.at(earliest, histories.group[histories.enters], histories.entry[histories.enters])
    return np.maximum(earliest, 0.0)


def describe_entry(earliest: Floats) -> str:
    """The summary's line on the ages that the data cover."""
    earliest = earliest[np.isfinite(earliest)]
    if not earliest.any():
        return "delayed, and shared by the pair; every group is followed from time 0"
    first = f"{earliest.min():.4g}"
    last = f"{earliest.max():.4g}"
    when = first if first == last else f"their group's earliest entry ({first} to {last})"
    return f"delayed, and shared by the pair; results are for pairs with both members free of all events at {when}"


def entry_cautions(histories: PairHistories, weights: Floats, names: Sequence[str], start: float | None) -> list[str]:
    """Warnings that the earliest entrants are old, or too few to stand for all. ``names`` are those of the groups."""
    enters = histories.enters
    if not (histories.entry[enters] > 0).any():
        return []
    group = histories.group
    time = histories.first_time
    mass = PairStates(histories, weights, np.inf).first_mass * histories.first_event
    earliest = earliest_entries(histories)
    cautions = []
    soon = np.bincount(group, mass * (time <= 1.25 * earliest[group])) > _UNDER_WAY
    if start is None and soon.any():
        latest = earliest[soon].max()
        cautions.append(
            f"No pair{_within(names, soon & (earliest == latest))} enters before {latest:.4g}, when events are already "
            "common. So the risks leave out earlier events, and are those of pairs with both members free of all "
            "events at the earliest entry. To give all groups one such age, and end this warning, pass start_time=."
        )
    entered = np.bincount(group, weights * enters)
    entry_total = np.bincount(group, weights * np.where(enters, histories.entry.clip(0), 0))
    usual_entry = entry_total / np.where(entered > 0, entered, 1)
    # Without late entry a pair would stand for its own share of the group.
    heavy = (mass > np.maximum(_HEAVY_PAIR, 10 * weights / entered[group].clip(1e-300))) & (time < usual_entry[group])
    if heavy.any():
        pair = np.argmax(mass * heavy)
        cautions.append(
            f"So few pairs{_within(names, np.arange(len(names)) == group[pair])} have entered by {time[pair]:.4g} that "
            f"one event then stands for {mass[pair]:.0%} of all pairs. The estimates are unstable, and their errors "
            "too small. Pass a start_time= by which more pairs have entered."
        )
    return cautions


def onset(states: PairStates, causes: Sequence[int]) -> float:
    """The time from which these causes are no longer rare."""
    histories = states.histories
    times = histories.time[np.isin(histories.cause, causes) & (histories.time <= states.horizon)]
    return float(np.quantile(times, 0.1)) if len(times) else 0.0


def lacks_follow_up(states: PairStates, causes: Sequence[int], copies: Floats) -> Bools:
    """The groups in which unseen events bias the risk, or that of a case's partner, by about half an error or more."""
    histories = states.histories
    start = onset(states, causes)
    affected = np.isin(states.had, causes)
    cases = np.bincount(histories.group, affected.sum(axis=0) * copies)
    concordant = np.bincount(histories.group, affected.all(axis=0) * copies)
    lacking = np.bincount(histories.group, states.mass) == 0
    limit = np.maximum(_MOST_UNFOLLOWED, 0.5 / np.sqrt(cases.clip(4)))
    partners_limit = np.maximum(_MOST_UNFOLLOWED, 0.5 / np.sqrt(concordant.clip(4)))
    lacking |= states.unfollowed(start) > limit
    lacking |= states.unfollowed(start, affected[::-1]) > partners_limit
    if (histories.entry > 0).any():
        first_is_case = (affected & (histories.time == histories.first_time)).any(axis=0)
        lacking |= states.beyond_reach(start, np.asarray(first_is_case)) > partners_limit
    return lacking


def _within(names: Sequence[str], chosen: Bools) -> str:
    named = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen and name]
    return f" of {listing(named)}" if named else ""


def round_ages(times: Floats, probs: Sequence[float], end: float) -> Floats:
    """Round numbers near these quantiles of ``times``, and not after ``end``."""
    ages = np.minimum(np.quantile(times, probs, method="inverted_cdf"), end)
    lower, upper = np.quantile(times, [0.25, 0.75])
    spread = min((upper - lower) / 2, ages.min())
    if not 0 < spread < np.inf:
        return np.unique(ages)
    steps = 10 ** np.floor(np.log10(spread)) * np.array([0.5, 1, 2, 5])
    step = steps[steps <= spread].max()
    multiples = np.minimum(np.round(ages / step), np.floor(end / step))
    return np.unique([float(f"{multiple * step:.12g}") for multiple in multiples])
