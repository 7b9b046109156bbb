"""Tells the user, on standard error, what the benchmark is doing."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

REPORT_SECONDS = 10.0
_STARTED = time.monotonic()


def say(message: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - _STARTED), 60)
    print(f"[{minutes:3}:{seconds:02}] {message}", file=sys.stderr, flush=True)


def track(items: Sequence[T], what: str) -> Iterator[T]:
    """Yield the items, saying now and then how many are done."""
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > REPORT_SECONDS:
            say(f"{what}: {done / len(items):.0%}")
            last = time.monotonic()
        yield item
