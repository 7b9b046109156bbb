"""A fresh database for each test, on the throwaway server of scripts/test."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest
import sqlalchemy

pytest.register_assert_rewrite("notes_data")

from manual import SECTIONS  # noqa: E402

os.environ.update(LANGSMITH_TRACING="false", LANGCHAIN_TRACING_V2="false")

# Plans go to the server's log, which so shows how a framework's own query was served.
EXPLAIN = {
    "session_preload_libraries": "auto_explain",
    "auto_explain.log_min_duration": "0",
    "auto_explain.log_analyze": "on",
    "auto_explain.log_timing": "off",
    "auto_explain.log_nested_statements": "on",
    "auto_explain.log_format": "json",
    "auto_explain.log_parameter_max_length": "0",
}
POOL_PORT = "6432"
POOL_SIZE = 3


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No package may call a service.  The server is reached by libpq, not by these."""
    calls = []

    def refuse(*arguments, **_):
        calls.append(arguments)
        raise OSError("these tests use no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not calls


@pytest.fixture
def database(monkeypatch, tmp_path):
    """An empty database, and an empty folder for the project that uses it."""
    if "RESINFER_PG_CTL" not in os.environ:
        pytest.exit("run these with scripts/test frameworks")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    with psycopg.connect(dbname="postgres", autocommit=True) as admin:
        admin.execute("CREATE DATABASE frameworks")
        for name, value in EXPLAIN.items():
            admin.execute(f"ALTER DATABASE frameworks SET {name} = '{value}'")
        monkeypatch.setenv("PGDATABASE", "frameworks")
        yield
        admin.execute("DROP DATABASE frameworks WITH (FORCE)")
        admin.execute("DROP ROLE IF EXISTS authenticated")


@pytest.fixture
def pgbouncer(database, monkeypatch):
    """Points clients at a pool that gives each transaction another connection."""
    folder = Path(os.environ["PGHOST"])
    settings = folder / "pgbouncer.ini"
    settings.write_text(f"""
[databases]
frameworks = host={folder} port={os.environ["PGPORT"]} user={os.environ["PGUSER"]}
[pgbouncer]
listen_addr =
listen_port = {POOL_PORT}
unix_socket_dir = {folder}
auth_type = any
pool_mode = transaction
server_round_robin = 1
log_connections = 0
log_disconnections = 0
""")
    # Debian puts it in /usr/sbin, and it refuses to run as root.
    program = shutil.which("pgbouncer") or "/usr/sbin/pgbouncer"
    user = ["--user", folder.owner()] if os.geteuid() == 0 else []
    command = [program, *user, settings]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as pool:
        try:
            log = ""
            while "process up" not in log:
                line = pool.stderr.readline()
                assert line, log
                log += line
            monkeypatch.setenv("PGPORT", POOL_PORT)
            fill_pool()
            yield
        finally:
            pool.terminate()


def fill_pool():
    clients = [psycopg.connect() for _ in range(POOL_SIZE)]
    for client in clients:
        client.execute("SELECT")
    for client in clients:
        client.commit()
        client.close()
    with psycopg.connect(autocommit=True) as client:
        backend = "SELECT pg_backend_pid()"
        assert client.execute(backend).fetchone() != client.execute(backend).fetchone()


@pytest.fixture(params=["direct", "pooled"])
def names(request, database):
    """The globals of a recipe: at first, what it needs to connect."""
    names = {"url": "postgresql+psycopg://"}
    if request.param == "pooled":
        request.getfixturevalue("pgbouncer")
        connect, _ = SECTIONS["PgBouncer"]
        connect.run(names)
    else:
        names.update(connect_args={}, engine=sqlalchemy.create_engine(names["url"]))
    yield names
    names["engine"].dispose()
