"""Families of three generations, whose times depend on their genes and their homes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pairsurv._errors import ArgumentError, check_count, check_numbers
from pairsurv._types import Floats, Ints
from pairsurv.simulate._setting import Setting, generator
from pairsurv.tables._table import as_frame

# After a family's first two children, the chances that the next member is a further child, or a child's spouse.
_CHILD = 0.15
_SPOUSE = 0.25


def pedigrees(
    sizes: ArrayLike,
    heritability: float = 0.5,
    shared: float = 0.2,
    *,
    margin: Any = None,
    covariates: object = None,
    coef: Mapping[str, float] | None = None,
    censoring: Any = None,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate families under the normal copula with the components A, C and E.

    A family has a couple and their children, and as far as its size allows, the children's spouses and children.
    Full siblings share a household, and nobody else does.

    Parameters
    ----------
    sizes : array
        The number of members of each family.
    heritability, shared : float
        The shares A and C of the variance of the normal scores.
    margin, covariates, coef, censoring, seed
        As in :func:`clusters`.

    Returns
    -------
    DataFrame
        ``family, id, father, mother, household, generation, time, status`` and the covariates, with a row for each
        member. An unknown parent is 0.

    Examples
    --------
    >>> import pairsurv as ps
    >>> people = ps.simulate.pedigrees([4], seed=1)
    >>> people[["id", "father", "mother", "household"]]
       id  father  mother  household
    0   1       0       0          1
    1   2       0       0          2
    2   3       1       2          3
    3   4       1       2          3
    """
    counts = check_numbers("sizes", sizes)
    if counts.ndim > 1 or not len(counts) or not ((counts >= 1) & (counts % 1 == 0)).all():
        raise ArgumentError("sizes must be whole numbers, at least 1: one for each family.")
    for name, value in {"heritability": heritability, "shared": shared}.items():
        if check_numbers(name, value).shape != (1,) or np.ndim(value) or not 0 <= float(value) <= 1:
            raise ArgumentError(f"{name} must be one number from 0 to 1; got {value!r}.")
    if heritability + shared > 1:
        raise ArgumentError("heritability and shared are shares of one variance, so their sum can be at most 1.")
    rng = generator(seed)
    family = np.repeat(np.arange(len(counts)), counts.astype(np.intp))
    size = len(family)
    parents, generation = _grow(counts.astype(np.intp), rng)
    # A child's household is that of the father's first child, since nobody has children with two partners.
    _, eldest, sibship = np.unique(parents[0], return_index=True, return_inverse=True)
    household = np.where(parents[0] < 0, np.arange(size), eldest[sibship])
    scores = np.sqrt(heritability) * _genes(parents, generation, rng)
    scores += np.sqrt(shared) * rng.standard_normal(size)[household]
    scores += np.sqrt(max(1 - heritability - shared, 0.0)) * rng.standard_normal(size)
    seen = Setting(size, margin, covariates, coef, censoring).observe([-special.log_ndtr(scores)], rng)
    people = pd.DataFrame(
        {
            "family": family + 1,
            "id": np.arange(size) + 1,
            "father": parents[0] + 1,
            "mother": parents[1] + 1,
            "household": household + 1,
            "generation": generation + 1,
        }
    )
    if {*people, "time", "status"} & set(seen):
        raise ArgumentError(f"covariates cannot have a column {', '.join(people)}, time or status.")
    return pd.concat([people, seen.rename(columns={"x1": "time", "d1": "status"})], axis=1)


def _grow(sizes: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The (2, N) positions of everybody's parents, or -1; and their (N,) generations, from 0."""
    parents: list[tuple[int, int]] = []
    generation: list[int] = []
    draws = iter(rng.random((int(sizes.sum()), 2)).tolist())
    for size in sizes.tolist():
        founders = (len(parents), len(parents) + 1)
        single: list[int] = []
        couples: list[tuple[int, int]] = []
        for place in range(size):
            kind, choice = next(draws)
            person = len(parents)
            wants_spouse = kind < _CHILD + _SPOUSE or not couples
            if place < 2:
                parents.append((-1, -1))
                generation.append(0)
            elif place < 4 or kind < _CHILD or (wants_spouse and not single):
                parents.append(founders)
                generation.append(1)
                single.append(person)
            elif wants_spouse:
                parents.append((-1, -1))
                generation.append(1)
                child = single.pop(0)
                couples.append((child, person) if choice < 0.5 else (person, child))
            else:
                parents.append(couples[int(choice * len(couples))])
                generation.append(2)
    return np.array(parents, dtype=np.intp).T, np.array(generation, dtype=np.intp)


def _genes(parents: Ints, generation: Ints, rng: np.random.Generator) -> Floats:
    """Standard normal values, each the mean of the parents' plus a deviation of variance one half."""
    genes = rng.standard_normal(len(generation))
    for level in (1, 2):
        children = np.flatnonzero((generation == level) & (parents[0] >= 0))
        genes[children] = genes[parents[:, children]].mean(axis=0) + np.sqrt(0.5) * genes[children]
    return genes


def probands(
    population: object,
    cases: int,
    controls: int = 0,
    *,
    family: str = "family",
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Sample families through probands, as a case-control family study does.

    One member of each family is drawn as the one who could be found. The study takes so many of those who had the
    event, and so many of those who did not, each with the whole family.

    Parameters
    ----------
    population : table
        One row for each member, with a ``status`` of 0 or 1, as :func:`pedigrees` and :func:`clusters` give.
    cases, controls : int
        The numbers of families whose proband had the event, and did not.
    family : str
        The column that names the family. For :func:`clusters` it is ``"id"``.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        The rows of the families found, with a column ``proband`` that is True for one member of each.

    Examples
    --------
    >>> import pairsurv as ps
    >>> population = ps.simulate.pedigrees([6] * 1000, censoring=0.2, seed=1)
    >>> study = ps.simulate.probands(population, cases=100, controls=50, seed=2)
    >>> study.query("proband")["status"].value_counts().to_dict()
    {1: 100, 0: 50}
    """
    check_count("cases", cases, least=0)
    check_count("controls", controls, least=0)
    people = as_frame(population, "population").reset_index(drop=True)
    for name in (family, "status"):
        if name not in people:
            raise ArgumentError(f"population has no column {name!r}.")
    if people[family].isna().any() or not people["status"].isin([0, 1]).all():
        raise ArgumentError(f"In every row of population, {family} must be known and status must be 0 or 1.")
    rng = generator(seed)
    candidates = people.iloc[rng.permutation(len(people))].drop_duplicates(family)
    is_proband = np.zeros(len(people), dtype=bool)
    for name, status, wanted in (("cases", 1, cases), ("controls", 0, controls)):
        eligible = candidates.index[candidates["status"] == status]
        if len(eligible) < wanted:
            raise ArgumentError(f"The population gives only {len(eligible):,} {name}. Simulate more families.")
        is_proband[rng.choice(eligible, wanted, replace=False)] = True
    found = people[family].isin(people.loc[is_proband, family])
    return people.assign(proband=is_proband)[found].reset_index(drop=True)
