"""Searches through SQL: by an index, and the floor of only fetching the answer."""

import math
from typing import Any

import numpy as np
from psycopg.rows import dict_row

from . import wire
from .contenders import FLOOR, Contender
from .searcher import Pass, steady
from .server import Connection, Settings
from .statement import Statement, uses_index
from .table import Index, Table
from .task import Task

# Each statement is planned once, and a runaway one does not hang the run.
PREPARED: Settings = {
    "plan_cache_mode": "force_generic_plan",
    "statement_timeout": "2min",
}
FORCE_INDEX: Settings = {"enable_seqscan": "off", "enable_sort": "off"}
# pgvector's fastest mode of filtered search, with its limits out of the way.
ITERATIVE_SCAN: Settings = {
    "hnsw.iterative_scan": "relaxed_order",
    "hnsw.max_scan_tuples": 2**31 - 1,
    "hnsw.scan_mem_multiplier": 100,
    "ivfflat.iterative_scan": "relaxed_order",
}
# Untimed queries that load the plan and the model before a pass.
WARM_UP_QUERIES = 2
STATISTICS_QUERIES = 100


def search_query(
    table: Table, task: Task, with_distance: bool = True, condition: str = ""
) -> str:
    """`condition` is the filter of a task that has none of its own."""
    if task.where:
        condition = f"{task.where.attribute} < {task.where.bound}"
    where = f" WHERE {condition}" if condition else ""
    order = table.distance(task.data.metric)
    selected = f"id, {order}" if with_distance else "id"
    return f"SELECT {selected} FROM {table.name}{where} ORDER BY {order} LIMIT {task.k}"


def search_calls(table: Table, task: Task) -> list[list[bytes]]:
    return [[vector] for vector in wire.vectors(task.queries, table.halved)]


def timed_pass(statement: Statement, calls: list[list[bytes]], limit: float) -> Pass:
    with steady(statement.connection.info.backend_pid):
        statement.run(calls[-WARM_UP_QUERIES:])
        return statement.run(calls, limit)


class IndexSearcher:
    def __init__(
        self, contender: Contender, table: Table, index: Index, task: Task
    ) -> None:
        self.contender = contender
        self.table = table
        self.index = index
        self.task = task
        self.query = search_query(table, task)
        self.calls = search_calls(table, task)

    @property
    def build(self) -> dict[str, Any]:
        return self.index.build

    def warm(self) -> None:
        self.table.warm(self.index)

    def settings(self, effort: float) -> Settings:
        """An effort of 0 leaves the index at its defaults."""
        settings = {**PREPARED, **FORCE_INDEX}
        if effort:
            settings[self.contender.knob] = effort
        if self.task.where and self.contender.engine == "pgvector":
            settings |= ITERATIVE_SCAN
        return settings

    def prepare(self, effort: float, connection: Connection | None = None) -> Statement:
        self.table.offer_only(self.index.name)
        connection = connection or self.table.database.connection
        statement = Statement(connection, self.query, self.settings(effort))
        plan = statement.plan("NULL")
        if not uses_index(plan, self.index.name):
            raise RuntimeError(f"the plan does not use the index:\n{plan}")
        return statement

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        return timed_pass(self.prepare(effort), self.calls[:count], limit)

    def statistics(self, effort: float) -> dict[str, float]:
        """The mean of resinfer's counters over some queries, untimed."""
        statement = self.prepare(effort)
        cursor = statement.connection.cursor(row_factory=dict_row)
        scans = []
        for call in self.calls[:STATISTICS_QUERIES]:
            statement.run([call])
            scan = cursor.execute("SELECT * FROM resinfer_scan_stats()").fetchall()[0]
            scans.append(scan | {"pruned": sum(scan["pruned"] or ())})
        return {name: float(np.mean([s[name] for s in scans])) for name in scans[0]}


class FloorSearcher:
    """Fetches the right rows by ctid, and selects the distance of each."""

    def __init__(self, table: Table, task: Task) -> None:
        self.contender = FLOOR
        self.table = table
        self.task = task
        self.build: dict[str, Any] = {}
        distance = table.distance(task.data.metric, indexable=False)
        self.query = (
            f"SELECT id, {distance} FROM {table.name} WHERE ctid = ANY ($2::tid[])"
        )
        rows = table.database.rows(
            f"SELECT id, tidsend(ctid) FROM {table.name}"
            " WHERE id IN (SELECT unnest(%s::bigint[]))",
            [np.unique(task.truth).tolist()],
        )
        tids = {row["id"]: row["tidsend"] for row in rows}
        self.calls = [
            [vector, wire.tid_array([tids[row] for row in truth])]
            for vector, truth in zip(
                wire.vectors(task.queries), task.truth, strict=True
            )
        ]

    def warm(self) -> None:
        self.table.warm(None)

    def settings(self, effort: float) -> Settings:
        return {**PREPARED, "enable_seqscan": "off"}

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        connection = self.table.database.connection
        statement = Statement(connection, self.query, self.settings(effort))
        return timed_pass(statement, self.calls[:count], limit)
