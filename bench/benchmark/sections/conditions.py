"""Search under other conditions: two connections, a new one, and a small cache."""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from .. import server
from ..contenders import FLOOR, Contender
from ..results import Record
from ..searcher import Searcher, steady
from ..server import CORES, Settings, connect
from ..sql_search import FloorSearcher, IndexSearcher
from ..statement import Statement
from ..sweep import Point, measure, sweep
from ..trial import Trial

# Each contender runs at the least effort that gives it this recall.
RECALL = 0.95
FIRST_QUERY_DIMENSIONS = 1536
NEW_CONNECTIONS = 15
MIN_SHARED_BUFFERS_KB = 1024


def _tune(searcher: Searcher) -> Point:
    return sweep(searcher, RECALL)[-1]


def _client(
    database: str,
    query: str,
    settings: Settings,
    calls: list[list[bytes]],
    core: int,
    seconds: float,
) -> float:
    """Queries a second of one client. The first half of its time is a warm-up."""
    with connect(database) as connection:
        statement = Statement(connection, query, settings)
        with steady(connection.info.backend_pid, core=core):
            for _ in ("warm-up", "timed"):
                latencies: list[float] = []
                deadline = time.monotonic() + seconds / 2
                while (left := deadline - time.monotonic()) > 0:
                    latencies += statement.run(calls, left).seconds
    return len(latencies) / sum(latencies)


def two_connections(trial: Trial) -> None:
    def throughput(contender: Contender) -> Record:
        searcher = trial.workspace.index_searcher(contender, trial.task())
        point = _tune(searcher)
        record: Record = {"effort": point.effort, "recall": point.recall}
        for name, clients in (("one", 1), ("two", 2)):
            fork = multiprocessing.get_context("fork")
            with ProcessPoolExecutor(clients, fork) as pool:
                shift = len(searcher.calls) // clients
                rates = [
                    pool.submit(
                        _client,
                        searcher.table.database.name,
                        searcher.query,
                        searcher.settings(point.effort),
                        searcher.calls[n * shift :] + searcher.calls[: n * shift],
                        CORES[n % len(CORES)],
                        trial.budget.seconds,
                    )
                    for n in range(clients)
                ]
                record[f"{name}_per_second"] = sum(rate.result() for rate in rates)
        return record

    trial.each(throughput)


def first_query(trial: Trial) -> None:
    """The time to prepare, plan and run a new connection's first search."""
    narrow = slice(FIRST_QUERY_DIMENSIONS)
    data = trial.data
    data = replace(data, base=data.base[:, narrow], queries=data.queries[:, narrow])

    def first_and_warm(contender: Contender) -> Record:
        engine = "resinfer" if contender is FLOOR else contender.engine
        with trial.workspace.scratch_table(engine, data) as table:
            table.load()
            task = trial.task(data=data, scale=0.4)
            searcher = (
                FloorSearcher(table, task)
                if contender is FLOOR
                else IndexSearcher(contender, table, table.build(contender), task)
            )
            (point,) = trial.settle([_tune(searcher)])
            firsts, seconds = [], []
            for call, following in zip(
                searcher.calls[:NEW_CONNECTIONS], reversed(searcher.calls), strict=False
            ):
                with connect(table.database.name) as connection:
                    settings = searcher.settings(point["effort"])
                    with steady(connection.info.backend_pid):
                        statement = Statement(connection, searcher.query, settings)
                        first, second = statement.run([call, following]).seconds
                    firsts.append(statement.prepare_seconds + first)
                    seconds.append(second)
        return point | {
            "dimensions": data.dimensions,
            "first_us": statistics.median(firsts) * 1e6,
            "second_us": statistics.median(seconds) * 1e6,
        }

    trial.each(first_and_warm)


def small_cache(trial: Trial) -> None:
    """shared_buffers at a quarter of each index's size; the kernel's cache is warm."""
    tuned: dict[str, tuple[IndexSearcher, Record]] = {}
    for contender in trial.contenders:
        with trial.attempt(contender.name):
            searcher = trial.workspace.index_searcher(contender, trial.task())
            tuned[contender.name] = searcher, trial.settle([_tune(searcher)])[0]
    try:
        for name, (searcher, cached) in tuned.items():
            with trial.attempt(name):
                size_kb = max(searcher.build["bytes"] // 4096, MIN_SHARED_BUFFERS_KB)
                server.restart({"shared_buffers": f"{size_kb}kB"})
                searcher.run(cached["effort"])
                (small,) = trial.settle([measure(searcher, cached["effort"])])
                record = {"cached": cached, "small": small, "bytes": size_kb * 1024}
                trial.record(name, record)
    finally:
        server.restart(trial.server_settings)
