"""The table of filters on declared and undeclared columns."""

from collections.abc import Iterator

from ..results import Record, Results
from .markdown import MISSING, number, percent, ratio, table, times
from .shapes import by_query

NOTE = (
    "Mean µs / p99 µs / recall / share of answers that are short, under the plan that"
    " the planner chose; in brackets, the queries of a contender that had no time for"
    " all. A ratio is of the means: the time over that of the bare query on an index"
    " without columns, in the same turns, or the speed-up over the faster rival shown."
    " The filtered columns are derived by the benchmark."
)


def _is_ours(contender: str) -> bool:
    return contender.startswith("resinfer")


def _cell(record: Record | None, queries: int) -> str:
    if record is None:
        return MISSING
    figures = [number(record["mean_us"]), number(record["p99_us"])]
    figures += [number(record["recall"], 3), percent(record["short"])]
    fewer = f" ({record['queries']})" if record["queries"] < queries else ""
    return " / ".join(figures) + fewer


def _ratio(record: Record | None, rival_us: float | None) -> str:
    if record is None or "against" not in record:
        return MISSING
    if record["against"] == "bare":
        factor, words = ratio(record["mean_us"], record.get("bare_us")), "bare"
    else:
        factor, words = ratio(rival_us, record["mean_us"]), "as fast"
    return MISSING if factor is None else f"{times(factor)} {words}"


def _row(
    query: str, records: dict[str, Record], columns: list[str], queries: int
) -> list[str]:
    rivals = [r["mean_us"] for name, r in records.items() if not _is_ours(name)]
    fullest = max(records.values(), key=lambda record: record["queries"])
    cells = [query, number(fullest["rows_passing"])]
    for contender in columns:
        cells.append(_cell(records.get(contender), queries))
        if _is_ours(contender):
            cells.append(_ratio(records.get(contender), min(rivals, default=None)))
    return cells


def tables(results: Results) -> Iterator[str]:
    for data, by_name in results.section("masks").items():
        rows, columns = by_query(by_name)
        queries = max((record["queries"] for record in by_name.values()), default=0)
        headers = (f"{c} | ratio" if _is_ours(c) else c for c in columns)
        yield table(
            f"{data}: ten rows under a filter, {queries} queries",
            " | ".join(["query", "rows passing", *headers]),
            (_row(query, row, columns, queries) for query, row in rows.items()),
            NOTE,
        )
