"""Encodes values in PostgreSQL's binary formats."""

import json
import struct
from collections.abc import Iterator, Sequence

import numpy as np

from .arrays import Ids, Matrix
from .dataset import CHUNK_ROWS, Dataset

TID_OID = 27
JSONB_VERSION = b"\x01"
COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
COPY_TRAILER = b"\xff\xff"


def vectors(matrix: Matrix, halved: bool = False) -> list[bytes]:
    header = struct.pack(">hh", matrix.shape[1], 0)
    return [header + row.tobytes() for row in matrix.astype(">f2" if halved else ">f4")]


def vector_literals(matrix: Matrix) -> list[str]:
    return [str(row) for row in matrix.tolist()]


def integers(values: Ids) -> list[bytes]:
    return [struct.pack(">i", value) for value in values.tolist()]


def jsonb(value: object) -> bytes:
    return JSONB_VERSION + json.dumps(value).encode()


def tid_array(tids: Sequence[bytes]) -> bytes:
    header = struct.pack(">5i", 1, 0, TID_OID, len(tids), 1)
    return header + b"".join(struct.pack(">i", len(tid)) + tid for tid in tids)


def copy_stream(data: Dataset, rows: Ids) -> Iterator[bytes]:
    """Binary COPY data for the columns (id, random, correlated, embedding)."""
    vector = np.dtype(
        [("length", ">i2"), ("", ">i2"), ("x", ">f4", (data.dimensions,))]
    )
    columns: dict[str, np.dtype[np.generic]] = {
        "id": np.dtype(">i8"),
        "random": np.dtype(">i4"),
        "correlated": np.dtype(">i4"),
        "embedding": vector,
    }
    fields = [(name, [("size", ">i4"), ("value", t)]) for name, t in columns.items()]
    yield COPY_HEADER
    for at in range(0, len(rows), CHUNK_ROWS):
        chunk = rows[at : at + CHUNK_ROWS]
        tuples = np.zeros(len(chunk), [("columns", ">i2"), *fields])
        tuples["columns"] = len(columns)
        for name, kind in columns.items():
            tuples[name]["size"] = kind.itemsize
        tuples["id"]["value"] = chunk
        for name, values in data.attributes.items():
            tuples[name]["value"] = values[chunk]
        tuples["embedding"]["value"]["length"] = data.dimensions
        tuples["embedding"]["value"]["x"] = data.base[chunk]
        yield tuples.tobytes()
    yield COPY_TRAILER
