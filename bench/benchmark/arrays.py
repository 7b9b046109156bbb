"""The array types that the benchmark passes around."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ids = NDArray[np.int64]


def normalize(vectors: Matrix) -> Matrix:
    """Scale each row to unit length; zero rows stay zero."""
    norms = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.where(norms == 0, 1, norms), np.float32)


def without_duplicates(vectors: Matrix) -> Matrix:
    """The first of each group of equal rows, in their order."""
    first: dict[bytes, int] = {}
    for at, row in enumerate(vectors):
        first.setdefault(hashlib.blake2b(row.tobytes(), digest_size=16).digest(), at)
    return vectors[list(first.values())]
