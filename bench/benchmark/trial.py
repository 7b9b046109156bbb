"""One section's run on one data set: its contenders, its budget and its records."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from .contenders import Contender
from .dataset import Dataset, Filter
from .progress import say
from .results import Record, Results
from .server import Settings
from .sweep import Point
from .task import Task
from .workspace import Workspace

# Parts of the sections "scale" and "growth" that each take a build of their own.
VARIANTS = ("16-bit", "tenants", "drift")


@dataclass(frozen=True)
class Budget:
    queries: int
    # A point is timed this many times, unless it has already taken `seconds`.
    passes: int
    seconds: float
    # The size of the tables that are written to.
    write_rows: int
    # For the section "kinds". Empty means every kind, and the set's own metric.
    kinds: Sequence[str] = ()
    metrics: Sequence[str] = ()
    # The VARIANTS to leave out.
    without: Sequence[str] = ()


@dataclass
class Trial:
    section: str
    data: Dataset
    contenders: list[Contender]
    budget: Budget
    workspace: Workspace
    results: Results
    server_settings: Settings
    failed: list[str] = field(default_factory=list)

    def task(
        self,
        k: int = 10,
        where: Filter | None = None,
        scale: float = 1,
        data: Dataset | None = None,
    ) -> Task:
        """A task with `scale` times the usual number of queries."""
        count = max(1, round(self.budget.queries * scale))
        return Task(data or self.data, count, k, where)

    def record(self, name: str, record: Record) -> None:
        self.results.put(self.section, self.data.name, name, record)

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """Record a failure under this name, and go on."""
        try:
            yield
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            say(f"FAILED {name}: {message}")
            self.failed.append(name)
            self.record(name, {"error": message})

    def each(self, measure: Callable[[Contender], Record]) -> None:
        """Measure and record the contenders one by one."""
        for contender in self.contenders:
            with self.attempt(contender.name):
                self.record(contender.name, measure(contender))

    def wants_pass(self, point: Point) -> bool:
        return (
            len(point.passes) < self.budget.passes
            and point.seconds_spent < self.budget.seconds
        )

    def settle(self, points: Iterable[Point]) -> list[Record]:
        """Time the points again, in turns, and summarize them."""
        points = list(points)
        while pending := [point for point in points if self.wants_pass(point)]:
            for point in pending:
                point.repeat()
        return [point.summary() for point in points]
