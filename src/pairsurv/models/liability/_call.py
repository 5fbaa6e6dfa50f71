"""The public call."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, FitError, check_choice, explains_arguments, listing
from pairsurv._types import Rows
from pairsurv.formula._syntax import Name, Node
from pairsurv.formula._terms import parse_argument
from pairsurv.frames._frame import Frame
from pairsurv.frames._read import read_formula
from pairsurv.inference._components import component_letters
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._parallel import whole_seed
from pairsurv.inference._summary import format_call
from pairsurv.inference._variance import VarianceOptions
from pairsurv.models._causes import chosen_causes
from pairsurv.models._cautions import cautioned, doubtful_counts
from pairsurv.models._patterns._review import review_families, review_pairs
from pairsurv.models._shared_entry import entry_cautions, read_start, round_ages
from pairsurv.models.liability import _cautions
from pairsurv.models.liability._estimator import DISEASE
from pairsurv.models.liability._fitted import Fitted
from pairsurv.models.liability._result import LiabilityFit
from pairsurv.models.liability._sample import Followed, follow, read_relations, specify
from pairsurv.relatives._base import check_relatives
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.relatives._twins import Twins
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable


@refuses_sampling
@explains_arguments
@savable
def liability(
    formula: str,
    data: object,
    horizon: float | None = None,
    cause: int | str = 1,
    relatives: Twins | Pedigree | None = None,
    components: str = "ACE",
    censoring: str = "auto",
    *,
    start_time: float | None = None,
    id: str | ArrayLike | None = None,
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
) -> LiabilityFit:
    """The liability-threshold model of having had a cause by a given age, for twins or a pedigree.

    A member has had the cause if a normal liability passes a threshold, which depends on covariates. The fit splits
    the liability's variance into the shares of genes and of the environment. It allows for censoring, for competing
    causes and, with twins, for a late entry.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ z + cluster(pair)"`` with one row a twin, ``"Surv2(x1, d1, x2, d2) ~ z1 | z2"`` with
        one row a pair, or ``"Surv(time, status) ~ z"`` for a pedigree. The status is read as in :func:`cuminc2`, and
        so is an entry, which twins must share. ``strata(g)`` gives each group its own threshold and its own shares.
    data : table
        Only pairs of which both members have a complete row are used.
    horizon : float, optional
        By default, a round age near the upper quartile of the cause's times.
    cause : int or str
        The cause's value in the status.
    relatives : Twins or Pedigree
        It must be given.
    components : str
        ``"ACE"``, ``"ADE"``, ``"AE"``, ``"CE"``, or other letters with E: A for additive genes, C for a shared home, D
        for dominance, and E for a member's own environment. ``"free"`` gives each relation a correlation of its own.
    censoring : str
        Variables on which entry and censoring may depend, as in ``"country + sex"``. The weights are estimated within
        their groups, and always within each relation and stratum. ``"auto"`` takes the formula's factors and binary
        covariates, as far as the groups stay large. ``"1"`` takes none.
    start_time : float, optional
        Estimate for the twins who are both free of all events just before this time.
    id : str or array, optional
        Who each row is in the pedigree.
    weights, weight_type, subset, cluster, na_action
        As in :func:`crossratio`. Relatives must have the same weight.
    se, n_boot, seed, n_jobs, progress
        As in :func:`crossratio`. The errors allow for the estimation of the weights. The intervals of the shares and
        the tests come from the likelihood, also with ``se="bootstrap"``.

    Returns
    -------
    LiabilityFit

    References
    ----------
    Holst, Scheike and Hjelmborg (2016), Computational Statistics and Data Analysis 93, 324-335.

    Examples
    --------
    >>> import pairsurv as ps
    >>> twins = ps.simulate.twins(20_000, censoring=95, seed=1)
    >>> fit = ps.liability("Surv2(x1, d1, x2, d2) ~ 1", twins, horizon=90, relatives=ps.Twins("zygosity"))
    >>> fit.heritability().round(2)
      component  estimate    se  lower  upper
    0         A      0.48  0.06   0.37   0.59
    1         C      0.19  0.05   0.10   0.29
    2         E      0.33  0.02   0.29   0.36
    """
    known = check_relatives(relatives)
    letters = None if isinstance(components, str) and components == "free" else component_letters(components)
    if weight_type == "members":
        raise ArgumentError(
            'liability() cannot honour weight_type="members": it gives relatives one weight, so it would be biased if '
            "each was sampled with a chance of its own. cuminc2() and survcopula() take such weights."
        )
    check_choice("weight_type", weight_type, ("auto", "counts", "sampling"))
    groups = _censoring_variables(censoring)
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame, table = read_formula(
        formula,
        data,
        call="liability",
        response=["Surv2", "Surv"],
        right="margins",
        entry=True,
        causes="always",
        intercept=True,
        also=(*map(Name, known._columns), *(groups or ())),
        id=id,
        **rows,
        na_action=na_action,
    )
    label = _one_cause(frame, cause)
    start = read_start(frame, start_time)
    relations, members = read_relations(frame, table, known)
    if start and not relations.are_twins:
        raise ArgumentError("start_time is for twins, and not for a pedigree.")
    followed = follow(relations, members, label, groups, start)
    age = _read_horizon(frame, followed, horizon)
    if se == "bootstrap":
        options = replace(options, seed=whole_seed(seed))
    fitted = Fitted(relations, followed, specify(relations, letters), age, options.units(relations.frame), options)
    frame = _reviewed(fitted, label, start)
    call = format_call(
        "liability",
        formula,
        horizon=age,
        cause=cause,
        relatives=relatives if relations.are_twins else None,
        components=components,
        censoring=censoring,
        start_time=start,
        id=id,
        **rows,
        se=se,
    )
    return LiabilityFit(call, frame, _coefficients(fitted), fitted, label)


def _censoring_variables(censoring: object) -> tuple[Node, ...] | None:
    if not isinstance(censoring, str):
        raise ArgumentError(f'censoring names variables, as in "country + sex"; got a {type(censoring).__name__}.')
    if censoring == "auto":
        return None
    terms = parse_argument(censoring, "censoring", [], []).terms
    return tuple(terms.variables)


def _one_cause(frame: Frame, cause: object) -> str:
    of_pairs = replace(frame, responses=(frame.responses * 2)[:2], times=(frame.times * 2)[:2])
    first, second = chosen_causes(of_pairs, cause, either=True)
    if first != second:
        raise ArgumentError(f"liability() is of one cause; got {cause!r}.")
    return first


def _read_horizon(frame: Frame, followed: Followed, horizon: object) -> float:
    histories = followed.histories
    if not histories.enters.any():
        raise ArgumentError("start_time is past the end of follow-up.")
    if horizon is None:
        times = histories.time[histories.cause == DISEASE]
        if not len(times):
            raise FitError("No member of a related pair has had the cause.")
        return float(round_ages(times, [0.75], histories.time.max())[0])
    age = frame.times[0].check_times("horizon", horizon)
    if age.shape != (1,) or not age[0] > 0:
        raise ArgumentError(f"horizon must be one positive time; got {horizon!r}. heritability() takes several.")
    return float(age[0])


def _reviewed(fitted: Fitted, cause: str, start: float | None) -> Frame:
    """Give the warnings, and return the frame with them among its notes."""
    frame = fitted.relations.frame
    followed = fitted.followed
    notes = _cautions.warn_unless_converged(fitted)
    if not fitted.usable.all():
        names = listing(np.array(followed.names)[~fitted.usable])
        count = (~fitted.usable[followed.histories.group]).sum()
        notes.append(f"{count:,} pairs are not used, because their kind is not followed to the horizon: {names}.")
    if fitted.relations.are_twins:
        pattern = review_pairs(frame, alike=True, causes=(cause, cause))
    else:
        pattern = review_families(frame, cause)
    cautions = [
        *doubtful_counts(frame),
        *pattern,
        *entry_cautions(followed.histories, fitted.weights, followed.names, start),
        *_cautions.short_follow_up(fitted),
        *_cautions.dependent_follow_up(fitted),
        *_cautions.outlying_values(fitted),
        *_cautions.misfit(fitted),
    ]
    return cautioned(replace(frame, notes=(*frame.notes, *notes)), cautions)


def _coefficients(fitted: Fitted) -> Coefficients:
    """The probit terms, of which an aliased one is NaN."""
    specification = fitted.specification
    q = len(specification.names)
    variance = fitted.variance
    replicates = variance.replicates
    if replicates is not None:
        replicates = replace(replicates, values=replicates.values[:, :q])
    df = variance.df[:q] if isinstance(variance.df, np.ndarray) else variance.df
    variance = replace(variance, covariance=variance.covariance[:q, :q], replicates=replicates, df=df)
    aliased = np.count_nonzero(specification.to_reported[:q], axis=1) == 0
    estimate = np.where(aliased, np.nan, fitted.reported[:q])
    return Coefficients(tuple(specification.names), estimate, variance.without(aliased))
