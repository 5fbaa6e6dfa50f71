"""The design and the rows of a parametric margin, and the terms of its likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from pairsurv import _limits
from pairsurv._errors import FitError, FormulaError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.margins._distributions import DISTRIBUTIONS, Spline, TimeBasis
from pairsurv.margins._location import Location, StratifiedLocation
from pairsurv.margins._margin import Covariates
from pairsurv.margins._rows import Intervals, Path, Subjects
from pairsurv.numerics._dense import Summand
from pairsurv.numerics._linalg import has_full_rank
from pairsurv.numerics._predictors import add_products
from pairsurv.numerics._smooth import Smooth, chain
from pairsurv.observations._clusters import Switches
from pairsurv.observations._observations import Observations

# Terms at a time, so that their many temporaries stay in the cache.
_BLOCK = 12_000

Part = Callable[[Floats], Summand]  # some terms of a likelihood, at a point


def in_blocks(rows: Ints) -> Iterator[Ints]:
    return (rows[start : start + _BLOCK] for start in range(0, len(rows), _BLOCK))


def densities(intervals: Intervals, chosen: Bools, owner: Ints, shares: Floats, first: int = 0) -> list[Part]:
    """The terms of the exact times among the ``chosen`` rows. ``first`` is where the margin starts in the point."""

    def part(rows: Ints) -> Part:
        exact = intervals.take(rows)
        return lambda point: Summand(owner[rows], shares[rows], exact.log_density(point, first))

    return [part(rows) for rows in in_blocks(np.flatnonzero(intervals.exact & chosen))]


def _add_directions(logs: Smooth, chosen: Bools, gram: Floats) -> None:
    """Add to ``gram``, or to its transpose, the products of the ``chosen`` rows' gradients, each scaled to length 1."""
    tangents = logs.tangents()
    length = np.sqrt(sum(np.sum(x.columns**2, axis=0) for x in tangents))
    directions = [x.with_columns(np.nan_to_num(x.columns / length, posinf=0.0, neginf=0.0)) for x in tangents]
    for one, other in product(directions, repeat=2):
        add_products(one, other, chosen.astype(float), gram)


def _check_size(n_strata: int, n_parameters: int, n_rows: int) -> None:
    """A fit's work on a row does not grow with the strata, but that of an influence or a sandwich does."""
    most_rows = _limits.STRATIFIED_INFORMATION // max(n_parameters, 1) ** 2
    if n_rows > most_rows:
        raise FormulaError(
            f"The {n_strata:,} strata have {n_parameters:,} parameters of their own. With so many the limit is "
            f"{most_rows:,} rows, and there are {n_rows:,}. Merge strata, or use a distribution with fewer parameters."
        )


