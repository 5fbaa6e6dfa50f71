"""Simulated families with a treatment that starts during follow-up, and families found through a proband."""

import numpy as np
import pandas as pd

from validation._in_order import clayton_hazards


def switching(rng, n=500, size=2, alpha=2.0, effect=-0.7):
    """Exponential times whose rate changes by ``effect``, on the log scale, at a time that is drawn beforehand."""
    hazard = clayton_hazards(rng, n, alpha, size).T.ravel()
    switch = rng.exponential(1.0, len(hazard))
    time = np.where(hazard <= switch, hazard, switch + (hazard - switch) / np.exp(effect))
    limit = rng.uniform(0, 4, len(hazard))
    people = pd.DataFrame({"person": np.arange(len(hazard)), "family": np.arange(len(hazard)) // size})
    people = people.assign(start=0.0, stop=np.minimum(time, limit), status=time <= limit, treated=0)
    switches = switch < people["stop"]
    before = people.assign(stop=np.minimum(people["stop"], switch), status=people["status"] & ~switches)
    after = people.assign(start=switch, treated=1)[switches]
    return pd.concat([before, after]).sort_values(["person", "start"], ignore_index=True)


def risk_by(age):
    """Weibull's, with a risk of 13% by the age of 70."""
    return -np.expm1(-((age / 114.0) ** 4))


def case_control(rng, n_cases=500, n_controls=500, size=3, alpha=2.0):
    """Families of a large population, each sampled by the status of its first member at a survey."""
    n = 40 * max(n_cases, n_controls)
    onset = 114.0 * clayton_hazards(rng, n, alpha, size) ** 0.25
    age = rng.uniform(50, 85, n) + rng.uniform(-5, 5, (size, n))
    is_case = onset[0] <= age[0]
    chosen = np.append(np.flatnonzero(is_case)[:n_cases], np.flatnonzero(~is_case)[:n_controls])
    columns = {
        "age": np.minimum(onset, age)[:, chosen],
        "status": (onset <= age)[:, chosen],
        "is_proband": (np.arange(size) == 0)[:, None],
        "family": np.arange(len(chosen)),
    }
    return pd.DataFrame({name: np.broadcast_to(x, (size, len(chosen))).T.ravel() for name, x in columns.items()})


def sampled_members(rng, n=1500, size=3, alpha=1.0):
    """Every member with an event is sampled, and half of the others."""
    time = clayton_hazards(rng, n, alpha, size).T.ravel()
    limit = rng.uniform(0, 1.5, len(time))
    table = pd.DataFrame(
        {"time": np.minimum(time, limit), "status": time <= limit, "family": np.arange(len(time)) // size}
    )
    chance = np.where(table["status"], 1.0, 0.5)
    return table.assign(weight=1 / chance)[rng.uniform(size=len(time)) < chance]
