"""The derived columns that the section "masks" filters on, and its filters."""

import operator
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from . import wire, workload
from .arrays import Ids, Matrix
from .catalog import cache_directory, save_atomically
from .dataset import CHUNK_ROWS, Dataset, distances
from .labels import assign_topics
from .task import nearest
from .workload import DISTANCE, K

T = TypeVar("T", bound=np.generic)

# For each share of the rows, how many values hold it. Value 0 takes what is left.
Shares = Mapping[float, int]
TENANTS: Shares = {0.5: 1, 0.1: 3, 0.01: 15, 0.001: 45, 0.0001: 50}
GROUPS: Shares = {0.2: 1, 0.1: 4, 0.03: 8, 0.01: 16}
UNDECLARED_SHARES = (0.01, 0.03, 0.1)
UNDECLARED_COLUMNS = {
    "section": "topical B-tree",
    "bucket": "random B-tree",
    "tag": "GIN",
}
LEAST_ROWS = 500

# Times are microseconds since 2000, as the server sends them; they span a year.
YEAR = 365 * 24 * 3600 * 10**6
FIRST_TIME = 24 * YEAR
RANGE_SHARE = 0.03
# The tenants that are asked for together with a range.
RANGED_TENANT_SHARES = (0.1, 0.01)

COMPARISONS = {"=": operator.eq, ">=": operator.ge, "<": operator.lt}


def sizes(shares: Shares, rows: int) -> Ids:
    """The rows of each value, from the largest."""
    if rows < LEAST_ROWS:
        raise ValueError(f"the filtered columns need at least {LEAST_ROWS} rows")
    each = np.repeat(list(shares), list(shares.values()))
    counts: Ids = np.maximum(1, np.round(each * rows)).astype(np.int64)
    counts[0] += rows - counts.sum()
    return counts


def values_with(shares: Shares, share: float) -> Ids:
    return np.flatnonzero(np.repeat(list(shares), list(shares.values())) == share)


def _key(*arrays: NDArray[np.generic]) -> str:
    return f"{zlib.crc32(b''.join(array.tobytes() for array in arrays)):08x}"


@dataclass(frozen=True, eq=False)
class Condition:
    column: str
    comparison: str
    # One for each query.
    values: Ids

    def sql(self, parameter: int) -> str:
        if self.column == "tag":
            return f"i.meta @> ${parameter}"
        return f"i.{self.column} {self.comparison} ${parameter}"

    def parameters(self) -> list[bytes]:
        if self.column == "tag":
            return [wire.jsonb({"tag": value}) for value in self.values.tolist()]
        encode = wire.timestamps if self.column == "created_at" else wire.integers
        return encode(self.values)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    # Whether it is for the index that declares columns.
    declared: bool
    queries: Matrix
    conditions: Sequence[Condition] = ()

    def query(self, table: str) -> str:
        tests = [test.sql(number) for number, test in enumerate(self.conditions, 2)]
        where = f" WHERE {' AND '.join(tests)}" if tests else ""
        return (
            f"SELECT i.id, {DISTANCE} FROM {table} i{where}"
            f" ORDER BY {DISTANCE} LIMIT {K}"
        )

    def calls(self) -> list[list[bytes]]:
        values = (condition.parameters() for condition in self.conditions)
        calls = zip(wire.vectors(self.queries), *values, strict=True)
        return [list(call) for call in calls]


