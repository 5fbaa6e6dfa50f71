"""Checks of a copula model against its data. Each returns the text of a warning, or nothing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pairsurv._errors import FitError, listing
from pairsurv._types import Floats
from pairsurv.formula._syntax import column_names
from pairsurv.frames._related import PAIR_TERMS
from pairsurv.frames._study import Study
from pairsurv.inference._hypotheses import wald_test
from pairsurv.inference._summary import quote_p
from pairsurv.inference._variance import Variance
from pairsurv.margins._margin import Covariates, MarginModel
from pairsurv.margins._parametric import Parametric, ParametricCurves
from pairsurv.models._cautions import doubtful_counts
from pairsurv.models._edge import EDGE, held_by_the_edge
from pairsurv.models._margins import MarginKind
from pairsurv.models._patterns._review import review_study
from pairsurv.models._patterns._switches import changes_at_partners_events
from pairsurv.models._terminal import shared_times
from pairsurv.models.survcopula._in_order import moved_by_the_copula, seen_at_scans, varies_with_covariates
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._score_test import score_test
from pairsurv.models.survcopula._shares import too_alike
from pairsurv.models.survcopula._ties import moved_by_ties
from pairsurv.models.survreg._kind import ParametricKind, coarse_times
from pairsurv.numerics._linalg import independent_columns
from pairsurv.numerics._segments import centred_within, totals
from pairsurv.observations._observations import Observations
from pairsurv.solvers._joint import Joint
from pairsurv.solvers._scores import AddedScores, of_shape_alone, of_shape_in_joint_fit

_LEVEL = 0.01
_LEVEL_OF_SHAPE = 0.001
_FIRST_EVENTS = 30
_UNSEEN_HAZARD = 0.5
# Standard errors of bias from one member. The two together then make half of one.
_UNSEEN_ERRORS = 0.25
_FIRST_ENTRIES = 0.01  # a share, so that one early row cannot hide a late start
_LEAST_CARRIED_BACK = 0.2  # a cumulative hazard
_NEAR_THE_EDGE = 0.25  # of what is 1 at the origin and 0 at the edge


def cautions_of_sample(study: Study, kinds: Sequence[MarginKind], joint: bool) -> list[str]:
    pairs = study.by_cluster
    parametric = [kind for kind in kinds if isinstance(kind, ParametricKind)]
    texts = [*doubtful_counts(pairs), *review_study(study, joint), *changes_at_partners_events(study)]
    if parametric and pairs.terminal is not None:
        double = pairs.times[0].event & pairs.times[1].event
        n_tied = (shared_times(pairs).any(axis=0) & double).sum()
        if n_tied > max(np.sqrt(double.sum()) / 2, 2):
            texts.append(
                f"In {n_tied:,} pairs both events have one time, which a parametric margin takes as exact. That biases "
                "the fit. Without dist=, the likelihood allows for a unit of time that holds both."
            )
    clusters = study.clusters
    if clusters.largest > 2 and study.has_entry and not (study.whole or study.of_survivors):
        texts.append(
            f"Every cluster has {clusters.largest} members, as if it were seen only when all of them outlast their "
            "entries. A pairwise likelihood takes each two survivors to be seen whatever became of the others, and is "
            'biased if that is not so. family="clayton" with a dist= has the full likelihood, which allows for it.'
        )
    if study.probands is not None and study.margins[0].times[0].event[study.probands].all():
        texts.append(
            "Every proband has the event. The relatives' excess risk can then be told from a high risk for all only by "
            "how it changes with the proband's time and between relatives, so the data may not determine the "
            "dependence, and its interval may mislead. Add the families of controls. If each cluster's chance of being "
            "sampled is known, one over it as weights= is the better way."
        )
    texts += seen_at_scans(pairs)
    return texts + [text for kind in parametric for text in coarse_times(kind.frame)]


def cautions_of_fit(method: Method) -> list[str]:
    return [
        *_missing_from_margins(method),
        *_at_the_edge(method),
        *_too_negative(method),
        *too_alike(method),
        *(_nobody_enters_early(method) or _carried_back(method)),
        *moved_by_ties(method),
        *moved_by_the_copula(method),
        *varies_with_covariates(method),
        *_wrong_shape(method),
    ]


def _is_valid_alone(method: Method, which: int) -> bool:
    """Whether this margin can be estimated without its partner."""
    study = method.sample.study
    if study.by_cluster.in_order:
        return which == method.sample.valid_alone
    return not method.estimate.problem.is_selected


def _wrong_shape(method: Method) -> list[str]:
    """A score test of each parametric margin against a wider one. A wrong margin passes for another dependence."""
    estimate = method.estimate
    clusters = estimate.problem.clusters
    texts = []
    for which, alone in enumerate(method.sample.alone):
        if not isinstance(alone, Parametric) or alone.model.distribution.name == "spline":
            continue
        if _is_valid_alone(method, which) and alone.converged:
            of_rows = of_shape_alone(alone, clusters.row_weights(which, estimate.weights))
            scores = AddedScores(*(clusters.totals(which, x) for x in of_rows))
        elif isinstance(estimate, Joint) and method.converged:
            scores = of_shape_in_joint_fit(estimate, which)
        else:
            continue
        test = score_test(scores, estimate.weights, method.errors.units, "")
        # Rounded times have a warning of their own, and no distribution would cure them.
        if test is not None and test.p_value < _LEVEL_OF_SHAPE and not coarse_times(method.sample.kinds[which].frame):
            texts.append(
                f"The {alone.model.distribution.title} distribution does not suit {alone.model.seen.name}: a wider "
                f"one fits clearly better ({quote_p(test.p_value)}). A wrong margin biases the dependence. "
                'Use dist="spline".'
            )
    return texts


def _nobody_enters_early(method: Method) -> list[str]:
    """The share who failed before the first entry matters to the fit, and the data cannot tell it.

    Among those who outlast a time, only Clayton's copula is still itself, and even then hazards are not proportional.
    """
    late = [
        (_unseen_hazard(seen, seen.entry), seen.name, seen.entry.min())
        for kind in method.sample.kinds
        if not isinstance(kind, ParametricKind) or kind.model.distribution.name == "spline"
        for seen in kind.frame.times
        if seen.entry is not None and seen.entry.min()
    ]
    if not late:
        return []
    unseen, name, first = max(late)
    seen_text = (
        f"Nobody enters before {name} = {first:.4g}, and the hazard is already high there, so many may have failed "
        "unseen."
    )
    # A spline carries its hazard back to time 0. Steps do not, and the dependence shrinks as the share that is left.
    by_steps = not isinstance(method.sample.kinds[0], ParametricKind) and not method.estimate.no_maximum
    family = method.estimate.problem.family.name
    if family == "clayton":
        if not (by_steps and unseen * _shift_of_coefficients(method) > _UNSEEN_ERRORS):
            return []
        return [
            f"{seen_text} Among the pairs that outlast that time the hazards are not proportional, which biases the "
            'coefficients of Cox margins. Use dist="spline", which carries the hazard back to time 0.'
        ]
    shrunk = by_steps and unseen * np.sqrt(max(method.estimate.against_independence()[0], 0.0)) > _UNSEEN_ERRORS
    if not (shrunk or unseen > _UNSEEN_HAZARD):
        return []
    return [
        f"{seen_text} The {family} copula's parameter depends on how many, which these margins cannot tell: at best it "
        "describes the pairs that outlast the first entries. Clayton's does not depend on that."
    ]


def _carried_back(method: Method) -> list[str]:
    """Warn of late entry under a named distribution, which says how many failed unseen but cannot be checked there."""
    estimate = method.estimate
    family = estimate.problem.family.name
    if family == "clayton" or estimate.no_maximum:
        return []
    late = []
    for margin in estimate.margins:
        if isinstance(margin, ParametricCurves) and margin.model.distribution.name != "spline":
            model = margin.model
            if model.seen.entry is not None:
                first = float(np.quantile(model.seen.entry, _FIRST_ENTRIES, method="lower"))
                hazards = margin.cumulative_hazard(np.full(len(model.covariates), first), model.covariates)
                late.append((float(np.median(hazards)), first, model.seen.name, model.distribution.title))
    if not late:
        return []
    unseen, first, name, title = max(late)
    if unseen < _LEAST_CARRIED_BACK:
        return []
    return [
        f"Hardly anybody enters before {name} = {first:.4g}, when by this fit {-np.expm1(-unseen):.0%} have failed "
        f"unseen. The {family} copula's parameter depends on that share, which rests on the {title} distribution at "
        "times that the data cannot check. Unless you know it to hold there, compare other values of dist=, or use "
        "Clayton's family, which does not depend on the share."
    ]


def _shift_of_coefficients(method: Method) -> float:
    """Under Clayton's copula, roughly the standard errors by which each unit of unseen hazard moves a coefficient."""
    estimate = method.estimate
    assert isinstance(estimate, Joint)
    largest = 0.0
    for margin in estimate.margins:
        has_maximum = margin.estimable & ~margin.no_maximum
        if has_maximum.any():
            variances = method.errors.variances(estimate.gradient_in(margin.span, margin.to_coefficients[has_maximum]))
            with np.errstate(all="ignore"):
                largest = np.fmax.reduce(np.abs(margin.coefficients[has_maximum]) / np.sqrt(variances), initial=largest)
    return largest * float(np.abs(estimate.parameters(estimate.problem.dependence.matrix)[0]).max())


