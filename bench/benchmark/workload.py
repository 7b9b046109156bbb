"""The query shapes on the labelled set: their SQL, parameters and exact answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from . import wire
from .arrays import Doubles
from .dataset import CHUNK_ROWS, distances
from .labelled_table import READER, TENANT_SETTING
from .labels import EMPTY_TENANT, TINY_TENANT, Labels
from .server import Settings
from .task import TIE, Task

K = 10
LEAST_SIMILARITY = 0.78
# The far tenant is one of this many largest, for which a vector index looks cheap.
LARGE_TENANTS = 10

DISTANCE = "(i.embedding <=> $1::vector)"
SIMILARITY = f"1 - {DISTANCE}"


@dataclass(frozen=True, eq=False)
class Shape:
    name: str
    # For each query and row, whether the filter passes it.
    passing: NDArray[np.bool_]
    # What follows "FROM items i"; "{documents}" stands for the second table.
    filter: str = ""
    # For each query, the parameter $2 in binary form, if the filter has one.
    values: Sequence[bytes] = ()
    selected: str = DISTANCE
    order: str = DISTANCE
    # For every contender; for resinfer alone; and changed once the plan is cached.
    settings: Settings = field(default_factory=dict)
    resinfer_settings: Settings = field(default_factory=dict)
    later_settings: Settings = field(default_factory=dict)

    def query(self, items: str, documents: str) -> str:
        return (
            f"SELECT i.id, {self.selected} FROM {items} i"
            f" {self.filter.format(documents=documents)}"
            f" ORDER BY {self.order} LIMIT {K}"
        )


def score(
    answers: Sequence[Sequence[int]], exact: Doubles, passing: NDArray[np.bool_]
) -> dict[str, float | None]:
    """Scores the first queries' answers, given each query's distance to each row.

    Recall is the rows found over the rows due, summed over the queries, so a query
    that no row passes does not raise it. An answer is short if it has fewer rows than
    are due.
    """
    found = due = short = 0
    for answer, distance, passes in zip(answers, exact, passing, strict=False):
        truth = np.sort(distance[passes])[:K]
        due += len(truth)
        short += len(answer) < len(truth)
        if len(truth):
            bound = truth[-1] + TIE * abs(truth[-1])
            rows = set(answer[:K])
            found += sum(bool(passes[r] and distance[r] <= bound) for r in rows)
    return {
        "recall": found / due if due else None,
        "short": short / len(answers),
        "rows_passing": float(passing[: len(answers)].sum() / len(answers)),
    }


def exact_distances(task: Task) -> Doubles:
    """Each query's distance to each row."""
    base = task.data.base
    return np.hstack(
        [
            distances(task.queries, base[at : at + CHUNK_ROWS], task.data.metric)
            for at in range(0, len(base), CHUNK_ROWS)
        ]
    )


def shapes(labels: Labels, exact: Doubles) -> Iterator[Shape]:
    count, rows = exact.shape
    # A filter takes its value from a random row, so a value is asked for as often as
    # it is stored, whatever the query is about.
    drawn = np.random.default_rng(0).choice(np.arange(rows), count)

    def by_tenant(name: str, tenant: np.typing.ArrayLike) -> Shape:
        tenants = np.broadcast_to(tenant, count)
        passing = labels.tenant == tenants[:, None]
        return Shape(name, passing, "WHERE i.tenant = $2", wire.integers(tenants))

    everything = np.ones(exact.shape, np.bool_)
    yield Shape("no filter", everything)
    yield by_tenant("near tenant", labels.tenant[exact.argmin(axis=1)])
    yield by_tenant("any tenant", labels.tenant[drawn])

    in_section = labels.section == labels.section[drawn, None]
    sections = wire.integers(labels.section[drawn])
    yield Shape("section", in_section, "WHERE i.section = $2", sections)
    fragments = (
        {key: labels.meta(row)[key] for key in ("section", "example")} for row in drawn
    )
    yield Shape(
        "meta @>",
        in_section & (labels.example == labels.example[drawn, None]),
        "WHERE i.meta @> $2",
        [wire.jsonb(fragment) for fragment in fragments],
    )
    join = "JOIN {documents} d ON d.id = i.document WHERE d.section = $2"
    yield Shape("join", in_section, join, sections)

    threshold = Shape(
        f"1 - distance > {LEAST_SIMILARITY}",
        1 - exact > LEAST_SIMILARITY,
        f"WHERE {SIMILARITY} > {LEAST_SIMILARITY}",
    )
    yield threshold
    yield replace(
        threshold,
        name=f"{threshold.name}, complete_thresholds off",
        resinfer_settings={"resinfer.complete_thresholds": "off"},
    )
    yield Shape(
        "ORDER BY 1 - distance DESC",
        everything,
        selected=SIMILARITY,
        order=f"{SIMILARITY} DESC",
    )

    tiny = by_tenant("tiny tenant", TINY_TENANT)
    yield tiny
    yield by_tenant("empty tenant", EMPTY_TENANT)
    # For each large tenant and query, the distance of the tenant's nearest row.
    nearest = [
        exact[:, labels.tenant == tenant].min(axis=1, initial=np.inf)
        for tenant in range(LARGE_TENANTS)
    ]
    yield by_tenant("far tenant", np.argmax(nearest, axis=0))
    yield Shape(
        "misjudged filter",
        tiny.passing,
        "WHERE i.meta ->> 'tenant' = $2",
        [str(TINY_TENANT).encode()] * count,
    )
    yield Shape(
        "cached plan",
        tiny.passing,
        settings={
            "plan_cache_mode": "force_generic_plan",
            TENANT_SETTING: 0,  # the largest
            "role": READER,
        },
        later_settings={TENANT_SETTING: TINY_TENANT},
    )
