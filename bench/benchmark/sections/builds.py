"""Builds with little memory, and with no workers."""

from operator import itemgetter

from ..contenders import Contender
from ..results import Record
from ..server import Settings
from ..trial import Trial

BUILD_MEMORY_MB = 64


def _build_with(trial: Trial, contender: Contender, settings: Settings) -> Record:
    """Builds with these settings and with the usual ones, in turns.

    The quickest of each counts, since the first pays for touching new shared buffers.
    """
    table = trial.workspace.table(contender.engine, trial.data)
    builds: dict[str, list[Record]] = {"usual": [], "changed": []}
    for _ in range(trial.budget.passes):
        for side, chosen in (("usual", {}), ("changed", settings)):
            index = table.build(contender, settings=chosen)
            table.drop_index(index)
            builds[side].append(index.build)
    return {side: min(made, key=itemgetter("seconds")) for side, made in builds.items()}


def build_memory(trial: Trial) -> None:
    settings = {"maintenance_work_mem": f"{BUILD_MEMORY_MB}MB"}
    trial.each(lambda contender: _build_with(trial, contender, settings))


def parallel_build(trial: Trial) -> None:
    settings = {"max_parallel_maintenance_workers": 0}
    trial.each(lambda contender: _build_with(trial, contender, settings))
