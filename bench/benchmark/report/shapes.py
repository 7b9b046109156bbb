"""The table of query shapes."""

from collections import defaultdict
from collections.abc import Iterator

from ..results import Record, Results
from .markdown import MISSING, number, percent, table


def _cell(record: Record | None) -> str:
    if record is None:
        return MISSING
    recall, short = number(record["recall"], 3), percent(record["short"])
    return f"{number(record['mean_us'])} / {recall} / {short}"


def _row(shape: str, by_contender: dict[str, Record], columns: list[str]) -> list[str]:
    shared = next(iter(by_contender.values()))
    cells = (_cell(by_contender.get(contender)) for contender in columns)
    return [shape, number(shared["rows_passing"], 1), number(shared["queries"]), *cells]


def by_query(
    by_name: dict[str, Record],
) -> tuple[dict[str, dict[str, Record]], list[str]]:
    """The records by query and contender, and the contenders."""
    rows: dict[str, dict[str, Record]] = defaultdict(dict)
    for name, record in by_name.items():
        contender, _, query = name.partition(", ")
        rows[query]["no vector index" if contender == "floor" else contender] = record
    return rows, list(dict.fromkeys(c for row in rows.values() for c in row))


def tables(results: Results) -> Iterator[str]:
    for data, by_name in results.section("shapes").items():
        by_shape, columns = by_query(by_name)
        yield table(
            f"{data}: ten rows with their distances",
            " | ".join(["query", "rows passing", "queries", *columns]),
            (_row(shape, row, columns) for shape, row in by_shape.items()),
            "Mean µs / recall / share of answers that are short, under the plan that"
            " the planner chose. Sections are WordNet's categories; tenants and"
            " documents are derived by the benchmark.",
        )
