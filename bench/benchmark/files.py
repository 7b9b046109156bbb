"""Reads a user's own vectors: .npy, .fvecs, or an ann-benchmarks HDF5 file."""

from pathlib import Path

import numpy as np

from .arrays import Matrix
from .dataset import Dataset

HDF5_SUFFIXES = (".hdf5", ".h5")
HDF5_METRICS = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip"}
# With no file of queries, a tenth of the rows is held out, up to this many.
HELD_OUT = 2000


def _checked(array: np.typing.ArrayLike, path: Path) -> Matrix:
    vectors = np.asarray(array)
    if vectors.ndim != 2 or vectors.size == 0 or vectors.dtype.kind not in "fiu":
        raise ValueError(
            f"{path}: expected a matrix of numbers with a vector a row, "
            f"found {vectors.dtype} of shape {vectors.shape}"
        )
    with np.errstate(over="ignore"):
        floats = np.ascontiguousarray(vectors, np.float32)
    if not np.isfinite(floats).all():
        raise ValueError(f"{path}: holds NaN, infinity, or values beyond float32")
    return floats


def _read_fvecs(path: Path) -> Matrix:
    words = np.fromfile(path, "<i4")
    width = int(words[0]) + 1 if len(words) else 0
    if width < 2 or len(words) % width or (words[::width] != width - 1).any():
        raise ValueError(f"{path}: truncated, or its vectors differ in length")
    return words.reshape(-1, width)[:, 1:].view("<f4")


def _read_matrix(path: Path) -> Matrix:
    if path.suffix == ".npy":
        return _checked(np.load(path, mmap_mode="r"), path)
    if path.suffix == ".fvecs":
        return _checked(_read_fvecs(path), path)
    raise ValueError(f"{path}: expected a name ending in .npy, .fvecs, .hdf5 or .h5")


def _read_hdf5(path: Path) -> tuple[Matrix, Matrix, str]:
    import h5py

    with h5py.File(path, "r") as file:
        if "train" not in file or "test" not in file:
            raise ValueError(f'{path}: expected the arrays "train" and "test"')
        distance = file.attrs.get("distance", "euclidean")
        name = distance.decode() if isinstance(distance, bytes) else str(distance)
        return _checked(file["train"], path), _checked(file["test"], path), name


def read(path: Path, queries_path: Path | None, metric: str | None) -> Dataset:
    queries = None
    if path.suffix in HDF5_SUFFIXES:
        base, queries, distance = _read_hdf5(path)
        metric = metric or HDF5_METRICS.get(distance)
        if metric is None:
            raise ValueError(f'{path}: no operator for "{distance}"; give --metric')
    else:
        base = _read_matrix(path)
    if queries_path is not None:
        queries = _read_matrix(queries_path)
    if queries is None:
        count = min(HELD_OUT, len(base) // 10)
        if count == 0:
            raise ValueError(f"{path}: too few rows to hold queries out")
        held = np.random.default_rng(0).choice(len(base), count, replace=False)
        base, queries = np.delete(base, held, axis=0), base[held]
    if queries.shape[1] != base.shape[1]:
        raise ValueError(
            f"the rows have {base.shape[1]} dimensions, the queries {queries.shape[1]}"
        )
    return Dataset(path.name, "the user's own file", metric or "l2", base, queries)
