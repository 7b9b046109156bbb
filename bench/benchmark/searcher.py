"""What every contender offers to a sweep: timed passes over a task's queries."""

import gc
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol

from .contenders import Contender
from .server import CORES
from .task import Task

# A pass cut short by its time limit still runs this many queries.
MIN_QUERIES = 5


@dataclass
class Pass:
    answers: list[list[int]]
    seconds: list[float]


class Searcher(Protocol):
    contender: Contender
    task: Task

    @property
    def build(self) -> dict[str, Any]:
        """What the index cost to build."""

    def warm(self) -> None:
        """Bring the index into the cache."""

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        """Time the first `count` queries, or as many as fit in `limit` seconds."""


@contextmanager
def steady(*backends: int, core: int = CORES[-1]) -> Iterator[None]:
    """Keep this process and the backends on one core, and hold off the collector.

    A client and its backend take turns, so they lose nothing by sharing a core;
    waking an idle one takes a long and unsteady time, above all in a virtual machine.
    """
    for pid in (0, *backends):
        os.sched_setaffinity(pid, [core])
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        for pid in (0, *backends):
            with suppress(ProcessLookupError):
                os.sched_setaffinity(pid, CORES)
