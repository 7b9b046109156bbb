"""Reads Fashion-MNIST and derives a tenfold copy of it."""

import gzip
from pathlib import Path

import numpy as np

from .arrays import Matrix

FASHION = Path("/usr/share/datasets/fashion-mnist")
SIDE = 28
IDX_HEADER_BYTES = 16
SHIFTS = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))


def fashion(part: str) -> Matrix:
    """The "train" or "t10k" images, a row each, with pixels from 0 to 255."""
    path = FASHION / f"{part}-images-idx3-ubyte.gz"
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing: install dataset-fashion-mnist")
    raw = gzip.decompress(path.read_bytes())
    pixels = np.frombuffer(raw, np.uint8, offset=IDX_HEADER_BYTES)
    return pixels.reshape(-1, SIDE * SIDE).astype(np.float32)


def shifted_and_mirrored(images: Matrix) -> Matrix:
    """Each image and its mirror, in place and moved a pixel each way, shuffled."""
    padded = np.pad(images.reshape(-1, SIDE, SIDE), ((0, 0), (1, 1), (1, 1)))
    variants = [
        source[:, 1 + down : 1 + down + SIDE, 1 + right : 1 + right + SIDE]
        for source in (padded, padded[:, :, ::-1])
        for down, right in SHIFTS
    ]
    result = np.empty((len(variants) * len(images), SIDE * SIDE), np.float32)
    places = np.random.default_rng(0).permutation(len(result))
    for rows, variant in zip(np.split(places, len(variants)), variants, strict=True):
        result[rows] = variant.reshape(len(images), -1)
    return result
