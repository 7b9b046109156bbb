"""The command line, as far as it goes with no server."""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmark.sections import REMOVED

BENCH = Path(__file__).resolve().parent


def run(folder: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Runs bench/run with its cache, its output and its pg_config in the folder."""
    environment = os.environ | {
        "RESINFER_PYTHON": sys.executable,
        "RESINFER_CACHE": str(folder / "cache"),
        "PG_CONFIG": str(folder / "pg_config"),
    }
    environment.pop("RESINFER_PG_CTL", None)
    command = [str(BENCH / "run"), "--output", str(folder), *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_a_removed_section_succeeds_and_names_its_tests(tmp_path: Path) -> None:
    done = run(tmp_path, "--sections", ",".join(REMOVED))
    assert done.returncode == 0
    lines = done.stderr.splitlines()
    for line, (name, tests) in zip(lines, REMOVED.items(), strict=True):
        assert name in line
        assert f"scripts/test {tests}" in line


def test_results_with_a_removed_section_still_render(tmp_path: Path) -> None:
    sections = {
        "churn": {"fashion": {"resinfer-ivf": {"rows": 5000, "sizes": [1, 2]}}},
        "estimators": {"fashion": {n: {"recall": 0.625} for n in ("a", "b", "c")}},
    }
    content = {"environment": {}, "sets": {}, "sections": sections}
    (tmp_path / "results.json").write_text(json.dumps(content))
    assert run(tmp_path, "report", "--skip", "churn").returncode == 0
    assert "62.5%" in (tmp_path / "report.md").read_text()


def test_missing_headers_are_reported_before_data_is_made(tmp_path: Path) -> None:
    for program in ("pg_config", "postgres"):
        (tmp_path / program).write_text('#!/bin/sh\ndirname "$0"\n')
        (tmp_path / program).chmod(0o755)
    done = run(tmp_path, "--sets", "fashion")
    assert done.returncode == 2
    assert "has no headers" in done.stderr
    assert not (tmp_path / "cache").exists()
