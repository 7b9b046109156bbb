"""What VACUUM costs while a table grows tenfold, and how good an index it leaves."""

import math
import time
from itertools import pairwise

import numpy as np

from .. import caches
from ..arrays import Ids
from ..contenders import Contender
from ..dataset import CHUNK_ROWS, Dataset, distances
from ..progress import say
from ..results import Record
from ..server import configure
from ..sweep import measure
from ..table import Index, Table
from ..trial import Trial
from .scale import LITTLE_MEMORY, RehearsedSearcher

GROWTH = 10
STEP = 1.1
TOPICS = 100
# Under drift, the old rows that go for each row that the table grows by.
TURNOVER = 0.5
FEW_DELETED_SHARE = 0.001


def windows(rows: int, turnover: float) -> list[range]:
    """The rows in the table at each step, by order of arrival, of at most `rows`."""
    first = int(rows / (GROWTH + turnover * (GROWTH - 1)))
    if first == 0:
        raise ValueError(f"{rows} rows are too few to grow {GROWTH} times")
    steps = math.ceil(math.log(GROWTH, STEP))
    sizes = sorted({round(first * min(STEP**n, GROWTH)) for n in range(steps + 1)})
    starts = (int(turnover * (size - first)) for size in sizes)
    return [range(at, at + size) for at, size in zip(starts, sizes, strict=True)]


def by_topic(data: Dataset) -> Ids:
    """The row numbers, sorted by which of some random rows is the nearest."""
    topics = data.base[np.random.default_rng(0).choice(len(data.base), TOPICS)]
    nearest = [
        distances(data.base[at : at + CHUNK_ROWS], topics, "l2").argmin(axis=1)
        for at in range(0, len(data.base), CHUNK_ROWS)
    ]
    return np.concatenate(nearest).argsort(kind="stable")


def _delete(table: Table, rows: Ids) -> None:
    if len(rows):
        query = f"DELETE FROM {table.name} WHERE id IN (SELECT unnest(%s::bigint[]))"
        table.database.execute(query, [rows.tolist()])


def _vacuum(table: Table, index: Index) -> Record:
    database = table.database
    configure(database.connection, LITTLE_MEMORY)
    oids = [database.value("SELECT %s::regclass::oid", [index.name])]
    before = table.info(index)
    pages, wal = caches.pages(database.connection, oids)[0], database.wal_position()
    started = time.perf_counter()
    database.execute(f"VACUUM (INDEX_CLEANUP on) {table.name}")
    cost = {
        "seconds": time.perf_counter() - started,
        "wal_bytes": database.wal_position() - wal,
        "index_pages": caches.pages(database.connection, oids)[0] - pages,
    }
    after = table.info(index)
    return cost | {
        "trained": after["training_seconds"] != before["training_seconds"],
        "generation": after["generation"],
        "lists": after["lists"],
    }


def _beside_fresh(
    trial: Trial, contender: Contender, table: Table, grown: Index, live: Ids
) -> Record:
    wal = table.database.wal_position()
    fresh = table.build(contender, settings=LITTLE_MEMORY)
    cost = fresh.build | {"wal_bytes": table.database.wal_position() - wal}
    gone = np.setdiff1d(np.arange(len(trial.data.base)), live)
    task = trial.task(data=trial.data.without(gone))
    searchers = [RehearsedSearcher(contender, table, i, task) for i in (grown, fresh)]
    points = trial.settle(measure(searcher, 0) for searcher in searchers)
    table.drop_index(fresh)
    table.offer_only(grown.name)
    return {
        "grown": points[0] | {"bytes": table.size(grown)},
        "fresh": points[1] | cost,
    }


def _grow(trial: Trial, contender: Contender, order: Ids, turnover: float) -> Record:
    steps = [order[w.start : w.stop] for w in windows(len(order), turnover)]
    with trial.workspace.scratch_table(contender.engine, trial.data) as table:
        table.copy(steps[0])
        table.database.execute(f"VACUUM ANALYZE {table.name}")
        index = table.build(contender, settings=LITTLE_MEMORY)
        vacuums = []
        for old, new in pairwise(steps):
            table.copy(new[~np.isin(new, old)])
            _delete(table, np.setdiff1d(old, new))
            vacuums.append(cost := _vacuum(table, index) | {"rows": len(new)})
            trained = ", trained" if cost["trained"] else ""
            say(f"{len(new):,} rows: VACUUM took {cost['seconds']:.2f} s{trained}")
        live = steps[-1]
        record = {"rows": len(live), "vacuums": vacuums}
        record |= _beside_fresh(trial, contender, table, index, live)
        record["idle"] = _vacuum(table, index)
        # After a checkpoint, each page that changes goes into the WAL whole.
        table.database.execute("CHECKPOINT")
        _delete(table, live[:: round(1 / FEW_DELETED_SHARE)])
        record["few_deleted"] = _vacuum(table, index)
    return record


def tenfold(trial: Trial) -> None:
    in_order = np.arange(len(trial.data.base))
    trial.each(lambda contender: _grow(trial, contender, in_order, 0))
    if "drift" not in trial.budget.without:
        order = by_topic(trial.data)
        for contender in trial.contenders:
            with trial.attempt(name := f"{contender.name}, drift"):
                trial.record(name, _grow(trial, contender, order, TURNOVER))
