"""Tables on the kinds of query: whether recall holds, and at what price."""

from collections.abc import Iterator

from ..results import Record, Results
from ..sections.kinds import FILTERS
from ..sections.promises import TARGETS
from .curves import ROUNDING, latency_at, records
from .markdown import number, table, times

# How far below its target each structure's recall may be.
TOLERANCES = {"ivf": 0.01, "hnsw": 0.03}
LABELS = "set | metric | kind | contender"


def recall_cell(point: Record, target: float, structure: str) -> str:
    text = f"{point['recall']:.3f} ± {point['recall_error']:.3f}"
    is_low = point["recall"] < target - TOLERANCES[structure] - ROUNDING
    return f"**{text} LOW**" if is_low else text


def least_recall(record: Record, target: float) -> str:
    points = (point for point in record["points"] if point["effort"] == target)
    least = min(points, key=lambda point: point["recall"])
    return f"{recall_cell(least, target, record['structure'])} @{least['k']}"


def against_hand(record: Record) -> tuple[str, str]:
    """The hand-set time for the recall of the defaults, and their time over it."""
    default = record["default"]
    if same := latency_at(record["by_hand"], default["recall"]):
        return number(same), times(default["mean_us"] / same)
    # No effort that was tried gave that recall, so it takes longer than the last did.
    last = record["by_hand"]["points"][-1]["mean_us"]
    return f"> {number(last)}", f"< {times(default['mean_us'] / last)}"


def _labelled(results: Results) -> Iterator[tuple[list[str], Record]]:
    for data, _, record in records(results, "kinds"):
        kind = record["kind"]
        if record["held_out"]:
            kind += " (held out)"
        if record.get("retrained"):
            kind += " (retrained)"
        yield [data, record["metric"], kind, record["contender"]], record


def _timed_cells(record: Record, point: Record) -> list[str]:
    recall = recall_cell(point, record["target"], record["structure"])
    return [recall, number(point["mean_us"]), number(point["p99_us"])]


def tables(results: Results) -> Iterator[str]:
    targets = " | ".join(f"target {target}" for target in TARGETS)
    yield table(
        "Recall and time for each kind",
        f"{LABELS} | {targets} | default | µs | p99 | hand-set µs | against hand-set",
        (
            [
                *labels,
                *(least_recall(record, target) for target in TARGETS),
                *_timed_cells(record, record["default"]),
                *against_hand(record),
            ]
            for labels, record in _labelled(results)
        ),
        "Under each target, the least recall over k, with its standard error and @k."
        f" LOW is more than {TOLERANCES['ivf']} below the target for IVF, or"
        f" {TOLERANCES['hnsw']} for HNSW. The other columns are for ten rows at the"
        " defaults, and for the hand-set effort that gives the same recall.",
    )
    filters = " | ".join(f"{where} | µs | p99" for where in FILTERS)
    yield table(
        "Each kind under a filter",
        f"{LABELS} | {filters}",
        (
            labels
            + [
                cell
                for where in FILTERS
                for cell in _timed_cells(record, record["filtered"][str(where)])
            ]
            for labels, record in _labelled(results)
        ),
        "Ten rows at the defaults, with no fallback; latency from a single pass.",
    )
