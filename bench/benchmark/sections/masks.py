"""Filters on columns that the index declares, and on others, beside the bare query."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from ..contenders import FLOOR, Contender
from ..faceted_table import DECLARED, FacetedTable
from ..facets import Case, Facets
from ..progress import say
from ..searcher import Pass
from ..table import Index
from ..task import Task
from ..trial import Trial
from ..turns import PlannedSearcher, Request, take_turns

SETS = ("labelled", "million")
QUERY_SCALE = 0.2


class SharingSearcher(PlannedSearcher):
    """Shares its table, whose other vector indexes it hides during its turn."""

    table: FacetedTable

    def __init__(
        self, contender: Contender, table: FacetedTable, task: Task, index: Index | None
    ) -> None:
        super().__init__(contender, table, task)
        self.index = index

    def prepare(self, request: Request) -> None:
        self.table.offer(self.index)
        super().prepare(request)

    def run(
        self, effort: float, count: int | None = None, limit: float = math.inf
    ) -> Pass:
        self.table.offer(self.index)
        if self.index:
            # Hiding an index leaves plans cached, but makes backends forget its model.
            self.statement.run(self.calls[-1:])
        return super().run(effort, count, limit)


@dataclass
class Field:
    """The searchers, by what they run."""

    bare: list[SharingSearcher] = field(default_factory=list)
    declared: list[SharingSearcher] = field(default_factory=list)
    undeclared: list[SharingSearcher] = field(default_factory=list)


def _enter(trial: Trial, facets: Facets, task: Task, cleanup: ExitStack) -> Field:
    """Loads one table for each engine, and builds the contenders' indexes on it."""
    databases = trial.workspace.databases
    tables: dict[str, FacetedTable] = {}
    entered = Field()

    def searchers(
        contender: Contender, columns: Sequence[str] = ()
    ) -> Iterator[SharingSearcher]:
        """Any number of them, on one new index."""
        engine = next(iter(databases)) if contender is FLOOR else contender.engine
        if engine not in tables:
            table = FacetedTable(databases[engine], facets)
            cleanup.callback(table.drop)
            table.load()
            tables[engine] = table
        table = tables[engine]
        index = None if contender is FLOOR else table.build(contender, columns=columns)
        while True:
            searcher = SharingSearcher(contender, table, task, index)
            cleanup.enter_context(closing(searcher.session))
            yield searcher

    for contender in trial.contenders:
        ours = contender.engine == "resinfer"
        with trial.attempt(contender.name):
            plain = searchers(contender)
            entered.undeclared.append(next(plain))
            if ours:
                entered.bare.append(next(plain))
        if ours:
            with trial.attempt(f"{contender.name} with columns"):
                entered.declared.append(next(searchers(contender, DECLARED)))
    next(iter(databases.values())).execute("CHECKPOINT")
    return entered


def _compare(
    trial: Trial, facets: Facets, entered: Field, case: Case, bare: Case
) -> None:
    """A record of ours also holds the time of the bare query in the same turns."""

    def name_of(searcher: SharingSearcher, suffix: str = "") -> str:
        return f"{searcher.contender.name}, {case.name}{suffix}"

    def entrant(searcher: SharingSearcher, of: Case) -> tuple[PlannedSearcher, Request]:
        return searcher, Request(of.query(searcher.table.name), of.calls())

    searchers = entered.declared if case.declared else entered.undeclared
    if not searchers:
        return
    entrants = {name_of(s): entrant(s, case) for s in searchers}
    if case is not bare:
        entrants |= {name_of(s, " (bare)"): entrant(s, bare) for s in entered.bare}
    outcomes = take_turns(trial, entrants, same_queries=False)

    shown = []
    for searcher in searchers:
        if outcome := outcomes.get(name_of(searcher)):
            timings, answers = outcome
            record = timings | facets.score(case, answers)
            if case.declared or case.conditions:
                record["against"] = "bare" if case.declared else "rivals"
            if beside := outcomes.get(name_of(searcher, " (bare)")):
                record["bare_us"] = beside[0]["mean_us"]
            trial.record(name_of(searcher), record)
            shown.append(f"{searcher.contender.name} {timings['mean_us']:,.0f} µs")
    say(f"{case.name}: {', '.join(shown)}")


def beside_bare(trial: Trial) -> None:
    """The floor here is the same table with no vector index."""
    if trial.data.name not in SETS:
        say(f"skipped: this section is for {' and '.join(SETS)}")
        return
    # Ratios hold only between times that were taken in turns.
    trial.results.forget_all(trial.section, trial.data.name)
    task = trial.task(scale=QUERY_SCALE)
    say("deriving the columns and the filters")
    facets = Facets(trial.data)
    cases = list(facets.cases(task.count))

    with ExitStack() as cleanup:
        entered = _enter(trial, facets, task, cleanup)
        for searcher in (*entered.bare, *entered.declared, *entered.undeclared):
            searcher.warm()
        for case in cases:
            _compare(trial, facets, entered, case, cases[0])
