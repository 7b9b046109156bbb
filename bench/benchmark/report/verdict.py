"""One target, what was measured against it, and whether it was met."""

from collections.abc import Callable
from dataclasses import dataclass

from .curves import ROUNDING
from .markdown import times

Format = Callable[[float | None], str]


@dataclass(frozen=True)
class Verdict:
    target: str
    case: str
    required: str
    measured: str
    outcome: str


def _outcome(met: bool | None) -> str:
    return {True: "met", False: "**missed**", None: "not comparable"}[met]


def at_least(
    target: str, case: str, value: float | None, bound: float, show: Format = times
) -> Verdict:
    met = None if value is None else value >= bound - ROUNDING
    return Verdict(target, case, f"≥ {show(bound)}", show(value), _outcome(met))


def at_most(
    target: str, case: str, value: float | None, bound: float, show: Format = times
) -> Verdict:
    met = None if value is None else value <= bound + ROUNDING
    return Verdict(target, case, f"≤ {show(bound)}", show(value), _outcome(met))
