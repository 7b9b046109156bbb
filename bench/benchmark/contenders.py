"""Who is measured: each index, its options, and the efforts to sweep it over."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

STRUCTURES = ("ivf", "hnsw")
METHODS = ("none", "adsampling", "res", "pca", "opq", "bits")
LIBRARIES = ("hnswlib", "faiss")

# Rungs about 1.4 times apart: closer ones interpolate better and take longer.
LADDER = (1, *(rung << shift for shift in range(11) for rung in (2, 3)))
TARGET_RECALLS = (0.6, 0.8, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999)
MAX_EF_SEARCH = 1000
TARGET_KNOB = "resinfer.target_recall"
EFFORT_KNOBS = {"ivf": "resinfer.probes", "hnsw": "resinfer.ef_search"}


@dataclass(frozen=True, eq=False)
class Contender:
    name: str
    engine: str
    # "ivf", "hnsw", or "" where the index chooses.
    structure: str
    # The setting that a sweep turns, for an index in SQL.
    knob: str = ""
    options: Mapping[str, str] = field(default_factory=dict)
    # A peer's lists, as a multiple of the square root of the row count.
    list_factor: int = 0

    @property
    def sweeps_target(self) -> bool:
        return self.knob == TARGET_KNOB

    def by_target(self) -> "Contender":
        """The same index of ours, swept by its target."""
        return replace(self, knob=TARGET_KNOB)

    def by_hand(self, structure: str) -> "Contender":
        """The same index of ours, which has this structure, swept by its effort."""
        return replace(self, structure=structure, knob=EFFORT_KNOBS[structure])

    def lists(self, rows: int) -> int:
        return max(1, round(self.list_factor * math.sqrt(rows)))

    def efforts(self, k: int) -> tuple[float, ...]:
        if self.sweeps_target:
            return TARGET_RECALLS
        if self.structure == "ivf":
            return LADDER
        # A peer's beam must hold k rows; ours widens as rows are asked for.
        least = 4 if self.engine == "resinfer" else k
        rungs = (rung for rung in LADDER if 1.2 * least < rung < MAX_EF_SEARCH)
        return (least, *rungs, MAX_EF_SEARCH)


def _ours(structure: str, method: str | None = None) -> Contender:
    options = {"structure": structure} | ({"pruning": method} if method else {})
    name = "-".join(["resinfer", *options.values()])
    return Contender(name, "resinfer", structure, EFFORT_KNOBS[structure], options)


def _ivfflat(factor: int) -> Contender:
    name = f"pgvector-ivfflat-{factor}"
    return Contender(name, "pgvector", "ivf", "ivfflat.probes", list_factor=factor)


DEFAULTS = Contender("resinfer", "resinfer", "", TARGET_KNOB)
FLOOR = Contender("floor", "floor", "")
ALL = (
    DEFAULTS,
    *(_ours(structure) for structure in STRUCTURES),
    *(_ours(structure, method) for structure in STRUCTURES for method in METHODS),
    Contender("pgvector-hnsw", "pgvector", "hnsw", "hnsw.ef_search"),
    *(_ivfflat(factor) for factor in (1, 2, 4)),
    Contender("hnswlib", "hnswlib", "hnsw"),
    Contender("faiss-hnsw", "faiss", "hnsw"),
    Contender("faiss-ivf", "faiss", "ivf", list_factor=2),
    Contender("faiss-fastscan", "faiss", "ivf", "", {"codes": "pq4"}, list_factor=2),
    FLOOR,
)


def matching(patterns: Iterable[str]) -> list[Contender]:
    """The contenders whose names match any of the shell-style patterns."""
    wanted = list(patterns)
    return [c for c in ALL if any(fnmatchcase(c.name, pattern) for pattern in wanted)]
