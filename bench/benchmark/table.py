"""A data set loaded into one engine's database, and the indexes built on it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from . import wire
from .arrays import Ids, Matrix
from .contenders import Contender
from .dataset import Dataset
from .monitor import watch
from .progress import say
from .server import CORES, Database, Settings, configure, connect

OPERATORS = {"l2": "<->", "cosine": "<=>", "ip": "<#>"}
# Past this, pgvector indexes only a cast to halfvec.
PGVECTOR_MAX_DIMENSIONS = 2000
# More than a node of pgvector's graph takes beside its vector, and than its overhead.
PGVECTOR_NODE_BYTES = 1280
PGVECTOR_SPARE_KB = 64 * 1024

_serial = itertools.count(1)


@dataclass
class Index:
    name: str
    metric: str
    options: Mapping[str, str]
    # Time, memory and size of the build; for resinfer also "info".
    build: dict[str, Any]
    trained_on_queries: bool = False
    # Those of the build that differ from the server's.
    settings: Settings = field(default_factory=dict)

    def serves(self, options: Mapping[str, str]) -> bool:
        """Whether a build with these options would give this very index."""
        chosen = {**self.build.get("info", {}), **self.options}
        return self.options.items() <= options.items() and all(
            chosen.get(name) == value for name, value in options.items()
        )


class Table:
    # The columns before the vector.
    columns = "id bigint, random int, correlated int"

    def __init__(self, database: Database, data: Dataset, name: str = "") -> None:
        self.database = database
        self.data = data
        self.name = name or f"items{next(_serial)}"
        self.indexes: list[Index] = []
        self.halved = (
            database.engine == "pgvector" and data.dimensions > PGVECTOR_MAX_DIMENSIONS
        )
        # Wide vectors are stored out of line, which leaves a heap too small to be
        # given workers unless they are asked for.
        database.execute(
            f"CREATE TABLE IF NOT EXISTS {self.name} ({self.columns},"
            f" embedding vector({data.dimensions}))"
            f" WITH (parallel_workers = {len(CORES) - 1})"
        )

    def attributes(self) -> wire.Columns:
        """The columns between the id and the vector."""
        return {name: v.astype(">i4") for name, v in self.data.attributes.items()}

    def copy(self, rows: Ids) -> None:
        command = f"COPY {self.name} FROM STDIN (FORMAT binary)"
        with self.database.connection.cursor().copy(command) as copy:
            for block in wire.copy_stream(self.data.base, self.attributes(), rows):
                copy.write(block)

    def load(self, rows: int | None = None) -> None:
        rows = len(self.data.base) if rows is None else rows
        say(f"loading {rows:,} rows for {self.database.engine}")
        self.copy(np.arange(rows))
        self.database.execute(f"VACUUM ANALYZE {self.name}")

    def drop(self) -> None:
        self.database.execute(f"DROP TABLE {self.name}")

    def distance(self, metric: str, indexable: bool = True) -> str:
        """The expression for a row's distance from the parameter $1."""
        if self.halved and indexable:
            column = f"embedding::halfvec({self.data.dimensions})"
            return f"{column} {OPERATORS[metric]} $1::halfvec"
        return f"embedding {OPERATORS[metric]} $1::vector"

    def _options(self, contender: Contender) -> Mapping[str, str]:
        if contender.engine == "resinfer":
            return contender.options
        if contender.structure == "ivf":
            return {"lists": str(contender.lists(len(self.data.base)))}
        return {"m": "16", "ef_construction": "64"}  # pgvector's defaults

    def _graph_memory_kb(self) -> int:
        """Enough for pgvector's graph. Its workers would zero any excess, slowly."""
        row_bytes = 4 * self.data.dimensions + PGVECTOR_NODE_BYTES
        needed = len(self.data.base) * row_bytes // 1024 + PGVECTOR_SPARE_KB
        query = "SELECT pg_size_bytes(current_setting('maintenance_work_mem')) / 1024"
        return min(needed, int(self.database.value(query)))

    def build(
        self,
        contender: Contender,
        metric: str | None = None,
        settings: Settings | None = None,
        columns: Sequence[str] = (),
    ) -> Index:
        """Build a new index, which the caller owns; `columns` follow the vector."""
        say(", ".join([f"building {contender.name}", *columns]))
        name = f"index{next(_serial)}"
        metric = metric or self.data.metric
        options = self._options(contender)
        method = contender.knob.partition(".")[0]
        key = f"embedding vector_{metric}_ops"
        if self.halved:
            key = f"(embedding::halfvec({self.data.dimensions})) halfvec_{metric}_ops"
        keys = ", ".join([key, *columns])
        command = f"CREATE INDEX {name} ON {self.name} USING {method} ({keys})"
        if options:
            pairs = (f"{option} = '{value}'" for option, value in options.items())
            command += f" WITH ({', '.join(pairs)})"

        self.database.execute("CHECKPOINT")
        with connect(self.database.name) as connection:
            if method == "hnsw":
                configure(connection, {"maintenance_work_mem": self._graph_memory_kb()})
            configure(connection, settings or {})
            usage = watch(connection, command)
        index = Index(name, metric, options, asdict(usage), settings=settings or {})
        index.build |= {"bytes": self.size(index), "options": dict(options)}
        if contender.engine == "resinfer":
            index.build["info"] = self.info(index)
        say(f"  {usage.seconds:.1f} s, {index.build['bytes'] / 2**20:.0f} MB")
        return index

    def index(self, contender: Contender, metric: str | None = None) -> Index:
        """The contender's index, built on first use and shared from then on."""
        metric = metric or self.data.metric
        for index in self.indexes:
            if index.metric == metric and index.serves(self._options(contender)):
                return index
        self.indexes.append(self.build(contender, metric))
        return self.indexes[-1]

    def index_as_built(self, contender: Contender, metric: str) -> Index:
        """The shared index, built again if it has been trained on queries."""
        index = self.index(contender, metric)
        if index.trained_on_queries:
            self.drop_index(index)
            index = self.index(contender, metric)
        return index

    def drop_index(self, index: Index) -> None:
        self.database.execute(f"DROP INDEX {index.name}")
        if index in self.indexes:
            self.indexes.remove(index)

    def offer_only(self, *names: str) -> None:
        """Hide the table's other indexes from the planner."""
        self.database.execute(
            "UPDATE pg_index SET indisvalid = NOT indisvalid"
            " WHERE indrelid = %s::regclass"
            " AND indisvalid <> (indexrelid = ANY (%s::regclass[]))",
            [self.name, list(names)],
        )

    def warm(self, index: Index | None) -> None:
        """Read the table, its TOAST table and the index into shared buffers."""
        self.database.execute(
            "SELECT pg_prewarm(part) FROM pg_class c"
            " LEFT JOIN pg_index t ON t.indrelid = c.reltoastrelid,"
            " unnest(ARRAY[c.oid, c.reltoastrelid, t.indexrelid, %s::regclass]) part"
            " WHERE c.oid = %s::regclass AND part <> 0",
            [index.name if index else None, self.name],
        )

    def _warm_with_indexes(self, table: str) -> None:
        self.database.execute(
            "SELECT pg_prewarm(oid) FROM pg_class LEFT JOIN pg_index"
            " ON indexrelid = oid WHERE coalesce(indrelid, oid) = %s::regclass",
            [table],
        )

    def warm_all(self) -> None:
        """Read the table and all its indexes into shared buffers."""
        self._warm_with_indexes(self.name)

    def size(self, index: Index) -> int:
        query = "SELECT pg_relation_size(%s::regclass)"
        return int(self.database.value(query, [index.name]))

    def info(self, index: Index) -> dict[str, Any]:
        """The index must not be hidden."""
        query = "SELECT * FROM resinfer_index_info(%s::regclass)"
        return self.database.rows(query, [index.name])[0]

    def train(
        self, index: Index, queries: Matrix | None, pruning_recall: float | None = None
    ) -> list[dict[str, Any]]:
        """Refit the index's classifiers; returns a row per stage."""
        self.offer_only(index.name)
        arguments = "%s::regclass, %s::vector[]"
        literals = None if queries is None else wire.vector_literals(queries)
        values: list[object] = [index.name, literals]
        if pruning_recall is not None:
            arguments += ", %s"
            values.append(pruning_recall)
        query = f"SELECT * FROM resinfer_train_classifier({arguments})"
        stages = self.database.rows(query, values)
        index.trained_on_queries |= queries is not None
        return stages
