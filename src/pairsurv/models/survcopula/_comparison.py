"""The test behind ``anova``, for two copula fits."""

from dataclasses import replace

import numpy as np

from pairsurv._errors import ArgumentError, FitError
from pairsurv._types import Ints
from pairsurv.frames._study import Study
from pairsurv.inference._anova import nesting_contrasts, require_same_margins, same_sample
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.models._margins import name_margins
from pairsurv.models.survcopula._adequacy import FamilyChecks
from pairsurv.models.survcopula._nested import WITHIN_BB1


def compare(one: FamilyChecks, other: FamilyChecks) -> HypothesisTest:
    if (one.family, one.rotation) != (other.family, other.rotation):
        return _compare_families(one, other)
    if type(one._method) is not type(other._method):
        if one.method == other.method:
            raise ArgumentError("anova() cannot compare a margin of steps with a parametric one.")
        raise ArgumentError(f"anova() compares fits by one method; these are by {other.method} and by {one.method}.")
    ours = one._study
    theirs = other._study
    if ours.clusters.largest > 2 and not (
        same_sample(ours.margins[0], theirs.margins[0]) and one._estimate.problem.whole == other._estimate.problem.whole
    ):
        raise ArgumentError("The fits differ in their rows, or one is pairwise and the other not.")
    if not np.array_equal(ours.probands, theirs.probands):  # type: ignore[arg-type]
        raise ArgumentError("The fits differ in their probands.")
    columns: tuple[Ints | slice, Ints | slice] = (slice(None), slice(None))
    if ours.relatives is not None or theirs.relatives is not None:
        columns = _common_pairs(theirs, ours, one.method == "two-stage")
        if ours.shares != theirs.shares:
            return _compare_components(one, other)
    test = one._method.compare(other._method)
    if test:
        return test
    require_same_margins(one._frame, other._frame, "their dependence terms")
    if name_margins(one.margins) != name_margins(other.margins):
        raise ArgumentError("The fits have different margins. anova() compares their dependence terms only.")
    if len(one._study.margins) != len(other._study.margins):
        raise ArgumentError("One fit has common margins and one separate. anova() compares dependence terms only.")
    sides = [fit._study.dependence for fit in (other, one)]
    kept = [fit._estimate.problem.dependence.estimable for fit in (other, one)]
    smaller = sides[0].design.matrix[kept[0]][:, columns[0]]
    larger = sides[1].design.matrix[kept[1]][:, columns[1]]
    test = one.wald(nesting_contrasts(smaller, larger) @ np.eye(len(kept[1]), len(one._names))[kept[1]])
    return replace(test, hypothesis=f"dependence ~ {sides[0].text} against ~ {sides[1].text}")


def _common_pairs(smaller: Study, larger: Study, by_wald: bool) -> tuple[Ints, Ints]:
    """The places of the larger fit's pairs in each study. It lacks those of a relation that has no double event."""
    keys = [(study.pairs.rows[0] * len(study.clusters.of_row) + study.pairs.rows[1]) for study in (smaller, larger)]
    inner, outer = (np.flatnonzero(study.pairs.complete) for study in (smaller, larger))
    found = np.flatnonzero(np.isin(keys[0][inner], keys[1][outer]))
    may_lack = by_wald and smaller.relatives is not None and "relation" in larger.dependence.variables
    if smaller.whole or larger.whole or len(found) < len(outer) or (len(found) < len(inner) and not may_lack):
        raise ArgumentError("The fits differ in their pairs. Give both the same relatives=.")
    return inner[found], outer


def _compare_components(one: FamilyChecks, other: FamilyChecks) -> HypothesisTest:
    if not (one._study.shares and other._study.shares):
        raise ArgumentError("A fit with components= is not nested with one that has dependence=. Compare their AIC.")
    require_same_margins(one._frame, other._frame, "their components")
    if name_margins(one.margins) != name_margins(other.margins) or len(one._study.margins) != len(other._study.margins):
        raise ArgumentError("The fits have different margins. anova() compares their components only.")
    return one._shares.test_against(other._study.shares)


def _compare_families(one: FamilyChecks, other: FamilyChecks) -> HypothesisTest:
    small, large = sorted((other, one), key=lambda fit: len(fit._estimate.problem.family.parameters))
    inner = small._estimate.problem
    outer = large._estimate.problem
    name = inner.family.unrotated_name
    if outer.family.unrotated_name != "bb1" or name not in WITHIN_BB1 or one.rotation != other.rotation:
        raise ArgumentError(
            "Two families are not nested, except for clayton or gumbel in bb1 with the same rotation. "
            "Compare them with pairsurv.compare_families()."
        )
    if not (inner.dependence.is_constant and outer.dependence.is_constant):
        raise ArgumentError(
            "With dependence terms these families are not nested, since their links differ. The summary of the "
            "bb1 fit tests whether its delta is 1, which is Clayton's family."
        )
    ours = one._study.margins
    theirs = other._study.margins
    titles = {name_margins(fit._method.margin_results(fit.call)) for fit in (one, other)}
    if one.method != other.method or len(titles) > 1 or len(ours) != len(theirs):
        raise ArgumentError("anova() compares two families by one method, and with the same kind of margins.")
    for our_margin, their_margin in zip(ours, theirs, strict=True):
        if not same_sample(our_margin, their_margin):
            raise ArgumentError("The fits differ in their rows.")
        require_same_margins(our_margin, their_margin, "their families")
    test = large._within[WITHIN_BB1.index(name)]
    if np.isnan(test.statistic):
        raise FitError("One of the fits did not converge, or has its dependence at a boundary. See its summary.")
    return test