def _unseen_hazard(seen: Observations, entry: Floats) -> float:
    """A rough guess of the cumulative hazard before the first entry.

    The rate of the first events is carried back to time 0, along a power of time that does not fall.
    """

    def rate(event_times: Floats) -> float:
        exposure = np.maximum(np.minimum(seen.time, event_times[-1]) - entry, 0.0).sum()
        return len(event_times) / (exposure or np.nan)

    ends = np.sort((seen.time if seen.upper is None else seen.upper)[seen.event])
    early = ends[:_FIRST_EVENTS]
    first = rate(early)
    overall = rate(ends)
    power = np.log(overall / first) / (np.log(ends.mean() / early.mean()) or np.inf)
    return float(first * entry.min() / (1 + max(power, 0.0)))


def _too_negative(method: Method) -> list[str]:
    """No k times can each be correlated with each other below -1 / (k - 1), but a pairwise likelihood does not know."""
    estimate = method.estimate
    family = method.estimate.problem.family
    sizes = estimate.problem.clusters.sizes[estimate.problem.pairs.cluster]
    if not estimate.problem.is_composite or method.sample.study.relatives is not None:
        return []
    theta = np.broadcast_arrays(*estimate.parameters(estimate.problem.dependence.matrix), sizes)[:-1]
    negative = np.flatnonzero((family.tau(tuple(theta)) < 0) & (sizes > 2))
    for size in np.unique(sizes[negative])[::-1][:20]:
        of_this_size = negative[sizes[negative] == size]
        taus = family.tau(tuple(values[of_this_size] for values in theta))
        most_negative = of_this_size[np.argmin(taus)]
        lowest = tuple(values[most_negative] for values in theta)
        # For these two families the bound is known exactly, and is that of the parameter.
        correlation = lowest[0] if family.name in ("clayton", "normal") else family.spearman(lowest)
        if correlation < -1 / (size - 1):
            return [
                f"The dependence is more negative than {size} members of one cluster can all have with each other, so "
                "no joint distribution has this fit. It may differ with the size of the cluster: see dependence=."
            ]
    return []


