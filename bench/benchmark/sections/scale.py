"""A build in little memory, and its queries, beside those of a tenth of the rows."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import psycopg

from .. import dataset, wire
from ..arrays import Ids
from ..contenders import Contender
from ..dataset import Dataset
from ..labels import assign_topics
from ..progress import say
from ..results import Record
from ..searcher import Pass
from ..server import Database, Settings
from ..sql_search import IndexSearcher, search_query
from ..sweep import Point, measure
from ..table import Index, Table
from ..task import Task
from ..trial import Trial
from .builds import BUILD_MEMORY_MB

LITTLE_MEMORY: Settings = {"maintenance_work_mem": f"{BUILD_MEMORY_MB}MB"}
QUERY_SCALE = 0.6
# What a set is compared with, if not its own first tenth.
SMALLER_SETS = {"texts10m": "texts"}
# The share of the rows that each tenant holds; tenant 0 has the rest.
TENANT_SHARES = {1: 0.1, 2: 0.01}


class RehearsedSearcher(IndexSearcher):
    """Warms the cache by running each pass twice, as the table may not fit in it."""

    def warm(self) -> None:
        query = "SELECT pg_prewarm(%s::regclass)"
        self.table.database.execute(query, [self.index.name])

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        super().run(effort, count, limit)
        return super().run(effort, count, limit)


class TenantTable(Table):
    columns = "id bigint, tenant int"

    def __init__(self, database: Database, data: Dataset, tenants: Ids) -> None:
        super().__init__(database, data)
        self.tenants = tenants

    def attributes(self) -> wire.Columns:
        return {"tenant": self.tenants.astype(">i4")}


def lean_index(table: Table, contender: Contender) -> Index:
    """The contender's index as built in little memory, shared from then on."""
    for index in table.indexes:
        if index.settings == LITTLE_MEMORY and index.options == contender.options:
            return index
    table.indexes.append(table.build(contender, settings=LITTLE_MEMORY))
    return table.indexes[-1]


def _searchers(
    contender: Contender, table: Table, index: Index, task: Task, condition: str = ""
) -> dict[str, RehearsedSearcher]:
    searchers = {}
    for name, selected in (("id", False), ("distance", True)):
        searchers[name] = RehearsedSearcher(contender, table, index, task)
        searchers[name].query = search_query(table, task, selected, condition)
    return searchers


def _in_turns(
    trial: Trial, variants: dict[str, dict[str, RehearsedSearcher]]
) -> Record:
    """For each variant its build, and a point with and without the distance."""
    record: Record = {}
    points: dict[tuple[str, str], Point] = {}
    for variant, searchers in variants.items():
        first = searchers["id"]
        first.table.database.execute("CHECKPOINT")
        first.warm()
        record[variant] = {"rows": len(first.task.data.base), "build": first.build}
        points |= {(variant, name): measure(s, 0) for name, s in searchers.items()}
    for (variant, name), point in zip(
        points, trial.settle(points.values()), strict=True
    ):
        record[variant][name] = point
        say(f"{variant}, {name}: {point['recall']:.3f} in {point['mean_us']:.0f} µs")
    return record


def _tenants(trial: Trial, contender: Contender) -> Record:
    data = trial.data
    sizes = [
        math.ceil(share * len(data.base)) for share in (0, *TENANT_SHARES.values())
    ]
    tenants = assign_topics(data.base, np.array(sizes), seed=0)
    table = TenantTable(trial.workspace.databases[contender.engine], data, tenants)
    try:
        table.load()
        index = table.build(contender, settings=LITTLE_MEMORY, columns=["tenant"])
        variants = {}
        for tenant, share in TENANT_SHARES.items():
            own = data.without(np.flatnonzero(tenants != tenant))
            task = trial.task(scale=QUERY_SCALE, data=own)
            variants[f"tenant {share:.0%}"] = _searchers(
                contender, table, index, task, f"tenant = {tenant}"
            )
        return _in_turns(trial, variants)
    finally:
        table.drop()


def _smaller(data: Dataset) -> Dataset:
    name = SMALLER_SETS.get(data.name)
    return (dataset.built_in(name) if name else data).head(len(data.base) // 10)


def _sizes(trial: Trial, contender: Contender) -> Record:
    task = trial.task(scale=QUERY_SCALE)
    small_task = trial.task(scale=QUERY_SCALE, data=_smaller(trial.data))
    with ExitStack() as cleanup:
        small = cleanup.enter_context(
            trial.workspace.scratch_table(contender.engine, small_task.data)
        )
        small.load()
        index = lean_index(small, contender)
        variants = {"tenth": _searchers(contender, small, index, small_task)}

        table = trial.workspace.table(contender.engine, trial.data)
        variants["all"] = _searchers(
            contender, table, lean_index(table, contender), task
        )
        if "16-bit" not in trial.budget.without:
            wide = replace(contender, options={**contender.options, "copy_bits": "16"})
            try:
                index = table.build(wide, settings=LITTLE_MEMORY)
            except psycopg.errors.InvalidParameterValue as error:
                if 'unrecognized parameter "copy_bits"' not in str(error):
                    raise
                say("skipped: this version has no copy_bits")
            else:
                cleanup.callback(table.drop_index, index)
                variants["16-bit"] = _searchers(wide, table, index, task)
        return _in_turns(trial, variants)


def beside_a_tenth(trial: Trial) -> None:
    # The tenants' table comes and goes first, so that the disk holds one at a time.
    for contender in trial.contenders:
        if "tenants" not in trial.budget.without:
            with trial.attempt(name := f"{contender.name}, tenant declared"):
                trial.record(name, _tenants(trial, contender))
    trial.each(lambda contender: _sizes(trial, contender))
