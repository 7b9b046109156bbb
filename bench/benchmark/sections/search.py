"""Recall against latency for every contender, with and without filters."""

from ..dataset import Filter
from ..progress import say, track
from ..searcher import Searcher
from ..sweep import Point, sweep
from ..task import Task
from ..trial import Trial

FILTERS = (Filter("random", 0.1), Filter("random", 0.01))


def compare(trial: Trial, task: Task, suffix: str = "") -> None:
    """Build all, sweep all, then time all again in turns, so that noise is shared."""
    searchers: dict[str, Searcher] = {}
    for contender in trial.contenders:
        name = contender.name + suffix
        with trial.attempt(name):
            searchers[name] = trial.workspace.searcher(contender, task)
    next(iter(trial.workspace.databases.values())).execute("CHECKPOINT")

    curves: dict[str, list[Point]] = {}

    def record(name: str) -> None:
        points = [point.summary() for point in curves[name]]
        trial.record(name, {"build": searchers[name].build, "points": points})

    for name, searcher in searchers.items():
        with trial.attempt(name):
            curves[name] = sweep(searcher)
            record(name)
            shown = (point.summary() for point in curves[name])
            pairs = (f"{p['recall']:.3f} in {p['mean_us']:.0f}" for p in shown)
            say(f"{name}: {', '.join(pairs)} µs")
    for number in range(2, trial.budget.passes + 1):
        for name in track(list(curves), f"pass {number}"):
            if name not in trial.failed:
                with trial.attempt(name):
                    for point in filter(trial.wants_pass, curves[name]):
                        point.repeat()
                    record(name)


def top_10(trial: Trial) -> None:
    compare(trial, trial.task())


def top_100(trial: Trial) -> None:
    compare(trial, trial.task(k=100, scale=0.2))


def filtered(trial: Trial) -> None:
    for where in FILTERS:
        compare(trial, trial.task(where=where, scale=0.2), f", {where}")
