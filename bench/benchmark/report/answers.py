"""Tables on the recall promise, exact search, the operators and the planner."""

from collections import defaultdict
from collections.abc import Iterator

from ..results import Record, Results
from ..sections.promises import TARGETS
from .curves import pruned_share, records
from .markdown import number, percent, ratio, table, times

FORCED_PLANS = ("index", "btree", "sequential")


def _regret(cell: Record) -> float:
    """The chosen plan's time over the best forced plan's."""
    fastest = min(cell[f"{way}_us"] for way in FORCED_PLANS if f"{way}_us" in cell)
    # Results from before the chosen plan was timed have only its forced twin's time.
    return float(cell.get("chosen_us", cell[f"{cell['plan']}_us"]) / fastest)


def _promise_rows(results: Results) -> Iterator[list[object]]:
    cases: dict[tuple[object, ...], list[Record]] = defaultdict(list)
    for section in ("recall", "filtered-recall"):
        for data, name, record in records(results, section):
            for point in record["points"]:
                cases[data, name, point["filter"], point["k"]].append(point)
    for case, points in cases.items():
        cells = (
            f"{p['recall']:.3f} ± {p['recall_error']:.3f}, {p['mean_us']:,.0f} µs"
            for p in points
        )
        yield [*case, *cells, min(point["queries"] for point in points)]


def tables(results: Results) -> Iterator[str]:
    targets = " | ".join(f"target {target}" for target in TARGETS)
    yield table(
        "Recall against target_recall",
        f"set | contender | filter | k | {targets} | fewest queries",
        _promise_rows(results),
        "Mean recall with its standard error, and latency from a single pass.",
    )
    yield table(
        "target_recall = 1",
        "set | contender | answers identical | recall | µs | sequential scan µs | gain",
        (
            [
                data,
                name,
                f"{r['identical']} of {r['queries']}",
                number(r["recall"], 3),
                number(r["index_us"]),
                number(r["sequential_us"]),
                times(ratio(r["sequential_us"], r["index_us"])),
            ]
            for data, name, r in records(results, "exact")
        ),
    )
    yield table(
        "Operator classes, at the defaults",
        "set | contender | metric | pruning | recall | µs | candidates | pruned",
        (
            [
                data,
                name,
                metric,
                point["build"]["info"]["pruning"],
                number(point["recall"], 3),
                number(point["mean_us"]),
                number(point["scan"]["candidates"]),
                percent(pruned_share(point["scan"])),
            ]
            for data, name, record in records(results, "operators")
            for metric, point in record.items()
        ),
    )
    yield table(
        "The planner's choice",
        "set | contender | rows passing | LIMIT | chosen | its µs | index µs"
        " | B-tree µs | sequential µs | chosen against best",
        (
            [data, name, percent(cell["share"]), cell["limit"], cell["plan"]]
            + [number(cell.get(f"{way}_us")) for way in ("chosen", *FORCED_PLANS)]
            + [times(_regret(cell))]
            for data, name, record in records(results, "planner")
            for cell in record["cells"]
        ),
    )
