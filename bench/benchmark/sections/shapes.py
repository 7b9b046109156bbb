"""Filters, joins and thresholds as applications write them, under the chosen plan."""

from contextlib import ExitStack

from .. import labels, wire, workload
from ..arrays import Doubles
from ..contenders import FLOOR
from ..labelled_table import LabelledTable
from ..progress import say
from ..trial import Trial
from ..turns import PlannedSearcher, Request, take_turns
from ..workload import Shape

QUERY_SCALE = 0.2

# Each contender has its own tables.
Tables = dict[PlannedSearcher, LabelledTable]


def _request(searcher: PlannedSearcher, table: LabelledTable, shape: Shape) -> Request:
    settings = dict(shape.settings)
    if searcher.contender.engine == "resinfer":
        settings |= shape.resinfer_settings
    calls = [[vector] for vector in wire.vectors(searcher.task.queries)]
    for call, value in zip(calls, shape.values, strict=False):
        call.append(value)
    query = shape.query(table.name, table.documents)
    return Request(query, calls, settings, shape.later_settings)


def _compare(trial: Trial, tables: Tables, shape: Shape, exact: Doubles) -> None:
    entrants = {
        f"{s.contender.name}, {shape.name}": (s, _request(s, table, shape))
        for s, table in tables.items()
    }
    outcomes = take_turns(trial, entrants, same_queries=True)
    shown = []
    for name, (timings, answers) in outcomes.items():
        trial.record(name, timings | workload.score(answers, exact, shape.passing))
        shown.append(f"{entrants[name][0].contender.name} {timings['mean_us']:,.0f} µs")
    say(f"{shape.name}: {', '.join(shown)}")


def side_by_side(trial: Trial) -> None:
    """The floor here is the same tables with no vector index."""
    if trial.data.name != "labelled":
        say("skipped: this set has no labels")
        return
    # An earlier run may have had time for other queries, so it does not compare.
    trial.results.forget_all(trial.section, trial.data.name)
    task = trial.task(scale=QUERY_SCALE)
    exact = workload.exact_distances(task)
    row_labels = labels.of_glosses(trial.data.base)
    databases = trial.workspace.databases

    with ExitStack() as cleanup:
        tables: Tables = {}
        for contender in trial.contenders:
            engine = next(iter(databases)) if contender is FLOOR else contender.engine
            with trial.attempt(contender.name):
                table = LabelledTable(databases[engine], trial.data, row_labels)
                cleanup.callback(table.drop)
                table.load()
                if contender is not FLOOR:
                    table.build(contender)
                searcher = PlannedSearcher(contender, table, task)
                cleanup.callback(searcher.session.close)
                tables[searcher] = table
        next(iter(databases.values())).execute("CHECKPOINT")
        for searcher in tables:
            searcher.warm()
        for shape in workload.shapes(row_labels, exact):
            _compare(trial, tables, shape, exact)
