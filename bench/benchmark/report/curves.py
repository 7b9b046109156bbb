"""Reads latencies at a given recall off the measured sweeps."""

import math
from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase

from ..results import Record, Results

RECALLS = (0.95, 0.99)
# Added to the share of rows missed, so that its logarithm exists at recall 1.
LEAST_MISS = 0.001
# A mean of tenths that should equal a target can fall short by rounding.
ROUNDING = 1e-9


def records(results: Results, section: str) -> Iterator[tuple[str, str, Record]]:
    """Each record of the section, after its data set's and its contender's name."""
    for data, by_name in results.section(section).items():
        for name, record in by_name.items():
            yield data, name, record


def frontier(points: Iterable[Record]) -> list[Record]:
    """The points that no other beats on both counts, by rising recall."""
    kept: list[Record] = []
    for point in sorted(points, key=lambda p: (p["mean_us"], -p["recall"])):
        if not kept or point["recall"] > kept[-1]["recall"]:
            kept.append(point)
    return kept


def _log_miss(recall: float) -> float:
    return math.log(1 - recall + LEAST_MISS)


def latency_at(
    record: Record | None, recall: float, of: str = "mean_us"
) -> float | None:
    """Interpolates log latency against log misses; never extrapolates."""
    below = None
    for point in frontier(record["points"] if record else ()):
        if point["recall"] < recall - ROUNDING:
            below = point
        elif below is None:
            return float(point[of])
        else:
            start, end = _log_miss(below["recall"]), _log_miss(point["recall"])
            share = (_log_miss(recall) - start) / (end - start)
            return float(below[of] ** (1 - share) * point[of] ** share)
    return None


def select(by_name: Mapping[str, Record], pattern: str) -> dict[str, Record]:
    return {name: r for name, r in by_name.items() if fnmatchcase(name, pattern)}


def pruned_share(scan: Record) -> float | None:
    """The share of candidates whose compact copy was never read."""
    candidates = scan["candidates"]
    return 1 - scan["copies_read"] / candidates if candidates else None
