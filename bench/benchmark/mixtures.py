"""Derives many vectors from fewer, by mixing each with ones that lie near it."""

from collections.abc import Iterator

import numpy as np

from .arrays import Blocks, Ids, Matrix, normalize
from .progress import track

# A row's partner is one of its nearest in its cell, which holds about this many rows.
PARTNERS = 32
CELL_ROWS = 2000
# The least and the most that a row weighs against its partner.
WEIGHTS = (0.4, 0.7)
# The length of the noise, beside a mixture of unit length.
NOISE = 0.4
# The least and the most of a difference that displaces a row. More is harder to search.
STEPS = (0.8, 1.2)
BLOCK_ROWS = 2048


def project(vectors: Matrix, dimensions: int) -> Matrix:
    """Unit vectors in the leading components; uncentred, which keeps angles."""
    axes = np.linalg.eigh((vectors.T @ vectors).astype(np.float64))[1]
    axes = axes[:, ::-1][:, :dimensions]
    # An axis's sign is otherwise the library's choice.
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return normalize(vectors @ axes.astype(np.float32))


def near_rows(vectors: Matrix, random: np.random.Generator) -> Ids:
    """For each unit vector, PARTNERS others near it; repeats, if its cell has fewer.

    A cell is the rows nearest to one random row. Searching only there is approximate,
    and takes seconds where exact search takes minutes.
    """
    centres = random.choice(len(vectors), max(1, len(vectors) // CELL_ROWS), False)
    cells = (vectors @ vectors[centres].T).argmax(axis=1)
    partners = np.empty((len(vectors), PARTNERS), np.int64)
    for cell in np.unique(cells):
        rows = np.flatnonzero(cells == cell)
        others = rows if len(rows) > 1 else np.arange(len(vectors))
        members = vectors[others]
        count = min(PARTNERS, len(others) - 1)
        for at in range(0, len(rows), BLOCK_ROWS):
            block = rows[at : at + BLOCK_ROWS]
            distance = -vectors[block] @ members.T
            distance[np.arange(len(block)), others.searchsorted(block)] = np.inf
            nearest = np.sort(distance.argpartition(count - 1, axis=1)[:, :count])
            partners[block] = others[nearest[:, np.arange(PARTNERS) % count]]
    return partners


def mix(vectors: Matrix, rows: int) -> Matrix:
    """Unit vectors in random order, about equally many from each of the given ones."""
    random = np.random.default_rng(0)
    partners = near_rows(vectors, random)
    sources = random.permutation(rows) % len(vectors)
    # Noise with the rows' own spread along each axis leaves their spectrum as it is.
    spread = NOISE * normalize(vectors.std(axis=0, keepdims=True))
    mixed = np.empty((rows, vectors.shape[1]), np.float32)
    for at in range(0, rows, BLOCK_ROWS):
        own = sources[at : at + BLOCK_ROWS]
        other = partners[own, random.integers(PARTNERS, size=len(own))]
        weight = random.uniform(*WEIGHTS, (len(own), 1)).astype(np.float32)
        blend = normalize(weight * vectors[own] + (1 - weight) * vectors[other])
        noise = spread * random.standard_normal(blend.shape, np.float32)
        mixed[at : at + BLOCK_ROWS] = normalize(blend + noise)
    return mixed


def displace(
    vectors: Matrix, partners: Ids, sources: Ids, turn: int, random: np.random.Generator
) -> Matrix:
    """Each source plus the difference of two of its partners, others at each turn.

    A mean of near rows lies closer to a centroid than they do, and is easier to find.
    A difference keeps their spread.
    """
    plus, minus = partners[sources, 2 * turn : 2 * turn + 2].T
    step = random.uniform(*STEPS, (len(sources), 1)).astype(np.float32)
    return normalize(vectors[sources] + step * (vectors[plus] - vectors[minus]))


def multiply(base: Matrix, queries: Matrix, factor: int) -> tuple[Blocks, Matrix]:
    """`factor` displaced rows for each row, and a displaced query for each query."""
    if 2 * factor > PARTNERS:
        raise ValueError(f"a row has partners for {PARTNERS // 2} rows at most")
    random = np.random.default_rng(0)
    vectors = np.vstack([base, queries])
    partners = random.permuted(near_rows(vectors, random), axis=1)
    held_out = np.arange(len(base), len(vectors))

    def blocks() -> Iterator[Matrix]:
        for turn in track(range(factor), "deriving rows"):
            sources = random.permutation(len(base))
            for at in range(0, len(base), BLOCK_ROWS):
                block = sources[at : at + BLOCK_ROWS]
                yield displace(vectors, partners, block, turn, random)

    rows = Blocks((factor * len(base), base.shape[1]), blocks())
    return rows, displace(vectors, partners, held_out, 0, random)
