"""Formats numbers and tables."""

from collections.abc import Iterable, Sequence

MISSING = "-"


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    return MISSING if value is None else f"{value:,.{digits}f}{unit}"


def percent(share: float | None) -> str:
    return number(None if share is None else share * 100, 1, "%")


def megabytes(size: float | None) -> str:
    return number(None if size is None else size / 2**20, 1)


def times(factor: float | None) -> str:
    return number(factor, 2, "\N{MULTIPLICATION SIGN}")


def ratio(numerator: float | None, denominator: float | None) -> float | None:
    return None if numerator is None or not denominator else numerator / denominator


def table(
    title: str, header: str, rows: Iterable[Sequence[object]], note: str = ""
) -> str:
    """A titled table, or nothing if it has no rows. `header` is split at "|"."""
    body = [[str(cell).replace("|", "\\|") for cell in row] for row in rows]
    if not body:
        return ""
    columns = [column.strip() for column in header.split("|")]
    lines = [columns, ["---"] * len(columns), *body]
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return "\n\n".join(filter(None, [f"### {title}", note, text]))
