"""The set, columns, filters and report of the section "masks", with no server."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest
from benchmark import facets, mixtures, workload
from benchmark.arrays import normalize
from benchmark.dataset import Dataset, distances
from benchmark.facets import Facets
from benchmark.report import masks
from benchmark.results import Results

ROWS = 10_000
QUERIES = 20


@pytest.fixture(scope="module")
def known(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Facets]:
    random = np.random.default_rng(0)
    vectors = normalize(random.standard_normal((ROWS + 200, 8), np.float32))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RESINFER_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield Facets(Dataset("toy", "", "cosine", vectors[:ROWS], vectors[ROWS:]))


def test_projection_keeps_the_angles_of_the_leading_components() -> None:
    random = np.random.default_rng(0)
    flat = random.standard_normal((200, 6)) @ random.standard_normal((6, 20))
    vectors = normalize(flat.astype(np.float32))
    projected = mixtures.project(vectors, 6)
    assert projected.shape == (200, 6)
    np.testing.assert_allclose(projected @ projected.T, vectors @ vectors.T, atol=1e-4)


@pytest.mark.parametrize("cell_rows", [2, 1000])
def test_a_partner_is_near_and_is_another_row(
    monkeypatch: pytest.MonkeyPatch, cell_rows: int
) -> None:
    monkeypatch.setattr(mixtures, "CELL_ROWS", cell_rows)
    random = np.random.default_rng(0)
    vectors = normalize(random.standard_normal((2000, 4), np.float32))
    partners = mixtures.near_rows(vectors, random)
    assert (partners != np.arange(2000)[:, None]).all()
    assert np.einsum("id,ipd->ip", vectors, vectors[partners]).mean() > 0.9


def test_mixtures_keep_topics_and_are_not_near_copies() -> None:
    random = np.random.default_rng(0)
    topics = normalize(random.standard_normal((10, 128), np.float32))
    spread = normalize(random.standard_normal((500, 128), np.float32))
    sources = normalize(topics.repeat(50, axis=0) + spread)
    mixed = mixtures.mix(sources, 2000)
    np.testing.assert_array_equal(mixed, mixtures.mix(sources, 2000))
    np.testing.assert_allclose(np.linalg.norm(mixed, axis=1), 1, atol=1e-5)
    assert np.triu(mixed @ mixed.T, 1).max() < 0.95
    to_topics = mixed @ topics.T
    assert to_topics.max(axis=1).min() > 0.5
    assert np.bincount(to_topics.argmax(axis=1)).tolist() == [200] * 10


def test_values_hold_their_shares(known: Facets) -> None:
    for column in ("tenant", *facets.UNDECLARED_COLUMNS):
        shares = facets.TENANTS if column == "tenant" else facets.GROUPS
        counts = np.bincount(known.columns[column])
        for share in shares:
            assert (
                counts[facets.values_with(shares, share)] == round(share * ROWS)
            ).all()
    with pytest.raises(ValueError, match="at least"):
        facets.sizes(facets.TENANTS, 100)


def test_only_tenants_and_sections_follow_topics(known: Facets) -> None:
    def focus(column: str, value: int) -> float:
        rows = known.data.base[known.columns[column] == value]
        return float(np.linalg.norm(rows.mean(axis=0)))

    assert min(focus("tenant", 10), focus("section", 20)) > 0.7
    assert max(focus("bucket", 20), focus("tag", 20)) < 0.3


def test_filters_pass_the_shares_in_their_names(known: Facets) -> None:
    for case in known.cases(QUERIES):
        words = case.name.replace(",", "").split()
        share = np.prod([float(w[:-1]) / 100 for w in words if w.endswith("%")])
        passed = np.mean([known.passing(case, q).mean() for q in range(QUERIES)])
        assert passed == pytest.approx(share, rel=0.3), case.name
        assert {len(call) for call in case.calls()} == {1 + len(case.conditions)}


def test_a_near_tenant_has_the_nearest_row_and_a_far_one_does_not(
    known: Facets,
) -> None:
    cases = {case.name: case for case in known.cases(QUERIES)}
    for share in ("50%", "10%", "1%"):
        for side in ("near", "far"):
            case = cases[f"tenant {share}, {side}"]
            nearest = distances(case.queries, known.data.base, "cosine").argmin(axis=1)
            owned = {known.passing(case, q)[row] for q, row in enumerate(nearest)}
            assert owned == {side == "near"}


def test_scores_agree_with_those_over_all_rows(known: Facets) -> None:
    for case in known.cases(QUERIES):
        exact = distances(case.queries, known.data.base, "cosine")
        passing = np.array([known.passing(case, q) for q in range(QUERIES)])
        right = [rows[rows >= 0].tolist() for rows in known.truth(case)]
        assert known.score(case, right)["recall"] == 1
        wrong = [[], *([*rows[2:], 7] for rows in right[1:-3])]
        assert known.score(case, wrong) == workload.score(wrong, exact, passing)


def test_the_report_has_each_querys_own_ratio(tmp_path: Path) -> None:
    results = Results(tmp_path)
    common = {"p99_us": 1, "recall": 1, "short": 0, "rows_passing": 1, "queries": 9}
    for name, record in {
        "resinfer, range": {"mean_us": 300, "against": "bare", "bare_us": 200},
        "resinfer, GIN": {"mean_us": 100, "against": "rivals", "bare_us": 50},
        "pgvector-hnsw, GIN": {"mean_us": 900},
        "floor, GIN": {"mean_us": 400, "queries": 5},
    }.items():
        results.put("masks", "toy", name, common | record)
    *_, declared, undeclared = next(masks.tables(results)).splitlines()
    assert "1.50\N{MULTIPLICATION SIGN} bare" in declared
    assert "4.00\N{MULTIPLICATION SIGN} as fast" in undeclared
    assert undeclared.endswith("(5) |")
