"""A covariate that changes when a relative has the event is that event, and not an external covariate."""

import numpy as np

from pairsurv._errors import listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.frames._study import Study

_LEAST_SHARE = 0.75  # of a covariate's changes. One that is updated at shared visits meets the events less often
_FEWEST_MEETINGS = 5
_TIMES_CHANCE = 2


def changes_at_partners_events(study: Study) -> list[str]:
    """A warning if a covariate changes mostly at the event times of other members, and far more than by chance."""
    switches = study.clusters.switches
    if switches is None:
        return []
    meets, chance = _meetings(study, switches.time, study.clusters.of_row[switches.later])
    design = study.margins[0].sides[0].design
    columns = dict(zip(design.names, design.matrix, strict=True)) | {
        "the stratum": design.stratum,
        "the offset": design.offset,
    }
    names = []
    for name, values in columns.items():
        changes = values[switches.earlier] != values[switches.later]
        least = max(_LEAST_SHARE * changes.sum(), _FEWEST_MEETINGS + _TIMES_CHANCE * chance[changes].sum())
        if meets[changes].sum() >= least:
            names.append(name)
    if not names:
        return []
    return [
        f"{listing(names)} changes mostly just when another member of the cluster has its event. A covariate must be "
        "external. The copula already describes what a partner's event does to the hazard, so with that event as a "
        "covariate both its effect and the dependence are wrong. Drop it, or fit its effect alone with coxph()."
    ]


def _meetings(study: Study, times: Floats, cluster: Ints) -> tuple[Bools, Floats]:
    """For each switch: whether its cluster has an event at that time, and the chance of that among all at risk."""
    members = study.members
    assert members.cluster is not None
    (seen,) = members.times
    events = seen.time[seen.event]
    distinct, codes = np.unique(np.concatenate([times, events]), return_inverse=True)
    switch_code = codes[: len(times)]
    event_code = codes[len(times) :]
    meets = np.isin(cluster * len(distinct) + switch_code, members.cluster[seen.event] * len(distinct) + event_code)

    n_events = np.bincount(event_code, minlength=len(distinct))[switch_code]
    n_entered = len(members) if seen.entry is None else np.searchsorted(np.sort(seen.entry), times)
    n_at_risk = n_entered - np.searchsorted(np.sort(seen.time), times)
    n_relatives = study.clusters.sizes[cluster] - 1
    return meets, 1 - (1 - n_events / n_at_risk) ** n_relatives
