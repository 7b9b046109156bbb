"""Statements under the planner's own plan, timed in turns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .contenders import Contender
from .results import Record
from .searcher import Pass, steady
from .server import Session, Settings, configure
from .statement import Statement
from .sweep import Point
from .table import Table
from .task import Task
from .trial import Trial

# The server plans a statement's first five runs, and may then keep a generic plan.
WARM_UP_QUERIES = 6
TIMEOUT: Settings = {"statement_timeout": "2min"}
# pgvector's fastest iterative scan. Its limits stay, and may make an answer short.
ITERATIVE_SCAN: Settings = {"hnsw.iterative_scan": "relaxed_order"}


@dataclass(frozen=True)
class Request:
    query: str
    # The parameters of each run, in binary form.
    calls: list[list[bytes]]
    settings: Settings = field(default_factory=dict)
    # Changed once the plan is cached.
    later_settings: Settings = field(default_factory=dict)


class PlannedSearcher:
    """Has a connection of its own, so that taking turns drops no plan."""

    statement: Statement
    calls: list[list[bytes]]

    def __init__(self, contender: Contender, table: Table, task: Task) -> None:
        self.contender = contender
        self.table = table
        self.task = task
        self.build: dict[str, Any] = {}
        self.session = Session(table.database.name)

    def warm(self) -> None:
        self.table.warm_all()
        # This maps the heap's pages into the backend. It also loads the extension,
        # after which a setting that the extension does not have is an error.
        self.session.execute(
            f"SELECT max(vector_norm(embedding)) FROM {self.table.name}"
        )

    def prepare(self, request: Request) -> None:
        settings = {**TIMEOUT, **request.settings}
        if self.contender.engine == "pgvector":
            settings |= ITERATIVE_SCAN
        self.calls = request.calls

        connection = self.session.connection
        connection.execute("RESET ROLE")
        self.statement = Statement(connection, request.query, settings)
        self.statement.run((self.calls * WARM_UP_QUERIES)[-WARM_UP_QUERIES:])
        configure(connection, request.later_settings)

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        with steady(self.statement.connection.info.backend_pid):
            return self.statement.run(self.calls[:count], limit)


def take_turns(
    trial: Trial,
    entrants: Mapping[str, tuple[PlannedSearcher, Request]],
    same_queries: bool,
) -> dict[str, tuple[Record, list[list[int]]]]:
    """The timings and the answers of each entrant that did not fail.

    Each counts on the queries that it had time for, or with `same_queries` on those
    that the slowest had time for.
    """
    count: int | None = None
    first: dict[str, Pass] = {}
    for name, (searcher, request) in entrants.items():
        with trial.attempt(name):
            searcher.prepare(request)
            first[name] = searcher.run(0, count, trial.budget.seconds)
            if same_queries:
                count = len(first[name].answers)

    # The points give only the timings; recall is scored over all the queries at once.
    points = {}
    for name, done in first.items():
        seconds = done.seconds[:count]
        points[name] = Point(entrants[name][0], 0, np.zeros(len(seconds)), [seconds])
    for _ in range(1, trial.budget.passes):
        for name, point in points.items():
            if name not in trial.failed and trial.wants_pass(point):
                with trial.attempt(name):
                    point.repeat()

    outcomes = {}
    for name, point in points.items():
        if name not in trial.failed:
            summary = point.summary()
            timings = {
                k: summary[k] for k in ("mean_us", "p99_us", "queries", "passes")
            }
            outcomes[name] = timings, first[name].answers[:count]
    return outcomes
