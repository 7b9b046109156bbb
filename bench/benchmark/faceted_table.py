"""A set with the columns of the section "masks", and their ordinary indexes."""

import numpy as np

from . import wire
from .facets import Facets
from .server import Database
from .table import Index, Table

DECLARED = ("tenant", "created_at")
ORDINARY_INDEXES = {
    "tenant": "btree (tenant)",
    "section": "btree (section)",
    "bucket": "btree (bucket)",
    "meta": "gin (meta jsonb_path_ops)",
}


class FacetedTable(Table):
    columns = (
        "id bigint, tenant int, created_at timestamptz, section int, bucket int,"
        " meta jsonb"
    )

    def __init__(self, database: Database, facets: Facets, name: str = "") -> None:
        super().__init__(database, facets.data, name)
        self.facets = facets

    def attributes(self) -> wire.Columns:
        columns = self.facets.columns
        documents = [
            wire.jsonb({"tag": tag}) for tag in range(columns["tag"].max() + 1)
        ]
        # JSON may end in spaces, which gives every row the same width.
        width = max(map(len, documents))
        padded = np.array([document.ljust(width) for document in documents])
        return {
            "tenant": columns["tenant"].astype(">i4"),
            "created_at": columns["created_at"].astype(">i8"),
            "section": columns["section"].astype(">i4"),
            "bucket": columns["bucket"].astype(">i4"),
            "meta": padded[columns["tag"]],
        }

    def load(self, rows: int | None = None) -> None:
        super().load(rows)
        for column, definition in ORDINARY_INDEXES.items():
            self.database.execute(
                f"CREATE INDEX {self.name}_{column} ON {self.name} USING {definition}"
            )

    def offer(self, index: Index | None) -> None:
        """Show the planner the ordinary indexes, and no vector index but this."""
        ordinary = [f"{self.name}_{column}" for column in ORDINARY_INDEXES]
        self.offer_only(*ordinary, *([index.name] if index else []))
