"""hnswlib and Faiss, in process: built on every core, searched on one."""

import math
import os
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from .arrays import Matrix, normalize
from .contenders import Contender
from .dataset import Dataset
from .monitor import POLL_SECONDS, private_bytes
from .progress import say
from .searcher import MIN_QUERIES, Pass, steady
from .server import CORES
from .task import Task

# The graphs get pgvector's defaults.
M = 16
EF_CONSTRUCTION = 64
# Faiss reranks this many times k rows that its 4-bit codes put first.
RERANK_FACTOR = 6


class Library(Protocol):
    def save(self, path: Path) -> None: ...
    def size(self) -> int: ...
    def set_effort(self, effort: int) -> None: ...
    def search(self, query: Matrix, k: int) -> Any: ...


class Hnswlib:
    def __init__(self, data: Dataset, saved: Path | None) -> None:
        import hnswlib

        self.index = hnswlib.Index(data.metric, data.dimensions)
        if saved:
            self.index.load_index(str(saved))
        else:
            self.index.init_index(len(data.base), M, EF_CONSTRUCTION)
            self.index.add_items(data.base, num_threads=len(CORES))

    def save(self, path: Path) -> None:
        self.index.save_index(str(path))

    def size(self) -> int:
        return int(self.index.index_file_size())

    def set_effort(self, effort: int) -> None:
        self.index.set_ef(effort)

    def search(self, query: Matrix, k: int) -> Any:
        return self.index.knn_query(query, k, 1)[0]


class Faiss:
    def __init__(self, contender: Contender, data: Dataset, saved: Path | None) -> None:
        import faiss

        self.faiss: Any = faiss
        self.knob = "nprobe" if contender.structure == "ivf" else "efSearch"
        if saved:
            self.index = self.faiss.read_index(str(saved))
            return
        quantized = "codes" in contender.options
        if contender.structure == "hnsw":
            recipe = f"HNSW{M}"
        else:
            subspaces = data.dimensions // (1 if data.dimensions % 2 else 2)
            codes = f"PQ{subspaces}x4fs,RFlat" if quantized else "Flat"
            recipe = f"IVF{contender.lists(len(data.base))},{codes}"
        # On unit rows, cosine and L2 order alike whatever the query's length.
        base = normalize(data.base) if data.metric == "cosine" else data.base
        metric = faiss.METRIC_INNER_PRODUCT if data.metric == "ip" else faiss.METRIC_L2

        faiss.omp_set_num_threads(len(CORES))
        self.index = self.faiss.index_factory(data.dimensions, recipe, metric)
        if contender.structure == "hnsw":
            self.index.hnsw.efConstruction = EF_CONSTRUCTION
        if quantized:
            self.index.k_factor = RERANK_FACTOR
        self.index.train(base)
        self.index.add(base)

    def save(self, path: Path) -> None:
        self.faiss.write_index(self.index, str(path))

    def size(self) -> int:
        return len(self.faiss.serialize_index(self.index))

    def set_effort(self, effort: int) -> None:
        self.faiss.omp_set_num_threads(1)
        self.faiss.ParameterSpace().set_index_parameter(self.index, self.knob, effort)

    def search(self, query: Matrix, k: int) -> Any:
        return self.index.search(query, k)[1]


def construct(
    contender: Contender, data: Dataset, saved: Path | None = None
) -> Library:
    """Builds the index, or reads the one that was saved."""
    if contender.engine == "hnswlib":
        return Hnswlib(data, saved)
    return Faiss(contender, data, saved)


def build(contender: Contender, data: Dataset) -> tuple[Library, dict[str, Any]]:
    """The index, and what it cost to build."""
    say(f"building {contender.name}")
    baseline = peak = private_bytes(os.getpid())
    started = perf_counter()
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(construct, contender, data)
        while not wait([building], POLL_SECONDS).done:
            peak = max(peak, private_bytes(os.getpid()))
    seconds = perf_counter() - started
    library = building.result()
    cost = {"seconds": seconds, "peak_bytes": peak - baseline, "bytes": library.size()}
    return library, cost


class LibrarySearcher:
    def __init__(
        self, contender: Contender, library: Library, build: dict[str, Any], task: Task
    ) -> None:
        self.contender = contender
        self.library = library
        self.build = build
        self.task = task
        cosine = task.data.metric == "cosine"
        self.queries = normalize(task.queries) if cosine else task.queries

    def warm(self) -> None:
        """The index lives in this process's memory."""

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        self.library.set_effort(int(effort))
        search, k = self.library.search, self.task.k
        results, seconds = [], []
        deadline = perf_counter() + limit
        with steady():
            for query in self.queries[:count, np.newaxis]:
                started = perf_counter()
                result = search(query, k)
                finished = perf_counter()
                results.append(result)
                seconds.append(finished - started)
                if finished > deadline and len(results) >= MIN_QUERIES:
                    break
        return Pass([result[0].tolist() for result in results], seconds)
