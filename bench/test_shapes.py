"""The labels, the filters and the scoring of the query shapes, with no server."""

import struct

import numpy as np
import pytest
from benchmark import labels, workload
from benchmark.arrays import normalize
from benchmark.dataset import distances

ROWS = 4000
VECTORS = normalize(np.random.default_rng(0).standard_normal((ROWS, 8), np.float32))


def test_tenants_are_skewed_and_share_out_every_row() -> None:
    sizes = labels.tenant_sizes(59_000)
    assert sizes.sum() == 59_000
    assert (np.diff(sizes) <= 0).all()
    assert sizes[0] / 59_000 == pytest.approx(0.1, abs=0.005)
    assert sizes[-2:].tolist() == [85, 5]
    counts = np.bincount(labels.assign_tenants(VECTORS))
    np.testing.assert_array_equal(counts, labels.tenant_sizes(ROWS))
    assert len(counts) == labels.EMPTY_TENANT


def test_a_tenants_rows_share_a_topic() -> None:
    tenants = labels.assign_tenants(VECTORS)
    # The mean of unit vectors is long only if they point the same way.
    for tenant in range(50, labels.TENANTS):
        assert np.linalg.norm(VECTORS[tenants == tenant].mean(axis=0)) > 0.7


def test_a_document_has_few_rows_of_one_tenant_and_section() -> None:
    tenants = np.array([0] * 9 + [1, 0, 0])
    sections = np.array([3] * 9 + [3, 4, 3])
    documents = labels.assign_documents(tenants, sections)
    assert documents.tolist() == [0] * 8 + [1, 2, 3, 1]


def test_tenant_filters_pass_the_tenant_that_they_send() -> None:
    tenants = labels.assign_tenants(VECTORS)
    sections = np.arange(ROWS) % 7
    known = labels.Labels(tenants, sections, sections > 3, np.arange(ROWS))
    exact = distances(-VECTORS[:5], VECTORS, "cosine")
    shapes = {shape.name: shape for shape in workload.shapes(known, exact)}
    for kind in ("near", "any", "tiny", "empty", "far"):
        shape = shapes[f"{kind} tenant"]
        for value, passing in zip(shape.values, shape.passing, strict=True):
            np.testing.assert_array_equal(
                passing, tenants == struct.unpack(">i", value)
            )
    for query, row in enumerate(exact):
        assert shapes["near tenant"].passing[query, row.argmin()]
        far = row[shapes["far tenant"].passing[query]].min()
        assert far == max(row[tenants == t].min() for t in range(10))


def test_recall_counts_ties_but_not_repeats_or_rejected_rows() -> None:
    exact = np.array([[0.0, *range(1, 11), 10, 11]])
    passing = exact > 0
    nine = list(range(1, 10))
    for last, recall in ((10, 1), (11, 1), (12, 0.9), (9, 0.9), (0, 0.9)):
        scored = workload.score([[*nine, last]], exact, passing)
        assert scored == {"recall": recall, "short": 0, "rows_passing": 12}


def test_an_answer_is_short_only_of_rows_that_pass() -> None:
    exact = np.tile(np.arange(20.0), (4, 1))
    passing = exact < np.array([[0], [2], [2], [20]])
    scored = workload.score([[], [0, 1], [1]], exact, passing)
    assert scored == {"recall": 3 / 4, "short": 1 / 3, "rows_passing": 4 / 3}
    assert workload.score([[]], exact, passing)["recall"] is None
