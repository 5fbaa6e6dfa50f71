"""The public call."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, ConvergenceWarning, FormulaError, explains_arguments, warn
from pairsurv._types import Floats, Ints, Rows
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._terms import Terms
from pairsurv.frames._frame import Frame, build_side, reference_notes
from pairsurv.frames._read import read_formula
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._summary import format_call
from pairsurv.inference._variance import Variance, VarianceOptions
from pairsurv.margins._subdistribution import SubdistributionData
from pairsurv.models._causes import has_cause
from pairsurv.models._cautions import cautioned, doubtful_counts
from pairsurv.models._incidence import one_incidence
from pairsurv.models._margin_fit import infinite_note
from pairsurv.models._subjects import covariates_of
from pairsurv.models.cifreg._censoring import SMALLEST_GROUP, are_large, crossed, dependent_censoring
from pairsurv.models.cifreg._estimator import FineGray, Standardised, replicate
from pairsurv.models.cifreg._result import CifRegFit
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable
from pairsurv.tables._table import Table

# Breslow's rule shrinks a coefficient by about half of the share of a risk set that fails together.
_MOST_TIED = 0.1
# Of a standardised coefficient. A variance below this is rounding noise.
_NO_SPREAD = 1e-14
_FEWEST_STRATA = 10  # that can serve as clusters


@refuses_sampling
@explains_arguments
@savable
def cifreg(
    formula: str,
    data: object,
    cause: object = 1,
    *,
    censoring: str = "auto",
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
    se: str = "auto",
    n_boot: int = 1000,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CifRegFit:
    """Fine and Gray's regression for the cumulative incidence of one of several competing causes.

    Parameters
    ----------
    formula : str
        ``"Surv(time, factor(status)) ~ x + z"``. The status is a factor whose first level is censoring, or a number
        that is 0 for censoring. It may have ``strata()``, ``cluster()`` and ``offset()``. Delayed entry is refused.
    data : table
        One row for each subject.
    cause : label
        The value of the status whose incidence is modelled.
    censoring : str
        The terms whose groups each get their own Kaplan-Meier curve of censoring, such as
        ``"country + cut(birth_year, 5)"``, or ``"1"`` for one curve. ``"auto"`` gives each stratum its own, unless the
        strata are small. The fit warns if censoring depends on its covariates in a way that biases it.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.
    se : {"auto", "influence", "bootstrap", "none"}
        As in :func:`crossratio`. All allow for the estimation of the censoring curves.
    n_boot, seed, n_jobs, progress
        As in :func:`crossratio`.

    Returns
    -------
    CifRegFit

    References
    ----------
    Fine and Gray (1999), Journal of the American Statistical Association 94, 496-509.

    Examples
    --------
    >>> import pairsurv as ps
    >>> colon = ps.datasets.load("colon").query("rx != 'Lev'")
    >>> colon["first"] = colon["d1"].where(colon["d1"] == 1, 2 * colon["d2"])  # 1: relapse, 2: death without one
    >>> fit = ps.cifreg("Surv(x1, factor(first)) ~ rx", colon, cause=1)
    >>> fit.tidy(exponentiate=True)["estimate"].round(2).item()
    0.6
    """
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    if not isinstance(censoring, str):
        raise ArgumentError(f'censoring must be terms, such as "country", or "auto"; got {censoring!r}.')
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame, table = read_formula(
        formula,
        data,
        call="cifreg",
        response=["Surv"],
        right="covariates",
        **rows,
        na_action=na_action,
        entry=True,
        causes="always",
        extras={} if censoring == "auto" else {"censoring": censoring},
    )
    label = one_incidence(frame, cause, "cifreg()")
    copies = frame.weights if frame.weights_are_counts else np.ones(len(frame))
    frame = _with_small_strata_as_clusters(frame, copies)
    units = options.units(frame)
    frame = _with_censoring_groups(frame, table, copies)
    group = frame.extras["censoring"].design.stratum
    (times,) = frame.times
    design = frame.sides[0].design
    wanted = has_cause(times, label)
    sample = SubdistributionData(times.time, times.event, wanted, design.stratum, group)
    covariates = Standardised(covariates_of(design), np.flatnonzero(wanted))
    estimate = FineGray(sample, covariates, frame.weights)
    for note in infinite_note(frame, estimate):  # type: ignore[arg-type]
        warn(note, ConvergenceWarning)

    has_maximum = estimate.estimable & ~estimate.no_maximum
    influence = np.nan_to_num(estimate.coefficient_influence)
    variance = options.variance(units, has_maximum, lambda: influence, partial(replicate, sample, covariates))
    variance = variance.without(~has_maximum).unless_vanished(_NO_SPREAD / covariates.scale**2)
    spread = np.sqrt(np.diag(Variance.sandwich(units, influence).covariance)) * has_maximum
    cautions = [
        *doubtful_counts(frame),
        *_small_groups(frame, group, copies),
        *dependent_censoring(frame, estimate, group, copies, spread),
        *_heavy_ties(estimate),
    ]
    call = format_call("cifreg", formula, cause=cause, censoring=censoring, **rows, se=se)
    coefficients = Coefficients(tuple(design.names), estimate.coefficients, variance)
    return CifRegFit(call, cautioned(frame, cautions), coefficients, label, estimate)


def _with_small_strata_as_clusters(frame: Frame, copies: Floats) -> Frame:
    """The rows of a stratum share its score. Taken as independent, matched pairs lose half the variance."""
    stratum = frame.sides[0].design.stratum
    if stratum.max() + 1 < _FEWEST_STRATA or are_large(stratum, copies):
        return frame
    if frame.cluster is None:
        note = "The strata are small, so each is a cluster of the standard errors."
        return replace(frame, cluster=stratum, notes=(*frame.notes, note))
    if crossed(stratum, frame.cluster).max() == stratum.max():
        return frame
    caution = (
        "The strata are small, and some are split between clusters, so the standard errors are too small. Choose "
        "clusters that hold whole strata, or leave cluster() out."
    )
    return cautioned(frame, [caution])


def _with_censoring_groups(frame: Frame, table: Table, copies: Floats) -> Frame:
    """The frame whose extra side "censoring" has the groups as its strata."""
    (side,) = frame.sides
    notes = frame.notes
    if "censoring" in frame.extras:
        named = frame.extras["censoring"]
        terms = named.encoder.terms
        if terms.offsets or terms.clusters:
            raise FormulaError("censoring names groups, and has no use for offset() or cluster().")
        variables = (*terms.covariates, *terms.strata)
        notes = (*(x for x in notes if x not in reference_notes([side, named])), *reference_notes([side]))
    else:
        variables = side.encoder.terms.strata if are_large(side.design.stratum, copies) else ()
    text = " + ".join(map(str, variables)) or "1"
    groups = build_side(text, Terms((), True, variables, (), ()), Evaluator(table), False)
    return replace(frame, extras={"censoring": groups}, notes=notes)


def _small_groups(frame: Frame, group: Ints, copies: Floats) -> list[str]:
    if not group.any() or are_large(group, copies):
        return []
    return [
        f"censoring={frame.extras['censoring'].text!r} makes {group.max() + 1:,} groups, and many subjects are in one "
        f"of fewer than {SMALLEST_GROUP}. Such curves of censoring bias the fit. Merge groups, or use cut()."
    ]


def _heavy_ties(estimate: FineGray) -> list[str]:
    if not estimate.estimable.any() or estimate.tied_share <= _MOST_TIED:
        return []
    return [
        f"The times are coarse: about {estimate.tied_share:.0%} of those at risk have the cause at one recorded time. "
        "Breslow's rule for ties then shrinks the coefficients towards 0. Use finer times, if there are any."
    ]
