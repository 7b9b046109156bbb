"""Renders a results file as Markdown tables and PNG plots."""

from collections.abc import Iterator
from pathlib import Path

from ..results import Results
from . import answers, kinds, masks, methods, operations, plots, scale, shapes, speed
from .markdown import number, table


def _setup(results: Results) -> Iterator[str]:
    facts = results.content["environment"].items()
    yield table("Environment of the last run", "what | value", facts)
    yield table(
        "Data",
        "set | rows | dimensions | metric | source",
        (
            [name, number(s["rows"]), s["dimensions"], s["metric"], s["description"]]
            for name, s in results.content["sets"].items()
        ),
    )


def _failures(results: Results) -> Iterator[str]:
    rows = ([*case, " ".join(error.split())] for *case, error in results.failures())
    yield table("Not measured", "section | set | contender | error", rows)


CHAPTERS = {
    "Set-up": _setup,
    "Plots": plots.draw,
    "Speed": speed.tables,
    "Query shapes": shapes.tables,
    "Filters in the index": masks.tables,
    "Methods": methods.tables,
    "Answers": answers.tables,
    "Kinds of query": kinds.tables,
    "Writes and builds": operations.tables,
    "Scale": scale.tables,
    "Failures": _failures,
}


def write(results: Results) -> Path:
    parts = ["# Benchmark results"]
    for title, chapter in CHAPTERS.items():
        if blocks := list(filter(None, chapter(results))):
            parts += [f"## {title}", *blocks]
    path = results.directory / "report.md"
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return path
