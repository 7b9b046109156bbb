"""What target_recall promises: at each depth, under filters, and for each operator."""

from dataclasses import replace

from ..contenders import Contender
from ..dataset import METRICS, Filter
from ..progress import track
from ..results import Record
from ..sql_search import PREPARED, IndexSearcher, search_query, timed_pass
from ..statement import Statement
from ..sweep import measure
from ..trial import Trial

TARGETS = (0.9, 0.97, 0.99)
# For each k, the multiple of the usual queries: a small k gives a noisier recall.
QUERY_SCALES = {1: 4.0, 10: 2.0, 100: 0.4}
FILTERS = tuple(
    Filter(attribute, share)
    for attribute in ("random", "correlated")
    for share in (0.1, 0.01, 0.001)
)
EXACT_QUERY_SCALE = 0.04


def at_targets(searcher: IndexSearcher, limit: float) -> list[Record]:
    """A point for each target, from one pass of at most `limit` seconds."""
    labels = {"k": searcher.task.k, "filter": str(searcher.task.where or "none")}
    return [measure(searcher, target, limit).summary() | labels for target in TARGETS]


def _cells(trial: Trial, filters: tuple[Filter | None, ...], limit: float) -> None:
    cases = [(where, k) for where in filters for k in QUERY_SCALES]

    def cells(contender: Contender) -> Record:
        points = []
        for where, k in track(cases, contender.name):
            task = trial.task(k, where, QUERY_SCALES[k])
            searcher = trial.workspace.index_searcher(contender.by_target(), task)
            searcher.warm()
            points += at_targets(searcher, limit)
        return {"points": points}

    trial.each(cells)


def recall(trial: Trial) -> None:
    _cells(trial, (None,), trial.budget.seconds)


def filtered_recall(trial: Trial) -> None:
    _cells(trial, FILTERS, trial.budget.seconds / 2)


def exact(trial: Trial) -> None:
    """target_recall = 1 against a sequential scan."""

    def against_sequential(contender: Contender) -> Record:
        task = trial.task(scale=EXACT_QUERY_SCALE)
        searcher = trial.workspace.index_searcher(contender.by_target(), task)
        searcher.warm()
        table = searcher.table
        table.offer_only()
        statement = Statement(
            table.database.connection, search_query(table, task), PREPARED
        )
        scanned = timed_pass(statement, searcher.calls, 2 * trial.budget.seconds)
        count = len(scanned.answers)
        indexed = searcher.run(1, count)
        pairs = zip(scanned.answers, indexed.answers, strict=True)
        return {
            "queries": count,
            "identical": sum(left == right for left, right in pairs),
            "recall": float(task.recalls(indexed.answers).mean()),
            "index_us": sum(indexed.seconds) / count * 1e6,
            "sequential_us": sum(scanned.seconds) / count * 1e6,
        }

    trial.each(against_sequential)


def operators(trial: Trial) -> None:
    """The defaults under each operator class, on the same rows."""

    def each_metric(contender: Contender) -> Record:
        trial.workspace.table(contender.engine, trial.data)
        searchers: list[IndexSearcher] = []
        for metric in METRICS:
            task = trial.task(data=replace(trial.data, metric=metric))
            searchers.append(trial.workspace.index_searcher(contender, task))
            searchers[-1].warm()
        points = trial.settle(measure(searcher, 0) for searcher in searchers)
        return {
            metric: point | {"scan": searcher.statistics(0), "build": searcher.build}
            for metric, searcher, point in zip(METRICS, searchers, points, strict=True)
        }

    trial.each(each_metric)
