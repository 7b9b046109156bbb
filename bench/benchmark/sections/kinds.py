"""Recall and its price for each kind of query, with no stored training queries."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from ..contenders import Contender
from ..dataset import Dataset, Filter
from ..kinds import KINDS, Kind, under_metric
from ..progress import say
from ..results import Record
from ..sql_search import IndexSearcher
from ..sweep import bracket, measure
from ..table import Index, Table
from ..task import Task
from ..trial import Trial
from .promises import QUERY_SCALES, at_targets

ENGINE = "resinfer"
FILTERS = (Filter("random", 0.1), Filter("correlated", 0.1))


@dataclass
class Subject:
    """An index that is ready to be searched, and what is known of it."""

    table: Table
    index: Index
    facts: Record = field(default_factory=dict)


def _delete(table: Table, index: Index, rows: list[int]) -> Record:
    delete = f"DELETE FROM {table.name} WHERE id IN (SELECT unnest(%s::bigint[]))"
    table.database.execute(delete, [rows])
    table.database.execute(f"VACUUM (INDEX_CLEANUP on, ANALYZE) {table.name}")
    retrained = table.info(index)["generation"] != index.build["info"]["generation"]
    return {"deleted": len(rows), "retrained": retrained}


class Subjects(ExitStack):
    """Makes the tables for one metric. Kinds that change only the queries share one."""

    def __init__(self, trial: Trial, data: Dataset) -> None:
        super().__init__()
        self.workspace = trial.workspace
        self.data = data
        self.has_usual_rows = data.base is trial.data.base
        self._table: Table | None = None

    def _shared_table(self) -> Table:
        if self.has_usual_rows:
            return self.workspace.table(ENGINE, self.data)
        if self._table is None:
            table = self.enter_context(self.workspace.scratch_table(ENGINE, self.data))
            table.load()
            self._table = table
        return self._table

    @contextmanager
    def open(self, contender: Contender, data: Dataset) -> Iterator[Subject]:
        if data.base is self.data.base and data.deleted is None:
            table = self._shared_table()
            yield Subject(table, table.index_as_built(contender, data.metric))
            return
        with self.workspace.scratch_table(ENGINE, data) as table:
            table.load()
            subject = Subject(table, table.build(contender))
            if data.deleted is not None:
                subject.facts = _delete(table, subject.index, data.deleted.tolist())
            yield subject


def _measure(
    trial: Trial, contender: Contender, subject: Subject, data: Dataset
) -> Record:
    structure = subject.index.build["info"]["structure"]
    limit = trial.budget.seconds

    def searcher(task: Task, who: Contender = contender) -> IndexSearcher:
        return IndexSearcher(who, subject.table, subject.index, task)

    subject.table.warm(subject.index)
    points = []
    for k, scale in QUERY_SCALES.items():
        task = trial.task(k, scale=scale, data=data)
        points += at_targets(searcher(task, contender.by_target()), limit)

    task = trial.task(data=data)
    unset = measure(searcher(task), 0)
    around = bracket(searcher(task, contender.by_hand(structure)), unset)
    default, *by_hand = trial.settle([unset, *around])

    filtered = {
        str(where): measure(searcher(trial.task(where=where, data=data)), 0, limit)
        for where in FILTERS
    }
    return subject.facts | {
        "structure": structure,
        "target": subject.index.build["info"]["target_recall"],
        "points": points,
        "default": default,
        "by_hand": {"points": by_hand},
        "filtered": {where: point.summary() for where, point in filtered.items()},
    }


def _one_kind(trial: Trial, subjects: Subjects, kind: Kind) -> None:
    data = None
    for contender in trial.contenders:
        labels = {
            "contender": contender.name,
            "kind": kind.name,
            "metric": subjects.data.metric,
        }
        name = ", ".join(labels.values())
        with trial.attempt(name):
            data = data or kind.derive(subjects.data)
            with subjects.open(contender, data) as subject:
                record = _measure(trial, contender, subject, data)
            trial.record(name, labels | {"held_out": kind.is_held_out(data)} | record)
            say(f"{name}: recall {record['default']['recall']:.3f} at the defaults")


def each_kind(trial: Trial) -> None:
    kinds = [KINDS[name] for name in trial.budget.kinds or KINDS]
    for metric in trial.budget.metrics or [trial.data.metric]:
        with Subjects(trial, under_metric(trial.data, metric)) as subjects:
            for kind in kinds:
                if kind.applies_to(trial.data):
                    _one_kind(trial, subjects, kind)
