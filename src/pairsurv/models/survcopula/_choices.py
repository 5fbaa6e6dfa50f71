"""What ``survcopula`` makes of its arguments, once it has seen the data; and what it cannot honour."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv.families._family import Family
from pairsurv.families._normal import LinearNormal
from pairsurv.frames._pair import check_pairs
from pairsurv.frames._study import Study
from pairsurv.inference._units import FEW_CLUSTERS, Units
from pairsurv.models._margins import MarginKind, step_kind
from pairsurv.models._terminal import shared_times
from pairsurv.models.survcopula._joint_method import MleMethod, SpmleMethod
from pairsurv.models.survcopula._method import Method, TwoStageMethod
from pairsurv.models.survreg._kind import ParametricKind, check_dist
from pairsurv.numerics._threads import in_parallel
from pairsurv.solvers._problem import CopulaProblem, Dependence

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (TwoStageMethod, SpmleMethod, MleMethod)}


def choose_margins(
    study: Study, dist: str | Sequence[str | None] | None, df: int | None, ties: str
) -> list[MarginKind]:
    """A margin without a distribution is one of steps, unless the data need a smooth one."""
    frames = study.margins
    needs_smooth = [frame.times[0].has_intervals or study.probands is not None for frame in frames]
    if dist is None:
        dists: list[str | None] = ["spline" if any(needs_smooth) else None] * len(frames)
    else:
        given = list(dist) if np.ndim(dist) else [dist] * 2  # type: ignore[arg-type]
        check_dist([str(name) for name in given if name is not None], None)
        if len(given) != 2 or (len(frames) == 1 and given[0] != given[1]):
            raise ArgumentError(
                "dist is one name, or with separate margins and one row for each pair, one for each member."
            )
        dists = [name or ("spline" if smooth else None) for name, smooth in zip(given, needs_smooth, strict=False)]  # type: ignore[misc]
    check_dist([name for name in dists if name is not None], df)

    def kind(k: int) -> MarginKind:
        name = dists[k]
        return step_kind(frames[k], ties) if name is None else ParametricKind(frames[k], name, df)

    return list(in_parallel(kind, range(len(frames))))


def valid_alone(study: Study) -> int | None:
    """Of two events in order, the margin that can be estimated alone: the terminal one, or the first gap's.

    Under delayed entry neither can, since a pair is seen only if both members outlast their entries.
    """
    if len(study.margins) == 1 or study.has_entry:
        return None
    return 0 if study.by_cluster.serial else study.by_cluster.terminal


def _needs_joint_likelihood(study: Study) -> str:
    """What biases a margin that is fitted alone, if anything does."""
    if study.probands is not None:
        return "proband="
    if study.has_entry:
        return "entry times"
    if not study.by_cluster.in_order:
        return ""
    return "events in order with common margins" if len(study.margins) == 1 else "events in order"


def _needs_two_stages(study: Study, kinds: Sequence[MarginKind]) -> str:
    """What the joint likelihood cannot take, if there is anything."""
    if study.clusters.row_factors is not None:
        return 'weight_type="members", since it has one weight for each cluster'
    if len({isinstance(kind, ParametricKind) for kind in kinds}) > 1:
        return "a margin of steps beside a parametric one"
    return ""


def choose_method(method: str, study: Study, kinds: Sequence[MarginKind]) -> tuple[type[Method], int | None]:
    """The solver, and the margin that a joint one holds at its fit alone."""
    parametric = isinstance(kinds[0], ParametricKind)
    joint = MleMethod if parametric else SpmleMethod
    biased = _needs_joint_likelihood(study)
    obstacle = _needs_two_stages(study, kinds)
    if obstacle:
        if biased or method not in ("auto", "two-stage"):
            reason = biased or f'method="{method}"'
            raise ArgumentError(f"With {reason} the fit needs the joint likelihood, which cannot take {obstacle}.")
        return TwoStageMethod, None
    first_stage = valid_alone(study)
    if method in ("auto", "two-stage") and first_stage is not None:
        return joint, first_stage
    if method == "auto":
        return (joint if parametric or biased else TwoStageMethod), None
    if method == "two-stage" and biased:
        other = "" if study.probands is not None else ", or crossreg()"
        raise ArgumentError(
            f'method="two-stage" cannot honour {biased}: fitted alone, the margins are biased. Use '
            f'method="{joint.name}"{other}.'
        )
    if method == "spmle" and parametric:
        cause = "takes no intervals" if study.has_intervals else "has margins of steps, and takes no dist="
        if study.probands is not None:
            cause = "would put its steps at the probands' times too, of which the likelihood says nothing"
        raise ArgumentError(
            f'method="spmle" {cause}. Use method="mle"; with dist="spline" its margins are flexible too.'
        )
    if method == "mle" and not parametric:
        raise ArgumentError('method="mle" needs a dist=, such as "weibull". For margins of any shape, use "spmle".')
    return METHODS[method], None


def choose_likelihood(likelihood: str, study: Study, family: Family, method: type[Method]) -> Study:
    """The study, with whole clusters if the likelihood is Clayton's for those, and otherwise in pairs.

    On clusters of two, the likelihood of the pairs is the full one.
    """
    # Clusters that differ in size under delayed entry may hold whoever was alive then.
    differ = study.margins[0].n_alone > 0 or np.ptp(study.clusters.sizes) > 0
    study = replace(study, of_survivors=bool(study.has_entry and differ and likelihood != "full"))
    lacking = {
        f"the {family.name} family": family.name != "clayton",
        "intervals": study.has_intervals,
        'method="spmle"': method is SpmleMethod,
        'weight_type="members"': study.clusters.row_factors is not None,
    }
    obstacle = next((name for name, applies in lacking.items() if applies), "")
    if study.whole and likelihood == "full" and obstacle:
        raise ArgumentError(
            f'In clusters above two, there is no full likelihood with {obstacle}. Use likelihood="pairwise".'
        )
    if study.whole and likelihood != "pairwise" and not obstacle and not study.of_survivors:
        return study
    if study.whole:
        check_pairs(study.clusters, "Use Clayton's full likelihood, or split the largest clusters at random.")
    return study.in_pairs()


def problem_of(study: Study, kinds: Sequence[MarginKind], family: Family, first_stage: int | None) -> CopulaProblem:
    frame = study.by_cluster
    shared = None
    just_before = None
    if frame.serial:
        # A gap that never began has no unit of time in which an event could be seen.
        just_before = np.append(np.zeros(len(frame), dtype=bool), ~frame.times[0].event)
    elif frame.composite:
        # A composite time hides an event that came in the unit of time of the terminal one.
        just_before = shared_times(frame).ravel()
    elif frame.terminal is not None:
        shared = shared_times(frame).ravel()
    return CopulaProblem(
        models=[kind.model for kind in kinds],
        clusters=study.clusters,
        pairs=study.pairs,
        dependence=Dependence(study.dependence.design.matrix, study.pairs.complete, bool(study.shares)),
        family=LinearNormal() if study.shares else family,
        entered=study.entered,
        probands=study.probands,
        shared=shared,
        whole=study.whole,
        just_before=just_before,
        first_stage=first_stage,
    )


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
    if units.cluster is not None:  # groups of clusters, whose number the units have judged already
        return replace(units, corrected=True) if sandwich else units
    owner = clusters.of_row[clusters.complete[clusters.of_row] & (clusters.member >= 0)]
    repeated = units.are_counts and units.weights.max() > 1
    informative = Units(units.weights[owner], np.unique(owner, return_inverse=True)[1], clusters_repeat=repeated)
    if informative.has_few_clusters():
        return replace(units, cluster=None if repeated else np.arange(len(clusters)), corrected=True)
    return replace(units, corrected=True) if sandwich else units


def _fewest_pairs(units: Units, problem: CopulaProblem) -> float:
    """The number of complete pairs; or if the dependence has a few groups, that of the smallest."""
    complete = problem.pairs.complete
    counts = units.case_weights[problem.pairs.cluster[complete]] if units.are_counts else np.ones(complete.sum())
    if problem.dependence.is_constant:
        return float(counts.sum())
    design = problem.dependence.matrix[:, complete]
    # Any weights without a rational relation tell the columns apart.
    groups, group = np.unique(np.exp(-np.arange(len(design)) / 3) @ design, return_inverse=True)
    return float(np.bincount(group, counts).min() if len(groups) <= len(design) else counts.sum())
