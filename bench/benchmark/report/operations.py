"""Tables on writes and builds."""

from collections.abc import Iterator

from ..results import Record, Results
from .curves import records
from .markdown import megabytes, number, ratio, table, times


def _per_row(cost: Record, key: str) -> float:
    return float(cost[key] / cost["rows"])


def _write_row(data: str, name: str, record: Record) -> list[str]:
    row = [data, "no index" if name == "floor" else name, number(record["rows"])]
    for cost in (record["insert"], record["copy"]):
        row += [
            number(_per_row(cost, "seconds") * 1e6),
            number(_per_row(cost, "wal_bytes")),
        ]
    return [*row, number(record["vacuum"]["seconds"], 3)]


def _phase_rows(data: str, name: str, record: Record) -> Iterator[list[object]]:
    serial, parallel = (
        record[build]["phases"] | {"whole build": record[build]["seconds"]}
        for build in ("changed", "usual")
    )
    for phase, seconds in serial.items():
        yield [
            data,
            name,
            record["usual"]["workers"],
            phase,
            number(seconds, 2),
            number(parallel.get(phase), 2),
            times(ratio(seconds, parallel.get(phase))),
        ]


def tables(results: Results) -> Iterator[str]:
    yield table(
        "Writes",
        "set | contender | rows | INSERT µs | WAL bytes | COPY µs | WAL bytes"
        " | VACUUM s",
        (_write_row(*entry) for entry in records(results, "writes")),
        "Per row, the table's own cost included. VACUUM follows deleting a tenth.",
    )
    yield table(
        "Builds with maintenance_work_mem = 64MB",
        "set | contender | peak MB | seconds | peak MB with ample memory | seconds",
        (
            [data, name]
            + [
                cell
                for build in (record["changed"], record["usual"])
                for cell in (
                    megabytes(build["peak_bytes"]),
                    number(build["seconds"], 1),
                )
            ]
            for data, name, record in records(results, "build-memory")
        ),
    )
    yield table(
        "Parallel builds",
        "set | contender | workers | phase | seconds alone | with workers | gain",
        (
            row
            for entry in records(results, "parallel-build")
            for row in _phase_rows(*entry)
        ),
    )
