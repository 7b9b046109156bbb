"""The labelled set as an application would store it, with its ordinary indexes."""

import numpy as np

from . import wire
from .arrays import Ids
from .dataset import Dataset
from .labels import Labels
from .server import Database
from .table import Table

# Row-level security shows a reader only the rows of the tenant in this setting.
TENANT_SETTING = "app.tenant"
# A predefined role that may read any table but, unlike the owner, is held to policies.
READER = "pg_read_all_data"


class LabelledTable(Table):
    """The rows, and a second table of their documents."""

    columns = "id bigint, tenant int, section int, document int, meta jsonb"

    def __init__(
        self, database: Database, data: Dataset, labels: Labels, name: str = ""
    ) -> None:
        super().__init__(database, data, name)
        self.labels = labels
        self.documents = f"{self.name}_documents"
        database.execute(
            f"CREATE TABLE {self.documents} (id int, tenant int, section int)"
        )

    def copy(self, rows: Ids) -> None:
        labels = self.labels
        command = f"COPY {self.name} FROM STDIN (FORMAT binary)"
        vectors = wire.vectors(self.data.base[rows])
        with self.database.connection.cursor().copy(command) as copy:
            # A vector is already in its binary form, which bytea passes on unchanged.
            copy.set_types(["int8", "int4", "int4", "int4", "jsonb", "bytea"])
            numbers = np.column_stack([labels.tenant, labels.section, labels.document])
            for row, vector in zip(rows.tolist(), vectors, strict=True):
                copy.write_row([row, *numbers[row].tolist(), labels.meta(row), vector])

    def load(self, rows: int | None = None) -> None:
        super().load(rows)
        items, documents = self.name, self.documents
        for command in (
            f"INSERT INTO {documents}"
            f" SELECT DISTINCT document, tenant, section FROM {items} ORDER BY 1",
            f"ALTER TABLE {documents} ADD PRIMARY KEY (id)",
            f"CREATE INDEX ON {documents} (tenant)",
            f"CREATE INDEX ON {documents} (section)",
            f"VACUUM ANALYZE {documents}",
            f"ALTER TABLE {items} ADD PRIMARY KEY (id)",
            f"CREATE INDEX ON {items} (tenant)",
            f"CREATE INDEX ON {items} (section)",
            f"CREATE INDEX ON {items} (document)",
            f"CREATE INDEX ON {items} USING gin (meta jsonb_path_ops)",
            f"ALTER TABLE {items} ENABLE ROW LEVEL SECURITY",
            f"CREATE POLICY by_tenant ON {items}"
            f" USING (tenant = current_setting('{TENANT_SETTING}')::int)",
        ):
            self.database.execute(command)

    def warm_all(self) -> None:
        super().warm_all()
        self._warm_with_indexes(self.documents)

    def drop(self) -> None:
        self.database.execute(f"DROP TABLE {self.name}, {self.documents}")
