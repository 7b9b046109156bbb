"""The SQL half of scripts/demo, which starts the server and passes index options."""

import gzip
import struct
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg.adapt import Dumper
from psycopg.pq import Format
from psycopg.types.numeric import Int4

Connection = psycopg.Connection[tuple[Any, ...]]
Images = NDArray[np.uint8]

DATA = Path("/usr/share/datasets/fashion-mnist")
PIXELS = 784
LABELS = "top trouser pullover dress coat sandal shirt sneaker bag boot"
K = 10
# Enough to measure recall to about a fifth of a point.
QUERIES = 1000
# A sequential scan takes a good part of a second, and always about the same.
SCANNED_QUERIES = 10
SEARCH = f"SELECT id FROM images ORDER BY pixels <-> %b::vector LIMIT {K}"


class VectorDumper(Dumper):
    """Sends an array in the binary form of a vector."""

    format = Format.BINARY

    def dump(self, obj: Images) -> bytes:
        return struct.pack(">hh", len(obj), 0) + obj.astype(">f4").tobytes()


def read_idx(name: str, header_bytes: int) -> Images:
    content = gzip.decompress((DATA / name).read_bytes())
    return np.frombuffer(content, np.uint8, offset=header_bytes)


def load(db: Connection, table: str, part: str, limit: int | None = None) -> Images:
    images = read_idx(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, PIXELS)[:limit]
    labels = read_idx(f"{part}-labels-idx1-ubyte.gz", 8)
    names = LABELS.split()
    print(f"Loading {len(images):,} rows into {table}", flush=True)
    db.execute(f"CREATE TABLE {table} (id int, label text, pixels vector({PIXELS}))")
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
        for number, image in enumerate(images):
            copy.write_row((Int4(number), names[labels[number]], image))
    db.execute(f"VACUUM ANALYZE {table}")
    return images


def build_index(db: Connection, options: str) -> None:
    """Runs CREATE INDEX, while a second connection reports its progress."""
    statement = "CREATE INDEX images_index ON images USING resinfer (pixels)"
    statement += f" WITH ({options})" if options else ""
    print(statement, flush=True)
    start = time.perf_counter()
    shown: set[str] = set()
    with psycopg.connect(autocommit=True) as watcher, ThreadPoolExecutor() as pool:
        build = pool.submit(db.execute, statement)
        try:
            while not wait([build], timeout=0.1).done:
                # In steps of a quarter, by rows where they are counted, else by blocks.
                progress = watcher.execute(
                    """SELECT phase, 25 * coalesce(
                           4 * tuples_done / nullif(tuples_total, 0),
                           4 * blocks_done / nullif(blocks_total, 0))
                       FROM pg_stat_progress_create_index"""
                ).fetchone()
                phase, percent = progress or (None, None)
                # A full count may be left over from the phase before.
                step = f"{phase} {percent}%" if percent in (25, 50, 75) else phase
                if step and step not in shown:
                    shown.add(step)
                    print(f"  {time.perf_counter() - start:5.1f} s  {step}", flush=True)
        except KeyboardInterrupt:
            db.cancel()
            raise
        build.result()
    seconds = time.perf_counter() - start
    [(size,)] = db.execute("SELECT pg_size_pretty(pg_relation_size('images_index'))")
    print(f"Built in {seconds:.1f} s; {size}\n")


def search(db: Connection, queries: Images) -> tuple[list[list[int]], list[float]]:
    """Each query's answer, and its round trip in milliseconds."""
    answers, times = [], []
    for query in queries:
        start = time.perf_counter()
        rows = db.execute(SEARCH, [query], prepare=True).fetchall()
        times.append(1000 * (time.perf_counter() - start))
        answers.append([row[0] for row in rows])
    return answers, times


def recall(images: Images, queries: Images, answers: list[list[int]]) -> float:
    """The share of answers as near as the true Kth row; float64 is exact on pixels."""
    rows = images.astype(np.float64)
    norms = np.einsum("ij,ij->i", rows, rows)
    found = 0
    for first in range(0, len(queries), 100):
        batch = slice(first, first + 100)
        ranks = norms - 2 * (queries[batch].astype(np.float64) @ rows.T)
        for rank, answer in zip(ranks, answers[batch], strict=True):
            found += int(np.sum(rank[answer] <= np.partition(rank, K - 1)[K - 1]))
    return found / (K * len(queries))


def main(options: str) -> None:
    with psycopg.connect(autocommit=True) as db:
        db.execute("CREATE EXTENSION resinfer")
        db.adapters.register_dumper(np.ndarray, VectorDumper)
        images = load(db, "images", "train")
        queries = load(db, "test_images", "t10k", QUERIES)

        print("Searching without an index", flush=True)
        results = {"exact search": search(db, queries[:SCANNED_QUERIES])}
        build_index(db, options)
        results["resinfer"] = search(db, queries)

    print(f"{'':14}{'queries':>8}{f'recall@{K}':>11}{'median ms':>11}{'mean ms':>10}")
    for name, (answers, times) in results.items():
        share = recall(images, queries[: len(answers)], answers)
        print(
            f"{name:14}{len(answers):8}{share:11.4f}"
            f"{np.median(times):11.3f}{np.mean(times):10.3f}"
        )


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except psycopg.Error as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
