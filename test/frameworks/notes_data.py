"""The notes that each recipe stores, their embeddings, and the check of a search."""

import json
import os
import re
from pathlib import Path

import numpy as np
import psycopg
from manual import sql

DIMENSIONS = 384
K = 10
# The default target is 0.97; the rest is room for chance.
LEAST_RECALL = 0.93

# More rows than an index needs to train itself, and more questions than it takes for
# a server to try a generic plan.
ROW_COUNT, QUESTION_COUNT = 2400, 15
random = np.random.default_rng(8)
BASIS = random.normal(size=(12, DIMENSIONS))


def draw(count):
    """Whole numbers, which are quick to send as text."""
    return np.rint(10 * random.normal(size=(count, len(BASIS))) @ BASIS)


ROWS, QUERIES = draw(ROW_COUNT), draw(QUESTION_COUNT)
TOPICS = ["cycling" if i % 3 == 0 else "cooking" for i in range(ROW_COUNT)]
COOKING = [i for i, topic in enumerate(TOPICS) if topic == "cooking"]


def embed(text):
    """The local model: it knows the texts "note N" and "question N"."""
    kind, number = re.search(r"(note|question) (\d+)", text).groups()
    return (ROWS if kind == "note" else QUERIES)[int(number)].tolist()


def number_of(text):
    return int(text.removeprefix("note "))


def similarities(query):
    return ROWS @ query / np.linalg.norm(ROWS, axis=1) / np.linalg.norm(query)


def nearest(query, among):
    similarity = similarities(query)
    return sorted(among, key=lambda i: -similarity[i])[:K]


def copy_notes(table, column, values):
    """Loads a table, and does what autovacuum would."""
    statement = f"COPY {table} (id, {column}, embedding) FROM STDIN"
    with psycopg.connect() as db, db.cursor().copy(statement) as copy:
        for i, (value, row) in enumerate(zip(values, ROWS, strict=True)):
            copy.write_row((i, value, str(row.tolist())))
    sql(f"VACUUM ANALYZE {table}")


class Scans:
    """Our scans in the plans that auto_explain logs from now on."""

    def __init__(self):
        self.log = Path(os.environ["RESINFER_SERVER_LOG"])
        self.offset = self.log.stat().st_size

    def take(self):
        """Those since the last call."""
        with self.log.open("rb") as log:
            log.seek(self.offset)
            text = log.read().decode()
            self.offset = log.tell()
        scans = []

        def collect(node):
            if node.get("Custom Plan Provider") == "resinfer":
                scans.append(node)

        for plan in re.findall(r"plan:\n(\t\{.*?^\t\})", text, re.M | re.S):
            json.loads(plan, object_hook=collect)
        return scans


def check_searches(search, index, declared=None):
    """search(question) numbers the nearest notes on cooking, and uses that index."""
    scans = Scans()
    hits = 0
    for number, query in enumerate(QUERIES):
        found = search(f"question {number}")
        assert len(set(found)) == K
        assert set(found) <= set(COOKING)
        assert found == nearest(query, found)
        hits += len(set(found) & set(nearest(query, COOKING)))

        [scan] = scans.take()
        assert scan["Index Name"] == index
        assert not declared or declared in scan["Index Cond"]
        assert "fallback" not in scan["Search Strategy"]
        assert scan["Exact"] == "no"
    assert hits >= LEAST_RECALL * K * len(QUERIES)
