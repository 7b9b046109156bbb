"""The large sets, and the parts of the sections on them that need no server."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from benchmark import caches, catalog, contenders, corpus, keep, libraries, mixtures
from benchmark.arrays import Matrix, normalize, without_duplicates
from benchmark.dataset import Dataset
from benchmark.sections import growth
from benchmark.task import Task


def unit_rows(count: int, seed: int = 0) -> Matrix:
    return normalize(
        np.random.default_rng(seed).standard_normal((count, 32), np.float32)
    )


def small_set(seed: int = 0) -> Dataset:
    return Dataset("small", "", "cosine", unit_rows(600, seed), unit_rows(5, 99))


def test_the_corpus_holds_each_sentence_of_prose_once() -> None:
    passages = [
        "The cat sat on the mat. Too short. On the mat the cat sat!",
        "int x = foo(a[1], b[2]) + bar(3) * 42;",
    ]
    assert corpus.distinct_sentences(passages) == ["The cat sat on the mat."]


def test_duplicate_vectors_are_dropped_in_order() -> None:
    rows = unit_rows(3)
    assert np.array_equal(without_duplicates(rows[[2, 0, 2, 1, 0]]), rows[[2, 0, 1]])


def test_derived_rows_are_saved_whole_and_are_no_near_copies(tmp_path: Path) -> None:
    for name in ("first.npy", "again.npy"):
        blocks, queries = mixtures.multiply(unit_rows(300), unit_rows(7, 1), 10)
        catalog.save_atomically(tmp_path / name, blocks)
    rows = np.load(tmp_path / "first.npy")
    assert np.array_equal(rows, np.load(tmp_path / "again.npy"))
    assert (rows.shape, queries.shape) == ((3000, 32), (7, 32))
    assert len(without_duplicates(rows)) == len(rows)
    assert np.quantile(np.sort(rows @ rows.T)[:, -2], 0.95) < 0.9


@pytest.mark.parametrize("turnover", [0, growth.TURNOVER])
def test_a_table_grows_tenfold_in_steps_of_a_tenth(turnover: float) -> None:
    steps = growth.windows(200_000, turnover)
    assert len(steps[-1]) == 10 * len(steps[0])
    assert steps[0].start == 0
    assert 199_900 < steps[-1].stop <= 200_000
    for old, new in pairwise(steps):
        assert 1 < len(new) / len(old) < 1.101
        assert new.start - old.start == pytest.approx(
            turnover * (len(new) - len(old)), abs=1
        )


def test_rows_of_one_topic_arrive_together() -> None:
    data = small_set()
    order = growth.by_topic(data)
    assert sorted(order) == list(range(len(data.base)))
    rows = data.base[order]
    assert np.mean(np.sum(rows[1:] * rows[:-1], axis=1)) > 0.1


def test_rows_left_out_are_in_no_answer(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("RESINFER_CACHE", str(tmp_path))
    data = small_set()
    nearest = Task(data, 5).truth.ravel()
    assert not np.isin(Task(data.without(nearest), 5).truth, nearest).any()


def test_a_relation_has_its_forks_and_segments_and_no_other(tmp_path: Path) -> None:
    own = ["123", "123.1", "123_fsm", "123_vm.1"]
    for name in (*own, "1234", "1234.1", "12"):
        (tmp_path / name).touch()
    assert sorted(path.name for path in caches.files_of(tmp_path / "123")) == own


@pytest.mark.parametrize("name", ["hnswlib", "faiss-hnsw", "faiss-fastscan"])
def test_a_kept_library_answers_alike_and_only_for_its_rows(
    tmp_path: Path, name: str
) -> None:
    if name == "hnswlib":
        pytest.importorskip(name, reason="only a benchmark run installs it")
    (contender,) = contenders.matching([name])
    task = Task(small_set(), 5)
    built, kept = (
        libraries.LibrarySearcher(
            contender, *keep.library(tmp_path, contender, task.data), task
        )
        for _ in range(2)
    )
    assert kept.build == built.build
    assert kept.run(12).answers == built.run(12).answers
    keep.library(tmp_path, contender, small_set(seed=1))
    assert len(list(tmp_path.glob("*.index"))) == 2