def _at_the_edge(method: Method) -> list[str]:
    estimate = method.estimate
    problem = method.estimate.problem
    if problem.family.name != "clayton" or estimate.no_maximum:
        return []
    alpha = np.broadcast_to(estimate.parameters(problem.dependence.matrix)[0], len(problem.pairs))
    rows = np.flatnonzero((alpha < 0) & estimate.informative)
    if not len(rows):
        return []
    pairs = problem.pairs.take(rows)
    sides = estimate.hazard_intervals()
    advice = 'Use family="frank" or "normal", or crossreg(), which have no such edge.'
    if problem.clusters.largest <= 2 and sides.width is None and not problem.is_selected:
        held = held_by_the_edge(pairs.of(sides.start), pairs.of(sides.event), alpha[rows], rows, method.errors.units)
        return [f"{EDGE} {advice}"] if held else []
    # That test is for whole pairs of exact times. Otherwise, being near the edge must do.
    if problem.whole:
        clusters = problem.clusters
        last = clusters.last_rows
        falls = np.expm1(np.minimum(alpha, 0.0)[clusters.of_row[last]] * sides.start[last])
        totals = np.bincount(clusters.of_row[last], falls)[rows]
    else:
        totals = np.expm1(alpha[rows] * pairs.of(sides.start)).sum(axis=0)
    if not 1 + totals.min() < _NEAR_THE_EDGE:
        return []
    return [
        "Below independence, Clayton's model allows no times beyond an edge. Some lie near it, and may have set this "
        f"estimate. {advice}"
    ]


