"""The array types that the benchmark passes around."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float32]
Doubles = NDArray[np.float64]
Ids = NDArray[np.int64]


@dataclass(frozen=True)
class Blocks:
    """A matrix too large for memory, whose rows come once, a block at a time."""

    shape: tuple[int, int]
    blocks: Iterator[Matrix]

    def save(self, file: BinaryIO) -> None:
        """Write it as numpy.save would."""
        header = {"descr": "<f4", "fortran_order": False, "shape": self.shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in self.blocks:
            file.write(block.astype("<f4").tobytes())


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
