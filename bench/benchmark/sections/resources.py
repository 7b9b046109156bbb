"""Memory and cores: a scan run to its end, a build in 64 MB, and parallel builds."""

import time
from operator import itemgetter

import psycopg

from .. import wire
from ..contenders import Contender
from ..monitor import watch
from ..results import Record
from ..server import Settings, configure, connect
from ..sql_search import FORCE_INDEX
from ..trial import Trial

BUILD_MEMORY_MB = 64
TIMEOUT_MS = 50


def full_scan(trial: Trial) -> None:
    def scan(contender: Contender) -> Record:
        searcher = trial.workspace.index_searcher(contender, trial.task())
        table = searcher.table
        searcher.prepare(0)
        (literal,) = wire.vector_literals(trial.data.queries[:1])
        order = table.distance(trial.data.metric).replace("$1", f"'{literal}'")
        rows = f"SELECT id FROM {table.name} ORDER BY {order} OFFSET 0"
        command = f"SELECT count(*) FROM ({rows}) ordered"
        with connect(table.database.name) as connection:
            configure(connection, FORCE_INDEX)
            usage = watch(connection, command)
            configure(connection, {"statement_timeout": TIMEOUT_MS})
            started = time.perf_counter()
            stopped_ms = None
            try:
                connection.execute(command)
            except psycopg.errors.QueryCanceled:
                stopped_ms = (time.perf_counter() - started) * 1e3
        return {
            "rows": len(trial.data.base),
            "seconds": usage.seconds,
            "peak_bytes": usage.peak_bytes,
            "work_mem": table.database.value("SHOW work_mem"),
            "timeout_ms": TIMEOUT_MS,
            "stopped_ms": stopped_ms,
        }

    trial.each(scan)


def _build_with(trial: Trial, contender: Contender, settings: Settings) -> Record:
    """Builds with these settings and with the usual ones, in turns.

    The quickest of each counts, since the first pays for touching new shared buffers.
    """
    table = trial.workspace.table(contender.engine, trial.data)
    builds: dict[str, list[Record]] = {"usual": [], "changed": []}
    for _ in range(trial.budget.passes):
        for side, chosen in (("usual", {}), ("changed", settings)):
            index = table.build(contender, settings=chosen)
            table.drop_index(index)
            builds[side].append(index.build)
    return {side: min(made, key=itemgetter("seconds")) for side, made in builds.items()}


def build_memory(trial: Trial) -> None:
    settings = {"maintenance_work_mem": f"{BUILD_MEMORY_MB}MB"}
    trial.each(lambda contender: _build_with(trial, contender, settings))


def parallel_build(trial: Trial) -> None:
    settings = {"max_parallel_maintenance_workers": 0}
    trial.each(lambda contender: _build_with(trial, contender, settings))
