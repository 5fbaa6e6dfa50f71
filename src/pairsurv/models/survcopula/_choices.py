"""What ``survcopula`` makes of its arguments, once it has seen the data; and what it cannot honour."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv.families._family import Family
from pairsurv.frames import _arrangement
from pairsurv.frames._arrangement import Arrangement
from pairsurv.frames._frame import Frame
from pairsurv.frames._pair import check_pairs
from pairsurv.inference._units import Units
from pairsurv.models._margins import MarginKind, step_kind
from pairsurv.models.survcopula._joint_method import MleMethod, SpmleMethod
from pairsurv.models.survcopula._method import Method, TwoStageMethod
from pairsurv.models.survreg._kind import ParametricKind, check_dist
from pairsurv.observations._clusters import Clusters
from pairsurv.tables._table import Table

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (TwoStageMethod, SpmleMethod, MleMethod)}


def has_entry(frames: Sequence[Frame]) -> bool:
    return any(x.entry is not None and x.entry.any() for frame in frames for x in frame.times)


def has_intervals(frames: Sequence[Frame]) -> bool:
    return any(x.has_intervals for frame in frames for x in frame.times)


def arrange(frame: Frame, table: Table, margins: str) -> Arrangement:
    if len(frame.times) == 2:
        return _arrangement.common(frame, table) if margins == "common" else _arrangement.separate(frame)
    if margins == "separate" and not frame.sides[0].encoder.has_strata:
        raise ArgumentError(
            'With one row for each member, margins="separate" cannot tell the members apart. '
            "Add strata(member) to the formula, or reshape with pairsurv.pair()."
        )
    Units.of(frame)  # refuses a lone cluster now, and not when its margin is first shown
    return _arrangement.long(frame, table)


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


def choose_method(method: str, kinds: Sequence[MarginKind]) -> type[Method]:
    frames = [kind.frame for kind in kinds]
    parametric = isinstance(kinds[0], ParametricKind)
    joint = MleMethod if parametric else SpmleMethod
    biased = "entry times" if has_entry(frames) else "terminal=" if frames[0].terminal is not None else ""
    if method == "auto":
        return joint if parametric or biased else TwoStageMethod
    if method == "two-stage" and biased:
        which = "the margin that the other event censors is" if biased == "terminal=" else "the margins are"
        raise ArgumentError(
            f'method="two-stage" cannot honour {biased}: fitted alone, {which} biased. Use method="{joint.name}", '
            "or crossreg()."
        )
    if method == "spmle" and parametric:
        cause = "takes no intervals" if has_intervals(frames) else "has margins of steps, and takes no dist="
        raise ArgumentError(
            f'method="spmle" {cause}. Use method="mle"; with dist="spline" its margins are flexible too.'
        )
    if method == "mle" and not parametric:
        raise ArgumentError('method="mle" needs a dist=, such as "weibull". For margins of any shape, use "spmle".')
    return METHODS[method]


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
    if likelihood != "pairwise" and not obstacle:
        return True
    if has_entry(arranged.margins):
        raise ArgumentError(
            "A cluster is seen only if all its members outlast their entries, which a pairwise likelihood cannot allow "
            'for. In clusters above two, entry needs family="clayton", a dist=, and no intervals.'
        )
    check_pairs(arranged.clusters, "Use Clayton's full likelihood, or split the largest clusters at random.")
    return False


def units_of_clusters(units: Units, clusters: Clusters) -> Units:
    """Above pairs, the few clusters with many extreme times hold most of the variance, so intervals use Student's t.

    A few large clusters are a small sample however many rows they hold, and get the whole correction.
    """
    if clusters.largest <= 2:
        return units
    few = np.all(units.weights == 1) and Units(np.ones(len(clusters.of_row)), clusters.of_row).has_few_clusters()
    return replace(units, cluster=np.arange(len(clusters)) if few else units.cluster, corrected=True)
