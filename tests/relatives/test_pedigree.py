"""Kinship, dominance and relations, against values worked by hand and the textbook recursion."""

import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import special

import pairsurv as ps
from pairsurv import _limits
from pairsurv.tables._table import Table


def table_of(text):
    """From "child:father,mother" for each person."""
    rows = [[*item.replace(":", ",").split(","), "", ""][:3] for item in text.split()]
    return pd.DataFrame(rows, columns=["id", "father", "mother"])


def by_pair(pedigree, column):
    return pedigree.kinship().set_index(["id1", "id2"])[column].to_dict()


def pairs_among(pedigree, ids):
    table = Table.of({"id": ids})
    return pedigree._pairs_among(table, None, table.column("id"))


def test_a_line_of_sibling_matings_has_wrights_coefficients():
    pedigree = ps.Pedigree(table_of("a0 b0 " + " ".join(f"{x}{k + 1}:a{k},b{k}" for k in range(5) for x in "ab")))
    kinship = by_pair(pedigree, "kinship")
    assert [kinship[f"a{k}", f"b{k}"] for k in range(1, 6)] == [1 / 4, 3 / 8, 1 / 2, 19 / 32, 43 / 64]
    assert ("a0", "b0") not in kinship


def test_identical_twins_are_one_genome():
    table = table_of("f m a:f,m b:f,m c:f,m x:a,p y:b,q z:c,r").assign(twin=[0, 0, 1, 1, 0, 0, 0, 0])
    pedigree = ps.Pedigree(table, twin="twin")
    kinship = by_pair(pedigree, "kinship")
    assert [kinship[tuple(pair)] for pair in ("ab", "ac", "bx", "xy", "xz")] == [1 / 2, 1 / 4, 1 / 4, 1 / 8, 1 / 16]
    assert by_pair(pedigree, "relation")["a", "b"] == "identical twins"
    assert pairs_among(pedigree, ["a", "b", "c"]).dominance.tolist() == [1, 1 / 4, 1 / 4]


@pytest.mark.parametrize(
    ("pair", "relation", "kinship", "dominance"),
    [
        (("f", "a"), "parent and child", 1 / 4, 0),
        (("a", "b"), "siblings", 1 / 4, 1 / 4),
        (("a", "h"), "half siblings", 1 / 8, 0),
        (("f", "x"), "grandparent and grandchild", 1 / 8, 0),
        (("b", "x"), "aunt or uncle", 1 / 8, 0),
        (("x", "y"), "double first cousins", 1 / 8, 1 / 16),
        (("x", "z"), "first cousins", 1 / 16, 0),
        (("h", "x"), "half aunt or uncle", 1 / 16, 0),
        (("f", "u"), "great-grandparent", 1 / 16, 0),
        (("c", "u"), "great-aunt or great-uncle", 1 / 16, 0),
        (("x", "k"), "half first cousins", 1 / 32, 0),
        (("z", "u"), "first cousins once removed", 1 / 32, 0),
        (("u", "v"), "second cousins", 1 / 64, 0),
        (("k", "u"), "more distant", 1 / 64, 0),
    ],
)
def test_each_named_relation(pair, relation, kinship, dominance):
    pedigree = ps.Pedigree(table_of("f m a:f,m b:f,m c:f,m h:f,n p:g,w q:g,w x:a,p y:b,q z:c,r k:h,s u:x,t v:z,o"))
    assert by_pair(pedigree, "relation")[pair] == relation
    assert by_pair(pedigree, "kinship")[pair] == kinship
    assert pairs_among(pedigree, pair[::-1]).dominance.tolist() == [dominance]


