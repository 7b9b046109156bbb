"""Sweeps a contender's effort, recording recall against latency."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .arrays import Doubles
from .contenders import FLOOR
from .searcher import Searcher

# A sweep spans these recalls; a few queries are enough to find where it starts.
FIRST_RECALL = 0.86
LAST_RECALL = 0.995
SCOUT_QUERIES = 50
# It ends early once two rungs gain less than this, or queries become this slow.
PLATEAU = 0.0005
FILTERED_PLATEAU_RECALL = 0.99
SLOWEST_SECONDS = 0.05
# A bracket scouts no higher, since one query that stays wrong would misplace its start.
LAST_SCOUTED_RECALL = 0.95
# It gives up once most queries take this many times as long as its rival's.
HOPELESS_FACTOR = 4


@dataclass
class Point:
    """One effort: the recall of each query, and its time in each pass."""

    searcher: Searcher
    effort: float
    recalls: Doubles
    passes: list[list[float]] = field(default_factory=list)

    @property
    def recall(self) -> float:
        return float(self.recalls.mean())

    @property
    def seconds_spent(self) -> float:
        return sum(map(sum, self.passes))

    @property
    def latencies_us(self) -> Doubles:
        """A query's latency is its median over the passes, which sheds noise."""
        return np.asarray(np.quantile(self.passes, 0.5, axis=0, method="lower") * 1e6)

    def repeat(self) -> None:
        self.passes.append(self.searcher.run(self.effort, len(self.recalls)).seconds)

    def summary(self) -> dict[str, Any]:
        latencies = self.latencies_us
        return {
            "effort": self.effort,
            "recall": self.recall,
            "recall_error": float(self.recalls.std() / math.sqrt(len(self.recalls))),
            "mean_us": float(latencies.mean()),
            "p99_us": float(np.percentile(latencies, 99)),
            "queries": len(self.recalls),
            "passes": len(self.passes),
        }


def measure(searcher: Searcher, effort: float, limit: float = math.inf) -> Point:
    done = searcher.run(effort, limit=limit)
    return Point(searcher, effort, searcher.task.recalls(done.answers), [done.seconds])


def _first_rung(
    searcher: Searcher, efforts: tuple[float, ...], recall: float = FIRST_RECALL
) -> int:
    """The last rung whose recall is too low to be of interest."""
    for rung, effort in enumerate(efforts):
        answers = searcher.run(effort, SCOUT_QUERIES).answers
        if searcher.task.recalls(answers).mean() > recall:
            return max(rung - 1, 0)
    return len(efforts) - 1


def _has_levelled(points: list[Point]) -> bool:
    searcher, recall = points[-1].searcher, points[-1].recall
    # Neighbouring targets often share an effort, and under a filter a scan goes past
    # a low effort to fill its result: recall may rise again after either.
    if searcher.contender.sweeps_target:
        return False
    if searcher.task.where is not None and recall < FILTERED_PLATEAU_RECALL:
        return False
    return len(points) > 2 and recall - points[-3].recall < PLATEAU


def sweep(searcher: Searcher, last_recall: float = LAST_RECALL) -> list[Point]:
    searcher.warm()
    contender = searcher.contender
    if contender is FLOOR:
        return [measure(searcher, 0)]
    efforts = contender.efforts(searcher.task.k)
    if not contender.sweeps_target:
        efforts = efforts[_first_rung(searcher, efforts) :]
    points: list[Point] = []
    for effort in efforts:
        point = measure(searcher, effort)
        points.append(point)
        if _has_levelled(points):
            break
        if point.recall >= last_recall or np.mean(point.passes) > SLOWEST_SECONDS:
            break
    return points


def bracket(searcher: Searcher, rival: Point) -> list[Point]:
    """The part of a sweep that lies around the rival's recall, however low or high."""
    efforts = searcher.contender.efforts(searcher.task.k)
    first = _first_rung(searcher, efforts, min(rival.recall, LAST_SCOUTED_RECALL))
    hopeless = HOPELESS_FACTOR * np.mean(rival.passes)
    points = []
    for effort in efforts[first:]:
        point = measure(searcher, effort)
        points.append(point)
        if point.recall >= rival.recall or np.median(point.passes) > hopeless:
            break
    while first > 0 and points[0].recall >= rival.recall:  # the scouts were hard
        first -= 1
        points.insert(0, measure(searcher, efforts[first]))
    return points
