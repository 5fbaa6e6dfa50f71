"""Tests within a liability model: of a smaller model, of equal heritability, and of one threshold."""

import numpy as np

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats
from pairsurv.inference._anova import SAME_MODEL
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.models.liability._fitted import Fitted
from pairsurv.numerics._codes import joint_codes
from pairsurv.numerics._constrained import null_space
from pairsurv.numerics._linalg import independent_columns

_NOT_NESTED = "The fits are not nested: neither model is a special case of the other."


def test_nested(one: Fitted, other: Fitted) -> HypothesisTest:
    """The smaller model is fitted anew with the larger one's weights, so that the two likelihoods compare."""
    first, second = (fitted.followed.histories for fitted in (one, other))
    same_outcome = np.array_equal(first.cause, second.cause) and np.array_equal(first.entry, second.entry)
    if one.horizon != other.horizon or not same_outcome:
        raise ArgumentError("The fits differ in their horizon, cause, relatives or start_time.")
    smaller, larger = sorted((one, other), key=_size)
    inner = smaller.specification.model
    outer = larger.specification.model
    example = np.unique(joint_codes(inner.pattern, outer.pattern), return_index=True)[1]
    own = inner.pattern[example]
    wider = outer.pattern[example]
    if not np.array_equal(inner.offset[:, own], outer.offset[:, wider]) or inner.free > outer.free:
        raise ArgumentError(_NOT_NESTED)
    terms = _coordinates(np.hstack(list(inner.terms[:, :, own])), np.hstack(list(outer.terms[:, :, wider])))
    shares = _coordinates(inner.loadings[:, own], outer.loadings[:, wider])
    if not outer.free and (shares < -1e-8).any():
        raise ArgumentError(_NOT_NESTED)

    p = outer.n_terms
    spanned = np.zeros((len(terms) + len(shares), len(larger.estimate.point)))
    spanned[: len(terms), :p] = terms
    spanned[len(terms) :, p:] = shares
    absent = np.zeros(spanned.shape[1], dtype=bool)
    if not outer.free:
        absent[p:] = (np.abs(shares) < 1e-8).all(axis=0)
    at_bound = np.eye(len(absent))[absent]
    contrasts = np.vstack([at_bound, null_space(np.vstack([spanned, at_bound])).T])
    if not len(contrasts):
        if inner.free != outer.free:
            raise ArgumentError("These components give each relation a correlation of its own, so there is no test.")
        raise ArgumentError(SAME_MODEL)
    hypothesis = f"{_describe(smaller, larger)} against {_describe(larger, smaller)}"
    return larger.likelihood.test_zero(contrasts, np.arange(len(contrasts)) < len(at_bound), hypothesis)


def _size(fitted: Fitted) -> tuple[int, bool]:
    return len(fitted.estimate.point), fitted.specification.model.free


def _coordinates(inner: Floats, outer: Floats) -> Floats:
    """The matrix that takes the rows of ``outer`` to those of ``inner``."""
    coordinates = np.linalg.lstsq(outer.T, inner.T)[0].T
    if not np.allclose(coordinates @ outer, inner, rtol=0, atol=1e-6):
        raise ArgumentError(_NOT_NESTED)
    return np.asarray(coordinates)


def _describe(fitted: Fitted, other: Fitted) -> str:
    letters = fitted.specification.letters
    name = "free correlations" if letters is None else f"{letters}E"
    if fitted.specification.names == other.specification.names:
        return name
    return f"{name} with ~ {fitted.relations.side.text}"


def test_heritability(fitted: Fitted) -> HypothesisTest:
    """Each stratum keeps its own other shares."""
    letters = fitted.specification.letters
    model = fitted.specification.model
    if letters is None or "A" not in letters or model.n_strata < 2:
        raise ArgumentError(
            "test_equality() compares the share A between strata, so it needs A among the components, and a term such "
            "as strata(country) in the formula."
        )
    positions = model.n_terms + len(letters) * np.arange(model.n_strata)
    contrasts = np.diff(np.eye(len(fitted.estimate.point))[positions], axis=0)
    hypothesis = f"equal heritability in {model.n_strata} strata"
    return fitted.likelihood.test_zero(contrasts, np.zeros(len(contrasts), dtype=bool), hypothesis)


def test_threshold(fitted: Fitted) -> HypothesisTest:
    model = fitted.specification.model
    identical = np.zeros(model.terms.shape[2])
    identical[model.pattern] = fitted.relations.pairs.kinship == 0.5
    columns = np.vstack([np.hstack(list(model.terms)), np.tile(identical, 2)])
    if not independent_columns(columns @ columns.T)[-1]:
        raise ArgumentError("There is nothing to test: the formula has the zygosity, or all twins are of one kind.")
    likelihood = fitted.likelihood_of(fitted.with_term(identical))
    contrast = np.eye(len(likelihood.point))[:1]
    return likelihood.test_zero(contrast, np.zeros(1, dtype=bool), "one threshold for MZ and DZ twins")
