"""The derived kinds of query, and how they are swept and scored, with no server."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from benchmark import contenders
from benchmark.arrays import normalize
from benchmark.dataset import Dataset, Filter, distances
from benchmark.kinds import KINDS, under_metric
from benchmark.report import kinds as report
from benchmark.results import Results
from benchmark.searcher import Pass
from benchmark.sweep import SCOUT_QUERIES, Point, bracket
from benchmark.task import Task

DIMENSIONS = 32
# Between two rows of independent standard normal values.
TYPICAL = math.sqrt(2 * DIMENSIONS)


@pytest.fixture(autouse=True)
def private_cache(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("RESINFER_CACHE", str(tmp_path))


@pytest.fixture
def data() -> Dataset:
    vectors = np.random.default_rng(99).standard_normal((1800, DIMENSIONS), np.float32)
    return Dataset("set", "", "l2", vectors[:1600], vectors[1600:])


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_is_repeatable_and_leaves_its_set_alone(data, name) -> None:
    base, queries = data.base.copy(), data.queries.copy()
    first, second = KINDS[name].derive(data), KINDS[name].derive(data)
    np.testing.assert_array_equal(first.base, second.base)
    np.testing.assert_array_equal(first.queries, second.queries)
    np.testing.assert_array_equal(data.base, base)
    np.testing.assert_array_equal(data.queries, queries)
    assert first.base.dtype == first.queries.dtype == np.float32
    assert (first.base is data.base) == (name != "near-copies")


@pytest.mark.parametrize(("name", "weight"), [("blended", 0.5), ("extrapolated", -0.5)])
def test_each_query_is_mixed_with_another(data, name, weight) -> None:
    partners = (KINDS[name].derive(data).queries - (1 - weight) * data.queries) / weight
    apart = distances(partners, data.queries, "l2")
    assert apart.min(axis=1).max() < 1e-6
    assert (apart.argmin(axis=1) != np.arange(len(partners))).all()


def test_noise_is_as_long_as_rows_are_apart(data) -> None:
    noise = KINDS["noisy"].derive(data).queries - data.queries
    assert np.linalg.norm(noise, axis=1).mean() == pytest.approx(TYPICAL, rel=0.05)


def test_each_query_loses_a_half_of_its_own(data) -> None:
    masked = KINDS["masked"].derive(data).queries
    kept = masked != 0
    assert (kept.sum(axis=1) == DIMENSIONS / 2).all()
    assert len(np.unique(kept, axis=0)) == len(kept)
    np.testing.assert_array_equal(masked[kept], data.queries[kept])


def test_near_copies_are_distinct_and_come_in_scattered_sixteens(data) -> None:
    copies = KINDS["near-copies"].derive(data).base
    apart = distances(copies, data.base, "l2")
    assert np.sqrt(apart.min(axis=1)).mean() == pytest.approx(TYPICAL / 20, rel=0.05)
    originals = apart.argmin(axis=1)
    assert np.unique(originals, return_counts=True)[1].tolist() == [16] * 100
    assert (np.diff(originals) == 0).mean() < 0.1
    assert len(np.unique(copies, axis=0)) == len(copies)


def test_the_deleted_topic_is_a_region_with_its_queries() -> None:
    line = np.arange(1000, dtype=np.float32)[:, None]
    topic = KINDS["deleted-topic"].derive(Dataset("set", "", "l2", line, line + 0.25))
    first = topic.deleted[0]
    assert topic.deleted.tolist() == list(range(first, first + 100))
    assert 99 <= len(topic.queries) <= 101
    assert first - 1 < topic.queries.min() < topic.queries.max() < first + 100


def test_a_topic_with_no_queries_is_an_error(data) -> None:
    with pytest.raises(ValueError, match="no query"):
        KINDS["deleted-topic"].derive(replace(data, queries=data.queries + 100))


@pytest.mark.parametrize("where", [None, Filter("random", 0.5)])
def test_deleted_rows_are_neither_expected_nor_counted(data, where) -> None:
    before = Task(data, 1, where=where).truth[0]
    task = Task(replace(data, deleted=before[:4]), 1, where=where)
    assert task.truth[0, :6].tolist() == before[4:].tolist()
    assert task.recalls([before.tolist()])[0] == pytest.approx(0.6)


def test_only_unit_rows_under_inner_product_get_new_norms(data) -> None:
    unit = replace(data, base=normalize(data.base))
    assert under_metric(data, "ip").base is data.base
    assert under_metric(unit, "cosine").base is unit.base
    scaled = under_metric(unit, "ip")
    assert scaled.metric == "ip"
    assert np.linalg.norm(scaled.base, axis=1).std() > 0.2
    np.testing.assert_allclose(normalize(scaled.base), unit.base, atol=1e-6)


def test_which_kinds_apply_and_which_are_held_out(data) -> None:
    held_out = [name for name, kind in KINDS.items() if kind.is_held_out(data)]
    assert held_out == ["extrapolated", "masked"]
    assert all(kind.applies_to(data) for kind in KINDS.values())
    for name in ("words", "questions"):
        unlike = replace(data, name=name)
        assert [n for n, kind in KINDS.items() if kind.applies_to(unlike)] == ["own"]
        assert KINDS["own"].is_held_out(unlike) == (name == "questions")


class Scripted:
    """Takes a second for each probe, and answers a query rightly from given probes."""

    contender = contenders.DEFAULTS.by_hand("ivf")

    def __init__(self, data: Dataset, needs: list[float]) -> None:
        self.task = Task(data, len(needs), 1)
        self.needs = needs

    def run(self, effort, count=None, limit=math.inf) -> Pass:
        pairs = list(zip(self.task.truth.tolist(), self.needs, strict=True))[:count]
        answers = [truth if effort >= need else [] for truth, need in pairs]
        return Pass(answers, [effort] * len(answers))


@pytest.mark.parametrize(
    ("needs", "recall", "below", "above"),
    [
        ([2] * 50 + [8] * 50 + [64] * 100, 0.4, 6, 8),
        ([48] * SCOUT_QUERIES + [4] * 150, 0.7, 3, 4),
        ([2] * 199 + [96], 1.0, 64, 96),
    ],
    ids=["easy scouts", "hard scouts", "a plateau"],
)
def test_a_bracket_has_the_rungs_around_the_recall(
    data, needs, recall, below, above
) -> None:
    searcher = Scripted(data, needs)
    points = bracket(searcher, Point(searcher, 0, np.array([recall]), [[50.0]]))
    assert max(p.effort for p in points if p.recall < recall) == below
    assert min(p.effort for p in points if p.recall >= recall) == above


def test_a_bracket_gives_up_when_it_is_far_slower(data) -> None:
    searcher = Scripted(data, [1] * 199 + [math.inf])
    assert bracket(searcher, Point(searcher, 0, np.ones(1), [[10.0]]))[-1].effort == 48


def point(recall: float, us: float = 100, **labels: object) -> dict[str, object]:
    times = {"mean_us": us, "p99_us": 3 * us}
    return {"recall": recall, "recall_error": 0.002} | times | labels


@pytest.mark.parametrize(
    ("structure", "recall", "low"),
    [
        ("ivf", 0.96, False),
        ("ivf", 0.959, True),
        ("hnsw", 0.94, False),
        ("hnsw", 0.939, True),
    ],
)
def test_each_structure_has_its_tolerance(structure, recall, low) -> None:
    assert ("LOW" in report.recall_cell(point(recall), 0.97, structure)) == low


def test_hand_set_time_is_at_the_same_recall_or_else_a_bound() -> None:
    record = {"by_hand": {"points": [point(0.901, 100), point(0.991, 400)]}}
    sign = "\N{MULTIPLICATION SIGN}"
    halfway = record | {"default": point(1.001 - 0.1**1.5, 300)}
    assert report.against_hand(halfway) == ("200", f"1.50{sign}")
    beyond = record | {"default": point(0.999, 300)}
    assert report.against_hand(beyond) == ("> 400", f"< 0.75{sign}")


def test_the_report_has_the_least_recall_and_the_marks(tmp_path: Path) -> None:
    recalls = {0.9: (0.95, 0.91, 0.92), 0.97: (0.99, 0.98, 0.95), 0.99: (0.985, 1, 1)}
    record = {
        "contender": "resinfer",
        "kind": "masked",
        "metric": "ip",
        "held_out": True,
        "retrained": True,
        "structure": "ivf",
        "target": 0.97,
        "points": [
            point(recall, effort=target, k=k)
            for target, by_k in recalls.items()
            for k, recall in zip((1, 10, 100), by_k, strict=True)
        ],
        "default": point(0.98),
        "by_hand": {"points": [point(0.98, 50)]},
        "filtered": {"random 10%": point(0.99), "correlated 10%": point(0.5)},
    }
    results = Results(tmp_path)
    results.put("kinds", "set", "name", record)
    plain, filtered = (table.splitlines()[-1] for table in report.tables(results))
    assert plain.startswith(
        "| set | ip | masked (held out) (retrained) | resinfer | 0.910 ± 0.002 @10"
        " | **0.950 ± 0.002 LOW** @100 | 0.985 ± 0.002 @1"
        " | 0.980 ± 0.002 | 100 | 300 | 50 | 2.00"
    )
    assert "| 0.990 ± 0.002 | 100 | 300 | **0.500 ± 0.002 LOW** |" in filtered
