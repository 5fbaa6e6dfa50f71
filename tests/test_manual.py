"""The code of the vignettes and the manual runs, and the manual lists what the package has."""

import re
from collections import Counter
from pathlib import Path

import pytest

import pairsurv as ps
from pairsurv import _limits

ROOT = Path(__file__).parents[1]
# Blocks with prompts are doctests, which pytest collects by itself.
BLOCK = re.compile(r"^```(?:python|\{code-cell\}.*)\n(?::.*\n)*(?!>>>)((?:(?!```).*\n)*)```", re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.filterwarnings("ignore:More than 20 figures")
@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: f"{page.parent.name}/{page.name}")
def test_the_code_of_a_page_runs(page, request, tmp_path, monkeypatch):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    if any("ps.r." in block for block in blocks):
        request.getfixturevalue("live_r")
    monkeypatch.chdir(tmp_path)
    scope = {"display": repr}
    for block in blocks:
        exec(compile(block, page.name, "exec"), scope)
    assert "ps" in scope


def test_the_limits_in_the_manual_are_those_in_force():
    table = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8").split("## Limits")[1]
    stated = [int(number.replace(",", "")) for number in re.findall(r"\| ([\d,]+) \|$", table, re.MULTILINE)]
    # The other rows follow from these, or belong to one call. test_limits.py passes every row's limit.
    assert not Counter(value for name, value in vars(_limits).items() if name.isupper()) - Counter(stated)


def test_the_api_page_has_every_call_and_result():
    listed = re.findall(r"auto(?:function|class):: (\w+)", (ROOT / "docs" / "api.rst").read_text(encoding="utf-8"))
    others = {name for name in ps.__all__ if name.endswith(("Error", "Warning"))} | {"datasets", "r", "simulate"}
    assert set(listed) == set(ps.__all__) - others
