"""Simulated trials, gap times and selected families. Each has a process, then a selection, and then a record.

Clayton's copula is drawn here from its gamma frailty, so that these studies share no generator with the package.
"""

import numpy as np
import pandas as pd
from scipy import optimize

GOMPERTZ_MODE = 85.0
GOMPERTZ_SCALE = 10.0


def clayton_hazards(rng, n, alpha, size=2):
    """(size, n) unit exponentials. ``alpha`` is one number, or one for each cluster."""
    alpha = np.broadcast_to(alpha, n)
    # The log of a gamma variable, which for a small shape would underflow.
    log_frailty = np.log(rng.gamma(1 + 1 / alpha)) + alpha * np.log(rng.uniform(size=n))
    return np.logaddexp(0, np.log(rng.exponential(size=(size, n))) - log_frailty) / alpha


def frank_hazards(rng, n, theta):
    u, chance = rng.uniform(size=(2, n))
    v = -np.log1p(chance * np.expm1(-theta) / (chance + (1 - chance) * np.exp(-theta * u))) / theta
    return -np.log([u, v])


def clayton_survival(a, b, alpha):
    return (np.exp(alpha * a) + np.exp(alpha * b) - 1) ** (-1 / alpha)


def trial(rng, n=500, alpha=(2.0, 2.0), ratios=(1.0, 1.0), family="clayton"):
    """Relapse at the rate 1 and death at 0.6, with these hazard ratios in arm 1. Follow-up is uniform on (1, 4)."""
    arm = np.arange(n) % 2
    hazards = clayton_hazards(rng, n, np.take(alpha, arm)) if family == "clayton" else frank_hazards(rng, n, alpha[0])
    relapse = hazards[0] / ratios[0] ** arm
    death = hazards[1] / (0.6 * ratios[1] ** arm)
    limit = rng.uniform(1, 4, n)
    end = np.minimum(death, limit)
    columns = {"x1": np.minimum(relapse, end), "d1": relapse <= end, "x2": end, "d2": death <= limit, "arm": arm}
    return pd.DataFrame(columns)


def dropping_out(rng, n=500, rate=1.0):
    """After a relapse, patients leave the study at this rate."""
    table = trial(rng, n)
    leaves = np.where(table["d1"], table["x1"] + rng.exponential(1 / rate, n), np.inf)
    return table.assign(x2=np.minimum(table["x2"], leaves), d2=table["d2"] & (table["x2"] <= leaves))


def as_pfs(table):
    return table.assign(d1=table["d1"] | table["d2"])


def in_units(table, unit):
    """Times are rounded up, and follow-up ends with a whole unit."""
    x1 = np.ceil(table["x1"] / unit) * unit
    x2 = np.ceil(table["x2"] / unit) * unit
    return table.assign(x1=x1, x2=x2)


def at_scans(table, every=0.25):
    """A relapse is found at the next scan, if the patient is alive and followed then."""
    next_scan = np.ceil(table["x1"] / every) * every
    found = table["d1"] & (next_scan <= table["x2"])
    last_scan = np.floor(table["x2"] / every) * every
    return table.assign(
        x1=np.where(found, next_scan, last_scan),
        d1=found,
        l1=np.where(found, next_scan - every, last_scan),
        r1=np.where(found, next_scan, np.nan),
        l2=table["x2"],
        r2=table["x2"].where(table["d2"]),
    )


def gaps(rng, n=500, alpha=2.0, unbegun=np.nan):
    """Two unit exponential gaps, whose sum one follow-up censors."""
    first, second = clayton_hazards(rng, n, alpha)
    limit = rng.uniform(0, 3, n)
    began = first <= limit
    x2 = np.where(began, np.minimum(second, limit - first), unbegun)
    d2 = np.where(began, first + second <= limit, unbegun)
    return pd.DataFrame({"x1": np.minimum(first, limit), "d1": began, "x2": x2, "d2": d2, "arm": np.arange(n) % 2})


def gompertz_hazard(age):
    return np.exp(-GOMPERTZ_MODE / GOMPERTZ_SCALE) * np.expm1(age / GOMPERTZ_SCALE)


def gompertz_age(hazard):
    return GOMPERTZ_SCALE * np.log1p(hazard * np.exp(GOMPERTZ_MODE / GOMPERTZ_SCALE))


def survivors(rng, n, size, entries=(60, 85), alpha=1.0, theta=None, effect=0.0, follow_up=20.0):
    """One row for each member who is alive at the family's entry. ``theta`` asks for Frank's copula in pairs."""
    hazards = clayton_hazards(rng, n, alpha, size) if theta is None else frank_hazards(rng, n, theta)
    z = rng.integers(2, size=n)
    age = gompertz_age(hazards / np.exp(effect * z))
    entry = rng.uniform(*entries, n)
    limit = entry + follow_up
    columns = {"entry": entry, "time": np.minimum(age, limit), "status": age <= limit, "z": z, "family": np.arange(n)}
    table = pd.DataFrame({name: np.broadcast_to(x, age.shape).ravel() for name, x in columns.items()})
    return table[table["time"] > table["entry"]].reset_index(drop=True)


def couples(rng, n, **options):
    """The first n pairs in which both are alive at entry, with one row a pair."""
    rows = survivors(rng, 8 * n, 2, **options).sort_values("family", kind="stable")
    rows = rows[rows.duplicated("family", keep=False)][: 2 * n]
    first, second = (rows[k::2].reset_index(drop=True) for k in (0, 1))
    return first.assign(x1=first["time"], d1=first["status"], x2=second["time"], d2=second["status"])


def herds(rng, n=8, size=30, alpha=0.5, effect=0.5):
    z = np.arange(n) % 2
    time = clayton_hazards(rng, n, alpha, size) / np.exp(effect * z)
    limit = rng.uniform(0, 3, time.shape)
    columns = {"time": np.minimum(time, limit), "status": time <= limit, "z": z, "family": np.arange(n)}
    return pd.DataFrame({name: np.broadcast_to(x, time.shape).ravel() for name, x in columns.items()})


def mostly_alone(rng, n_pairs=10, n_alone=200):
    """Independent members, of whom few have a partner."""
    family = np.append(np.arange(n_pairs), np.arange(n_pairs + n_alone))
    time = rng.exponential(size=len(family))
    limit = rng.uniform(0, 3, len(family))
    return pd.DataFrame({"time": np.minimum(time, limit), "status": time <= limit, "family": family})


def pairs(rng, n=500, alpha=1.0, susceptible=1.0, shape=1.5):
    """Weibull times, but only a share of the members can fail at all."""
    failed = -np.expm1(-clayton_hazards(rng, n, alpha)) / susceptible
    with np.errstate(all="ignore"):
        time = np.where(failed < 1, (-np.log1p(-failed)) ** (1 / shape), np.inf)
    limit = rng.uniform(0, 5, n)
    x1, x2 = np.minimum(time, limit)
    d1, d2 = time <= limit
    return pd.DataFrame({"x1": x1, "d1": d1, "x2": x2, "d2": d2})


def survival_after_relapse(t1, t2, alpha=2.0):
    """P(death after t2 | relapse at t1, and so alive then), in arm 0 of ``trial``."""
    return (clayton_survival(t1, 0.6 * t2, alpha) / clayton_survival(t1, 0.6 * t1, alpha)) ** (1 + alpha)


def median_after_relapse(t1):
    return optimize.brentq(lambda t2: survival_after_relapse(t1, t2) - 0.5, t1, 20)
