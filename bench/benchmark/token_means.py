"""Embeds text with WordLlama, a static model: the mean of the vectors of its tokens."""

from collections.abc import Sequence
from importlib.metadata import distribution

import numpy as np

from .arrays import Matrix, normalize
from .progress import track

# The package is only read: importing it would set up logging for the whole process.
TOKENIZER = "wordllama/tokenizers/l2_supercat_tokenizer_config.json"
WEIGHTS = "wordllama/weights/l2_supercat_256.safetensors"
BATCH = 10_000


def embed(texts: Sequence[str]) -> Matrix:
    """Unit embeddings, in the order of the texts."""
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    package = distribution("wordllama")
    tokenizer = Tokenizer.from_file(str(package.locate_file(TOKENIZER)))
    tokenizer.no_padding()
    weights = load_file(str(package.locate_file(WEIGHTS)))["embedding.weight"]
    weights = weights.astype(np.float32)

    result = np.empty((len(texts), weights.shape[1]), np.float32)
    for start in track(range(0, len(texts), BATCH), "embedding text"):
        batch = list(texts[start : start + BATCH])
        encodings = tokenizer.encode_batch_fast(batch, add_special_tokens=False)
        sums = [weights[encoding.ids].sum(axis=0) for encoding in encodings]
        result[start : start + BATCH] = normalize(np.array(sums))
    return result
