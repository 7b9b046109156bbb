"""The cost of INSERT, COPY and VACUUM, in time and in WAL."""

import time
from collections.abc import Callable

import numpy as np

from .. import wire
from ..contenders import FLOOR, Contender
from ..results import Record
from ..searcher import steady
from ..server import Database
from ..statement import Statement
from ..trial import Trial

# The share of the rows that arrives by INSERT, and again by COPY.
NEW_SHARE = 0.05


def _cost(database: Database, rows: int, action: Callable[[], object]) -> Record:
    before = database.wal_position()
    with steady(database.connection.info.backend_pid):
        started = time.perf_counter()
        action()
        seconds = time.perf_counter() - started
    wal = database.wal_position() - before
    return {"rows": rows, "seconds": seconds, "wal_bytes": wal}


def costs(trial: Trial) -> None:
    """The floor here is the same table with no index."""
    data = trial.data.head(trial.budget.write_rows)
    batch = max(1, round(len(data.base) * NEW_SHARE))
    loaded = len(data.base) - 2 * batch
    inserted, copied = np.split(np.arange(loaded, len(data.base)), 2)
    calls = [
        [int(row).to_bytes(8, "big"), vector]
        for row, vector in zip(inserted, wire.vectors(data.base[inserted]), strict=True)
    ]

    def write(contender: Contender) -> Record:
        engine = contender.engine
        if contender is FLOOR:
            engine = next(iter(trial.workspace.databases))
        with trial.workspace.scratch_table(engine, data) as table:
            database = table.database
            table.load(loaded)
            if contender is FLOOR:
                database.execute("CHECKPOINT")  # as precedes every build
            else:
                table.warm(table.build(contender))
            insert = f"INSERT INTO {table.name} (id, embedding) VALUES ($1, $2)"
            statement = Statement(database.connection, insert, {})
            record = {
                "insert": _cost(database, batch, lambda: statement.run(calls)),
                "copy": _cost(database, batch, lambda: table.copy(copied)),
            }
            delete = f"DELETE FROM {table.name} WHERE id % 10 = 0"
            deleted = database.connection.execute(delete).rowcount
            vacuum = f"VACUUM (INDEX_CLEANUP on) {table.name}"
            record["vacuum"] = _cost(
                database, deleted, lambda: database.execute(vacuum)
            )
        return {"rows": len(data.base), **record}

    trial.each(write)
