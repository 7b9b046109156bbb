"""Tables on large sets: size and speed, empty caches, and growth."""

from collections.abc import Iterator

from ..results import Record, Results
from .curves import records
from .markdown import MISSING, megabytes, number, ratio, table, times


def _point(point: Record) -> list[str]:
    return [number(point["recall"], 3), number(point["mean_us"])]


def _size_rows(results: Results) -> Iterator[list[str]]:
    for data, name, variants in records(results, "scale"):
        for variant, record in variants.items():
            build = record["build"]
            yield [
                data,
                name,
                variant,
                number(record["rows"]),
                number(build["seconds"], 1),
                megabytes(build["peak_bytes"]),
                number(build["bytes"] / record["rows"]),
                number(build["info"]["lists"]),
                *_point(record["id"]),
                *_point(record["distance"]),
            ]


def _ratio_rows(results: Results) -> Iterator[list[str]]:
    figures = (("build", "seconds"), ("id", "mean_us"), ("distance", "mean_us"))
    for data, name, variants in records(results, "scale"):
        for other in ("tenth", "16-bit"):
            if other in variants:
                own, others = variants["all"], variants[other]
                ratios = (
                    ratio(own[part][key], others[part][key]) for part, key in figures
                )
                yield [data, name, other, *map(times, ratios)]


def _cold_rows(results: Results) -> Iterator[list[str]]:
    for data, name, record in records(results, "cold"):
        for condition, found in record["conditions"].items():
            yield [
                data,
                name,
                number(record["warm"]["recall"], 3),
                condition,
                number(found["queries"]),
                number(found["mean_us"]),
                number(found["warm_us"]),
                times(ratio(found["mean_us"], found["warm_us"])),
                number(found["pages"]),
                number(found["disk_bytes"] / 1024),
                number(found.get("prewarmed_pages")),
            ]


def _grown(results: Results) -> Iterator[tuple[str, str, Record]]:
    """An earlier section of this name left records of another form."""
    return (entry for entry in records(results, "growth") if "few_deleted" in entry[2])


def _growth_row(data: str, name: str, record: Record) -> list[str]:
    vacuums, grown, fresh = record["vacuums"], record["grown"], record["fresh"]
    return [
        data,
        name,
        number(record["rows"]),
        number(fresh["seconds"], 1),
        *(
            number(ratio(sum(vacuum[key] for vacuum in vacuums), fresh[key]), 2)
            for key in ("seconds", "wal_bytes")
        ),
        f"{sum(vacuum['trained'] for vacuum in vacuums)} of {len(vacuums)}",
        *_point(grown),
        *_point(fresh),
        *(times(ratio(grown[key], fresh[key])) for key in ("mean_us", "bytes")),
    ]


def _vacuum_rows(results: Results) -> Iterator[list[str]]:
    for data, name, record in _grown(results):
        for key, change in (("idle", "none"), ("few_deleted", "0.1% deleted")):
            cost = record[key]
            yield [
                data,
                name,
                change,
                number(cost["seconds"], 3),
                megabytes(cost["wal_bytes"]),
                number(cost["index_pages"]),
                "yes" if cost["trained"] else MISSING,
            ]


def tables(results: Results) -> Iterator[str]:
    yield table(
        "Size and speed, built with maintenance_work_mem = 64MB",
        "set | contender | variant | rows | build s | peak MB | bytes a row | lists"
        " | recall | µs | recall, distance selected | µs",
        _size_rows(results),
        "Ten rows at the default target, with a warm cache.",
    )
    yield table(
        "Time of the default index on all rows, over that of a variant",
        "set | contender | variant | build | query | query, distance selected",
        _ratio_rows(results),
    )
    yield table(
        "Cold caches",
        "set | contender | recall | condition | queries | µs | warm µs | ratio"
        " | pages read | kB from disk | pages prewarmed",
        _cold_rows(results),
        "Means for a query. Pages are those of the table and the index that shared"
        " buffers lacked; what came from disk includes the kernel's read-ahead.",
    )
    yield table(
        "Growing tenfold",
        "set | contender | final rows | fresh build s | VACUUM time | VACUUM WAL"
        " | trained afresh | recall | µs | fresh recall | fresh µs | time ratio"
        " | size ratio",
        (_growth_row(*entry) for entry in _grown(results)),
        "VACUUM's time and WAL are sums, in fresh builds of the final table's index.",
    )
    yield table(
        "VACUUM of the grown table",
        "set | contender | change | seconds | WAL MB | index pages read | trained",
        _vacuum_rows(results),
    )
