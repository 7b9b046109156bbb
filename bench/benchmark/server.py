"""The throwaway server that scripts/with-server started, and its databases."""

import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import psycopg
from psycopg import sql
from psycopg.rows import dict_row

Connection = psycopg.Connection[tuple[Any, ...]]
Settings = Mapping[str, object]

# Each engine has a database of its own, since both name their type "vector".
EXTENSIONS = {"resinfer": "resinfer", "pgvector": "vector"}
CORES = sorted(os.sched_getaffinity(0))
MEMORY_MB = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2**20
RECOVERY_SECONDS = 300

DEFAULT_SETTINGS: Settings = {
    # Room for every contender's index to stay cached, and to be built in memory.
    "shared_buffers": f"{MEMORY_MB * 45 // 100}MB",
    "maintenance_work_mem": f"{min(MEMORY_MB // 6, 3072)}MB",
    "max_parallel_maintenance_workers": len(CORES) - 1,
    "max_parallel_workers_per_gather": 0,
    # WAL is written, but neither the disk nor background work enters the timings.
    "fsync": "off",
    "autovacuum": "off",
    "checkpoint_timeout": "1d",
    "max_wal_size": "6GB",
    "jit": "off",
}


def configure(connection: Connection, settings: Settings) -> None:
    for name, value in settings.items():
        connection.execute("SELECT set_config(%s, %s, false)", [name, str(value)])


def connect(database: str) -> Connection:
    """Connect, waiting for the server if it is recovering from a crash."""
    deadline = time.monotonic() + RECOVERY_SECONDS
    while True:
        try:
            return psycopg.connect(
                dbname=database, autocommit=True, prepare_threshold=None
            )
        except psycopg.OperationalError as error:
            recovering = "the database system is" in str(error)
            if not recovering or time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def control(action: str) -> None:
    """Have pg_ctl start, stop or restart the server."""
    command = [os.environ["RESINFER_PG_CTL"], "-s", "-t", "600", action]
    subprocess.run(command, check=True)


def restart(settings: Settings) -> None:
    """Restart the server with these settings changed."""
    with connect("postgres") as connection:
        for name, value in settings.items():
            change = sql.SQL("ALTER SYSTEM SET {} = {}")
            connection.execute(change.format(sql.Identifier(name), str(value)))
    control("restart")


def is_available(engine: str) -> bool:
    with connect("postgres") as connection:
        query = "SELECT FROM pg_available_extensions WHERE name = %s"
        return connection.execute(query, [EXTENSIONS[engine]]).rowcount > 0


class Session:
    """A connection to a database that survives server restarts."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._connection = connect(name)

    def close(self) -> None:
        self._connection.close()

    @property
    def connection(self) -> Connection:
        try:
            self._connection.execute("")
        except psycopg.OperationalError:
            self._connection.close()
            self._connection = connect(self.name)
        return self._connection

    def execute(self, query: str, parameters: Sequence[object] | None = None) -> None:
        self.connection.execute(query, parameters)

    def rows(
        self, query: str, parameters: Sequence[object] | None = None
    ) -> list[dict[str, Any]]:
        cursor = self.connection.cursor(row_factory=dict_row)
        return cursor.execute(query, parameters).fetchall()

    def value(self, query: str, parameters: Sequence[object] | None = None) -> Any:
        return self.connection.execute(query, parameters).fetchall()[0][0]

    def has_function(self, name: str) -> bool:
        query = "SELECT EXISTS (SELECT FROM pg_proc WHERE proname = %s)"
        return bool(self.value(query, [name]))

    def wal_position(self) -> int:
        return int(self.value("SELECT pg_current_wal_insert_lsn() - '0/0'"))


class Database(Session):
    """One engine's database."""

    @staticmethod
    def name_for(engine: str) -> str:
        return f"bench_{engine}"

    def __init__(self, engine: str, afresh: bool = True) -> None:
        self.engine = engine
        name = self.name_for(engine)
        with connect("postgres") as connection:
            if afresh:
                connection.execute(f"DROP DATABASE IF EXISTS {name}")
            with suppress(psycopg.errors.DuplicateDatabase):
                connection.execute(f"CREATE DATABASE {name}")
        super().__init__(name)
        self.execute(f"CREATE EXTENSION IF NOT EXISTS {EXTENSIONS[engine]}")
        self.execute("CREATE EXTENSION IF NOT EXISTS pg_prewarm")
