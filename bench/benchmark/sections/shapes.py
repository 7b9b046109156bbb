"""Filters, joins and thresholds as applications write them, under the chosen plan."""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from .. import labels, wire, workload
from ..arrays import Doubles
from ..contenders import FLOOR, Contender
from ..labelled_table import LabelledTable
from ..progress import say
from ..searcher import Pass, steady
from ..server import Session, Settings, configure
from ..statement import Statement
from ..sweep import Point
from ..task import Task
from ..trial import Trial
from ..workload import Shape

QUERY_SCALE = 0.2
# The server plans a statement's first five runs, and may then keep a generic plan.
WARM_UP_QUERIES = 6
TIMEOUT: Settings = {"statement_timeout": "2min"}
# pgvector's fastest iterative scan. Its limits stay, and may make an answer short.
ITERATIVE_SCAN: Settings = {"hnsw.iterative_scan": "relaxed_order"}


class ShapeSearcher:
    """A contender's own tables and connection, so that taking turns drops no plan."""

    statement: Statement
    calls: list[list[bytes]]

    def __init__(self, contender: Contender, table: LabelledTable, task: Task) -> None:
        self.contender = contender
        self.table = table
        self.task = task
        table.load()
        self.build: dict[str, Any] = {}
        if contender is not FLOOR:
            self.build = table.build(contender).build
        self.session = Session(table.database.name)

    def warm(self) -> None:
        self.table.warm_all()
        # This maps the heap's pages into the backend. It also loads the extension,
        # after which a setting that the extension does not have is an error.
        self.session.execute(
            f"SELECT max(vector_norm(embedding)) FROM {self.table.name}"
        )

    def prepare(self, shape: Shape) -> None:
        settings = {**TIMEOUT, **shape.settings}
        if self.contender.engine == "resinfer":
            settings |= shape.resinfer_settings
        elif self.contender.engine == "pgvector":
            settings |= ITERATIVE_SCAN
        self.calls = [[vector] for vector in wire.vectors(self.task.queries)]
        for call, value in zip(self.calls, shape.values, strict=False):
            call.append(value)

        connection = self.session.connection
        connection.execute("RESET ROLE")
        query = shape.query(self.table.name, self.table.documents)
        self.statement = Statement(connection, query, settings)
        self.statement.run((self.calls * WARM_UP_QUERIES)[-WARM_UP_QUERIES:])
        configure(connection, shape.later_settings)

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        with steady(self.statement.connection.info.backend_pid):
            return self.statement.run(self.calls[:count], limit)


def _compare(
    trial: Trial, searchers: list[ShapeSearcher], shape: Shape, exact: Doubles
) -> None:
    """Every contender counts on the queries that the slowest had time for."""
    count = len(exact)
    first: dict[str, tuple[ShapeSearcher, Pass]] = {}
    for searcher in searchers:
        name = f"{searcher.contender.name}, {shape.name}"
        with trial.attempt(name):
            searcher.prepare(shape)
            done = searcher.run(0, count, trial.budget.seconds)
            first[name] = searcher, done
            count = len(done.answers)

    # The points give only the timings; recall is scored over all the queries at once.
    points = {
        name: Point(searcher, 0, np.zeros(count), [done.seconds[:count]])
        for name, (searcher, done) in first.items()
    }
    for _ in range(1, trial.budget.passes):
        for name, point in points.items():
            if name not in trial.failed and trial.wants_pass(point):
                with trial.attempt(name):
                    point.repeat()

    shown = []
    for name, (searcher, done) in first.items():
        if name not in trial.failed:
            summary = points[name].summary()
            record = {key: summary[key] for key in ("mean_us", "queries", "passes")}
            record |= workload.score(done.answers[:count], exact, shape.passing)
            trial.record(name, record)
            shown.append(f"{searcher.contender.name} {record['mean_us']:,.0f} µs")
    say(f"{shape.name}: {', '.join(shown)}")


def side_by_side(trial: Trial) -> None:
    """The floor here is the same tables with no vector index."""
    if trial.data.name != "labelled":
        say("skipped: this set has no labels")
        return
    # An earlier run may have had time for other queries, so it does not compare.
    trial.results.forget_all(trial.section, trial.data.name)
    task = trial.task(scale=QUERY_SCALE)
    exact = workload.exact_distances(task)
    row_labels = labels.of_glosses(trial.data.base)
    databases = trial.workspace.databases

    with ExitStack() as cleanup:
        searchers = []
        for contender in trial.contenders:
            engine = next(iter(databases)) if contender is FLOOR else contender.engine
            with trial.attempt(contender.name):
                table = LabelledTable(databases[engine], trial.data, row_labels)
                cleanup.callback(table.drop)
                searchers.append(ShapeSearcher(contender, table, task))
                cleanup.callback(searchers[-1].session.close)
        next(iter(databases.values())).execute("CHECKPOINT")
        for searcher in searchers:
            searcher.warm()
        for shape in workload.shapes(row_labels, exact):
            _compare(trial, searchers, shape, exact)