class Facets:
    """The columns of a set of unit vectors, and the exact answers under filters."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        rows = len(data.base)
        random = np.random.default_rng(0)
        groups = sizes(GROUPS, rows)
        in_order = np.repeat(np.arange(len(groups)), groups)
        self.columns: dict[str, Ids] = {
            "tenant": self._topics(sizes(TENANTS, rows), seed=1),
            "created_at": FIRST_TIME + random.integers(YEAR, size=rows),
            "section": self._topics(groups, seed=2),
            "bucket": random.permutation(in_order),
            "tag": random.permutation(in_order),
        }

    def _cached(self, name: str, make: Callable[[], NDArray[T]]) -> NDArray[T]:
        path = cache_directory() / "facets" / f"{self.data.fingerprint:08x}-{name}.npy"
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            save_atomically(path, make())
        return np.asarray(np.load(path))

    def _topics(self, counts: Ids, seed: int) -> Ids:
        return self._cached(
            f"topics-{seed}-{_key(counts)}",
            lambda: assign_topics(self.data.base, counts, seed),
        )

    def _nearest_similarities(self) -> Matrix:
        """For each query and tenant, the cosine to the tenant's nearest row."""
        base, queries, tenants = (
            self.data.base,
            self.data.queries,
            self.columns["tenant"],
        )
        best = np.full((len(queries), tenants.max() + 1), -np.inf, np.float32)
        for tenant, column in enumerate(best.T):
            rows = np.flatnonzero(tenants == tenant)
            for at in range(0, len(rows), CHUNK_ROWS):
                products = queries @ base[rows[at : at + CHUNK_ROWS]].T
                np.maximum(column, products.max(axis=1), out=column)
        return best

    @cached_property
    def gaps(self) -> Matrix:
        """For each query and tenant, how far its nearest row is behind the nearest."""
        name = f"tenants-{_key(self.data.queries, self.columns['tenant'])}"
        best = self._cached(name, self._nearest_similarities)
        return np.asarray(best.max(axis=1, keepdims=True) - best)

    def _by_tenant(self, share: float, side: str, count: int) -> Case:
        """The queries that are nearest to a tenant of this size, or farthest."""
        tenants = values_with(TENANTS, share)
        gaps = self.gaps[:, tenants] * (1 if side == "near" else -1)
        # In the set's order, so that a pass that is cut short has a fair sample.
        chosen = np.sort(gaps.min(axis=1).argsort(kind="stable")[:count])
        test = Condition("tenant", "=", tenants[gaps[chosen].argmin(axis=1)])
        name = f"tenant {share * 100:g}%, {side}"
        return Case(name, True, self.data.queries[chosen], [test])

    def cases(self, count: int) -> Iterator[Case]:
        """Each has `count` queries. The first is the bare query."""
        queries = self.data.queries[:count]
        random = np.random.default_rng(1)

        def any_value(column: str, shares: Shares, share: float) -> Condition:
            values = random.choice(values_with(shares, share), len(queries))
            return Condition(column, "=", values)

        yield Case("bare", False, queries)
        yield Case("bare, columns declared", True, queries)
        for share in TENANTS:
            for side in ("near", "far"):
                yield self._by_tenant(share, side, count)

        span = round(RANGE_SHARE * YEAR)
        starts = FIRST_TIME + random.integers(YEAR - span, size=len(queries))
        period = [
            Condition("created_at", ">=", starts),
            Condition("created_at", "<", starts + span),
        ]
        name = f"range {RANGE_SHARE:.0%}"
        yield Case(name, True, queries, period)
        for share in RANGED_TENANT_SHARES:
            tests = [any_value("tenant", TENANTS, share), *period]
            yield Case(f"tenant {share:.0%} and {name}", True, queries, tests)

        for column, kind in UNDECLARED_COLUMNS.items():
            for share in UNDECLARED_SHARES:
                tests = [any_value(column, GROUPS, share)]
                yield Case(f"{kind} {share:.0%}", False, queries, tests)

    def passing(self, case: Case, query: int) -> NDArray[np.bool_]:
        passing = np.ones(len(self.data.base), np.bool_)
        for test in case.conditions:
            compare = COMPARISONS[test.comparison]
            passing &= compare(self.columns[test.column], test.values[query])
        return passing

    def _search(self, case: Case) -> Ids:
        alike: dict[tuple[int, ...], list[int]] = {}
        for query in range(len(case.queries)):
            values = tuple(test.values[query] for test in case.conditions)
            alike.setdefault(values, []).append(query)
        truth = np.full((len(case.queries), K), -1)
        for queries in alike.values():
            rows = np.flatnonzero(self.passing(case, queries[0]))
            found = nearest(self.data, case.queries[queries], rows, K)
            truth[queries, : found.shape[1]] = found
        return truth

    def truth(self, case: Case) -> Ids:
        """The right rows of each query, and then -1 if the filter passes too few."""
        inputs: list[NDArray[np.generic]] = [case.queries]
        for test in case.conditions:
            inputs += [
                self.columns[test.column],
                np.array(test.comparison),
                test.values,
            ]
        return self._cached(f"truth-{K}-{_key(*inputs)}", lambda: self._search(case))

    def score(
        self, case: Case, answers: Sequence[Sequence[int]]
    ) -> dict[str, float | None]:
        """Scores the first queries' answers, among their rows and the right ones."""
        exact = np.zeros((len(answers), 2 * K))
        passing = np.zeros(exact.shape, np.bool_)
        renumbered, passed = [], 0
        for query, truth in enumerate(self.truth(case)[: len(answers)]):
            answer = np.array(answers[query][:K], np.int64)
            rows = np.union1d(truth[truth >= 0], answer)
            vector = case.queries[query : query + 1]
            passes = self.passing(case, query)
            exact[query, : len(rows)] = distances(
                vector, self.data.base[rows], self.data.metric
            )
            passing[query, : len(rows)] = passes[rows]
            renumbered.append(rows.searchsorted(answer).tolist())
            passed += int(np.count_nonzero(passes))
        scores = workload.score(renumbered, exact, passing)
        return scores | {"rows_passing": passed / len(answers)}
