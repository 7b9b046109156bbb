"""Empties the caches of the throwaway server's pages, and counts what is read again."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from . import server
from .server import Connection, Session
from .table import Index, Table


def forget_files(paths: Iterable[Path]) -> None:
    """Drop the files from the kernel's cache, which would keep their dirty pages."""
    for path in paths:
        with suppress(FileNotFoundError), path.open("rb") as file:
            os.fdatasync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def files_of(relation: Path) -> list[Path]:
    """The segments of every fork of the relation whose first file this is."""
    pattern = re.compile(rf"{relation.name}(_[a-z]+)?(\.\d+)?")
    return [path for path in relation.parent.iterdir() if pattern.fullmatch(path.name)]


def restart_empty() -> None:
    """Restart the server with none of its tables and indexes in any cache."""
    server.control("stop")
    data = Path(os.environ["PGDATA"])
    forget_files([*data.glob("base/*/*"), *data.glob("global/*")])
    server.control("start")


def flush_counters(connection: Connection) -> None:
    """Publish the backend's counts, which it may otherwise hold for seconds."""
    connection.execute("SELECT pg_stat_force_next_flush()")


def pages(connection: Connection, relations: Sequence[int]) -> tuple[int, int]:
    """The pages asked for so far, and how many of them shared buffers lacked."""
    flush_counters(connection)
    asked, hit = connection.execute(
        "SELECT sum(pg_stat_get_blocks_fetched(r)), sum(pg_stat_get_blocks_hit(r))"
        " FROM unnest(%s::oid[]) r",
        [list(relations)],
    ).fetchall()[0]
    return int(asked), int(asked - hit)


def disk_bytes(session: Session) -> int:
    """What the server's live processes have read from the disk itself."""
    total = 0
    for row in session.rows("SELECT pid FROM pg_stat_activity"):
        with suppress(OSError):
            counters = Path(f"/proc/{row['pid']}/io").read_text()
            total += sum(map(int, re.findall(r"^read_bytes: (\d+)", counters, re.M)))
    return total


class Relations:
    """A table, its TOAST table with that one's index, and one vector index."""

    def __init__(self, table: Table, index: Index) -> None:
        self.database = table.database
        parts = self.database.rows(
            "SELECT part, pg_relation_filenode(part) AS node,"
            " pg_relation_filepath(part) AS path FROM pg_class c"
            " LEFT JOIN pg_index t ON t.indrelid = c.reltoastrelid,"
            " unnest(ARRAY[c.oid, c.reltoastrelid, t.indexrelid, %s::regclass]) part"
            " WHERE c.oid = %s::regclass AND part <> 0",
            [index.name, table.name],
        )
        self.oids = [part["part"] for part in parts]
        self._nodes = [part["node"] for part in parts]
        data = Path(os.environ["PGDATA"])
        self._files = [path for part in parts for path in files_of(data / part["path"])]

    def can_evict(self) -> bool:
        """Whether the server empties buffers without a restart, as it does from 17."""
        if not self.database.rows(
            "SELECT name FROM pg_available_extensions WHERE name = 'pg_buffercache'"
        ):
            return False
        self.database.execute("CREATE EXTENSION IF NOT EXISTS pg_buffercache")
        return self.database.has_function("pg_buffercache_evict")

    def evict(self) -> None:
        self.database.execute(
            "SELECT count(pg_buffercache_evict(bufferid)) FROM pg_buffercache"
            " WHERE relfilenode = ANY (%s::oid[])",
            [self._nodes],
        )
        forget_files(self._files)

    def prewarm(self, mode: str) -> None:
        """The mode "read" fills the kernel's cache; "buffer" also shared buffers."""
        query = "SELECT pg_prewarm(r, %s) FROM unnest(%s::oid[]) r"
        self.database.execute(query, [mode, self.oids])
