"""A fresh database for each test, on the throwaway server of scripts/test."""

import os

import psycopg
import pytest


@pytest.fixture(autouse=True)
def database(monkeypatch):
    if "RESINFER_PG_CTL" not in os.environ:
        pytest.exit("run these with scripts/test clients, or under scripts/with-server")
    with psycopg.connect(dbname="postgres", autocommit=True) as admin:
        admin.execute("CREATE DATABASE clients")
        monkeypatch.setenv("PGDATABASE", "clients")
        with psycopg.connect() as db:
            db.execute("CREATE EXTENSION resinfer")
        yield
        admin.execute("DROP DATABASE clients WITH (FORCE)")
