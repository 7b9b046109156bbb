"""Reads WordNet and embeds its text with all-MiniLM-L6-v2."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .arrays import Matrix, normalize
from .inference import open_model
from .progress import track

WORDNET = Path("/usr/share/wordnet")
MODEL = "Xenova/all-MiniLM-L6-v2"
DIMENSIONS = 384
MAX_TOKENS = 256
# Larger batches feed the matrix products better, until they leave the cache.
BATCH = 64


def _entries(kind: str) -> list[str]:
    if not WORDNET.is_dir():
        raise FileNotFoundError(f"{WORDNET} is missing: install wordnet-base")
    return [
        line
        for part in ("noun", "verb", "adj", "adv")
        for line in (WORDNET / f"{kind}.{part}").read_text().splitlines()
        if not line.startswith(" ")  # the licence is indented
    ]


def categories() -> dict[str, int]:
    """Each gloss with the number of its lexicographer file, such as 5 for animals.

    A gloss that several entries share has the category of the last.
    """
    return {
        line.partition("|")[2].strip(): int(line.split(maxsplit=2)[1])
        for line in _entries("data")
    }


def glosses() -> list[str]:
    """Every distinct gloss, sorted."""
    return sorted(categories())


def words() -> list[str]:
    """Every distinct single-word lemma, sorted."""
    lemmas = {line.partition(" ")[0] for line in _entries("index")}
    return sorted(lemma for lemma in lemmas if lemma.isalpha() and len(lemma) > 2)


def embed(texts: Sequence[str]) -> Matrix:
    """Mean-pooled unit embeddings, in the order of the texts."""
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(MAX_TOKENS)
    session = open_model(hf_hub_download(MODEL, "onnx/model.onnx"))
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(list(texts))]

    # A batch holds texts of one length, so nothing is padded.
    lengths = np.array([len(ids) for ids in tokens])
    groups = [np.flatnonzero(lengths == length) for length in np.unique(lengths)]
    batches = [g[at : at + BATCH] for g in groups for at in range(0, len(g), BATCH)]

    result = np.empty((len(texts), DIMENSIONS), np.float32)
    for rows in track(batches, "embedding text"):
        ids = np.array([tokens[row] for row in rows], np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        result[rows] = session.run(None, inputs)[0].mean(axis=1)
    return normalize(result)
