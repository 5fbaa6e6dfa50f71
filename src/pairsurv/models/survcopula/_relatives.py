"""A member's survival under Clayton's model, given all that is known of its relatives."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, DataError, check_level
from pairsurv._types import Floats
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._times import read_outcomes
from pairsurv.frames._frame import Frame
from pairsurv.frames._paths import read_paths
from pairsurv.inference._intervals import survival_columns
from pairsurv.inference._joint_survival import check_size, in_blocks, warn_past_follow_up
from pairsurv.likelihood._clayton_clusters import ClaytonMass, WholeClusters
from pairsurv.margins._margin import Covariates
from pairsurv.models._subjects import covariates_of, read_newdata, row_labels
from pairsurv.models.survcopula._method import Method
from pairsurv.observations._observations import Observations
from pairsurv.solvers._estimate import HazardSlopes
from pairsurv.tables._table import Table


def _refuse_paths(frame: Frame, table: Table) -> None:
    if len(read_paths(frame, table).rows) > 1:
        raise DataError("given_relatives() takes one row for each member. For covariates that change, use predict().")


def _read_relatives(frame: Frame, relatives: object) -> tuple[Observations, Covariates]:
    table = Table.of(relatives, "relatives")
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
    if (seen := reading.checked(slice(None), table)).has_intervals:
        raise DataError("The relatives' events must have exact times.")
    return seen, covariates_of(frame.sides[0].encoder.encode_new(table))


def given_relatives(
    method: Method, with_errors: bool, times: ArrayLike, relatives: object, newdata: object, level: float, after: float
) -> pd.DataFrame:
    study = method.sample.study
    estimate = method.estimate
    (frame, *_) = study.margins
    margin = estimate.margins[0]
    side = study.dependence
    if estimate.problem.family.name != "clayton" or study.has_two_outcomes:
        raise ArgumentError("This needs Clayton's family, fitted to one row for each member. For pairs, see predict().")
    check_level(level)
    table = read_newdata(pd.DataFrame(index=[0]) if newdata is None else newdata)
    _refuse_paths(frame, table)
    grid = frame.times[0].check_times("times", times).ravel()
    (since,) = frame.times[0].check_times("after", after)
    (seen, known) = _read_relatives(frame, relatives)
    size = len(grid) * len(table)
    check_size(size * (len(known) + 1))
    subject = np.repeat(np.arange(len(table)), len(grid))
    grid = np.tile(grid, len(table))
    covariates = covariates_of(frame.sides[0].encoder.encode_new(table)).take(subject)
    design = estimate.problem.dependence.transform @ side.encoder.encode_new(table).matrix[:, subject]
    hazards = margin.cumulative_hazard(seen.time, known)
    until = (np.maximum(grid, since), np.full(size, since))

    # Each point is a cluster: the relatives, and last the member, censored at its time or at ``after``.
    clusters = WholeClusters(np.arange(size + 1) * (len(known) + 1), np.tile(np.append(seen.event, False), size))
    with np.errstate(all="ignore"):
        rows = (np.column_stack([np.tile(hazards, (size, 1)), margin.cumulative_hazard(t, covariates)]) for t in until)
        above, below = (ClaytonMass(clusters, x.ravel(), estimate.parameters(design)[0]) for x in rows)
        survival = np.where(
            np.isinf(margin.cumulative_hazard(until[0], covariates)), 0.0, np.exp(above.value - below.value)
        )
        in_theta = above.terms(False).score[0] - below.terms(False).score[0]
        upper, lower = (x.in_hazards().reshape(size, -1).T for x in (above, below))
    if not np.isfinite(below.value).all():
        raise DataError("The fit gives these relatives' times, or survival to after=, no probability.")

    def variances(block: slice) -> Floats:
        points = np.arange(size)[block]
        parts = [
            HazardSlopes(0, t[points], covariates.take(points), x[points])
            for t, x in zip(until, (upper[-1], -lower[-1]), strict=True)
        ]
        for k, time in enumerate(seen.time):
            parts.append(
                HazardSlopes(
                    0, np.full(len(points), time), known.take(np.full(len(points), k)), (upper - lower)[k, points]
                )
            )
        gradient = estimate.gradient(estimate.in_point(design[:, points], [in_theta[points]]), parts)
        return np.array([method.errors.variances(gradient), method.errors.df(gradient)])

    with np.errstate(invalid="ignore"):
        variance, df = (
            in_blocks(size, max(len(frame), 10_000), variances) if with_errors else (np.full(size, np.nan), np.inf)
        )
    warn_past_follow_up("a time", np.maximum(grid, seen.time.max()), margin.last_times[covariates.stratum], survival)
    values = pd.DataFrame(
        {"time": grid, **survival_columns(survival, survival * np.sqrt(variance), level, "log-log", df)}
    )
    return (
        values
        if newdata is None
        else pd.concat([values, row_labels(table).iloc[subject].reset_index(drop=True)], axis=1)
    )
