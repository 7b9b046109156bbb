"""A data set in memory: rows, queries, and the attributes that filters test."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from . import catalog
from .arrays import Doubles, Ids, Matrix

METRICS = ("l2", "cosine", "ip")
# Each attribute splits the rows into this many equal parts.
ATTRIBUTE_VALUES = 1000
TRAINING_QUERIES = 100
# Rows converted to doubles at a time: trades memory for fewer, larger products.
CHUNK_ROWS = 8192


def distances(queries: Matrix, rows: Matrix, metric: str) -> Doubles:
    """A queries-by-rows matrix, in doubles, that orders as the operator does."""
    q, x = queries.astype(np.float64), rows.astype(np.float64)
    products: Doubles = q @ x.T
    if metric == "ip":
        return -products
    q2, x2 = np.einsum("ij,ij->i", q, q)[:, None], np.einsum("ij,ij->i", x, x)
    if metric == "l2":
        return np.asarray(q2 + x2 - 2 * products)
    with np.errstate(invalid="ignore"):  # zero vectors give NaN, which sorts last
        return np.asarray(1 - products / np.sqrt(q2 * x2))


@dataclass(frozen=True)
class Filter:
    """Passes a share of the rows, by the "random" or the "correlated" attribute."""

    attribute: str
    share: float

    @property
    def bound(self) -> int:
        return round(self.share * ATTRIBUTE_VALUES)

    def __str__(self) -> str:
        return f"{self.attribute} {self.share * 100:g}%"


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    description: str
    metric: str
    base: Matrix
    queries: Matrix
    # Where queries are unlike the rows: more of them, to train indexes on.
    training: Matrix | None = None
    # Rows that are deleted once the index is built, and so are in no right answer.
    deleted: Ids | None = None

    @property
    def dimensions(self) -> int:
        return int(self.base.shape[1])

    def head(self, rows: int | None) -> "Dataset":
        return replace(self, base=self.base[:rows])

    def without(self, rows: Ids) -> "Dataset":
        """The same set, with these rows in no right answer."""
        fewer = replace(self, deleted=rows)
        vars(fewer)["fingerprint"] = self.fingerprint  # saves a pass over the rows
        return fewer

    @cached_property
    def fingerprint(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.base).data)

    @cached_property
    def attributes(self) -> dict[str, Ids]:
        """Two values a row. "correlated" grows with the distance from the first row."""
        rows = len(self.base)
        reach = np.concatenate(
            [
                distances(self.base[:1], self.base[at : at + CHUNK_ROWS], "l2")[0]
                for at in range(0, rows, CHUNK_ROWS)
            ]
        )
        ranks = {
            "random": np.random.default_rng(0).permutation(rows),
            "correlated": reach.argsort(kind="stable").argsort(),
        }
        return {name: rank * ATTRIBUTE_VALUES // rows for name, rank in ranks.items()}

    def passing(self, where: Filter | None) -> NDArray[np.bool_]:
        passing = np.ones(len(self.base), np.bool_)
        if where is not None:
            passing &= self.attributes[where.attribute] < where.bound
        if self.deleted is not None:
            passing[self.deleted] = False
        return passing


def built_in(name: str) -> Dataset:
    recipe = catalog.RECIPES[name]
    base, queries = catalog.fetch(name)
    training = None
    if recipe.rows_of is not None:
        queries, training = queries[:-TRAINING_QUERIES], queries[-TRAINING_QUERIES:]
    return Dataset(name, recipe.description, recipe.metric, base, queries, training)
