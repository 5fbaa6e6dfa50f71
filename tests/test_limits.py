"""Each limit in the manual refuses within a second, under a cap of 2 GB."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_each_stated_limit_refuses_at_once():
    # Each thread of the BLAS reserves memory that counts against the cap.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "tests.past_limits"]
    run = subprocess.run(command, cwd=HERE.parent, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    outcomes = [json.loads(line) for line in run.stdout.splitlines()]
    assert [(row, error) for row, expected, error, _ in outcomes if expected not in error] == []
    assert [(row, seconds) for row, _, _, seconds in outcomes if seconds > 1] == []

    section = (HERE.parent / "docs/inputs.md").read_text(encoding="utf-8").split("## Limits")[1].split("\n## ")[0]
    stated = [line[2:] for line in section.splitlines() if line.startswith("| ")][1:]
    tried = tuple(row for row, *_ in outcomes)
    assert stated
    assert [line for line in stated if not line.startswith(tried)] == []
