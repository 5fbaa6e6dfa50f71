"""The lines of a copula fit's summary that describe its sample and its likelihood."""

import numpy as np

from pairsurv.models.survcopula._choices import has_entry
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survreg._result import censoring_facts


def cluster_counts(method: Method) -> dict[str, int]:
    """For clusters above two, whose events have no four patterns."""
    (frame,) = method.sample.arrangement.margins
    clusters = method.estimate.problem.clusters
    return {"n_event": int(frame.times[0].event.sum()), "n_rows": len(frame), "largest": clusters.largest}


def sample_facts(method: Method, plain: dict[str, str]) -> dict[str, str]:
    """``plain`` are those of any fit on pairs."""
    arranged = method.sample.arrangement
    problem = method.estimate.problem
    facts = dict(plain)
    sizes = problem.clusters.sizes
    used = facts["Pairs"].split(", ", 1)[1]
    alone = f"; {(sizes == 1).sum():,} of them have one member, and inform the margins only" * bool((sizes == 1).any())
    if problem.clusters.largest <= 2:
        facts["Pairs"] += alone
    else:
        counts = cluster_counts(method)
        share = "alike" if problem.clusters.pairs_count_alike else "1 / (k - 1) in a cluster of k"
        facts = {
            "Rows": f"{counts['n_rows']:,} used, {used}",
            "Clusters": f"{len(sizes):,}, of {sizes.min()} to {sizes.max()} members{alone}",
            "Events": f"{counts['n_event']:,}",
            **{name: text for name, text in facts.items() if name not in ("Pairs", "Events", "Clusters")},
            "Likelihood": "full"
            if problem.whole
            else f"pairwise, over {problem.clusters.n_pairs:,} pairs; each counts {share}",
        }
    if has_entry(arranged.margins):
        seen = [frame.times[0] for frame in arranged.margins]
        earliest = " and ".join(f"{0 if x.entry is None else np.min(x.entry):.4g} for {x.name}" for x in seen)
        covariates = "each member that outlasts its entry is seen"
        if not problem.clusters.pairs_count_alike:
            covariates = "seen only if all members outlast their entries"
        facts["Entry"] = f"delayed: {covariates}, the earliest being {earliest}. " + (
            "Margins, copula and predictions are those of pairs in which both members reach these times"
            if method.name == "spmle"
            else "Before these the margins are extrapolated; predict(given=...) conditions on later times"
        )
    return facts | censoring_facts(*arranged.margins)
