"""The plan that the planner picks, against each plan that it could have picked."""

import statistics

from .. import wire
from ..contenders import Contender
from ..dataset import Filter
from ..progress import track
from ..results import Record
from ..searcher import steady
from ..server import Settings
from ..sql_search import FORCE_INDEX, search_calls, search_query
from ..statement import Statement, uses_index
from ..trial import Trial

SHARES = (1.0, 0.1, 0.01, 0.001)
LIMITS = (10, 100, 1000)
QUERIES = 3
BTREE = "by_attribute"


def choice(trial: Trial) -> None:
    def plans(contender: Contender) -> Record:
        searcher = trial.workspace.index_searcher(contender, trial.task())
        table, index = searcher.table, searcher.index.name
        searcher.warm()
        # For each way to run the query: the indexes on offer, and the settings.
        ways: dict[str, tuple[tuple[str, ...], Settings]] = {
            "chosen": ((index, BTREE), {}),
            "index": ((index,), FORCE_INDEX),
            "btree": ((BTREE,), {"enable_seqscan": "off"}),
            "sequential": ((), {}),
        }

        def time_ways(share: float, limit: int) -> Record:
            task = trial.task(limit, Filter("random", share) if share < 1 else None)
            calls = search_calls(table, task)[:QUERIES]
            cell: Record = {"share": share, "limit": limit}
            for way, (offered, settings) in ways.items():
                if way == "btree" and task.where is None:
                    continue
                table.offer_only(*offered)
                connection = table.database.connection
                statement = Statement(connection, search_query(table, task), settings)
                if way == "chosen":
                    (literal,) = wire.vector_literals(task.queries[:1])
                    plan = statement.plan(f"'{literal}'")
                    other = "btree" if BTREE in plan else "sequential"
                    cell["plan"] = "index" if uses_index(plan, index) else other
                with steady(connection.info.backend_pid):
                    seconds = statement.run(calls).seconds
                cell[f"{way}_us"] = statistics.median(seconds) * 1e6
            return cell

        table.database.execute(f"CREATE INDEX {BTREE} ON {table.name} (random)")
        try:
            cases = [(share, limit) for share in SHARES for limit in LIMITS]
            return {"cells": [time_ways(*case) for case in track(cases, "plans")]}
        finally:
            table.database.execute(f"DROP INDEX {BTREE}")

    trial.each(plans)
