"""What a sample's clusters allow of another family than the one that was fitted."""

from dataclasses import replace

from pairsurv._errors import ArgumentError
from pairsurv.families._family import Family
from pairsurv.frames._study import NewPairs, Study
from pairsurv.models.survcopula._choices import choose_likelihood, problem_of, units_of_clusters
from pairsurv.models.survcopula._method import Method


def require_told_apart(family: Family, study: Study) -> None:
    if not (family.is_exchangeable or study.has_roles):
        raise ArgumentError(
            f"rotation={family.rotation} treats the first and the second member differently, and nothing here says "
            "which is which. Each cluster needs at most two rows, in different strata: add strata(member) to the "
            'formula, or reshape with pairsurv.pair(). Or use "frank" or "normal", which treat the members alike.'
        )


def require_in_order(family: Family, new: NewPairs) -> None:
    if not (family.is_exchangeable or new.in_roles):
        raise ArgumentError(
            "This rotation treats the members differently. So each pair of newdata needs two rows, and the one in the "
            "earlier stratum must come first."
        )


def refit(method: Method, family: Family) -> Method:
    """The same model with this family. Clusters above two get the pairwise likelihood, which every family has."""
    sample = method.sample
    problem = method.estimate.problem
    require_told_apart(family, sample.study)
    if sample.study.shares:
        raise ArgumentError("components= is for the normal family alone. To compare families, use dependence=.")
    if problem.whole:
        if sample.study.has_entry:
            raise ArgumentError(
                "This fit takes a cluster to be seen only if all its members outlast their entries, which the pairwise "
                "likelihood of another family cannot allow for."
            )
        study = choose_likelihood("pairwise", sample.study, family, type(method))
        problem = problem_of(study, sample.kinds, family, problem.first_stage)
        units = units_of_clusters(sample.units, problem, sandwich=True)
        sample = replace(sample, study=study, robust=None, units=units)
    return type(method)(sample, replace(problem, family=family))
