"""Queries with empty caches, and with few shared buffers, against warm ones."""

from collections.abc import Sequence
from statistics import fmean

from .. import caches, server
from ..caches import Relations
from ..contenders import Contender
from ..progress import say, track
from ..results import Record
from ..searcher import steady
from ..server import Connection, connect
from ..sql_search import IndexSearcher
from ..statement import Statement
from ..sweep import Point, measure, sweep
from ..trial import Trial
from .conditions import MIN_SHARED_BUFFERS_KB, RECALL
from .scale import QUERY_SCALE, RehearsedSearcher, lean_index

RESTARTS = 10
EVICTIONS = 50
# Holds any query's pages. Each eviction looks at every buffer, so more would be slow.
ROOMY_BUFFERS_KB = 256 * 1024


class Conditions:
    """Times the queries of a warm point under each condition."""

    def __init__(self, searcher: IndexSearcher, warm: Point) -> None:
        self.searcher = searcher
        self.warm = warm
        self.database = searcher.table.database
        self.relations = Relations(searcher.table, searcher.index)

    def _counters(self, connection: Connection) -> tuple[int, int]:
        """The pages read into shared buffers, and the bytes read from disk."""
        caches.flush_counters(self.database.connection)
        read = caches.pages(connection, self.relations.oids)[1]
        return read, caches.disk_bytes(self.database)

    def _sample(
        self, connection: Connection, seconds: float, before: tuple[int, int]
    ) -> Record:
        pages, disk = self._counters(connection)
        return {
            "mean_us": seconds * 1e6,
            "pages": pages - before[0],
            "disk_bytes": disk - before[1],
        }

    def _run(self, statement: Statement, calls: list[list[bytes]]) -> Record:
        """The time and the reads of all the calls together."""
        connection = statement.connection
        before = self._counters(connection)
        with steady(connection.info.backend_pid):
            seconds = sum(statement.run(calls).seconds)
        return self._sample(connection, seconds, before)

    def _summary(self, samples: Sequence[Record]) -> Record:
        means = {key: fmean(sample[key] for sample in samples) for key in samples[0]}
        warm_us = float(self.warm.latencies_us[: len(samples)].mean())
        return means | {"queries": len(samples), "warm_us": warm_us}

    def _first_query(self, call: list[bytes]) -> Record:
        # Page counts outlast a restart, and asking after it would warm the catalogs.
        pages = self._counters(self.database.connection)[0]
        caches.restart_empty()
        settings = self.searcher.settings(self.warm.effort)
        with connect(self.database.name) as connection:
            with steady(connection.info.backend_pid):
                statement = Statement(connection, self.searcher.query, settings)
                seconds = statement.prepare_seconds + statement.run([call]).seconds[0]
            return self._sample(connection, seconds, (pages, 0))

    def new_connection(self) -> Record:
        calls = self.searcher.calls[:RESTARTS]
        return self._summary([self._first_query(c) for c in track(calls, "restarts")])

    def evicted(self, prewarm: bool) -> Record:
        calls = self.searcher.calls
        # A buffer's first use costs page faults, which a running server has paid.
        self.relations.prewarm("buffer")
        with connect(self.database.name) as connection:
            statement = self.searcher.prepare(self.warm.effort, connection)
            statement.run(calls[-1:])

            def sample(call: list[bytes]) -> Record:
                self.relations.evict()
                loaded = {}
                if prewarm:
                    query = "SELECT resinfer_prewarm(%s::regclass)"
                    index = self.searcher.index.name
                    loaded["prewarmed_pages"] = self.database.value(query, [index])
                return loaded | self._run(statement, [call])

            return self._summary(
                [sample(c) for c in track(calls[:EVICTIONS], "evictions")]
            )

    def kernel_cache_only(self) -> Record:
        calls = self.searcher.calls
        self.relations.prewarm("read")
        statement = self.searcher.prepare(self.warm.effort)
        statement.run(calls)
        total = self._run(statement, calls)
        each = {key: value / len(calls) for key, value in total.items()}
        return self._summary([each] * len(calls))


def _warm(trial: Trial, contender: Contender) -> tuple[IndexSearcher, Point]:
    """Ours runs at its defaults, and a peer at the least effort that gives RECALL."""
    table = trial.workspace.table(contender.engine, trial.data)
    ours = contender.engine == "resinfer"
    index = lean_index(table, contender) if ours else table.index(contender)
    searcher = RehearsedSearcher(contender, table, index, trial.task(scale=QUERY_SCALE))
    searcher.warm()
    return searcher, measure(searcher, 0) if ours else sweep(searcher, RECALL)[-1]


def _measure(trial: Trial, contender: Contender) -> Record:
    searcher, warm = _warm(trial, contender)
    (summary,) = trial.settle([warm])
    conditions = Conditions(searcher, warm)
    tenth_kb = max(searcher.build["bytes"] // 10 // 1024, MIN_SHARED_BUFFERS_KB)
    found = {}
    try:
        server.restart({"shared_buffers": f"{max(tenth_kb, ROOMY_BUFFERS_KB)}kB"})
        found["new connection"] = conditions.new_connection()
        if conditions.relations.can_evict():
            found["evicted"] = conditions.evicted(prewarm=False)
            if searcher.table.database.has_function("resinfer_prewarm"):
                found["evicted, then prewarmed"] = conditions.evicted(prewarm=True)
        else:
            say("skipped: evicting buffers needs pg_buffercache of PostgreSQL 17")
        server.restart({"shared_buffers": f"{tenth_kb}kB"})
        found["a tenth in shared buffers"] = conditions.kernel_cache_only()
    finally:
        server.restart(trial.server_settings)
    return {"warm": summary, "conditions": found}


def against_warm(trial: Trial) -> None:
    trial.each(lambda contender: _measure(trial, contender))
