"""Tables that compare the pruning methods."""

from collections.abc import Iterator

from ..results import Record, Results
from .curves import RECALLS, latency_at, pruned_share, records
from .markdown import number, percent, ratio, table, times


def _baseline_of(name: str) -> str:
    return name.rpartition("-")[0] + "-none"


def _method_row(results: Results, data: str, name: str, record: Record) -> list[str]:
    scan, info = record["scan"], record["build"]["info"]
    baseline = results.section("methods")[data].get(_baseline_of(name), {})
    curve = results.section("search").get(data, {}).get(name)
    every_dimension = scan["candidates"] * info["dimensions"]
    return [
        name.removeprefix("resinfer-"),
        number(record["effort"]),
        number(record["recall"], 4),
        number(record["mean_us"]),
        times(ratio(baseline.get("mean_us"), record["mean_us"])),
        number(scan["candidates"]),
        percent(ratio(scan["dimensions_scanned"], every_dimension)),
        percent(pruned_share(scan)),
        number(scan["pages_read"]),
        number(info["training_seconds"], 1),
        *(number(latency_at(curve, recall)) for recall in RECALLS),
    ]


def tables(results: Results) -> Iterator[str]:
    for data, by_name in results.section("methods").items():
        yield table(
            f"{data}: methods",
            "index | effort | recall | µs | against none | candidates"
            " | dimensions scanned | pruned | pages | training s"
            " | µs at .95 | µs at .99",
            (_method_row(results, data, name, r) for name, r in by_name.items()),
            "At the least effort for a recall of .98, but for the last two columns."
            " A candidate is pruned if its compact copy is never read.",
        )
    yield table(
        "pruning_recall",
        "set | index | effort | pruning_recall | recall | µs | pruned | copies read",
        (
            [
                data,
                name.removeprefix("resinfer-"),
                number(point["effort"]),
                point["pruning_recall"],
                number(point["recall"], 4),
                number(point["mean_us"]),
                percent(pruned_share(point["scan"])),
                number(point["scan"]["copies_read"], 1),
            ]
            for data, name, record in records(results, "pruning-recall")
            for point in record["points"]
        ),
    )
    yield table(
        "Estimators at 32 dimensions",
        "set | random projection | pca | res",
        (
            [data, *(percent(record["recall"]) for record in by_name.values())]
            for data, by_name in results.section("estimators").items()
            if by_name
        ),
        "Recall@100 when every row is ranked by its estimate alone.",
    )
    yield table(
        "Training on stored queries",
        "set | contender | target | recall before | µs | after training on 100 | µs",
        (
            [
                data,
                name,
                r["info"]["target_recall"],
                number(r["before"]["recall"], 3),
                number(r["before"]["mean_us"]),
                number(r["after"]["recall"], 3),
                number(r["after"]["mean_us"]),
            ]
            for data, name, r in records(results, "adaptation")
        ),
    )
