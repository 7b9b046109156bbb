"""Tables of speed beside the peers."""

from collections.abc import Iterator, Mapping

from ..results import Record, Results
from .curves import RECALLS, latency_at, records, select
from .markdown import megabytes, number, ratio, table, times

SWEEPS = {
    "search": "recall@10",
    "search100": "recall@100",
    "filtered": "recall@10 under a filter",
}
RIVALS = ("pgvector-*", "hnswlib", "faiss-fastscan", "floor")


def _sweep_row(name: str, record: Record) -> list[str]:
    build = record["build"]
    return [
        name,
        *(
            number(latency_at(record, recall, of))
            for recall in RECALLS
            for of in ("mean_us", "p99_us")
        ),
        number(max(point["recall"] for point in record["points"]), 3),
        number(build.get("seconds"), 1),
        megabytes(build.get("peak_bytes")),
        megabytes(build.get("bytes")),
    ]


def lead(by_name: Mapping[str, Record], rivals: str, recall: float) -> float | None:
    """How many times as fast the defaults are as the best rival that has the recall."""
    latencies = (latency_at(r, recall) for r in select(by_name, rivals).values())
    best = min(filter(None, latencies), default=None)
    return ratio(best, latency_at(by_name.get("resinfer"), recall))


def _lead_row(data: str, by_name: Mapping[str, Record]) -> list[str]:
    ours = by_name["resinfer"]["build"]
    theirs = by_name.get("pgvector-hnsw", {}).get("build", {})
    return [
        data,
        *(
            " / ".join(times(lead(by_name, rivals, recall)) for recall in RECALLS)
            for rivals in RIVALS
        ),
        times(ratio(theirs.get("seconds"), ours["seconds"])),
        number(ratio(ours["bytes"], theirs.get("bytes")), 2),
    ]


def tables(results: Results) -> Iterator[str]:
    for section, title in SWEEPS.items():
        yield table(
            f"The defaults' lead: {title}",
            " | ".join(["set", *RIVALS, "build", "size"]),
            (
                _lead_row(data, by_name)
                for data, by_name in results.section(section).items()
                if "resinfer" in by_name
            ),
            "Times as fast at recall .95 / .99."
            " Build and size are against pgvector-hnsw.",
        )
        for data, by_name in results.section(section).items():
            yield table(
                f"{data}: {title}",
                "contender | µs at .95 | p99 | µs at .99 | p99 | highest recall"
                " | build s | build peak MB | size MB",
                (_sweep_row(name, record) for name, record in by_name.items()),
            )
    yield table(
        "What the defaults chose",
        "set | contender | structure | pruning | lists | code bytes | effort | kernels",
        (
            [data, name]
            + [
                info.get(key)
                for key in ("structure", "pruning", "lists", "code_bytes", "effort")
            ]
            + [info["kernels"]]
            for data, name, record in records(results, "search")
            if (info := record["build"].get("info")) and name.count("-") < 2
        ),
    )
    yield table(
        "Two connections",
        "set | contender | recall | queries/s, one | queries/s, two | gain",
        (
            [
                data,
                name,
                number(r["recall"], 3),
                number(r["one_per_second"]),
                number(r["two_per_second"]),
                times(ratio(r["two_per_second"], r["one_per_second"])),
            ]
            for data, name, r in records(results, "connections")
        ),
    )
    yield table(
        "A new connection's first query",
        "set | dimensions | contender | recall | first µs | second µs | warm µs",
        (
            [data, r["dimensions"], name, number(r["recall"], 3)]
            + [number(r[key]) for key in ("first_us", "second_us", "mean_us")]
            for data, name, r in records(results, "first-query")
        ),
        "The first includes parsing and planning.",
    )
    yield table(
        "shared_buffers at a quarter of the index",
        "set | contender | shared_buffers MB | recall | µs | µs when all is cached",
        (
            [
                data,
                name,
                megabytes(r["bytes"]),
                number(r["small"]["recall"], 3),
                number(r["small"]["mean_us"]),
                number(r["cached"]["mean_us"]),
            ]
            for data, name, r in records(results, "small-cache")
        ),
        "The operating system's cache is warm.",
    )
