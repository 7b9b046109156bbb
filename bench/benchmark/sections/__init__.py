"""The sections of the benchmark, in the order in which they run on a data set."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..trial import Trial
from . import (
    builds,
    cold,
    conditions,
    estimators,
    growth,
    kinds,
    masks,
    methods,
    planner,
    promises,
    scale,
    search,
    shapes,
    writes,
)

Patterns = tuple[str, ...]

DEFAULTS = ("resinfer",)
OURS = ("resinfer-ivf", "resinfer-hnsw")
METHODS = ("resinfer-*-*",)
TRAINED = tuple(f"resinfer-ivf-{method}" for method in ("res", "pca", "opq", "bits"))
IN_SQL = (*OURS, "pgvector-hnsw", "pgvector-ivfflat-2")
FEW = (*DEFAULTS, *IN_SQL, "floor")
LIBRARIES = ("hnswlib", "faiss-fastscan")
PEERS = (*FEW, *LIBRARIES, "pgvector-*", "faiss-ivf")
LARGE_PEERS = (
    *DEFAULTS,
    "resinfer-ivf",
    "pgvector-hnsw",
    "hnswlib",
    "faiss-ivf",
    "faiss-fastscan",
    "floor",
)

ANY = ("*",)
ANY_OURS = ("resinfer*",)
ANY_IN_SQL = ("resinfer*", "pgvector-*")


@dataclass(frozen=True)
class Section:
    summary: str
    run: Callable[[Trial], None]
    # The contenders that it can measure.
    accepts: Patterns
    # The sets that it runs on unless told otherwise, each with its usual contenders.
    # The first set's contenders also serve for any set not listed.
    plan: Mapping[str, Patterns]


def _on(contenders: Patterns, *sets: str) -> dict[str, Patterns]:
    return dict.fromkeys(sets, contenders)


SECTIONS = {
    "kinds": Section(
        "queries unlike the rows: recall, and time against hand-set effort",
        kinds.each_kind,
        ANY_OURS,
        _on(
            (*DEFAULTS, "resinfer-hnsw"),
            "fashion",
            "glosses",
            "words",
            "questions",
            "wide",
        ),
    ),
    "adaptation": Section(
        "single-word queries, before and after training on 100 of them",
        methods.adaptation,
        ANY_OURS,
        _on(OURS, "words"),
    ),
    "search": Section(
        "recall@10 against latency; build time, memory and size",
        search.top_10,
        ANY,
        _on(PEERS, "wide", "words")
        | _on(PEERS + METHODS, "fashion", "glosses")
        | _on(FEW, "fashion600k")
        | _on(LARGE_PEERS, "texts"),
    ),
    "search100": Section(
        "recall@100 against latency",
        search.top_100,
        ANY,
        _on((*FEW, *LIBRARIES), "fashion", "glosses", "words", "wide", "texts")
        | _on(FEW, "fashion600k"),
    ),
    "methods": Section(
        "each method at a recall of .98, with the scan's counters",
        methods.counters,
        METHODS,
        _on(METHODS, "fashion", "glosses"),
    ),
    "estimators": Section(
        "the estimators' accuracy at 32 dimensions",
        estimators.accuracy,
        (),
        _on((), "fashion", "glosses", "wide"),
    ),
    "recall": Section(
        "measured recall for each target_recall and k",
        promises.recall,
        ANY_OURS,
        _on(OURS, "fashion", "glosses", "words", "wide", "fashion600k"),
    ),
    "filtered-recall": Section(
        "the same under random and correlated filters",
        promises.filtered_recall,
        ANY_OURS,
        _on(DEFAULTS, "fashion", "glosses"),
    ),
    "filtered": Section(
        "filtered search beside pgvector's iterative scan",
        search.filtered,
        ANY_IN_SQL,
        _on(DEFAULTS + IN_SQL, "fashion", "glosses"),
    ),
    "shapes": Section(
        "tenants, JSON, joins and thresholds, beside no vector index",
        shapes.side_by_side,
        (*ANY_OURS, "pgvector-hnsw", "floor"),
        _on((*DEFAULTS, "resinfer-hnsw", "pgvector-hnsw", "floor"), "labelled"),
    ),
    "masks": Section(
        "filters on declared columns and on others, beside the bare query",
        masks.beside_bare,
        (*ANY_OURS, "pgvector-hnsw", "floor"),
        _on((*DEFAULTS, "resinfer-hnsw", "pgvector-hnsw", "floor"), "labelled")
        | _on((*DEFAULTS, "resinfer-hnsw", "floor"), "million"),
    ),
    "exact": Section(
        "target_recall = 1 against a sequential scan",
        promises.exact,
        ANY_OURS,
        _on(DEFAULTS, "fashion", "glosses"),
    ),
    "operators": Section(
        "L2, cosine and inner product on the same rows",
        promises.operators,
        ANY_OURS,
        _on(DEFAULTS, "fashion"),
    ),
    "planner": Section(
        "the chosen plan against forced ones",
        planner.choice,
        ANY_IN_SQL,
        _on(DEFAULTS, "fashion"),
    ),
    "connections": Section(
        "throughput of one connection and of two",
        conditions.two_connections,
        ANY_IN_SQL,
        _on(IN_SQL, "fashion"),
    ),
    "parallel-build": Section(
        "each build phase, with and without workers",
        builds.parallel_build,
        ANY_IN_SQL,
        _on(OURS, "fashion") | _on(("resinfer-ivf",), "fashion600k"),
    ),
    "build-memory": Section(
        "a build with maintenance_work_mem = 64MB",
        builds.build_memory,
        ANY_IN_SQL,
        _on(OURS, "fashion", "fashion600k"),
    ),
    "pruning-recall": Section(
        "pruning_recall from 0.9 to 0.999",
        methods.pruning_recall,
        METHODS,
        _on(TRAINED, "fashion"),
    ),
    "first-query": Section(
        "a new connection's first query, at 1,536 dimensions",
        conditions.first_query,
        (*ANY_IN_SQL, "floor"),
        _on((*OURS, "pgvector-hnsw", "floor"), "wide"),
    ),
    "writes": Section(
        "INSERT, COPY and VACUUM: time and WAL",
        writes.costs,
        (*ANY_IN_SQL, "floor"),
        _on((*IN_SQL, "floor"), "fashion"),
    ),
    "small-cache": Section(
        "shared_buffers at a quarter of the index's size",
        conditions.small_cache,
        ANY_IN_SQL,
        _on(IN_SQL, "fashion"),
    ),
    # These come last, as the index that they build in little memory is shared.
    "scale": Section(
        "a build in 64MB and its queries, beside a tenth of the rows",
        scale.beside_a_tenth,
        ANY_OURS,
        _on(DEFAULTS, "texts", "texts10m"),
    ),
    "cold": Section(
        "queries with empty caches, and with few shared buffers",
        cold.against_warm,
        ANY_IN_SQL,
        _on((*DEFAULTS, "pgvector-hnsw"), "texts")
        | _on(DEFAULTS, "texts100k", "texts10m"),
    ),
    "growth": Section(
        "VACUUM while a table grows tenfold, with and without drift",
        growth.tenfold,
        ANY_OURS,
        _on(DEFAULTS, "texts"),
    ),
}

# Names that the command line still accepts, each with the tests that cover its subject.
REMOVED = {
    "full-scan": "016",
    "churn": "033",
}