def test_a_shuffled_inbred_pedigree_equals_the_recursion():
    rng = np.random.default_rng(1)
    parents = dict.fromkeys(range(1, 7), (0, 0))
    for person in range(7, 61):  # odd ids are men
        father = rng.choice([0, *range(1, person, 2)][-8:])
        mother = rng.choice([0, *range(2, person, 2)[-7:]])
        parents[person] = (father, mother)

    @cache
    def kinship(older, younger):
        if older > younger:
            return kinship(younger, older)
        if older == 0:
            return 0.0
        if older == younger:
            return (1 + kinship(*parents[older])) / 2
        return sum(kinship(older, parent) for parent in parents[younger]) / 2

    order = rng.permutation(list(parents)).tolist()
    table = pd.DataFrame([(person, *parents[person]) for person in order], columns=["id", "father", "mother"])
    expected = {pair: kinship(*pair) for pair in combinations(order, 2) if kinship(*pair)}
    found = by_pair(ps.Pedigree(table), "kinship")
    assert list(found) == list(expected)
    assert found == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    "table",
    [
        {"id": [1, 2, 3], "father": [0, 1, 1], "mother": [0, 9, 9]},
        {"id": [1, 2, 3], "father": [None, 1.0, 1.0], "mother": [None, 9, 9]},
        {"id": [0, 2, 3], "father": [None, 0, 0], "mother": [None, 9, 9]},
        {"id": ["01", "02", "03"], "father": [0, 1, 1], "mother": ["", "9", "9"]},
        {"id": ["a", "b", "c"], "father": ["0", "a ", "a"], "mother": [" ", "z", "z"]},
        {"id": pd.Categorical([1, 2, 3]), "father": pd.array([None, 1, 1], "Int64"), "mother": [None, "z", "z"]},
        {"id": [2**60, 2**60 + 1, 2**60 + 2], "father": [0, 2**60, 2**60], "mother": [0, 9, 9]},
    ],
)
def test_the_ways_to_write_ids_and_unknown_parents(table):
    pedigree = ps.Pedigree(table)
    found = pedigree.kinship()
    assert found["relation"].tolist() == ["parent and child", "parent and child", "siblings"]
    assert found["id2"].tolist()[:2] == list(table["id"])[1:]
    assert len(pairs_among(pedigree, table["id"])) == 3
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(pedigree)).kinship(), found)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:c b:a c:b d:c", "'a', 'b', 'c' among their own ancestors"),
        ("a:a", "'a' among their own ancestors"),
        ("a b a", "lists 'a' more than once"),
        ("a b:a c:,a", "'a' as a father and as a mother"),
        ("a :a", "id is missing or blank"),
    ],
)
def test_an_impossible_pedigree_is_refused_by_name(text, message):
    with pytest.raises(ps.DataError, match=message):
        ps.Pedigree(table_of(text))


def test_other_refusals(monkeypatch):
    table = table_of("a:f,m b:f,m c:g,n")
    with pytest.raises(ps.DataError, match="'a', 'c' have the same twin"):
        ps.Pedigree(table.assign(twin="MZ"), twin="twin")
    with pytest.raises(ps.DataError, match="does not have 'x'"):
        pairs_among(ps.Pedigree(table), ["a", "x"])
    monkeypatch.setattr(_limits, "RELATED_PAIRS", 0)
    with pytest.raises(ps.DataError, match="related pairs, which is the limit"):
        ps.Pedigree(table).kinship()


def test_a_home_joins_the_unrelated_and_the_unseen_link_the_rest():
    table = table_of("a:f,m b:f,m x:a,p y:b,q s t").assign(home=["", "", "1", "", "1", None])
    pedigree = ps.Pedigree(table, household="home")
    table.loc[:, "father"] = ""
    pairs = pairs_among(pickle.loads(pickle.dumps(pedigree)), ["t", "x", "y", "s"])
    assert pairs.members.tolist() == [[1, 1], [2, 3]]
    assert pairs.kinship.tolist() == [1 / 16, 0]
    assert pairs.home.tolist() == [False, True]
    assert pairs.family.tolist() == [0, 1, 1, 1]


