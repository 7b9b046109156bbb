"""Memory and cores: a scan run to its end, a build in 64 MB, and parallel builds."""

import time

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
    """A build with these settings, beside one with the usual settings."""
    table = trial.workspace.table(contender.engine, trial.data)
    usual = table.index(contender)
    changed = table.build(contender, settings=settings)
    table.drop_index(changed)
    return {"usual": usual.build, "changed": changed.build}


def build_memory(trial: Trial) -> None:
    settings = {"maintenance_work_mem": f"{BUILD_MEMORY_MB}MB"}
    trial.each(lambda contender: _build_with(trial, contender, settings))


def parallel_build(trial: Trial) -> None:
    settings = {"max_parallel_maintenance_workers": 0}
    trial.each(lambda contender: _build_with(trial, contender, settings))
