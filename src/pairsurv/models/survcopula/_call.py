"""The public call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pairsurv._errors import (
    ArgumentError,
    check_choice,
    check_flag,
    explains_arguments,
)
from pairsurv._types import Rows
from pairsurv.families._lookup import get_family
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Node
from pairsurv.frames._request import parse_right_side
from pairsurv.frames._study import Study, read_study, with_probands
from pairsurv.inference._summary import format_call, unless
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._cox import TIES
from pairsurv.models._cautions import cautioned
from pairsurv.models.survcopula import _choices
from pairsurv.models.survcopula._checks import cautions_of_fit, cautions_of_sample
from pairsurv.models.survcopula._kin import Relations, read_kin
from pairsurv.models.survcopula._members import require_told_apart
from pairsurv.models.survcopula._method import Sample, TwoStageMethod
from pairsurv.models.survcopula._result import CopulaFit, copula_result
from pairsurv.numerics._threads import sharing_cores
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.relatives._twins import Twins
from pairsurv.sampling._design import IntervalSampling
from pairsurv.sampling._frame import read_sampled
from pairsurv.saved._origin import savable
from pairsurv.tables._table import Table
from pairsurv.tables._values import Unusable, as_numbers


@explains_arguments
@savable
def survcopula(
    formula: str,
    data: object,
    family: str = "clayton",
    method: str = "auto",
    margins: str = "auto",
    dependence: str = "1",
    *,
    id: str | ArrayLike | None = None,
    relatives: Pedigree | Twins | None = None,
    components: str | None = None,
    proband: str | None = None,
    dist: str | Sequence[str | None] | None = None,
    df: int | None = None,
    likelihood: str = "auto",
    rotation: int = 0,
    sampling: IntervalSampling | None = None,
    ties: str = "efron",
    robust: bool | None = None,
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
) -> CopulaFit:
    """A copula that joins the survival functions of the two times.

    Parameters
    ----------
    formula : str
        For one row a pair, ``"Surv2(x1, d1, x2, d2) ~ covariates"``, as in :func:`crossratio`. Inside ``Surv2``,
        ``type="interval2"`` makes the arguments the ends of two intervals, ``entry1=`` and ``entry2=`` give delayed
        entry, and ``terminal=2`` (or 1) says that this member's event ends follow-up for the other. With that,
        ``composite=TRUE`` says that the other time counts the terminal event too, as progression-free survival does.
        ``serial=TRUE`` says that the second time starts when the first ends. For one row a
        member, ``"Surv(time, status) ~ covariates + cluster(id)"``, with any response of :func:`survreg` and clusters
        of any size. The margins are then common, and ``strata()`` separates their baselines.
    data : table
    family : {"clayton", "gumbel", "frank", "normal", "joe", "plackett", "bb1", "amh"}
        The parameter is that of R's ``copula``. Gumbel's and Joe's have no negative dependence, and nor has
        ``"bb1"``, whose two parameters are Clayton's ``theta`` and Gumbel's, called ``delta``.
    method : {"auto", "two-stage", "spmle", "mle"}
        ``"two-stage"`` fits the margins first, as if the members were independent, and then the copula. The others
        maximise one likelihood over both: ``"spmle"`` with margins of any shape, and ``"mle"`` with those of ``dist``.
        If the family is right that is efficient; if it is wrong, the margins are biased too. Of two events in order,
        only the terminal one or the first gap can be fitted alone, so there the second stage also fits the other
        margin. ``"auto"`` takes two stages for such events if they have separate margins and no entry, and for other
        pairs unless there is a ``dist``, an interval or an entry.
    margins : {"auto", "separate", "common"}
        ``"auto"`` is separate for one row a pair, and common for one row a member.
        ``"common"`` gives both members one baseline and one set of coefficients. The two sides of ``|`` then match
        by position, as in ``~ trt1 + age | trt2 + age``.
    dependence : str
        A right-hand side for the copula's parameter, on its link scale, such as ``"zygosity"``. For ``"bb1"`` it
        is ``log(theta)`` that is regressed, and ``delta`` is the same for all.
    relatives : Pedigree or Twins, optional
        Makes the likelihood that of the related pairs. A pedigree needs ``id``. ``dependence`` may then use each
        pair's ``relation`` and ``kinship``, as in ``"0 + relation"``.
    components : str, optional
        With ``relatives`` and the normal family, in place of ``dependence``: E with any of A (additive genes), C (a
        shared home) and D (dominance), as in ``"ACE"``. See :meth:`CopulaFit.heritability`.
    rotation : {0, 90, 180, 270}
        Swaps early and late for the first member (90), for the second (270), or for both (180). By 90 or 270 the
        dependence changes sign. Frank's, Plackett's and the normal family gain nothing by it, and refuse it.
    id : str or array, optional
        With one row a member, it names the member. ``Surv(start, stop, status)`` may then give a member several rows,
        with covariates that change from one to the next. The rows must follow each other without a gap.
    proband : str, optional
        With one row a member, the column that marks the one through whom each cluster came into the sample. The
        likelihood is then conditional on that member's outcome.
    dist : str or pair of str, optional
        A distribution of :func:`survreg`, for both margins or for each. By default the margins are Kaplan-Meier or Cox;
        but with intervals or probands they are ``"spline"``. ``None`` in a pair is that default, as in
        ``(None, "weibull")``. Here each stratum has its own intercept, as well as its own shapes.
    df : int, optional
        For a spline, as in :func:`survreg`.
    likelihood : {"auto", "full", "pairwise"}
        For clusters above two. Only Clayton's family has the ``"full"`` one, which ``"auto"`` takes where it can.
        ``"pairwise"`` adds the log likelihoods of all pairs within clusters. Under delayed entry, ``"full"`` takes a
        cluster to be seen only if all its members outlast their entries. If the clusters differ in size, the default
        takes each to hold whoever outlasted: it counts all pairs alike, and drops a member who is alone.
    sampling : IntervalSampling, optional
        The design of a registry. The standard errors include its fitted intensity's share.
    robust : bool, optional
        For a joint fit: the sandwich variance, not the inverse information. It is the default with clusters of pairs,
        with few large clusters, and with weights that are not whole numbers. A two-stage or pairwise fit always has it.
    ties, weights, weight_type, subset, cluster, na_action, se, n_boot, seed, n_jobs, progress
        As in :func:`crossratio`. With one row a member, the rows of a cluster need the same weight, unless
        ``weight_type="members"``; and beside a term ``cluster()``, ``cluster=`` groups the clusters. ``"spmle"``
        treats ties exactly, and ``ties`` only sets its start.

    Returns
    -------
    CopulaFit

    References
    ----------
    Shih and Louis (1995), Biometrics 51, 1384-1399. Glidden (2000), Lifetime Data Analysis 6, 141-156.
    Li, Prentice and Lin (2008), Harvard University Biostatistics Working Paper 85.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = ps.datasets.load("retinopathy")
    >>> fit = ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", eyes)
    >>> fit.coef().round(4).to_dict()
    {'theta': 0.9518}
    >>> joint = ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", eyes, "normal", "spmle")
    >>> joint.confint(method="profile").round(2)
         lower  upper
    rho   0.16   0.51
    """
    chosen = get_family(family, rotation)
    check_choice("method", method, ["auto", *_choices.METHODS])
    check_choice("likelihood", likelihood, ("auto", "full", "pairwise"))
    check_choice("margins", margins, ("auto", "separate", "common"))
    check_choice("ties", ties, TIES)
    if robust is not None:
        check_flag("robust", robust)
    options = VarianceOptions(se, n_boot, seed, n_jobs, progress)
    if sampling is not None and margins == "common":
        raise ArgumentError('margins="common" cannot honour sampling=: an onset age is no time after onset.')
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    if sampling is not None and proband is not None:
        raise ArgumentError("sampling= and proband= are two ways in which a sample was selected. Give one.")
    if not isinstance(proband, str | None):
        raise ArgumentError(f'proband must name a column, as in proband="is_proband"; got a {type(proband).__name__}.')
    proband_node = None if proband is None else parse_right_side(proband, "proband")
    if sampling is not None and relatives is not None:
        raise ArgumentError("sampling= is for two times of one subject, and cannot honour relatives=.")
    kin = read_kin(relatives, components, dependence, chosen, data)
    also = () if proband_node is None else (proband_node,)
    read = partial(
        read_sampled,
        formula,
        data,
        sampling,
        call="survcopula",
        response=["Surv2", "Surv"],
        right="margins",
        **rows,
        id=id,
        also=also if kin is None else also + kin.variables,
        na_action=na_action,
        extras={"dependence": dependence if kin is None else "1"},
        entry=sampling is None,
        terminal=True,
        composite=True,
        serial=sampling is None,
        lone_entrants=likelihood == "full",
        intervals=sampling is None,
        n_jobs=n_jobs,
    )
    frame, table = read()
    relations = None
    if kin is None:
        study = read_study(frame, table, margins)
    else:
        relations = Relations.of(kin, frame, table)
        if likelihood != "full":
            relations = relations.without_lone_entrants(read)
        table = relations.table
        study = relations.study(margins, cluster)
    study = _with_probands(study, table, proband_node)
    n_rows = sum(map(len, study.margins))
    with sharing_cores(n_jobs, n_rows):
        kinds = _choices.choose_margins(study, dist, df, ties)
    solver, first_stage = _choices.choose_method(method, study, kinds)
    if relations is None:
        study = _choices.choose_likelihood(likelihood, study, chosen, solver)
    else:
        study = relations.in_pairs(study, likelihood)
    in_stages = solver is TwoStageMethod or first_stage is not None
    frame = cautioned(study.by_cluster, cautions_of_sample(study, kinds, not in_stages))
    study = replace(study, by_cluster=frame)
    problem = _choices.problem_of(study, kinds, chosen, first_stage)
    units = options.units(frame)
    sandwich = in_stages or problem.is_composite or bool(robust)
    if se == "auto" and (sandwich or robust is None):
        units = _choices.units_of_clusters(units, problem, sandwich)
    call = format_call(
        "survcopula",
        formula,
        family=family,
        rotation=rotation or None,
        method=method,
        margins=margins,
        dependence=unless(dependence, "1"),
        id=id,
        relatives=relatives,
        components=components,
        proband=proband,
        dist=dist,
        df=df,
        likelihood=likelihood,
        sampling=sampling,
        ties=unless(ties, "efron"),
        robust=robust,
        **rows,
        se=se,
    )
    with sharing_cores(n_jobs, n_rows):
        sample = Sample(study, kinds, problem.fit_margins(frame.weights), units, robust, _choices.valid_alone(study))
        require_told_apart(chosen, study)
        fitted = solver(sample, problem)
        result = copula_result(call, fitted, options)
        return replace(result, _frame=cautioned(frame, cautions_of_fit(fitted)))


def _with_probands(study: Study, table: Table, proband: Node | None) -> Study:
    if proband is None:
        return study
    if study.has_two_outcomes:
        raise ArgumentError('proband= needs one row for each member, as in "Surv(age, status) ~ cluster(family)".')
    evaluator = Evaluator(table)
    with evaluator.blame(f"the proband {proband}"):
        values = as_numbers(evaluator.column(proband))
        others = (values != 0) & (values != 1)
        if others.any():
            raise Unusable("there are values other than TRUE and FALSE, or 1 and 0", others, "Write a comparison.")
    return with_probands(study, values == 1)