def _missing_from_margins(method: Method) -> list[str]:
    """A margin that lacks a covariate mixes unlike pairs, and the copula's coefficient takes up the difference."""
    problem = method.estimate.problem
    design = _terms_of_clusters(method)
    if problem.dependence.is_constant or not len(design):
        return []
    models = []
    added = []
    for k, model in enumerate(problem.models):
        covariates = model.covariates
        terms = design[:, problem.clusters.of_row[problem.clusters.span(k)]]
        new = terms[_beyond(covariates.matrix, terms, covariates.stratum)]
        profiles = Covariates(np.vstack([covariates.matrix, new]), covariates.offset, covariates.stratum)
        models.append(model.with_covariates(profiles) if len(new) else model)
        added.append(np.arange(len(profiles.matrix)) >= len(covariates.matrix))
    if not any(map(np.any, added)):
        return []
    with suppress(FitError):  # too few events to tell
        p_value = _p_value(method, models, added)
        if p_value < _LEVEL:
            names = listing(method.sample.study.dependence.variables)
            return [
                f"The dependence varies with {names}, which the margins lack in part or whole, and which changes "
                f"them too ({quote_p(p_value)}). A difference in the margins then passes for "
                "one in the dependence. Add the same terms to the right of ~, or for a factor strata()."
            ]
    return []


def _terms_of_clusters(method: Method) -> Floats:
    """(p, n): the dependence's terms that a margin could have. How two people are related is none of them."""
    study = method.sample.study
    if study.relatives is None:
        return method.estimate.problem.design_of_clusters
    side = study.dependence
    of_pairs = [str(node) for node in side.encoder.terms.covariates if set(column_names(node)) & set(PAIR_TERMS)]
    keep = [not (study.shares or any(text in name for text in of_pairs)) for name in side.design.names]
    pairs = study.pairs
    n_pairs = totals(pairs.cluster, pairs.complete.astype(float), len(study.clusters))
    terms = side.design.matrix[np.array(keep) & (np.ptp(side.design.matrix, axis=1) > 0)]
    if not len(terms):
        return terms
    sums = totals(pairs.cluster, terms * pairs.complete, len(study.clusters))
    # A term of its own sets apart the clusters that have no pair, and so no value.
    return np.vstack([sums / np.maximum(n_pairs, 1), n_pairs == 0])


def _beyond(known: Floats, terms: Floats, stratum: np.ndarray) -> np.ndarray:
    """Which of the terms are no combination of the known columns and the strata."""
    centred = centred_within(stratum, np.vstack([known, terms]))
    gram = centred @ centred.T
    scale = np.concatenate([np.diag(gram)[: len(known)], np.square(terms).sum(axis=1)])
    return independent_columns(gram, scale)[len(known) :]


def _p_value(method: Method, models: Sequence[MarginModel], added: Sequence[np.ndarray]) -> float:
    """The Wald test of the added coefficients."""
    estimate = method.estimate
    problem = replace(method.estimate.problem, models=models)
    fits = problem.fit_margins(estimate.weights)
    chosen = [new & fit.estimable & ~fit.no_maximum for new, fit in zip(added, fits, strict=True)]
    if isinstance(estimate, Joint) and not all(_is_valid_alone(method, k) for k in range(len(models))):
        # Fitted alone, a margin that its partner censors or selects would show any difference in the dependence.
        joint = estimate.of(problem, fits, estimate.weights)
        coefficients = [margin.coefficients for margin in joint.margins]
        slopes = [
            joint.gradient_in(margin.span, margin.to_coefficients[tested])
            for margin, tested in zip(joint.margins, chosen, strict=True)
        ]
        influence = joint.influence_of(np.vstack(slopes))
    else:
        coefficients = [fit.coefficients for fit in fits]
        influence = np.vstack(
            [problem.clusters.totals(k, fit.coefficient_influence[chosen[k]]) for k, fit in enumerate(fits)]
        )
    values = np.concatenate(coefficients)[np.concatenate(chosen)]
    if not len(values):
        return 1.0
    variance = Variance.sandwich(method.errors.units.corrected_if_needed(), influence)
    size = len(values)
    return wald_test(values, variance.covariance, np.eye(size), np.zeros(size), "no effect", variance.most_df).p_value
