"""The benchmark's own arithmetic and file readers, with no server."""

import os
import struct
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

from benchmark import files
from benchmark.dataset import CHUNK_ROWS, Dataset, Filter
from benchmark.report.curves import latency_at
from benchmark.task import Task


def random_vectors(rows: int, seed: int = 0) -> np.typing.NDArray[np.float32]:
    return np.random.default_rng(seed).standard_normal((rows, 5), np.float32)


class InFolder(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.enterContext(mock.patch.dict(os.environ, RESINFER_CACHE=str(self.folder)))


class Recall(InFolder):
    def test_truth_is_what_a_plain_sort_gives(self) -> None:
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

    def test_ties_count_but_repeats_and_short_answers_do_not(self) -> None:
        base = np.array([[1], [2], [-2], [3]], np.float32)
        task = Task(Dataset("set", "", "l2", base, np.zeros((6, 1), np.float32)), 6, 2)
        answers = [[0, 1], [0, 2], [0, 3], [0, 0], [0], [-1, -1]]
        self.assertEqual(task.recalls(answers).tolist(), [1, 1, 0.5, 0.5, 0.5, 0])

    def test_rows_that_fail_the_filter_do_not_count(self) -> None:
        data = Dataset("set", "", "l2", random_vectors(1000), random_vectors(1, seed=1))
        where = Filter("random", 0.005)
        task = Task(data, 1, where=where)
        self.assertEqual(task.truth.shape, (1, 5))
        self.assertEqual(task.recalls(task.truth.tolist())[0], 1)
        failing = np.flatnonzero(~data.passing(where))[:10].tolist()
        self.assertEqual(task.recalls([failing])[0], 0)


class Interpolation(unittest.TestCase):
    def test_latency_is_read_off_the_frontier_and_never_beyond(self) -> None:
        sweep = [(0.901, 100), (0.95, 900), (0.991, 400)]
        record = {"points": [{"recall": r, "mean_us": us} for r, us in sweep]}
        halfway = 1.001 - 0.1**1.5
        self.assertAlmostEqual(latency_at(record, halfway) or 0, 200)
        self.assertEqual(latency_at(record, 0.5), 100)
        self.assertIsNone(latency_at(record, 0.995))


class Files(InFolder):
    def write_fvecs(self, rows: list[list[float]]) -> Path:
        path = self.folder / "rows.fvecs"
        packed = (struct.pack(f"<i{len(row)}f", len(row), *row) for row in rows)
        path.write_bytes(b"".join(packed))
        return path

    def test_each_format_gives_back_its_vectors(self) -> None:
        base, queries = random_vectors(20), random_vectors(2, seed=1)
        np.save(self.folder / "queries.npy", queries.astype(float))
        with h5py.File(self.folder / "both.hdf5", "w") as file:
            file["train"], file["test"] = base, queries
            file.attrs["distance"] = "angular"
        fvecs = self.write_fvecs(base.tolist())
        for data in (
            files.read(fvecs, self.folder / "queries.npy", "cosine"),
            files.read(self.folder / "both.hdf5", None, None),
        ):
            np.testing.assert_array_equal(data.base, base)
            np.testing.assert_array_equal(data.queries, queries)
            self.assertEqual(data.metric, "cosine")

    def test_held_out_queries_are_not_rows(self) -> None:
        data = files.read(self.write_fvecs(random_vectors(50).tolist()), None, None)
        self.assertEqual((len(data.base), len(data.queries)), (45, 5))
        self.assertFalse(np.isin(data.queries, data.base).any())

    def test_bad_files_are_refused_with_the_cause(self) -> None:
        cases: list[tuple[list[list[float]], str]] = [
            ([], "truncated"),
            ([[1, 2], [1]], "differ in length"),
            ([[1, float("nan")]], "NaN"),
            ([[1, 2]], "too few rows"),
        ]
        for rows, cause in cases:
            with self.assertRaisesRegex(ValueError, cause):
                files.read(self.write_fvecs(rows), None, None)
