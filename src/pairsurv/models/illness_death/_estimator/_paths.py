"""The chance of a patient's path under parametric hazards, and the rules that integrate it over the time of illness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pairsurv._types import Floats, Ints
from pairsurv.margins._parametric_model import ParametricModel
from pairsurv.margins._rows import Subjects
from pairsurv.models.illness_death._estimator._histories import Patients
from pairsurv.numerics._jet import Jet, log1p
from pairsurv.numerics._smooth import Smooth, chain, through


@dataclass(frozen=True)
class Rule:
    """A quadrature rule on (0, 1). ``rest`` is 1 less each node, without the rounding error."""

    nodes: Floats
    rest: Floats
    weights: Floats

    @classmethod
    def gauss(cls, size: int) -> "Rule":
        nodes, weights = np.polynomial.legendre.leggauss(size)
        return cls((1 + nodes) / 2, (1 - nodes) / 2, weights / 2)

    @classmethod
    def tanh_sinh(cls, step: float) -> "Rule":
        """Its nodes crowd towards the ends, where a hazard can be infinite."""
        grid = step * np.arange(-round(3.25 / step), round(3.25 / step) + 1)
        nodes = special.expit(np.pi * np.sinh(grid))
        rest = nodes[::-1]
        return cls(nodes, rest, step * np.pi * np.cosh(grid) * nodes * rest)


@dataclass(frozen=True)
class Hazards:
    """The three transitions. A point holds their parameters in turn, and then the variance of any frailty."""

    models: Sequence[ParametricModel]
    reset: bool

    @property
    def spans(self) -> list[slice]:
        stops = np.cumsum([len(model.lower) for model in self.models]).tolist()
        return [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]

    def healthy_paths(self, patients: Patients, rows: Ints, times: Floats, dies: bool) -> "Paths":
        """Patients who are healthy until these times."""
        first, second, _ = self.spans
        to_ill = _Stretch(self.models[0].at(times, patients.to_ill.take(rows)), first.start)
        to_dead = _Stretch(self.models[1].at(times, patients.to_dead.take(rows)), second.start, ends_in_event=dies)
        return Paths([to_ill, to_dead], self.spans[2].stop)

    def ill_paths(self, patients: Patients, rows: Ints, onsets: Floats, durations: Floats, dies: bool) -> "Paths":
        """Patients who fall ill at ``onsets``, and then live for ``durations``."""
        first, second, third = self.spans
        covariates = patients.after_illness(rows, onsets)
        ends = durations if self.reset else onsets + durations
        stretches = [
            _Stretch(self.models[0].at(onsets, patients.to_ill.take(rows)), first.start, ends_in_event=True),
            _Stretch(self.models[1].at(onsets, patients.to_dead.take(rows)), second.start),
            _Stretch(self.models[2].at(ends, covariates), third.start, ends_in_event=dies),
        ]
        if not self.reset:
            stretches.append(_Stretch(self.models[2].at(onsets, covariates), third.start, sign=-1.0))
        return Paths(stretches, third.stop)


@dataclass(frozen=True)
class _Stretch:
    """The time at risk of one transition, from time 0. With a sign of -1 it is taken off another."""

    subjects: Subjects
    first: int  # the place of its parameters in the point
    ends_in_event: bool = False
    sign: float = 1.0

    def cumulative_hazard(self, point: Floats) -> Smooth:
        logs = self.subjects.log_hazard(point, self.first)
        hazard = np.exp(np.minimum(logs.value, 300.0)) * self.subjects.positive
        return chain(hazard, [logs], [hazard], {(0, 0): hazard})


@dataclass(frozen=True)
class Paths:
    """m paths of one kind. ``size`` counts the parameters of the hazards; a point with one more has a frailty."""

    stretches: Sequence[_Stretch]
    size: int

    def log_chance(self, point: Floats) -> Smooth:
        """The log of each path's probability, which is a density in the times of its events."""
        has_frailty = len(point) > self.size
        terms = []
        exposures = []
        for stretch in self.stretches:
            if has_frailty or not stretch.ends_in_event:
                exposures.append((stretch.sign, stretch.cumulative_hazard(point)))
            if stretch.ends_in_event:
                terms.append((1.0, stretch.subjects.log_density(point, stretch.first)))
            else:
                terms.append((-stretch.sign, exposures[-1][1]))
        if has_frailty:
            exposure = signed_sum(exposures)
            variance = Smooth.linear(point, slice(self.size, self.size + 1), np.ones((1, len(exposure.value))))
            terms.append((1.0, through(self._frailty_term, exposure, variance)))
        return signed_sum(terms)

    def _frailty_term(self, exposure: Jet, variance: Jet) -> Jet:
        """What the mean over a gamma frailty adds to the log chance. It is 0 at a variance of 0."""
        n_events = sum(stretch.ends_in_event for stretch in self.stretches)
        product = exposure * variance
        term = exposure - exposure * _log1p_over(product) - log1p(product) * float(n_events)
        return term + log1p(variance) if n_events == 2 else term


def signed_sum(terms: Sequence[tuple[float, Smooth]]) -> Smooth:
    value = np.sum([sign * term.value for sign, term in terms], axis=0)
    return chain(value, [term for _, term in terms], [sign for sign, _ in terms], {})


def _log1p_over(x: Jet) -> Jet:
    """``log(1 + x) / x``, smooth through 0."""
    near = np.abs(x.value) < 1e-3
    far = np.where(near, 1.0, x.value)
    value = np.log1p(far) / far
    slope = (1 / (1 + far) - value) / far
    curvature = (-1 / (1 + far) ** 2 - 2 * slope) / far
    series = np.polynomial.Polynomial([1, -1 / 2, 1 / 3, -1 / 4, 1 / 5, -1 / 6])
    for order, exact in enumerate((value, slope, curvature)):
        exact[near] = series.deriv(order)(x.value[near])
    return x.chain(value, lambda: (slope, curvature))
