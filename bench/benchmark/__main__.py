"""The command line."""

import argparse
import os
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import NoReturn

from . import catalog, contenders, dataset, files, keep, report, runner
from .environment import CHECKOUT, check_server
from .kinds import KINDS
from .progress import say
from .results import Results
from .sections import REMOVED, SECTIONS
from .server import DEFAULT_SETTINGS
from .trial import VARIANTS, Budget

FILE_SECTIONS = ("search",)


def _names(
    known: Collection[str], removed: Collection[str] = ()
) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in known and name not in removed:
                choices = ", ".join(known)
                raise argparse.ArgumentTypeError(f'"{name}" is none of: {choices}')
        return [name for name in (*known, *removed) if name in text.split(",")]

    return parse


def _patterns(text: str) -> list[str]:
    for pattern in text.split(","):
        if not contenders.matching([pattern]):
            raise argparse.ArgumentTypeError(f'no contender matches "{pattern}"')
    return text.split(",")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f'"{text}" is not a positive whole number')
    return int(text)


def _seconds(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError(f'"{text}" is not a positive number')
    return float(text)


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f'"{text}" is not of the form name=value')
    return name, value


def _parser() -> argparse.ArgumentParser:
    sections = (
        f"  {name:16} {section.summary} [{', '.join(section.plan)}]"
        for name, section in SECTIONS.items()
    )
    names = (f"  {contender.name}" for contender in contenders.ALL)
    parser = argparse.ArgumentParser(
        prog="bench/run",
        description="Measures resinfer beside its peers, on a throwaway server.",
        epilog="\n".join(["sections:", *sections, "", "contenders:", *names]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "command",
        nargs="?",
        default="measure",
        choices=("measure", "report", "data"),
        help="measure and report (the default), only report, or only make the sets",
    )
    section_names = _names(SECTIONS, REMOVED)
    add("--sections", type=section_names, help="comma-separated; by default all")
    add("--skip", type=section_names, default=[], help="sections to leave out")
    add("--sets", type=_names(catalog.RECIPES), help=", ".join(catalog.RECIPES))
    add("--everywhere", action="store_true", help="run each section on each set")
    add("--contenders", type=_patterns, help="comma-separated names or * patterns")
    add("--file", type=Path, help="your own rows: .npy, .fvecs or HDF5")
    add("--query-file", type=Path, help="their queries; by default rows are held out")
    add("--metric", choices=dataset.METRICS, help="their distance; by default l2")
    add(
        "--kinds",
        type=_names(KINDS),
        default=[],
        help=f"for the section kinds; by default all: {', '.join(KINDS)}",
    )
    add(
        "--metrics",
        type=_names(dataset.METRICS),
        default=[],
        help=f"for that section; by default the set's: {', '.join(dataset.METRICS)}",
    )
    add(
        "--without",
        type=_names(VARIANTS),
        default=[],
        help=f"parts of scale and growth to leave out: {', '.join(VARIANTS)}",
    )
    add("--rows", type=_count, help="use only the first ROWS rows of each set")
    add("--queries", type=_count, default=500, help="queries a point (%(default)s)")
    add("--passes", type=_count, default=3, help="timings of each point (%(default)s)")
    add(
        "--seconds",
        type=_seconds,
        default=1.5,
        help="time after which a point is not timed again (%(default)s)",
    )
    add(
        "--write-rows",
        type=_count,
        default=20_000,
        help="size of the tables that are written to (%(default)s)",
    )
    add(
        "-c",
        dest="settings",
        metavar="NAME=VALUE",
        type=_setting,
        action="append",
        default=[],
        help="a server setting",
    )
    add(
        "--keep",
        metavar="FOLDER",
        type=lambda text: Path(text).resolve(),
        help="keep the peers' indexes there, and use those of earlier runs",
    )
    add(
        "--output",
        type=Path,
        default=CHECKOUT / "bench/results",
        help="folder of results.json, report.md and the plots (bench/results)",
    )
    return parser


def _only_removed(args: argparse.Namespace) -> bool:
    """Whether the sections asked for are all ones that have been removed."""
    wanted = set(args.sections or ()).difference(args.skip)
    return bool(wanted) and wanted.issubset(REMOVED)


def _explain_removed(args: argparse.Namespace) -> None:
    for name, tests in REMOVED.items():
        if name in (args.sections or ()) or name in args.skip:
            say(f'"{name}" is no longer a section: "scripts/test {tests}" checks it')


def _jobs(args: argparse.Namespace) -> Iterator[runner.Job]:
    """Loads each set only when its turn comes."""
    named = args.sections or SECTIONS
    wanted = [name for name in SECTIONS if name in named and name not in args.skip]
    if args.file:
        data = files.read(args.file, args.query_file, args.metric)
        chosen = wanted if args.sections else FILE_SECTIONS
        yield runner.Job(data.head(args.rows), chosen)
    for name in args.sets or ([] if args.file else catalog.USUAL_SETS):
        chosen = [s for s in wanted if args.everywhere or name in SECTIONS[s].plan]
        if chosen:
            yield runner.Job(dataset.built_in(name).head(args.rows), chosen)


def _start_server(args: argparse.Namespace) -> NoReturn:
    """Runs this command again, under a throwaway server."""
    # A missing server is reported before data is made, and bad input before the build.
    check_server()
    if next(_jobs(args), None) is None:
        raise ValueError("no such section runs on those sets; try --everywhere")
    script = CHECKOUT / "scripts/with-server"
    os.execv(script, [str(script), sys.executable, *sys.orig_argv[1:]])


def _measure(args: argparse.Namespace, results: Results) -> int:
    budget = Budget(
        args.queries,
        args.passes,
        args.seconds,
        args.write_rows,
        args.kinds,
        args.metrics,
        args.without,
    )
    settings = {**DEFAULT_SETTINGS, **dict(args.settings)}
    with keep.cluster(args.keep) if args.keep else nullcontext():
        jobs = _jobs(args)
        return runner.run(jobs, args.contenders, budget, settings, results, args.keep)


def main() -> int:
    parser = _parser()
    args = parser.parse_args()
    if not args.file and (args.query_file or args.metric):
        parser.error("--query-file and --metric go with --file")
    if args.command == "measure" and _only_removed(args):
        _explain_removed(args)
        return 0
    try:
        if args.command == "measure" and "RESINFER_PG_CTL" not in os.environ:
            Results(args.output)  # a damaged file is reported before the build
            _start_server(args)
        _explain_removed(args)
        if args.command == "data":
            for name in args.sets or catalog.USUAL_SETS:
                say(f"{name}: {catalog.fetch(name)[0].shape}")
            return 0
        results = Results(args.output)
        failures = _measure(args, results) if args.command == "measure" else 0
        if not results.path.exists():
            raise FileNotFoundError(f"{results.path} is missing: measure first")
        say(f"wrote {report.write(results)}")
    except (OSError, ValueError) as error:
        parser.exit(2, f"{parser.prog}: {error}\n")
    if failures:
        say(f"{failures} measurements failed: see the end of the report")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
