"""The benchmark's own arithmetic and file readers, with no server."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from benchmark import files
from benchmark.dataset import CHUNK_ROWS, Dataset, Filter
from benchmark.report.curves import latency_at
from benchmark.report.speed import lead
from benchmark.statement import uses_index
from benchmark.task import Task


def random_vectors(rows: int, seed: int = 0) -> np.typing.NDArray[np.float32]:
    return np.random.default_rng(seed).standard_normal((rows, 5), np.float32)


@pytest.fixture(autouse=True)
def private_cache(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("RESINFER_CACHE", str(tmp_path))


def test_truth_is_what_a_plain_sort_gives() -> None:
    base, queries = random_vectors(CHUNK_ROWS + 50), random_vectors(3, seed=1)
    x, q = base.astype(float), queries.astype(float)
    expected = {
        "l2": np.linalg.norm(q[:, None] - x, axis=2),
        "ip": -q @ x.T,
        "cosine": -q @ x.T / np.linalg.norm(x, axis=1),
    }
    for metric, distances in expected.items():
        task = Task(Dataset("set", "", metric, base, queries), 3)
        np.testing.assert_array_equal(task.truth, distances.argsort()[:, :10])


def test_ties_count_but_repeats_and_short_answers_do_not() -> None:
    base = np.array([[1], [2], [-2], [3]], np.float32)
    task = Task(Dataset("set", "", "l2", base, np.zeros((6, 1), np.float32)), 6, 2)
    answers = [[0, 1], [0, 2], [0, 3], [0, 0], [0], [-1, -1]]
    assert task.recalls(answers).tolist() == [1, 1, 0.5, 0.5, 0.5, 0]


def test_rows_that_fail_the_filter_do_not_count() -> None:
    data = Dataset("set", "", "l2", random_vectors(1000), random_vectors(1, seed=1))
    where = Filter("random", 0.005)
    task = Task(data, 1, where=where)
    assert task.truth.shape == (1, 5)
    assert task.recalls(task.truth.tolist())[0] == 1
    failing = np.flatnonzero(~data.passing(where))[:10].tolist()
    assert task.recalls([failing])[0] == 0


def test_latency_is_read_off_the_frontier_and_never_beyond() -> None:
    sweep = [(0.901, 100), (0.95, 900), (0.991, 400)]
    record = {"points": [{"recall": r, "mean_us": us} for r, us in sweep]}
    halfway = 1.001 - 0.1**1.5
    assert latency_at(record, halfway) == pytest.approx(200)
    assert latency_at(record, 0.5) == 100
    assert latency_at(record, 0.995) is None


def test_the_lead_is_over_the_best_rival_that_has_the_recall() -> None:
    points = {
        "resinfer": (0.99, 100),
        "peer-slow": (0.99, 900),
        "peer-fast": (0.96, 300),
        "other": (0.99, 50),
    }
    by_name = {
        name: {"points": [{"recall": recall, "mean_us": us}]}
        for name, (recall, us) in points.items()
    }
    assert lead(by_name, "peer-*", 0.95) == 3
    assert lead(by_name, "peer-*", 0.99) == 9
    assert lead(by_name, "peer-fast", 0.99) is None


def test_either_kind_of_scan_shows_its_index() -> None:
    for plan in (
        "Limit\n  ->  Index Scan using index12 on items1\n        Order By: (v <-> $1)",
        "Custom Scan (resinfer) on items1\n  Index: index12\n  Order By: (v <-> $1)",
    ):
        assert uses_index(plan, "index12")
        assert not uses_index(plan, "index1")
    assert not uses_index("Sort\n  ->  Seq Scan on index12", "index12")


def write_fvecs(folder: Path, rows: list[list[float]]) -> Path:
    path = folder / "rows.fvecs"
    packed = (struct.pack(f"<i{len(row)}f", len(row), *row) for row in rows)
    path.write_bytes(b"".join(packed))
    return path


def test_each_format_gives_back_its_vectors(tmp_path: Path) -> None:
    base, queries = random_vectors(20), random_vectors(2, seed=1)
    np.save(tmp_path / "queries.npy", queries.astype(float))
    with h5py.File(tmp_path / "both.hdf5", "w") as file:
        file["train"], file["test"] = base, queries
        file.attrs["distance"] = "angular"
    fvecs = write_fvecs(tmp_path, base.tolist())
    for data in (
        files.read(fvecs, tmp_path / "queries.npy", "cosine"),
        files.read(tmp_path / "both.hdf5", None, None),
    ):
        np.testing.assert_array_equal(data.base, base)
        np.testing.assert_array_equal(data.queries, queries)
        assert data.metric == "cosine"


def test_held_out_queries_are_not_rows(tmp_path: Path) -> None:
    data = files.read(write_fvecs(tmp_path, random_vectors(50).tolist()), None, None)
    assert (len(data.base), len(data.queries)) == (45, 5)
    assert not np.isin(data.queries, data.base).any()


def test_bad_files_are_refused_with_the_cause(tmp_path: Path) -> None:
    cases: list[tuple[list[list[float]], str]] = [
        ([], "truncated"),
        ([[1, 2], [1]], "differ in length"),
        ([[1, float("nan")]], "NaN"),
        ([[1, 2]], "too few rows"),
    ]
    for rows, cause in cases:
        with pytest.raises(ValueError, match=cause):
            files.read(write_fvecs(tmp_path, rows), None, None)


def test_cached_truth_serves_any_number_of_queries() -> None:
    base = random_vectors(200)
    data = Dataset("set", "", "l2", base, base[:9])
    for count in (4, 9, 2):
        assert Task(data, count, 1).truth[:, 0].tolist() == list(range(count))
