"""Checks of what the predictions of a fit rest on. Each returns the text of a warning, or nothing."""

import numpy as np
from scipy import special

from pairsurv._types import Bools, Floats
from pairsurv.inference._units import Units
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models.illness_death._estimator._likelihood import LikelihoodEstimate
from pairsurv.models.illness_death._plots import healthy_and_alive, representatives
from pairsurv.models.illness_death._sample import PatientSample
from pairsurv.models.illness_death._transitions import Estimate

_SHARES = (0.15, 0.3, 0.5, 0.7, 0.85, 0.95)  # of the events, by whose times the curves are compared
_FEWEST_EVENTS = 30
_AVERAGED = 300
# In errors of Kaplan-Meier's curve. The model follows that curve, so the error of their difference is smaller.
_CLEAR = 2.5
_HARMFUL = 0.02  # a probability
_FEWEST_APART = 8


def made_from_the_onset(sample: PatientSample) -> str:
    """Whether a column of the third transition only rises, or only falls, with the time of illness."""
    if sample.onset:
        return ""
    rows = sample.seen.followed_ill
    rows = rows[np.argsort(sample.seen.illness_time[rows])]
    design = sample.sides[2].design
    for name, values in zip(design.names, design.matrix[:, rows], strict=True):
        # A few patients who differ from the rest can be the first or the last by chance.
        n_apart = len(values) - np.unique(values, return_counts=True)[1].max()
        steps = np.diff(values)
        if n_apart >= _FEWEST_APART and ((steps >= 0).all() or (steps <= 0).all()):
            illness = sample.frame.times[0].name
            return (
                f"The term {name} seems to be made from the time of illness, but this result holds it fixed whenever "
                f"the illness comes. Write it in the formula as a function of {illness}, as in "
                f"~ z | z | z + log({illness})."
            )
    return ""


def far_from_kaplan_meier(sample: PatientSample, estimate: Estimate, units: Units) -> str:
    """Whether a parametric model's mean curve of overall or progression-free survival misses Kaplan-Meier's."""
    seen = sample.seen
    # Those who enter late are healthy, so Kaplan-Meier's curve is then no overall survival.
    if not isinstance(estimate, LikelihoodEstimate) or estimate.failure or seen.entry is not None:
        return ""
    endpoints = {"overall": (seen.exit, seen.dead)}
    if not seen.uncertain.any():
        endpoints["progression-free"] = (seen.last_healthy, seen.ill | seen.dead)
    for name, (time, event) in endpoints.items():
        if event.sum() < _FEWEST_EVENTS:
            continue
        times = np.quantile(time[event], _SHARES, method="lower")
        usual, usual_variance, df = _kaplan_meier(time, event, sample.frame.weights, times, units)
        fitted, fitted_variance = _mean_curve(sample, estimate, times, overall=name == "overall")
        multiple = special.stdtrit(df, special.ndtr(_CLEAR))
        allowed = np.maximum(multiple * np.sqrt(usual_variance + fitted_variance), _HARMFUL)
        excess = np.where(usual_variance > 0, np.abs(fitted - usual) / allowed, 0.0)
        worst = np.argmax(excess)
        if excess[worst] > 1:
            is_spline = estimate.curves[0].model.distribution.name == "spline"
            advice = "a larger df=" if is_spline else 'dist="spline"'
            return (
                f"The model's {name} survival at {times[worst]:.4g} is {fitted[worst]:.3f} on average, and "
                f"Kaplan-Meier's is {usual[worst]:.3f}. Unless censoring depends on the covariates or on the illness, "
                f"the model does not suit the data, and this result may be biased. Try {advice}, or the other clock."
            )
    return ""


def _kaplan_meier(time: Floats, event: Bools, weights: Floats, times: Floats, units: Units) -> tuple[Floats, ...]:
    """Return the curve (l,) at these times, its variance (l,), and the degrees of freedom (l,) of that."""
    sets = RiskSets.build(time, event)
    curve = KaplanMeier(sets, weights)
    slots = np.searchsorted(sets.times, times, side="right") - 1
    survival = curve.survival[slots]
    influence = curve.influence(slots, np.diag(survival))
    return survival, units.variances(influence), units.df(influence)


def _mean_curve(sample: PatientSample, estimate: Estimate, times: Floats, overall: bool) -> tuple[Floats, Floats]:
    """Return the mean (l,) of the patients' curves, and the variance (l,) that comes of letting some stand for all."""
    patients = sample.own_patients()
    rows, weights = representatives(sample, estimate, np.arange(len(sample.frame)), _AVERAGED)
    curves = np.array([healthy_and_alive(estimate, patients, row, times)[int(overall)] for row in rows])
    variance = curves.var(axis=0) / _AVERAGED if len(rows) == _AVERAGED else np.zeros(len(times))
    return np.average(curves, axis=0, weights=weights), variance
