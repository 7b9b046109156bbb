"""The built-in data sets: how each is made, and where it is cached."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import corpus, images, manuals, mixtures, resnet, sentences, token_means
from .arrays import Blocks, Matrix, without_duplicates
from .progress import say

TEXT_QUERIES = 2_000
LABELLED_ROWS = 59_000
MILLION_ROWS = 1_000_000
MILLION_DIMENSIONS = 256
PASSAGES = 25_000
WIDE_ROWS = 30_000
WIDE_QUERIES = 1_000


@dataclass(frozen=True)
class Recipe:
    description: str
    metric: str
    make: Callable[[], tuple[Matrix | Blocks, Matrix]]
    # The set whose rows this one shares, if it differs only in its queries.
    rows_of: str | None = None
    # Whether it is so large that it is made and measured only when named.
    on_request: bool = False


def cache_directory() -> Path:
    path = Path(os.environ.get("RESINFER_CACHE", Path.home() / ".cache/resinfer"))
    path.mkdir(parents=True, exist_ok=True)
    return path


def save_atomically(path: Path, array: np.typing.ArrayLike | Blocks) -> None:
    partial = path.with_suffix(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            if isinstance(array, Blocks):
                array.save(file)
            else:
                np.save(file, array)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def fetch(name: str) -> tuple[Matrix, Matrix]:
    """The rows and the queries of a built-in set, made on first use."""
    recipe = RECIPES[name]
    base, queries = (cache_directory() / f"{name}-{p}.npy" for p in ("base", "queries"))
    if not (base.exists() and queries.exists()):
        say(f"making {name}: {recipe.description}")
        base_vectors, query_vectors = recipe.make()
        if recipe.rows_of is None:
            save_atomically(base, base_vectors)
        elif not base.exists():
            base.symlink_to(f"{recipe.rows_of}-base.npy")
        save_atomically(queries, query_vectors)
    return np.load(base, mmap_mode="r"), np.load(queries)


def _shuffled(texts: list[str]) -> list[str]:
    return [texts[at] for at in np.random.default_rng(0).permutation(len(texts))]


def gloss_rows() -> list[str]:
    """The text of each row of the glosses."""
    return _shuffled(sentences.glosses())[TEXT_QUERIES:]


def _fashion() -> tuple[Matrix, Matrix]:
    return images.fashion("train"), images.fashion("t10k")


def _glosses() -> tuple[Matrix, Matrix]:
    vectors = sentences.embed(_shuffled(sentences.glosses()))
    return vectors[TEXT_QUERIES:], vectors[:TEXT_QUERIES]


def _words() -> tuple[Matrix, Matrix]:
    words = _shuffled(sentences.words())[:TEXT_QUERIES]
    return fetch("glosses")[0], sentences.embed(words)


def _questions() -> tuple[Matrix, Matrix]:
    texts = manuals.read()
    passages = (texts.answers + _shuffled(texts.others))[:PASSAGES]
    questions = _shuffled(texts.questions)
    return sentences.embed(_shuffled(passages)), sentences.embed(questions)


def _labelled() -> tuple[Matrix, Matrix]:
    base, queries = fetch("glosses")
    return base[:LABELLED_ROWS], queries


def _million() -> tuple[Matrix, Matrix]:
    sources = mixtures.project(fetch("glosses")[0], MILLION_DIMENSIONS)
    vectors = mixtures.mix(sources, TEXT_QUERIES + MILLION_ROWS)
    return vectors[TEXT_QUERIES:], vectors[:TEXT_QUERIES]


def _texts() -> tuple[Matrix, Matrix]:
    vectors = without_duplicates(token_means.embed(_shuffled(corpus.read())))
    if len(vectors) < TEXT_QUERIES + MILLION_ROWS:
        raise ValueError(f"the installed packages have only {len(vectors):,} texts")
    return vectors[TEXT_QUERIES:][:MILLION_ROWS], vectors[:TEXT_QUERIES]


def _texts100k() -> tuple[Matrix, Matrix]:
    base, queries = fetch("texts")
    return base[: len(base) // 10], queries


def _texts10m() -> tuple[Blocks, Matrix]:
    return mixtures.multiply(*fetch("texts"), factor=10)


def _fashion600k() -> tuple[Matrix, Matrix]:
    base, queries = _fashion()
    return images.shifted_and_mirrored(base), queries


def _wide() -> tuple[Matrix, Matrix]:
    base, queries = _fashion()
    return resnet.features(base[:WIDE_ROWS]), resnet.features(queries[:WIDE_QUERIES])


RECIPES = {
    "fashion": Recipe("Fashion-MNIST", "l2", _fashion),
    "glosses": Recipe("WordNet glosses by all-MiniLM-L6-v2", "cosine", _glosses),
    "words": Recipe(
        "the glosses, queried by single words", "cosine", _words, "glosses"
    ),
    "questions": Recipe(
        "passages of manuals, queried by the questions of FAQs", "cosine", _questions
    ),
    "labelled": Recipe(
        "glosses with WordNet's categories and derived tenants", "cosine", _labelled
    ),
    "million": Recipe(
        "derived from the glosses by mixing near rows", "cosine", _million
    ),
    "texts": Recipe(
        "sentences of dictionaries and manuals by WordLlama", "cosine", _texts
    ),
    "texts100k": Recipe("the first tenth of the texts", "cosine", _texts100k),
    "texts10m": Recipe(
        "derived from the texts by adding differences of near rows",
        "cosine",
        _texts10m,
        on_request=True,
    ),
    "fashion600k": Recipe(
        "derived from Fashion-MNIST by shifting and mirroring", "l2", _fashion600k
    ),
    "wide": Recipe("ResNet-50 features of Fashion-MNIST images", "cosine", _wide),
}
USUAL_SETS = [name for name, recipe in RECIPES.items() if not recipe.on_request]
