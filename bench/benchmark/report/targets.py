"""The project's targets, each judged from the results that bear on it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..results import Record, Results
from ..sections.resources import BUILD_MEMORY_MB
from .answers import regret
from .curves import (
    RECALLS,
    best,
    latency_at,
    pruned_share,
    records,
    select,
    target_points,
)
from .markdown import megabytes, number, percent, ratio, table, times
from .methods import baseline_of
from .operations import UPKEEP_RECALL, per_row
from .verdict import Verdict, at_least, at_most

ByName = Mapping[str, Record]

# A latency target also counts as met this close to the floor.
NEAR_FLOOR = 1.5
HNSW_SETS = ("fashion", "glosses")


def _points(share: float | None) -> str:
    return number(None if share is None else share * 100, 2, " points")


def _recall(value: float | None) -> str:
    return number(value, 3)


def _faster(
    target: str, data: str, by_name: ByName, ours: str, theirs: str, factor: float
) -> Iterator[Verdict]:
    """Compares the fastest match of each pattern, at each recall."""
    if not (select(by_name, ours) and select(by_name, theirs)):
        return
    for recall in RECALLS:
        latency = best(by_name, ours, recall)
        gain = ratio(best(by_name, theirs, recall), latency)
        verdict = at_least(target, f"{data}, recall {recall}", gain, factor)
        to_floor = ratio(latency, best(by_name, "floor", recall))
        if latency is None:
            verdict = replace(
                verdict, measured="recall not reached", outcome="**missed**"
            )
        elif to_floor is not None:
            measured = f"{verdict.measured} ({times(to_floor)} the floor)"
            verdict = replace(verdict, measured=measured)
            if to_floor <= NEAR_FLOOR and verdict.outcome != "met":
                verdict = replace(verdict, outcome="met, by the floor")
        yield verdict


def _builds(data: str, by_name: ByName) -> Iterator[Verdict]:
    if "pgvector-hnsw" not in by_name:
        return
    peer = by_name["pgvector-hnsw"]["build"]
    for name, gain in (("resinfer-ivf", 10), ("resinfer-hnsw", 3)):
        if name in by_name:
            ours, case = by_name[name]["build"], f"{data}, {name}"
            speed = ratio(peer["seconds"], ours["seconds"])
            yield at_least("build speed against pgvector's hnsw", case, speed, gain)
            size = ratio(ours["bytes"], peer["bytes"])
            yield at_most("size against pgvector's hnsw", case, size, 0.6)


def _defaults(data: str, by_name: ByName) -> Iterator[Verdict]:
    if "resinfer" not in by_name or not select(by_name, "resinfer-*"):
        return
    for recall in RECALLS:
        ours = latency_at(by_name["resinfer"], recall) or math.inf
        slowdown = ratio(ours, best(by_name, "resinfer*", recall))
        case = f"{data}, recall {recall}"
        yield at_most("default options against our best", case, slowdown, 1.3)
    structure = by_name["resinfer"]["build"]["info"]["structure"]
    for point in by_name["resinfer"]["points"]:
        if point["effort"] in (0.9, 0.97, 0.99):
            # The effort that one would set by hand is the least that meets the target.
            recall = min(point["effort"], point["recall"])
            by_hand = latency_at(by_name.get(f"resinfer-{structure}"), recall)
            yield at_most(
                "target_recall against the best hand-set effort",
                f"{data}, target {point['effort']}",
                ratio(point["mean_us"], by_hand),
                1.3,
            )


def _tenfold(small: ByName, large: ByName) -> Iterator[Verdict]:
    for name in select(large, "resinfer*"):
        if name in small:
            for recall in RECALLS:
                pair = (latency_at(side[name], recall) for side in (large, small))
                case = f"{name}, recall {recall}"
                yield at_most("ten times the rows: query", case, ratio(*pair), 3)
            seconds = (side[name]["build"]["seconds"] for side in (large, small))
            yield at_most("ten times the rows: build", name, ratio(*seconds), 15)


def _speed(results: Results) -> Iterator[Verdict]:
    sets = results.section("search")
    for data, by_name in sets.items():
        factor = 4.0 if data == "fashion" else 5.0
        rivals = [
            ("our best against pgvector's best", "resinfer*", "pgvector-*", factor),
            ("our IVF against ivfflat", "resinfer-ivf*", "pgvector-ivfflat-*", 6),
        ]
        if data in HNSW_SETS:
            rivals += [
                ("our HNSW against pgvector's", "resinfer-hnsw*", "pgvector-hnsw", 2.5)
            ]
        for target, ours, theirs, factor_wanted in rivals:
            yield from _faster(target, data, by_name, ours, theirs, factor_wanted)
        floorless = {name: r for name, r in by_name.items() if name != "floor"}
        aim = "aim: SQL against hnswlib in process"
        yield from _faster(aim, data, floorless, "resinfer*", "hnswlib", 1)
        yield from _defaults(data, by_name)
        yield from _builds(data, by_name)
    yield from _tenfold(sets.get("fashion", {}), sets.get("fashion600k", {}))

    for data, by_name in results.section("first-query").items():
        peer = min(
            (r["first_us"] for r in select(by_name, "pgvector-*").values()), default=0
        )
        for name, record in select(by_name, "resinfer*").items():
            slowdown = ratio(record["first_us"], record["mean_us"])
            verdict = at_most(
                "first query against a warm one", f"{data}, {name}", slowdown, 10
            )
            if verdict.outcome != "met" and record["first_us"] <= peer:
                verdict = replace(verdict, outcome="met, no slower than pgvector's")
            yield verdict


def _methods(results: Results) -> Iterator[Verdict]:
    sweeps = results.section("search")
    for data, by_name in results.section("methods").items():
        for name, record in by_name.items():
            none = by_name.get(baseline_of(name))
            if none is None or none is record:
                continue
            case = f"{data}, {name}"
            loss = none["recall"] - record["recall"]
            verdict = at_most("recall lost against none", case, loss, 0.005, _points)
            if "hnsw" in name and verdict.outcome != "met":
                pair = (sweeps.get(data, {}).get(n) for n in (baseline_of(name), name))
                gain = ratio(*(latency_at(curve, record["recall"]) for curve in pair))
                if gain is not None and gain > 1:
                    verdict = replace(verdict, outcome="met, faster at equal recall")
            yield verdict
            if data == "fashion" and "ivf" in name and "adsampling" not in name:
                share = pruned_share(record["scan"])
                yield at_least("candidates pruned", case, share, 0.9, percent)
                gain = ratio(none["mean_us"], record["mean_us"])
                yield at_least("speed against none", case, gain, 1)
    ivf = select(sweeps.get("fashion", {}), "resinfer-ivf-*")
    yield from _faster(
        "res against adsampling", "fashion", ivf, "*-res", "*-adsampling", 1.6
    )
    for data, name, record in records(results, "adaptation"):
        after, bound = record["after"]["recall"], record["info"]["target_recall"] - 0.01
        yield at_least(
            "recall after training on queries", f"{data}, {name}", after, bound, _recall
        )


def _answers(results: Results) -> Iterator[Verdict]:
    cells: dict[str, list[Record]] = defaultdict(list)
    for data, name, point in target_points(results):
        kind = point["filter"].partition(" ")[0].replace("none", "no")
        cells[f"{data}, {name}, {kind} filter"].append(point)
    for case, points in cells.items():
        cell = max(points, key=lambda point: point["effort"] - point["recall"])
        shortfall = cell["effort"] - cell["recall"]
        verdict = at_most(
            "worst recall below its target", case, shortfall, 0.01, _points
        )
        error = f"standard error {cell['recall_error'] * 100:.2f}"
        place = f"target {cell['effort']}, k = {cell['k']}, filter {cell['filter']}"
        yield replace(verdict, measured=f"{verdict.measured} ({error}; {place})")

    for data, name, record in records(results, "exact"):
        case = f"{data}, {name}"
        same = record["identical"] / record["queries"]
        yield at_least("exact answers as a sequential scan's", case, same, 1, percent)
        gain = ratio(record["sequential_us"], record["index_us"])
        yield at_least("exact search against a sequential scan", case, gain, 10)
    for data, by_name in results.section("filtered").items():
        for where in dict.fromkeys(name.partition(", ")[2] for name in by_name):
            yield from _faster(
                "filtered search against pgvector's best",
                f"{data}, {where}",
                select(by_name, f"*, {where}"),
                "resinfer*",
                "pgvector-*",
                3,
            )
    for data, by_name in results.section("planner").items():
        for name, record in select(by_name, "resinfer*").items():
            worst = max(map(regret, record["cells"]))
            yield at_most(
                "worst chosen plan against the best", f"{data}, {name}", worst, 3
            )


def _writes(results: Results) -> Iterator[Verdict]:
    for data, by_name in results.section("writes").items():
        peer = by_name.get("pgvector-hnsw")
        for name, insert, vacuum in (
            ("resinfer-ivf", 10, 5),
            ("resinfer-hnsw", 1.5, 1),
        ):
            if peer is None or name not in by_name:
                continue
            ours, case = by_name[name], f"{data}, {name}"
            for kind, bound in (
                ("insert", insert),
                ("copy", insert),
                ("vacuum", vacuum),
            ):
                gain = ratio(
                    per_row(peer[kind], "seconds"), per_row(ours[kind], "seconds")
                )
                yield at_least(
                    f"{kind.upper()} against pgvector's hnsw", case, gain, bound
                )
            if name == "resinfer-ivf":
                wal = ratio(
                    *(per_row(side["insert"], "wal_bytes") for side in (ours, peer))
                )
                yield at_most("WAL a row against pgvector's hnsw", case, wal, 1)


def _upkeep(results: Results) -> Iterator[Verdict]:
    for section in ("churn", "growth"):
        for data, by_name in results.section(section).items():
            for name, record in select(by_name, "resinfer*").items():
                aged, fresh, case = record["aged"], record["fresh"], f"{data}, {name}"
                latency = latency_at(aged, UPKEEP_RECALL) or math.inf
                slowdown = ratio(latency, latency_at(fresh, UPKEEP_RECALL))
                yield at_most(f"{section}: latency against fresh", case, slowdown, 1.5)
                loss = fresh["defaults"]["recall"] - aged["defaults"]["recall"]
                yield at_most(f"{section}: recall lost", case, loss, 0.01, _points)
                if section == "churn":
                    size = ratio(aged["bytes"], fresh["bytes"])
                    yield at_most("churn: size against fresh", case, size, 3)
                    late = ratio(record["sizes"][-1], record["sizes"][-4])
                    yield at_most(
                        "churn: growth in the last 3 rounds", case, late, 1.02
                    )


def _resources(results: Results) -> Iterator[Verdict]:
    allowed = (BUILD_MEMORY_MB + 64) * 2**20
    for data, by_name in results.section("build-memory").items():
        for name, record in select(by_name, "resinfer*").items():
            small, case = record["changed"], f"{data}, {name}"
            peak = small["peak_bytes"]
            yield at_most("peak MB of a build in 64 MB", case, peak, allowed, megabytes)
            slowdown = ratio(small["seconds"], record["usual"]["seconds"])
            yield at_most("time of a build in 64 MB", case, slowdown, 3)
    for data, name, record in records(results, "parallel-build"):
        serial, parallel = record["changed"]["phases"], record["usual"]["phases"]
        for phase in ("encoding", "linking graph"):
            if phase in serial:
                gain = ratio(serial[phase], parallel.get(phase))
                yield at_least(f"parallel {phase}", f"{data}, {name}", gain, 1.5)


GROUPS = {
    "Speed": _speed,
    "Methods": _methods,
    "Answers": _answers,
    "Writes": _writes,
    "Upkeep": _upkeep,
    "Builds": _resources,
}


def tables(results: Results) -> Iterator[str]:
    for title, judge in GROUPS.items():
        by_target: dict[str, list[Verdict]] = defaultdict(list)
        for verdict in judge(results):
            by_target[verdict.target].append(verdict)
        yield table(
            title,
            "target | case | required | measured | outcome",
            (
                [v.target, v.case, v.required, v.measured, v.outcome]
                for verdicts in by_target.values()
                for v in verdicts
            ),
        )
