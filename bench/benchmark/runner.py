"""Runs the chosen sections on each data set, against the throwaway server."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from . import environment, keep, server
from .contenders import FLOOR, LIBRARIES, Contender, matching
from .dataset import Dataset
from .progress import say
from .results import Results
from .sections import SECTIONS, Section
from .server import Database, Settings
from .trial import Budget, Trial
from .workspace import Workspace


@dataclass(frozen=True)
class Job:
    """A data set, and the sections to run on it."""

    data: Dataset
    sections: Sequence[str]


def _contenders(
    section: Section, data: str, patterns: Sequence[str] | None
) -> list[Contender]:
    usual = section.plan.get(data, next(iter(section.plan.values())))
    accepted = matching(section.accepts)
    return [c for c in matching(patterns or usual) if c in accepted]


def run(
    jobs: Iterable[Job],
    patterns: Sequence[str] | None,
    budget: Budget,
    settings: Settings,
    results: Results,
    kept: Path | None,
) -> int:
    """Returns the number of measurements that failed."""
    server.restart(settings)
    database = keep.database if kept else Database
    databases = {e: database(e) for e in server.EXTENSIONS if server.is_available(e)}
    present = {*databases, *filter(find_spec, LIBRARIES), FLOOR.engine}
    for engine in sorted({*server.EXTENSIONS, *LIBRARIES} - present):
        say(f"{engine} is not installed: going on without it")
    results.content["environment"] = environment.describe(databases, settings)
    workspace = Workspace(databases, kept)

    failures = 0
    for job in jobs:
        data = job.data
        workspace.turn_to(data)
        results.content["sets"][data.name] = {
            "description": data.description,
            "rows": len(data.base),
            "dimensions": data.dimensions,
            "metric": data.metric,
        }
        for name in job.sections:
            section = SECTIONS[name]
            chosen = _contenders(section, data.name, patterns)
            chosen = [contender for contender in chosen if contender.engine in present]
            if section.accepts and not chosen:
                continue
            say(f"== {data.name}: {name}")
            started = time.monotonic()
            trial = Trial(name, data, chosen, budget, workspace, results, settings)
            results.forget(name, data.name, "all")
            with trial.attempt("all"):
                section.run(trial)
            failures += len(trial.failed)
            say(f"== {data.name}: {name} took {time.monotonic() - started:.0f} s")
    results.save()
    return failures
