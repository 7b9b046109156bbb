"""The pruning methods: their counters, by pruning_recall, and trained on queries."""

from ..contenders import Contender
from ..progress import say
from ..results import Record
from ..sql_search import IndexSearcher
from ..sweep import Point, measure, sweep
from ..trial import Trial

# Each method runs at the least effort that gives it this recall. One effort would not
# do for all, since a list of longer codes holds fewer rows.
RECALL = 0.98
PRUNING_RECALLS = (0.9, 0.95, 0.97, 0.99, 0.995, 0.999)


def counters(trial: Trial) -> None:
    task = trial.task()
    points: dict[str, Point] = {}
    extras: dict[str, Record] = {}
    for contender in trial.contenders:
        with trial.attempt(contender.name):
            searcher = trial.workspace.index_searcher(contender, task)
            point = sweep(searcher, RECALL)[-1]
            scan = searcher.statistics(point.effort)
            extras[contender.name] = {"scan": scan, "build": searcher.build}
            points[contender.name] = point
    for name, summary in zip(points, trial.settle(points.values()), strict=True):
        trial.record(name, summary | extras[name])


def pruning_recall(trial: Trial) -> None:
    def retrain(contender: Contender) -> Record:
        searcher = trial.workspace.index_searcher(contender, trial.task())
        effort = sweep(searcher, RECALL)[-1].effort
        points = []
        try:
            for share in PRUNING_RECALLS:
                stages = searcher.table.train(
                    searcher.index, trial.data.training, share
                )
                scan = searcher.statistics(effort)
                (point,) = trial.settle([measure(searcher, effort)])
                points.append(
                    point | {"pruning_recall": share, "stages": stages, "scan": scan}
                )
        finally:
            searcher.table.drop_index(searcher.index)  # no longer as it was built
        return {"points": points}

    trial.each(retrain)


def adaptation(trial: Trial) -> None:
    """Recall at the defaults, before and after training on other such queries."""
    if trial.data.training is None:
        say("skipped: this set has no separate queries to train on")
        return

    def before_and_after(contender: Contender) -> Record:
        table = trial.workspace.table(contender.engine, trial.data)
        index = table.index_as_built(contender, trial.data.metric)
        searcher = IndexSearcher(contender, table, index, trial.task(scale=2))
        searcher.warm()
        (before,) = trial.settle([measure(searcher, 0)])
        table.train(index, trial.data.training)
        (after,) = trial.settle([measure(searcher, 0)])
        return {"before": before, "after": after, "info": table.info(index)}

    trial.each(before_and_after)
