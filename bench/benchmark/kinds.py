"""Kinds of query that are unlike the rows, each derived from a set and its queries."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Matrix
from .dataset import Dataset
from .task import nearest

# Their own queries are already unlike their rows, so nothing is derived from them.
UNLIKE_SETS = ("words", "questions")
# Like the kinds that are marked so, these must not guide the tuning of the search.
HELD_OUT_SETS = ("questions",)

SAMPLED_PAIRS = 2_000
COPIES = 16
MAX_COPIED_ROWS = 60_000
# A copy's distance from its original, as a share of the typical distance.
COPY_NOISE = 0.05
# Less than the share of removed rows after which VACUUM trains again.
TOPIC_SHARE = 0.1
# The standard deviation of the logarithm of the norms that unit rows are given.
NORM_SPREAD = 0.25
UNIT_TOLERANCE = 1e-3

Random = np.random.Generator


def typical_distance(rows: Matrix) -> float:
    """The median Euclidean distance between two rows."""
    left, right = np.random.default_rng(0).integers(len(rows), size=(2, SAMPLED_PAIRS))
    return float(np.median(np.linalg.norm(rows[left] - rows[right], axis=1)))


def _with_noise(vectors: Matrix, length: float, random: Random) -> Matrix:
    noise = random.standard_normal(vectors.shape, np.float32)
    return vectors + noise * np.float32(length / np.sqrt(vectors.shape[1]))


def _partners(queries: Matrix, random: Random) -> Matrix:
    """Another of the queries for each."""
    order = random.permutation(len(queries))
    return queries[np.roll(order, 1)[order.argsort()]]


def _own(data: Dataset, random: Random) -> Dataset:
    return data


def _blended(data: Dataset, random: Random) -> Dataset:
    return replace(data, queries=(data.queries + _partners(data.queries, random)) / 2)


def _noisy(data: Dataset, random: Random) -> Dataset:
    length = typical_distance(data.base)
    return replace(data, queries=_with_noise(data.queries, length, random))


def _extrapolated(data: Dataset, random: Random) -> Dataset:
    step = (data.queries - _partners(data.queries, random)) / 2
    return replace(data, queries=data.queries + step)


def _masked(data: Dataset, random: Random) -> Dataset:
    ranks = random.random(data.queries.shape).argsort(axis=1)
    return replace(data, queries=data.queries * (ranks >= data.dimensions // 2))


def _near_copies(data: Dataset, random: Random) -> Dataset:
    groups = max(1, min(len(data.base), MAX_COPIED_ROWS) // COPIES)
    originals = random.choice(len(data.base), groups, replace=False)
    rows = data.base[random.permutation(originals.repeat(COPIES))]
    length = COPY_NOISE * typical_distance(data.base)
    return replace(data, base=_with_noise(rows, length, random))


def _deleted_topic(data: Dataset, random: Random) -> Dataset:
    """The topic is a ball around a random row; its queries are those in the ball."""
    rows = len(data.base)
    centre = data.base[[random.integers(rows)]]
    # The rows nearest by inner product are the long ones, which make no region.
    metric = "cosine" if data.metric == "ip" else data.metric
    both = replace(data, metric=metric, base=np.vstack([data.base, data.queries]))
    (order,) = nearest(both, centre, np.arange(len(both.base)), len(both.base))
    edge = np.flatnonzero(order < rows)[int(rows * TOPIC_SHARE)]
    inside = np.sort(order[:edge])
    queries = both.base[inside[inside >= rows]]
    if len(queries) == 0:
        raise ValueError("no query falls in the deleted topic")
    return replace(data, queries=queries, deleted=inside[inside < rows])


@dataclass(frozen=True)
class Kind:
    name: str
    make: Callable[[Dataset, Random], Dataset]
    seed: int
    held_out: bool = False

    def applies_to(self, data: Dataset) -> bool:
        return self.make is _own or data.name not in UNLIKE_SETS

    def is_held_out(self, data: Dataset) -> bool:
        return self.held_out or data.name in HELD_OUT_SETS

    def derive(self, data: Dataset) -> Dataset:
        """The result has the very same `base`, unless the kind needs other rows."""
        return self.make(data, np.random.default_rng(self.seed))


KINDS = {
    kind.name: kind
    for kind in (
        Kind("own", _own, 1),
        Kind("blended", _blended, 2),
        Kind("noisy", _noisy, 3),
        Kind("near-copies", _near_copies, 4),
        Kind("deleted-topic", _deleted_topic, 5),
        Kind("extrapolated", _extrapolated, 6, held_out=True),
        Kind("masked", _masked, 7, held_out=True),
    )
}


def under_metric(data: Dataset, metric: str) -> Dataset:
    """Unit rows get unequal norms for inner product, which would else be cosine."""
    data = replace(data, metric=metric)
    if metric != "ip":
        return data
    if not np.allclose(np.linalg.norm(data.base, axis=1), 1, atol=UNIT_TOLERANCE):
        return data
    norms = np.random.default_rng(8).lognormal(0, NORM_SPREAD, (len(data.base), 1))
    return replace(data, base=data.base * norms.astype(np.float32))
