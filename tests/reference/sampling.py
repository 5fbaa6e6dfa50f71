"""Zhu and Wang's estimators as the paper writes them, with an integral for each case."""

import numpy as np
from scipy import integrate, optimize

RATES = {
    "constant": lambda t, theta: 1 + 0 * t,
    "exponential": lambda t, theta: np.exp(theta[0] * t),
    "linear": lambda t, theta: 1 + theta[0] * t,
    "quadratic": lambda t, theta: 1 + theta[0] * t + theta[1] * t**2,
}


def chances(rate, theta, earliest, latest):
    return np.array([integrate.quad(rate, a, b, args=(theta,))[0] for a, b in zip(earliest, latest, strict=True)])


def log_likelihood(rate, theta, origin, earliest, latest):
    """Section 5.1."""
    return np.sum(np.log(rate(origin, theta) / chances(rate, theta, earliest, latest)))


def maximise(rate, start, *cases):
    options = {"xatol": 1e-9, "fatol": 1e-13}
    return optimize.minimize(lambda x: -log_likelihood(rate, x, *cases), start, method="Nelder-Mead", options=options).x


def property_1(y, z, length, t1, t2):
    """(4), and its standard error by (5) with the estimate in place of the true distribution."""
    inverse, beyond = 1 / (length - z), (y > t1) & (z > t2)
    mass = inverse / inverse.sum()
    survival, w, w_minus = mass @ beyond, mass @ (length - z), mass @ inverse
    part = mass @ (inverse * beyond) / w_minus
    return survival, np.sqrt(w_minus * w * (part * (1 - survival) + survival * (survival - part)) / len(y))
