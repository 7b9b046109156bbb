"""The labels of the labelled set: WordNet's categories, and tenants derived here."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import catalog, sentences
from .arrays import Ids, Matrix

# Tenants are numbered from the largest, and the n-th has a share of n ** -SKEW.
TENANTS = 200
SKEW = 0.8
# After those come one with fewer rows than a query asks for, and one with none.
TINY_TENANT = TENANTS
TINY_ROWS = 5
EMPTY_TENANT = TENANTS + 1
DOCUMENT_ROWS = 8


@dataclass(frozen=True, eq=False)
class Labels:
    """One value a row in each array."""

    tenant: Ids
    section: Ids
    # Whether the gloss quotes an example of use.
    example: NDArray[np.bool_]
    document: Ids

    def meta(self, row: int) -> dict[str, int | bool]:
        return {
            "tenant": int(self.tenant[row]),
            "section": int(self.section[row]),
            "example": bool(self.example[row]),
        }


def tenant_sizes(rows: int) -> Ids:
    """The rows of each tenant, up to the tiny one."""
    if rows <= TINY_ROWS:
        raise ValueError(f"the labelled set needs more than {TINY_ROWS} rows")
    shares = np.arange(1, TENANTS + 1) ** -SKEW
    sizes = ((rows - TINY_ROWS) * shares / shares.sum()).astype(np.int64)
    sizes[0] += rows - TINY_ROWS - sizes.sum()
    return np.append(sizes, TINY_ROWS)


def assign_topics(vectors: Matrix, sizes: Ids, seed: int) -> Ids:
    """Each value takes its size of the free rows nearest to a random one, its topic.

    The last chooses first, so if sizes fall, small values are narrow and the largest
    has what is left. The vectors are of unit length.
    """
    random = np.random.default_rng(seed)
    values = np.zeros(len(vectors), np.int64)
    for value in range(len(sizes) - 1, 0, -1):
        free = np.flatnonzero(values == 0)
        similarity = (vectors @ vectors[random.choice(free)])[free]
        values[free[np.argsort(-similarity, kind="stable")[: sizes[value]]]] = value
    return values


def assign_tenants(vectors: Matrix) -> Ids:
    return assign_topics(vectors, tenant_sizes(len(vectors)), seed=0)


def assign_documents(tenants: Ids, sections: Ids) -> Ids:
    """A document is up to DOCUMENT_ROWS rows of one tenant and one section."""
    seen: dict[tuple[int, int], int] = {}
    numbers: dict[tuple[int, int, int], int] = {}
    documents = []
    for group in zip(tenants.tolist(), sections.tolist(), strict=True):
        earlier = seen.get(group, 0)
        seen[group] = earlier + 1
        key = (*group, earlier // DOCUMENT_ROWS)
        documents.append(numbers.setdefault(key, len(numbers)))
    return np.array(documents, np.int64)


def of_glosses(vectors: Matrix) -> Labels:
    """The labels of the first rows of the glosses, given their embeddings."""
    texts = catalog.gloss_rows()[: len(vectors)]
    categories = sentences.categories()
    tenants = assign_tenants(vectors)
    sections = np.array([categories[text] for text in texts], np.int64)
    examples = np.array(['"' in text for text in texts])
    return Labels(tenants, sections, examples, assign_documents(tenants, sections))
