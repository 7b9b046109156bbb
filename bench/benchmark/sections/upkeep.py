"""An index that lived through writes and VACUUM, against a fresh build."""

import time
from dataclasses import replace

import numpy as np

from ..arrays import Ids
from ..contenders import Contender
from ..progress import track
from ..results import Record
from ..sql_search import IndexSearcher
from ..sweep import measure, sweep
from ..table import Index, Table
from ..trial import Trial

CHURN_ROUNDS = 10
LAST_RECALL = 0.97


def _vacuum(table: Table) -> float:
    table.database.execute("RESET ALL")
    started = time.perf_counter()
    table.database.execute(f"VACUUM ANALYZE {table.name}")
    return time.perf_counter() - started


def _against_fresh(
    trial: Trial, contender: Contender, table: Table, aged: Index
) -> Record:
    """Each index at its defaults, and along a sweep."""
    task = trial.task(data=table.data)
    indexes = {"aged": aged, "fresh": table.build(contender)}
    points = {}
    for age, index in indexes.items():
        searcher = IndexSearcher(contender, table, index, task)
        points[age] = [*sweep(searcher, LAST_RECALL), measure(searcher, 0)]
    trial.settle([*points["aged"], *points["fresh"]])
    record: Record = {"rows": len(table.data.base)}
    for age, index in indexes.items():
        *curve, defaults = (point.summary() for point in points[age])
        record[age] = {
            "points": curve,
            "defaults": defaults,
            "bytes": table.size(index),
        }
    if contender.engine == "resinfer":
        record["info"] = table.info(aged)
    return record


def churn(trial: Trial) -> None:
    """Replace every row, with VACUUM between; the first rows come back last."""
    data = trial.data.head(trial.budget.write_rows // 2)
    rows = np.arange(len(data.base))

    def replace_rows(contender: Contender) -> Record:
        with trial.workspace.scratch_table(contender.engine, data) as table:
            table.load()
            index = table.build(contender)
            sizes = []
            for left in track(range(CHURN_ROUNDS - 1, -1, -1), "churn"):
                others = (rows + left * len(rows)) % len(trial.data.base)
                table.database.execute(f"DELETE FROM {table.name}")
                table.copy(rows, replace(data, base=trial.data.base[others]))
                _vacuum(table)
                sizes.append(table.size(index))
            return _against_fresh(trial, contender, table, index) | {"sizes": sizes}

    trial.each(replace_rows)


def growth(trial: Trial) -> None:
    """Build on some rows, add the rest, and let VACUUM train the index."""
    data = trial.data.head(trial.budget.write_rows)
    rows = np.arange(len(data.base))
    outward = data.attributes["correlated"].argsort(kind="stable")
    histories: dict[str, list[Ids]] = {
        "built empty": np.split(rows, [0]),
        "grown tenfold": np.split(rows, [len(rows) // 10]),
        "half from elsewhere": np.split(outward, [len(rows) // 2]),
    }

    def live(contender: Contender, early: Ids, late: Ids) -> Record:
        with trial.workspace.scratch_table(contender.engine, data) as table:
            table.copy(early)
            index = table.build(contender)
            table.copy(late)
            seconds = _vacuum(table)
            record = _against_fresh(trial, contender, table, index)
        return record | {"vacuum_seconds": seconds}

    for contender in trial.contenders:
        for history, (early, late) in histories.items():
            name = f"{contender.name}, {history}"
            with trial.attempt(name):
                trial.record(name, live(contender, early, late))
