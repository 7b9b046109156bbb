"""A batch of searches with its exact answers, and the scoring of other answers."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Doubles, Ids, Matrix
from .catalog import cache_directory, save_atomically
from .dataset import CHUNK_ROWS, Dataset, Filter, distances
from .progress import say

# Exact answers are cached this deep at least, so that most values of k share them.
CACHED_DEPTH = 100
# Distances this close, relatively, are a tie: about float32's resolution.
TIE = 1e-6


def nearest(data: Dataset, queries: Matrix, rows: Ids, depth: int) -> Ids:
    """For each query, the nearest of the given rows in order, by exact search."""
    best = np.empty((len(queries), 0), np.int64)
    best_distances = np.empty((len(queries), 0))
    for at in range(0, len(rows), CHUNK_ROWS):
        chunk = rows[at : at + CHUNK_ROWS]
        found = distances(queries, data.base[chunk], data.metric)
        best = np.hstack([best, np.broadcast_to(chunk, found.shape)])
        best_distances = np.hstack([best_distances, found])
        if best.shape[1] > depth:
            keep = best_distances.argpartition(depth, axis=1)[:, :depth]
            best = np.take_along_axis(best, keep, axis=1)
            best_distances = np.take_along_axis(best_distances, keep, axis=1)
    return np.take_along_axis(best, best_distances.argsort(axis=1), axis=1)


@dataclass(frozen=True, eq=False)
class Task:
    data: Dataset
    count: int
    k: int = 10
    where: Filter | None = None

    @property
    def queries(self) -> Matrix:
        return self.data.queries[: self.count]

    @cached_property
    def truth(self) -> Ids:
        """The right row numbers; fewer than k a query if the filter passes fewer."""
        rows = np.flatnonzero(self.data.passing(self.where))
        depth = max(self.k, CACHED_DEPTH)
        inputs = zlib.crc32(self.data.queries.tobytes() + rows.tobytes())
        name = f"{self.data.fingerprint:08x}-{inputs:08x}-{self.data.metric}-{depth}"
        path = cache_directory() / "truth" / f"{name}.npy"
        if not path.exists() or len(np.load(path)) < len(self.queries):
            say(f"finding the exact answers of {len(self.queries):,} queries")
            path.parent.mkdir(exist_ok=True)
            save_atomically(path, nearest(self.data, self.queries, rows, depth))
        return np.asarray(np.load(path)[: self.count, : self.k])

    def recalls(self, answers: Sequence[Sequence[int]]) -> Doubles:
        """Each answer's share of rows that are no farther than the true k-th."""
        passing = self.data.passing(self.where)
        scores = []
        for number, answer in enumerate(answers):
            truth = self.truth[number].tolist()
            found = {row for row in answer[: self.k] if row >= 0 and passing[row]}
            others = list(found.difference(truth))
            hits = len(found) - len(others)
            if others:
                rows = self.data.base[[truth[-1], *others]]
                query = self.queries[number : number + 1]
                last, *rest = distances(query, rows, self.data.metric)[0]
                hits += sum(distance <= last + TIE * abs(last) for distance in rest)
            scores.append(hits / len(truth) if truth else 1.0)
        return np.array(scores)
