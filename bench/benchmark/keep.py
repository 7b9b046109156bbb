"""A folder that keeps the peers' indexes between runs, as they take long to build."""

import fcntl
import json
import os
import shutil
import subprocess
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from . import libraries, server
from .contenders import Contender
from .dataset import Dataset
from .progress import say
from .server import Database
from .table import Index, Table

# The engine whose database is kept. Ours is always made afresh.
KEPT_ENGINE = "pgvector"
DISTRIBUTIONS = {"hnswlib": "hnswlib", "faiss": "faiss-cpu"}


def _checksum(*facts: object) -> str:
    return f"{zlib.crc32(json.dumps(facts).encode()):08x}"


def _key(data: Dataset, *others: object) -> str:
    """Names these rows, together with whatever else a build depends on."""
    return f"{data.fingerprint:08x}_{_checksum(data.base.shape, data.metric, *others)}"


def _check_reachable(folder: Path, owner: int) -> None:
    if subprocess.run(["test", "-x", folder], user=owner, check=False).returncode:
        raise PermissionError(f"the server's user cannot reach {folder}")


@contextmanager
def cluster(folder: Path) -> Iterator[None]:
    """Runs the throwaway server's programs on the cluster that the folder keeps."""
    throwaway = Path(os.environ["PGDATA"])
    major = (throwaway / "PG_VERSION").read_text().strip()
    kept = folder / f"postgres-{major}"
    folder.mkdir(parents=True, exist_ok=True)
    _check_reachable(folder, throwaway.stat().st_uid)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(f"another run is using {folder}") from None
        server.control("stop")
        if not kept.exists():
            # Unlike shutil, cp keeps the files' owner.
            subprocess.run(["cp", "-a", throwaway, kept], check=True)
        for name in ("postgresql.conf", "postgresql.auto.conf"):
            shutil.copyfile(throwaway / name, kept / name)
        shutil.rmtree(throwaway)
        throwaway.symlink_to(kept)
        server.control("start")
        try:
            yield
        finally:
            with server.connect("postgres") as connection:
                name = Database.name_for("resinfer")
                connection.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
            server.control("stop")


def _drop_uncommented(database: Database) -> None:
    """What is kept gets a comment once it is whole; the rest is a failed run's."""
    for kind, word in (("r", "TABLE"), ("i", "INDEX")):
        for row in database.rows(
            "SELECT oid::regclass::text AS name FROM pg_class"
            " WHERE relnamespace = 'public'::regnamespace AND relkind = %s"
            " AND obj_description(oid, 'pg_class') IS NULL",
            [kind],
        ):
            database.execute(f"DROP {word} IF EXISTS {row['name']} CASCADE")


def database(engine: str) -> Database:
    opened = Database(engine, afresh=engine != KEPT_ENGINE)
    _drop_uncommented(opened)
    return opened


class KeptTable(Table):
    """Outlives the run, as do its shared indexes; a comment holds each one's build."""

    def __init__(self, database: Database, data: Dataset) -> None:
        query = "SELECT default_version FROM pg_available_extensions WHERE name = %s"
        version = database.value(query, [server.EXTENSIONS[database.engine]])
        super().__init__(database, data, f"kept_{_key(data, version, self.columns)}")
        for row in database.rows(
            "SELECT indexrelid::regclass::text AS name,"
            " obj_description(indexrelid, 'pg_class')::json AS facts"
            " FROM pg_index WHERE indrelid = %s::regclass",
            [self.name],
        ):
            if row["facts"]:
                self.indexes.append(Index(row["name"], **row["facts"]))

    def _comment(self, target: str, facts: object) -> None:
        self.database.execute(f"COMMENT ON {target} IS $${json.dumps(facts)}$$")

    def load(self, rows: int | None = None) -> None:
        query = "SELECT obj_description(%s::regclass, 'pg_class')"
        if self.database.value(query, [self.name]):
            say(f"using the kept table; indexes kept with it: {len(self.indexes)}")
            return
        self.database.execute(f"TRUNCATE {self.name}")
        super().load(rows)
        self._comment(f"TABLE {self.name}", {"set": self.data.name})

    def index(self, contender: Contender, metric: str | None = None) -> Index:
        index = super().index(contender, metric)
        if not index.name.startswith(self.name):
            name = f"{self.name}_{_checksum(index.metric, index.options)}"
            self.database.execute(f"ALTER INDEX {index.name} RENAME TO {name}")
            index.name = name
            facts = {k: getattr(index, k) for k in ("metric", "options", "build")}
            self._comment(f"INDEX {name}", facts)
        return index

    def drop(self) -> None:
        """It stays for the next run."""


def library(
    folder: Path, contender: Contender, data: Dataset
) -> tuple[libraries.Library, dict[str, Any]]:
    """The kept index and what it cost to build, or else a new one, which is kept."""
    version = metadata.version(DISTRIBUTIONS[contender.engine])
    settings = [libraries.M, libraries.EF_CONSTRUCTION, libraries.RERANK_FACTOR]
    key = _key(data, version, settings, contender.list_factor)
    path = folder / f"{contender.name}-{key}.index"
    # Written last, so it also tells that the index is whole.
    figures = path.with_suffix(".json")
    if figures.exists() and path.exists():
        say(f"using the kept {contender.name}")
        return libraries.construct(contender, data, path), json.loads(
            figures.read_text()
        )
    built, cost = libraries.build(contender, data)
    built.save(path)
    figures.write_text(json.dumps(cost))
    return built, cost
