"""Holds the tables and indexes that sections share, so that each is built once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import keep, libraries
from .contenders import FLOOR, LIBRARIES, Contender
from .dataset import Dataset
from .searcher import Searcher
from .server import Database
from .sql_search import FloorSearcher, IndexSearcher
from .table import Table
from .task import Task


class Workspace:
    def __init__(self, databases: Mapping[str, Database], kept: Path | None) -> None:
        self.databases = databases
        # The folder that keeps the peers' indexes between runs.
        self._kept = kept
        self._rows: tuple[int, str] | None = None
        self._tables: dict[str, Table] = {}
        self._libraries: dict[str, tuple[libraries.Library, dict[str, Any]]] = {}

    def turn_to(self, data: Dataset) -> None:
        """Drop what was built, unless this set has the same rows as the last."""
        if self._rows != (data.fingerprint, data.metric):
            for table in self._tables.values():
                table.drop()
            self._tables.clear()
            self._libraries.clear()
        self._rows = (data.fingerprint, data.metric)

    def table(self, engine: str, data: Dataset) -> Table:
        if engine not in self._tables:
            is_kept = self._kept and engine == keep.KEPT_ENGINE
            table = (keep.KeptTable if is_kept else Table)(self.databases[engine], data)
            table.load()
            self._tables[engine] = table
        return self._tables[engine]

    @contextmanager
    def scratch_table(self, engine: str, data: Dataset) -> Iterator[Table]:
        """An empty table, for a section that changes its rows."""
        table = Table(self.databases[engine], data)
        try:
            yield table
        finally:
            table.drop()

    def index_searcher(self, contender: Contender, task: Task) -> IndexSearcher:
        table = self.table(contender.engine, task.data)
        index = table.index(contender, task.data.metric)
        learns = contender.engine == "resinfer" and task.data.training is not None
        if learns and not index.trained_on_queries:
            table.train(index, task.data.training)
        return IndexSearcher(contender, table, index, task)

    def searcher(self, contender: Contender, task: Task) -> Searcher:
        if contender is FLOOR:
            return FloorSearcher(
                self.table(next(iter(self.databases)), task.data), task
            )
        if contender.engine not in LIBRARIES:
            return self.index_searcher(contender, task)
        if contender.name not in self._libraries:
            self._libraries[contender.name] = (
                keep.library(self._kept, contender, task.data)
                if self._kept
                else libraries.build(contender, task.data)
            )
        library, build = self._libraries[contender.name]
        return libraries.LibrarySearcher(contender, library, build, task)
