"""The client loop: a prepared statement, run through libpq with binary values."""

import math
import re
from collections.abc import Sequence
from time import perf_counter

import psycopg
from psycopg import pq
from psycopg.pq.abc import PGresult

from .searcher import MIN_QUERIES, Pass
from .server import Connection, Settings, configure

NAME = "timed"
SUCCESS = (pq.ExecStatus.COMMAND_OK, pq.ExecStatus.TUPLES_OK)


def _checked(result: PGresult) -> PGresult:
    if result.status not in SUCCESS:
        raise psycopg.DatabaseError(result.error_message.decode().strip())
    return result


def uses_index(plan: str, index: str) -> bool:
    """Whether EXPLAIN's text names the index, in an index scan or a custom scan."""
    return bool(re.search(rf"(Scan using|Index:) {re.escape(index)}(\s|$)", plan))


class Statement:
    """Replaces the connection's settings and its prepared statement."""

    def __init__(self, connection: Connection, query: str, settings: Settings) -> None:
        self.connection = connection
        connection.execute("RESET ALL; DEALLOCATE ALL")
        configure(connection, settings)
        started = perf_counter()
        _checked(connection.pgconn.prepare(NAME.encode(), query.encode()))
        self.prepare_seconds = perf_counter() - started

    def plan(self, arguments: str) -> str:
        lines = self.connection.execute(f"EXPLAIN EXECUTE {NAME}({arguments})")
        return "\n".join(line for (line,) in lines)

    def run(self, calls: Sequence[Sequence[bytes]], limit: float = math.inf) -> Pass:
        """Time each call, from sending it to holding its whole result."""
        execute = self.connection.pgconn.exec_prepared
        name = NAME.encode()
        formats = [pq.Format.BINARY] * len(calls[0])
        results, seconds = [], []
        deadline = perf_counter() + limit
        for parameters in calls:
            started = perf_counter()
            result = execute(name, parameters, formats, pq.Format.BINARY)
            finished = perf_counter()
            results.append(_checked(result))
            seconds.append(finished - started)
            if finished > deadline and len(results) >= MIN_QUERIES:
                break
        answers = [
            [
                int.from_bytes(r.get_value(row, 0) or b"", "big")
                for row in range(r.ntuples)
            ]
            for r in results
        ]
        return Pass(answers, seconds)
