"""The modules of the package import each other in one direction only."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def test_no_module_imports_itself_through_others():
    # grimp reads the source, so it also sees imports inside functions and under TYPE_CHECKING.
    graph = grimp.build_graph("pairsurv", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "pairsurv.formula._parser" in imports["pairsurv.formula._terms"]  # which a function imports
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(f"Each of these modules is imported by the next: {', '.join(error.args[1])}")