class ParametricLikelihood:
    """The likelihood of n rows under one distribution, with the design of its location.

    The location has ``n_intercepts`` columns before the covariates: none, one, or one for each stratum.

    ``knots`` (strata, knots) are log times that replace those which a spline would choose.
    """

    subjects_class: type[Subjects] = Subjects

    def __init__(
        self,
        seen: Observations,
        covariates: Covariates,
        dist: str,
        df: int | None,
        n_intercepts: int,
        knots: Floats | None = None,
    ) -> None:
        self.seen = seen
        self.covariates = covariates
        self._df = df
        self.n_intercepts = n_intercepts
        self._ends = seen.time if seen.upper is None else np.where(seen.event, seen.upper, seen.time)
        strata = np.split(np.argsort(covariates.stratum, kind="stable"), np.bincount(covariates.stratum).cumsum()[:-1])
        # With intervals, a visit at which the event had not happened says as much as one at which it had.
        telling = seen.event | seen.has_intervals
        ranged = seen.event & ~seen.exact
        times = [np.append(seen.time[rows[telling[rows]]], self._ends[rows[ranged[rows]]]) for rows in strata]
        if not all((seen.event[rows] & (self._ends[rows] > 0)).any() for rows in strata):
            raise FitError("A stratum has no events after time 0, so its distribution has no estimate. Merge strata.")
        distribution = DISTRIBUTIONS[dist]([x[x > 0] for x in times], df)
        self.distribution = distribution
        if knots is not None and isinstance(distribution, Spline):
            distribution.knots = knots
        self.last_times: Floats = np.array([self._ends[rows].max() for rows in strata])
        self.n_shapes = len(distribution.names) * distribution.n_strata
        _check_size(distribution.n_strata, n_intercepts + self.n_shapes, len(covariates))

        if not n_intercepts + len(covariates.matrix):
            raise FitError("The model has no intercept and no covariate.")
        kind = StratifiedLocation if n_intercepts > 1 else Location
        self._location = kind(covariates, n_intercepts, distribution.location_unit)
        self.kept = self._location.kept
        # By the rows with an event if possible. A wild value among the others soon has no risk, and must set no scale.
        if not seen.event.all():
            by_events = kind(covariates.take(np.flatnonzero(seen.event)), n_intercepts, distribution.location_unit)
            if np.array_equal(by_events.kept, self.kept):
                self._location = by_events
        self.lower: Floats = np.repeat([-np.inf, distribution.lower], [self.kept.sum(), self.n_shapes])

        lower = self.at(seen.time, covariates)
        upper = replace(self._moved(lower, self._ends), positive=ranged) if seen.has_intervals else None
        self.rows = Intervals(lower, upper, seen.event, seen.exact)
        never = np.zeros(len(covariates), dtype=bool)
        entry = np.zeros(len(covariates)) if seen.entry is None else seen.entry
        self.entered: Bools = entry > 0
        self.entries = Intervals(self._moved(lower, entry) if self.entered.any() else lower, None, never, never)

    def columns(self, covariates: Covariates) -> Floats:
        """The location's design, as the user sees it."""
        return self._location.columns(covariates)

    def _basis(self, times: Floats, stratum: Ints) -> TimeBasis:
        typical_log = self.distribution.typical_log
        stand_in = np.exp(typical_log - 50 if self.distribution.has_density_at_zero else typical_log)
        return self.distribution.basis(np.where(times > 0, np.minimum(times, 1e100), stand_in), stratum)

    def _moved(self, rows: Subjects, times: Floats) -> Subjects:
        """The margin's own rows at other times."""
        return replace(rows, basis=self._basis(times, self.covariates.stratum), positive=times > 0)

    def at(self, times: Floats, covariates: Covariates) -> Subjects:
        basis = self._basis(times, covariates.stratum)
        design = self._location.design(covariates)
        return self.subjects_class(self.distribution, design, covariates.offset, basis, times > 0)

    @property
    def to_user(self) -> Floats:
        """From the parameters to the coefficients of all columns, 0 unless ``kept``, and then the shapes."""
        from scipy.linalg import block_diag

        return block_diag(self._location.transform.T, np.eye(self.n_shapes) * self.distribution.shape_unit)

    def start(self, weights: Floats) -> Floats:
        """From least squares on the log times, as if all were events; then the hazards are set to the events' level."""
        seen = self.seen
        distribution = self.distribution
        rows = np.flatnonzero((weights > 0) & (self._ends > 0))
        weights = weights[rows]
        middle = self._moved(self.rows.lower, (seen.time + self._ends) / 2).take(rows)
        # The coordinates that give a location of 1.
        level: np.ndarray = (np.arange(len(middle.design)) < self.n_intercepts) / distribution.location_unit
        if not self.n_intercepts:
            assert isinstance(middle.design, np.ndarray)  # only intercepts are held in another form
            level = np.linalg.lstsq(middle.design * weights @ middle.design.T, middle.design @ weights)[0]
        residuals = middle.basis.log_time - middle.offset * distribution.accelerated
        location = level * np.average(residuals, weights=weights)
        residuals -= Smooth.linear(location, slice(0, len(location)), middle.design).value
        point = np.append(
            location * distribution.accelerated, np.tile(distribution.start(residuals), distribution.n_strata)
        )
        with np.errstate(all="ignore"):
            excess = special.logsumexp(middle.log_hazard(point).value, b=weights) - np.log(weights @ seen.event[rows])
        # For a Weibull this is exact, and for the other accelerated models nearly so.
        per_unit = np.exp(point[len(level) :][:1].sum()) if distribution.accelerated else -1.0
        point[: len(level)] += level * excess * per_unit
        return point

    def is_identified(self, point: Floats) -> bool:
        """Whether every change of the free parameters near ``point`` changes some hazard that the rows bear on.

        With one visit for all, a whole ridge of distributions fits equally well. A search stops beside the ridge, where
        the information is not quite singular, so that cannot tell.
        """
        if not self.seen.has_intervals:
            return True
        free = point > self.lower
        gram = np.zeros((len(point), len(point)))
        for rows in in_blocks(np.arange(len(self.covariates))):
            with np.errstate(all="ignore"):
                for logs, telling in self._telling_logs(point, rows):
                    _add_directions(logs, telling, gram)
            if has_full_rank((gram + gram.T)[np.ix_(free, free)]):
                return True
        return False

    def _telling_logs(self, point: Floats, rows: Ints) -> Iterator[tuple[Smooth, Bools]]:
        """The logs of the hazard that these rows outlast after their entry, of that within their intervals, and of
        their densities; each with the rows that have one. Only the direction of each row's gradient is right."""
        chosen = self.rows.take(rows)
        start, *width = chosen.hazard_intervals(point).logs
        entry = self.entries.lower.take(rows).log_hazard(point)
        before_entry = np.where(self.entered[rows], np.exp(entry.value - start.value), 0.0)
        outlasted = chain(start.value, [start, entry], [1.0, -before_entry], {})
        yield outlasted, chosen.lower.positive & (before_entry < 1 - 1e-9)
        for logs in width:
            yield logs, chosen.event & ~chosen.exact
        yield chosen.lower.log_density(point), chosen.exact

    def standing(self, observed: Bools, switches: Switches | None) -> Intervals:
        """The rows as a term of a copula's likelihood has them: those not ``observed`` are censored at their entry."""
        rows = self.rows
        if switches is not None:
            with_path = np.flatnonzero(observed[switches.last])
            rows = replace(rows, path=self._path(switches, with_path))
        if observed.all():
            return rows
        if not observed.any() and self.entered.any():
            return self.entries
        entry = np.zeros(len(observed)) if self.seen.entry is None else self.seen.entry
        lower = self._moved(rows.lower, np.where(observed, self.seen.time, entry))
        return replace(rows, lower=lower, event=rows.event & observed, exact=rows.exact & observed)

    def _path(self, switches: Switches, chosen: Ints) -> Path:
        rows = np.stack([switches.earlier[chosen], switches.later[chosen]], axis=1).ravel()
        subjects = self.at(np.repeat(switches.time[chosen], 2), self.covariates.take(rows))
        return Path(
            subjects, np.tile([1.0, -1.0], len(chosen)), np.repeat(switches.last[chosen], 2), len(self.covariates)
        )

    def parts_alone(self, weights: Floats) -> list[Part]:
        def part(source: Intervals, rows: Ints, sign: float) -> Part:
            block = source.take(rows)
            return lambda point: Summand(rows, sign, block.hazard_intervals(point).log_mass())

        kinds = [
            (self.rows, self.rows.event & ~self.rows.exact, 1.0),
            (self.rows, ~self.rows.event, 1.0),
            (self.entries, self.entered, -1.0),
        ]
        masses = [
            part(x, rows, sign)
            for x, chosen, sign in kinds
            for rows in in_blocks(np.flatnonzero(chosen & (weights > 0)))
        ]
        return densities(self.rows, weights > 0, np.arange(len(weights)), np.ones(len(weights))) + masses