def test_twins_say_what_they_make_of_the_labels():
    def identical(twins, labels, cluster=(0, 0, 1, 1, 2, 2)):
        return (twins._pairs_among(Table.of({"z": labels}), np.array(cluster), None).kinship == 0.5).tolist()

    labels = ["MZ", "MZ", "DZ", "DZ", "OS", "OS"]
    assert identical(ps.Twins("z", dz=["DZ", "OS"]), labels) == [True, False, False]
    assert identical(ps.Twins("z", mz=1), [2.0, 2, 1, 1, 2, 2]) == [False, True, False]
    with pytest.warns(ps.DataWarning, match="'DZ', 'OS' are taken to be fraternal"):
        identical(ps.Twins("z"), labels)
    with pytest.raises(ps.DataError, match="'OS', in neither"):
        identical(ps.Twins("z", dz="DZ"), labels)
    with pytest.raises(ps.DataError, match="No twin has the z 'mz'"):
        identical(ps.Twins("z", mz="mz"), labels)
    with pytest.raises(ps.DataError, match="must have the same z"):
        identical(ps.Twins("z"), ["MZ", "DZ"] * 3)
    with pytest.raises(ps.DataError, match="more than two"):
        identical(ps.Twins("z"), labels, [0, 0, 0, 1, 2, 2])


@pytest.mark.parametrize(("column", "code"), [("father", -9), ("mother", 999999), ("household", 0)])
def test_a_code_for_the_unknown_is_warned_of(column, code):
    people = ps.simulate.pedigrees([10] * 100, 0.5, 0.2, seed=1)
    ps.Pedigree(people, household="household")
    people.loc[9:299:10, column] = code
    with pytest.warns(ps.DataWarning, match=f"30 people have the {column} {code},"):
        ps.Pedigree(people, household="household")


def test_sires_with_many_young_are_no_code():
    young = np.arange(1000, 1600)
    ps.Pedigree({"id": young, "father": young // 30, "mother": 0})
    one_sire = pd.DataFrame({"id": young, "father": np.maximum(young // 2, 520), "mother": 0})
    with pytest.warns(ps.DataWarning, match="42 people have the father 520"):
        ps.Pedigree(one_sire)
    ps.Pedigree(pd.concat([one_sire, pd.DataFrame({"id": [520]})]))


def test_parents_spelt_unlike_the_ids_are_warned_of():
    people = ps.simulate.pedigrees([10] * 20, 0.5, 0.2, seed=1)
    with pytest.warns(ps.DataWarning, match="No parent in the pedigree has a row"):
        ps.Pedigree(people.assign(id="P" + people["id"].astype(str)))
    ps.Pedigree(people[people["father"] > 0].query("generation == generation.max()"))


def test_homes_numbered_within_families_are_named_as_a_cause():
    people = ps.simulate.pedigrees([10] * 20, 0.5, 0.2, seed=1)
    pedigree = ps.Pedigree(people.assign(household=people["household"] % 10), household="household")
    for right in ("1", "cluster(family)"):
        with pytest.raises(ps.DataError, match="numbered anew"):
            ps.survcopula(f"Surv(time, status) ~ {right}", people, "normal", id="id", relatives=pedigree)
    with pytest.raises(ps.DataError, match="numbered anew"):
        ps.liability("Surv(time, status) ~ 1", people, 0.5, relatives=pedigree, id="id")


def test_simulated_scores_correlate_as_the_pedigree_says():
    people = ps.simulate.pedigrees([12] * 4000, 0.6, 0.2, seed=1)
    pairs = ps.Pedigree(people).kinship()
    scores = special.ndtri(np.exp(-people["time"].to_numpy()))
    products = pd.Series(scores[pairs["id1"] - 1] * scores[pairs["id2"] - 1]).groupby(pairs["relation"], observed=True)
    expected = {"parent and child": 0.3, "siblings": 0.5, "grandparent and grandchild": 0.15, "aunt or uncle": 0.15}
    # Three errors, if each family gave only one pair.
    assert products.mean().to_dict() == pytest.approx(expected | {"first cousins": 0.075}, abs=3 / np.sqrt(4000))


def test_the_minnesota_kinships_equal_those_of_kinship2(external):
    people = external("breast-pedigrees.csv")
    pairs = ps.Pedigree(people, father="fatherid", mother="motherid").kinship()
    assert len(pairs) == 484_762
    assert pairs["kinship"].sum() == pytest.approx(42_832.44043, abs=1e-5)
