"""A member's survival under Clayton's or the normal copula, given all that is known of its relatives."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, DataError, check_level
from pairsurv._types import Bools, Floats
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._times import read_outcomes
from pairsurv.frames._frame import Frame
from pairsurv.frames._paths import read_paths
from pairsurv.frames._study import Study
from pairsurv.inference._intervals import survival_columns
from pairsurv.inference._joint_survival import check_size, in_blocks, warn_past_follow_up
from pairsurv.likelihood._clayton_clusters import ClaytonMass, WholeClusters
from pairsurv.margins._margin import Covariates
from pairsurv.models._subjects import covariates_of, read_newdata, row_labels
from pairsurv.models.survcopula._history import Conditional, by_normal_copula, links_in_cluster, links_in_pedigree
from pairsurv.models.survcopula._method import Method
from pairsurv.observations._observations import Observations
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.solvers._estimate import CopulaEstimate, HazardSlopes
from pairsurv.tables._table import Table


def _refuse_paths(frame: Frame, table: Table) -> None:
    if len(read_paths(frame, table).rows) > 1:
        raise DataError("given_relatives() takes one row for each member. For covariates that change, use predict().")


def _read_relatives(frame: Frame, table: Table) -> tuple[Observations, Covariates]:
    fitted = frame.source.table(frame.source.inside)
    if not len(table):
        raise DataError("relatives has no rows. Without them, use margins[0].predict().")
    _refuse_paths(frame, table)
    outcome = frame.source.outcomes[0]
    if outcome.entry is not None and outcome.type == "right":  # given their own times, their entries say nothing more
        outcome = type(outcome)(outcome.time, outcome.status)
    # The fitted rows tell whether a status of 1 is an event.
    (reading,) = read_outcomes([outcome], Evaluator(table), Evaluator(fitted), [], [])
    for name, rows in reading.gaps.items():
        if rows.any():
            raise DataError(f"In relatives, {name} is missing ({table.describe(rows)}). Drop those rows.")
    seen = reading.checked(slice(None), table)
    if seen.has_intervals:
        raise DataError("The relatives' events must have exact times.")
    return seen, covariates_of(frame.sides[0].encoder.encode_new(table))


def _choose_pedigree(study: Study, family: str, pedigree: object) -> Pedigree | None:
    """The pedigree that relates the member to the others, if the fit has one. It refuses fits that have no answer."""
    if family not in ("clayton", "normal") or study.has_two_outcomes:
        raise ArgumentError(
            "This needs Clayton's family or the normal, fitted to one row for each member. For pairs, see predict()."
        )
    if not isinstance(study.relatives, Pedigree):
        if pedigree is not None:
            raise ArgumentError("pedigree= is for a fit whose relatives= was a pedigree.")
        return None
    if family != "normal":
        raise ArgumentError("Only the normal family joins all members of a pedigree. For two relatives, see predict().")
    if pedigree is None:
        return study.relatives
    if not isinstance(pedigree, Pedigree):
        raise ArgumentError(f"pedigree must be a ps.Pedigree; got a {type(pedigree).__name__}.")
    if pedigree.household is None and "home" in study.dependence.encoder.columns:
        raise ArgumentError("The fit depends on who shares a home, so this pedigree needs household= too.")
    return pedigree


def _by_clayton(estimate: CopulaEstimate, design: Floats, hazards: Floats, event: Bools) -> Conditional:
    """Each of the m points is a cluster: the relatives, and last the member, censored at its time or at ``after``."""
    size = hazards.shape[1]
    clusters = WholeClusters(np.arange(size + 1) * (len(event) + 1), np.tile(np.append(event, False), size))
    theta = estimate.parameters(design)[0]
    above = ClaytonMass(clusters, np.delete(hazards, -1, axis=0).T.ravel(), theta)
    below = ClaytonMass(clusters, np.delete(hazards, -2, axis=0).T.ravel(), theta)
    if not np.isfinite(below.value).all():
        raise DataError("The fit gives these relatives' times, or survival to after=, no probability.")
    in_theta = above.terms(False).score[0] - below.terms(False).score[0]
    upper = above.in_hazards().reshape(size, -1).T
    lower = below.in_hazards().reshape(size, -1).T
    return Conditional(
        survival=np.where(np.isinf(hazards[-2]), 0.0, np.exp(above.value - below.value)),
        in_point=estimate.in_point(design, [in_theta]),
        in_hazards=np.vstack([(upper - lower)[:-1], upper[-1], -lower[-1]]),
    )


def given_relatives(
    method: Method,
    with_errors: bool,
    times: ArrayLike,
    relatives: object,
    newdata: object,
    level: float,
    after: float,
    pedigree: object,
) -> pd.DataFrame:
    study = method.sample.study
    estimate = method.estimate
    frame = study.margins[0]
    margin = estimate.margins[0]
    family = estimate.problem.family.name
    pedigree = _choose_pedigree(study, family, pedigree)
    check_level(level)
    table = read_newdata(pd.DataFrame(index=[0]) if newdata is None else newdata)
    _refuse_paths(frame, table)
    grid = frame.times[0].check_times("times", times).ravel()
    (since,) = frame.times[0].check_times("after", after)
    others = Table.of(relatives, "relatives")
    seen, known = _read_relatives(frame, others)
    if study.relatives is not None and pedigree is None and len(others) > 1:
        raise DataError("A twin has one twin, so relatives must have one row.")
    size = len(grid) * len(table)
    check_size(size * (len(known) + 1))
    subject = np.repeat(np.arange(len(table)), len(grid))
    grid = np.tile(grid, len(table))
    covariates = covariates_of(frame.sides[0].encoder.encode_new(table)).take(subject)
    until = (np.maximum(grid, since), np.full(size, since))
    of_relatives = margin.cumulative_hazard(seen.time, known)[:, None].repeat(size, axis=1)
    hazards = np.vstack([of_relatives, *(margin.cumulative_hazard(x, covariates) for x in until)])

    def of_member(row: int) -> Conditional:
        member = table.take(np.array([row]))
        if pedigree is None:
            links = links_in_cluster(study, member, len(others))
        else:
            links = links_in_pedigree(study, pedigree, member, others)
        return by_normal_copula(estimate, links, hazards[:, subject == row], seen.event, with_errors)

    with np.errstate(all="ignore"):
        if family == "clayton":
            design = study.dependence.encoder.encode_new(table).matrix[:, subject]
            found = _by_clayton(estimate, estimate.problem.dependence.transform @ design, hazards, seen.event)
        else:
            members = [of_member(row) for row in range(len(table))]
            found = Conditional(
                survival=np.concatenate([member.survival for member in members]),
                in_point=np.vstack([member.in_point for member in members]),
                in_hazards=np.hstack([member.in_hazards for member in members]),
            )
    survival = found.survival

    def variances(block: slice) -> Floats:
        points = np.arange(size)[block]
        parts = []
        for own_times, slopes in zip(until, found.in_hazards[-2:], strict=True):
            parts.append(HazardSlopes(0, own_times[points], covariates.take(points), slopes[points]))
        for k, time in enumerate(seen.time):
            relative = known.take(np.full(len(points), k))
            parts.append(HazardSlopes(0, np.full(len(points), time), relative, found.in_hazards[k, points]))
        gradient = estimate.gradient(found.in_point[points], parts)
        return np.array([method.errors.variances(gradient), method.errors.df(gradient)])

    if with_errors:
        with np.errstate(invalid="ignore"):
            variance, df = in_blocks(size, max(len(frame), 10_000), variances)
    else:
        variance = np.full(size, np.nan)
        df = np.inf
    warn_past_follow_up("a time", np.maximum(grid, seen.time.max()), margin.last_times[covariates.stratum], survival)
    values = pd.DataFrame(
        {"time": grid, **survival_columns(survival, survival * np.sqrt(variance), level, "log-log", df)}
    )
    if newdata is None:
        return values
    return pd.concat([values, row_labels(table).iloc[subject].reset_index(drop=True)], axis=1)
