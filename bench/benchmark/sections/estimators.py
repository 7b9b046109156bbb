"""How well 32 dimensions rank the rows, with no index and no correction, in NumPy."""

import numpy as np

from ..arrays import Matrix, normalize
from ..progress import say
from ..trial import Trial

DIMENSIONS = 32
K = 100
PCA_SAMPLE = 20_000


def _squared_norms(vectors: Matrix) -> Matrix:
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))


def accuracy(trial: Trial) -> None:
    if trial.data.metric == "ip":
        say("skipped: the estimators are defined for L2 and cosine")
        return
    task = trial.task(k=K, scale=0.2)
    base, queries = trial.data.base, task.queries
    if trial.data.metric == "cosine":
        base, queries = normalize(base), normalize(queries)
    mean = base.mean(axis=0)
    base, queries = base - mean, queries - mean

    random = np.random.default_rng(0)
    sample = base[random.permutation(len(base))[:PCA_SAMPLE]]
    principal = np.linalg.eigh(sample.T @ sample)[1][:, -DIMENSIONS:]
    gaussian = random.standard_normal(principal.shape, np.float32)
    rotation = np.linalg.qr(gaussian)[0]

    # `res` differs from `pca` in using the rows' whole norms.
    for name, axes in (("random", rotation), ("pca", principal), ("res", principal)):
        projected = base @ axes
        norms = _squared_norms(base if name == "res" else projected)
        estimates = norms - 2 * (queries @ axes) @ projected.T
        depth = min(K, len(base))
        answers = estimates.argpartition(depth - 1, axis=1)[:, :depth].tolist()
        trial.record(name, {"recall": float(task.recalls(answers).mean())})
