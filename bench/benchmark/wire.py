"""Encodes values in PostgreSQL's binary formats."""

import json
import struct
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .arrays import Ids, Matrix
from .dataset import CHUNK_ROWS

# A value a row for each column, of a type whose bytes are the binary form.
Columns = Mapping[str, NDArray[np.generic]]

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


def timestamps(microseconds: Ids) -> list[bytes]:
    return [struct.pack(">q", value) for value in microseconds.tolist()]


def jsonb(value: object) -> bytes:
    return JSONB_VERSION + json.dumps(value).encode()


def tid_array(tids: Sequence[bytes]) -> bytes:
    header = struct.pack(">5i", 1, 0, TID_OID, len(tids), 1)
    return header + b"".join(struct.pack(">i", len(tid)) + tid for tid in tids)


def copy_stream(base: Matrix, attributes: Columns, rows: Ids) -> Iterator[bytes]:
    """Binary COPY data for the row number, the attributes and the vector."""
    vector = np.dtype([("length", ">i2"), ("", ">i2"), ("x", ">f4", (base.shape[1],))])
    columns: dict[str, np.dtype[np.generic]] = {
        "id": np.dtype(">i8"),
        **{name: values.dtype for name, values in attributes.items()},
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
        for name, values in attributes.items():
            tuples[name]["value"] = values[chunk]
        tuples["embedding"]["value"]["length"] = base.shape[1]
        tuples["embedding"]["value"]["x"] = base[chunk]
        yield tuples.tobytes()
    yield COPY_TRAILER
