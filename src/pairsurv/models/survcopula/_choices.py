"""What ``survcopula`` makes of its arguments, once it has seen the data; and what it cannot honour."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError, DataError
from pairsurv.families._family import Family
from pairsurv.frames import _arrangement
from pairsurv.frames._arrangement import Arrangement
from pairsurv.frames._frame import Frame
from pairsurv.frames._pair import check_pairs
from pairsurv.inference._units import FEW_CLUSTERS, Units
from pairsurv.models._margins import MarginKind, step_kind
from pairsurv.models.survcopula._joint_method import MleMethod, SpmleMethod
from pairsurv.models.survcopula._method import Method, TwoStageMethod
from pairsurv.models.survreg._kind import ParametricKind, check_dist
from pairsurv.solvers._problem import CopulaProblem
from pairsurv.tables._table import Table

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (TwoStageMethod, SpmleMethod, MleMethod)}


def has_entry(frames: Sequence[Frame]) -> bool:
    return any(x.entry is not None and x.entry.any() for frame in frames for x in frame.times)


def has_intervals(frames: Sequence[Frame]) -> bool:
    return any(x.has_intervals for frame in frames for x in frame.times)


def arrange(frame: Frame, table: Table, margins: str, likelihood: str) -> Arrangement:
    if len(frame.times) == 2:
        return _arrangement.common(frame, table) if margins == "common" else _arrangement.separate(frame)
    if margins == "separate" and not frame.sides[0].encoder.has_strata:
        raise ArgumentError(
            'With one row for each member, margins="separate" cannot tell the members apart. '
            "Add strata(member) to the formula, or reshape with pairsurv.pair()."
        )
    arranged = _arrangement.long(frame, table)
    if arranged.clusters.complete.sum() < 2:
        raise DataError("Only one cluster has two complete rows, and dependence cannot be estimated from one.")
    if has_entry([frame]) and likelihood != "full" and (frame.n_alone or np.ptp(arranged.clusters.sizes)):
        return _of_survivors(arranged)
    return arranged


def _of_survivors(arranged: Arrangement) -> Arrangement:
    """Clusters that hold whoever was alive at entry. Their sizes then depend on the times, and no weight may."""
    return replace(arranged, clusters=replace(arranged.clusters, pairs_count_alike=True))


def choose_margins(
    frames: Sequence[Frame], dist: str | Sequence[str] | None, df: int | None, ties: str
) -> list[MarginKind]:
    if dist is None and not has_intervals(frames):
        check_dist([], df)
        return [step_kind(frame, ties) for frame in frames]
    dists = list(dist) if dist is not None and np.ndim(dist) else ["spline" if dist is None else str(dist)] * 2
    check_dist(dists, df)
    if len(dists) != 2 or (len(frames) == 1 and dists[0] != dists[1]):
        raise ArgumentError(
            "dist is one name, or with separate margins and one row for each pair, one for each member."
        )
    return [ParametricKind(frame, str(own), df) for frame, own in zip(frames, dists, strict=False)]


def valid_alone(arranged: Arrangement) -> int | None:
    """Of two events in order, the margin that can be estimated alone: the terminal one, or the first gap's.

    Under delayed entry neither can, since a pair is seen only if both members outlast their entries.
    """
    if len(arranged.margins) == 1 or has_entry(arranged.margins):
        return None
    return 0 if arranged.pairs.serial else arranged.pairs.terminal


def choose_method(method: str, arranged: Arrangement, kinds: Sequence[MarginKind]) -> tuple[type[Method], int | None]:
    """The solver, and the margin that a joint one holds at its fit alone."""
    frames = arranged.margins
    parametric = isinstance(kinds[0], ParametricKind)
    joint = MleMethod if parametric else SpmleMethod
    first_stage = valid_alone(arranged)
    if method in ("auto", "two-stage") and first_stage is not None:
        return joint, first_stage
    biased = ""
    if has_entry(frames):
        biased = "entry times"
    elif arranged.pairs.in_order:
        biased = "events in order with common margins"
    if method == "auto":
        return (joint if parametric or biased else TwoStageMethod), None
    if method == "two-stage" and biased:
        raise ArgumentError(
            f'method="two-stage" cannot honour {biased}: fitted alone, the margins are biased. Use '
            f'method="{joint.name}", or crossreg().'
        )
    if method == "spmle" and parametric:
        cause = "takes no intervals" if has_intervals(frames) else "has margins of steps, and takes no dist="
        raise ArgumentError(
            f'method="spmle" {cause}. Use method="mle"; with dist="spline" its margins are flexible too.'
        )
    if method == "mle" and not parametric:
        raise ArgumentError('method="mle" needs a dist=, such as "weibull". For margins of any shape, use "spmle".')
    return METHODS[method], None


def takes_whole_clusters(likelihood: str, arranged: Arrangement, family: Family, method: type[Method]) -> bool:
    """Whether the likelihood is Clayton's for whole clusters. On pairs, that of the pairs is the full one."""
    if arranged.clusters.largest <= 2:
        return False
    lacking = {
        f"the {family.name} family": family.name != "clayton",
        "intervals": has_intervals(arranged.margins),
        'method="spmle"': method is SpmleMethod,
    }
    obstacle = next((name for name, applies in lacking.items() if applies), "")
    if likelihood == "full" and obstacle:
        raise ArgumentError(
            f'In clusters above two, there is no full likelihood with {obstacle}. Use likelihood="pairwise".'
        )
    if likelihood != "pairwise" and not obstacle and not arranged.clusters.pairs_count_alike:
        return True
    check_pairs(arranged.clusters, "Use Clayton's full likelihood, or split the largest clusters at random.")
    return False


def units_of_clusters(units: Units, problem: CopulaProblem, sandwich: bool) -> Units:
    """The units behind ``se="auto"``. ``sandwich`` is whether the fit has that variance in any case.

    A few large clusters are a small sample however many rows they hold, and get the whole correction. Intervals use
    Student's t wherever a few clusters hold most of a sandwich variance: above pairs those with many extreme times do,
    and among lone members or in a small group the few pairs do.
    """
    clusters = problem.clusters
    if clusters.largest <= 2:
        few_among_many = _fewest_pairs(units, problem) <= FEW_CLUSTERS < len(clusters)
        return replace(units, corrected=True) if sandwich and few_among_many else units
    owner = clusters.of_row[clusters.complete[clusters.of_row]]
    repeated = units.are_counts and units.weights.max() > 1
    informative = Units(units.weights[owner], np.unique(owner, return_inverse=True)[1], clusters_repeat=repeated)
    if informative.has_few_clusters():
        return replace(units, cluster=None if repeated else np.arange(len(clusters)), corrected=True)
    return replace(units, corrected=True) if sandwich else units


def _fewest_pairs(units: Units, problem: CopulaProblem) -> float:
    """The number of complete pairs; or if the dependence has a few groups, that of the smallest."""
    complete = problem.clusters.complete
    counts = units.case_weights[complete] if units.are_counts else np.ones(complete.sum())
    if problem.dependence.is_constant:
        return float(counts.sum())
    design = problem.dependence.matrix[:, complete]
    # Any weights without a rational relation tell the columns apart.
    groups, group = np.unique(np.exp(-np.arange(len(design)) / 3) @ design, return_inverse=True)
    return float(np.bincount(group, counts).min() if len(groups) <= len(design) else counts.sum())
