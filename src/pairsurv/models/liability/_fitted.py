"""The model at one horizon, with the variance of its estimate and the likelihood behind its intervals."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats
from pairsurv.inference._components import LEAST_OWN, ShareLikelihood
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance, VarianceOptions
from pairsurv.margins._pair_states import PairHistories, PairStates
from pairsurv.models._shared_entry import onset
from pairsurv.models.liability._estimator import DISEASE, LEAST_CORRELATION, Estimate, Outcomes
from pairsurv.models.liability._sample import Followed, RelatedMembers, Specification
from pairsurv.numerics._linalg import inverse

# A kind of pair in a pedigree is left out if more than this share of its time at risk goes unseen.
_MOST_UNSEEN = 0.05


@dataclass(frozen=True)
class Fitted:
    """The reported parameters are the formula's probit terms, and then the shares or the correlations."""

    relations: RelatedMembers
    followed: Followed
    specification: Specification
    horizon: float
    units: Units
    options: VarianceOptions

    @property
    def weights(self) -> Floats:
        return self.relations.pair_weights(self.units.weights)

    @cached_property
    def usable(self) -> Bools:
        """The censoring groups that count. In a pedigree, grandchildren are seldom followed to the horizon."""
        if self.relations.are_twins:
            return np.ones(len(self.followed.names), dtype=bool)
        states = PairStates(self.followed.histories, self.weights, self.horizon)
        return states.unfollowed(onset(states, [DISEASE])) <= _MOST_UNSEEN

    @cached_property
    def outcomes(self) -> Outcomes:
        outcomes = Outcomes(self.followed.histories, self.weights, self.horizon, self.usable)
        if not self.usable.any():
            raise FitError(f"No kind of related pair is followed to {self.horizon:g}. Choose an earlier horizon.")
        affected = outcomes.affected[:, outcomes.mass > 0]
        if not affected.any() or affected.all():
            who = "Everyone" if affected.any() else "Nobody"
            raise FitError(f"{who} whose pair's state is known has had the cause by {self.horizon:g}.")
        return outcomes

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.specification.model, self.outcomes)

    @property
    def reported(self) -> Floats:
        return self.specification.to_reported @ self.estimate.point

    def influence(self) -> Floats:
        """That of the reported parameters, with a column for each row of the frame."""
        return self.relations.by_row(self.specification.to_reported @ self.estimate.influence())

    @cached_property
    def variance(self) -> Variance:
        size = len(self.reported)
        if not self.estimate.converged:
            unknown = np.full((size, size), np.nan)
            return Variance(self.options.method, unknown, "none, because the likelihood has no maximum")
        replicate = partial(
            _replicate, self.relations, self.followed.histories, self.specification, self.horizon, self.usable
        )
        variance = self.options.variance(self.units, np.ones(size, dtype=bool), self.influence, replicate)
        # A share that is held at its bound has no variance, but a probit term always has.
        in_probit = self.specification.to_reported[:, : self.specification.model.n_terms]
        return variance.unless_vanished(np.where(in_probit.any(axis=1), 1e-14 * (in_probit**2).sum(axis=1), -np.inf))

    @cached_property
    def likelihood(self) -> ShareLikelihood:
        return self.likelihood_of(self.estimate)

    def likelihood_of(self, estimate: Estimate) -> ShareLikelihood:
        """The information is the sum of the squared scores, and not the Hessian.

        With few concordant pairs that sum is too small by the same factor as the sandwich, so their ratio holds.
        """
        point = estimate.regular_point()
        naive = np.full((len(point), len(point)), np.nan)
        robust = naive
        df = np.inf
        if estimate.converged and self.options.se != "none":
            scores = estimate.cells.scores(point)
            naive = inverse(scores * estimate.cells.mass @ scores.T)
            influence = self.relations.by_row(naive @ estimate.score_influence(point))
            robust = self.units.covariance(influence)
            df = float(self.units.df(influence).min())
        return ShareLikelihood(estimate.cells, estimate.point, estimate.model.region, naive, robust, df)

    def twin_columns(self) -> dict[str, np.ndarray]:
        """The data and the weights as R takes them, with each pair's two rows together."""
        relations = self.relations
        histories = self.followed.histories
        terms = relations.probit_terms(relations.side.design)[1][:, relations.pairs.members.T.ravel()]
        of_pairs = {
            "pair": np.arange(len(relations.pairs)),
            "zyg": np.array(relations.names, dtype=object)[relations.kind],
            "group": histories.group,
            "is_late": histories.entry > 0,
            "mass": self.outcomes.mass,
        }
        of_members = {"time": histories.time, "status": histories.cause, "known": self.outcomes.affected.astype(int)}
        return {
            **{name: values.repeat(2) for name, values in of_pairs.items()},
            **{name: values.T.ravel() for name, values in of_members.items()},
            **{f"x{k}": values for k, values in enumerate(terms, start=1)},
        }

    def with_term(self, term: Floats) -> Estimate:
        """The estimate with one more probit term, which comes first. It has a value (u,) for each pattern."""
        model = self.specification.model
        added = np.broadcast_to(term, (2, 1, len(term)))
        terms = np.concatenate([added, model.terms], axis=1)
        region = replace(model.region, matrix=np.pad(model.region.matrix, ((0, 0), (1, 0))))
        return Estimate(replace(model, terms=terms, region=region), self.outcomes)

    def _level(self, level: float, stratum: int, relation: int | None = None) -> float:
        """The level to ask of the likelihood ratio, which is higher if a kind of pair has no concordant one.

        For a count of 0 the usual limit is an expected count of 1.92, which gives that count a chance of 15%. The
        quantile for two degrees of freedom gives the exact one-sided limit of 3.
        """
        relations = self.relations
        concordant = self.outcomes.affected.all(axis=0) & (self.outcomes.mass > 0) & (relations.stratum == stratum)
        counts = np.bincount(relations.kind[concordant], minlength=len(relations.names))
        if self.specification.model.free:
            lacking = counts[relation] == 0
        else:
            lacking = not (counts.all() if relations.are_twins else counts.any())
        return float(special.chdtr(1, -2 * np.log1p(-level))) if lacking else level

    def shares(self, level: float) -> list[pd.DataFrame]:
        """A table for each stratum."""
        specification = self.specification
        letters = specification.letters
        assert letters is not None
        contrasts = np.vstack([np.eye(len(letters)), np.ones(len(letters))])
        tables = []
        for stratum in range(specification.model.n_strata):
            start = specification.model.n_terms + stratum * len(letters)
            table = self.likelihood.table(letters, self._level(level, stratum), start)
            own = len(specification.names) + stratum * len(letters) + np.arange(len(letters))
            se = np.sqrt(np.abs(np.diag(contrasts @ self.variance.covariance[np.ix_(own, own)] @ contrasts.T)))
            tables.append(table.assign(se=np.where(table["se"].isna(), np.nan, se)))
        return tables

    def loadings(self, stratum: int, relation: int) -> Floats:
        """What each share (k,) adds to the correlation of such a pair."""
        specification = self.specification
        return np.kron(np.eye(specification.model.n_strata)[stratum], specification.typical[relation])

    def correlation(self, stratum: int, relation: int, level: float) -> tuple[float, float, float, float]:
        """The estimate, its standard error and its limits."""
        model = self.specification.model
        loadings = self.loadings(stratum, relation)
        if not loadings.any():
            return 0.0, 0.0, 0.0, 0.0
        contrast = np.concatenate([np.zeros(model.n_terms), loadings])
        value = float(contrast @ self.estimate.point)
        lowest = LEAST_CORRELATION if model.free else 0.0
        highest = min(float(loadings.max()), 1.0)
        lower, upper = self.likelihood.limits(contrast, self._level(level, stratum, relation), lowest, highest)
        shares = slice(len(self.specification.names), None)
        se = float(np.sqrt(np.abs(loadings @ self.variance.covariance[shares, shares] @ loadings)))
        if not lowest + 2 * LEAST_OWN < value < highest - 2 * LEAST_OWN:
            se = np.nan
        return value, se, lower, upper


def _replicate(
    relations: RelatedMembers,
    histories: PairHistories,
    specification: Specification,
    horizon: float,
    usable: Bools,
    weights: Floats,
) -> Floats:
    outcomes = Outcomes(histories, relations.pair_weights(weights), horizon, usable)
    failed = np.full(len(specification.to_reported), np.nan)
    if not (outcomes.mass > 0).any():
        return failed
    estimate = Estimate(specification.model, outcomes)
    return specification.to_reported @ estimate.point if estimate.converged else failed
