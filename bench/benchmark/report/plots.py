"""Draws throughput against recall."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ..contenders import ALL, LIBRARIES, STRUCTURES
from ..results import Record, Results
from .curves import frontier, select

LOWEST_RECALL = 0.88
PEER_COLOURS = {
    "resinfer": "#08306b",
    "resinfer-ivf": "#2171b5",
    "resinfer-hnsw": "#17becf",
    "pgvector-hnsw": "#d62728",
    "pgvector-ivfflat": "#ff7f0e",
    "hnswlib": "#2ca02c",
    "faiss-hnsw": "#8c8c00",
    "faiss-ivf": "#8c564b",
    "faiss-fastscan": "#9467bd",
}
IN_PROCESS = {contender.name for contender in ALL if contender.engine in LIBRARIES}


def _draw(path: Path, title: str, k: int, curves: Mapping[str, list[Record]]) -> str:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.add_subplot()
    for name, points in curves.items():
        recalls = [point["recall"] for point in frontier(points)]
        rates = [1e6 / point["mean_us"] for point in frontier(points)]
        if name == "floor":
            axes.axhline(rates[0], color="grey", linestyle=":", label="floor of SQL")
            continue
        in_process = name in IN_PROCESS
        axes.plot(
            recalls,
            rates,
            "--" if in_process else "o-",
            markersize=4,
            color=PEER_COLOURS.get(name),
            label=f"{name}, in process" if in_process else name,
        )
    axes.set(
        title=title, xlabel=f"recall@{k}", xlim=(LOWEST_RECALL, 1.002), yscale="log"
    )
    axes.set_ylabel("queries a second, one connection")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
    return f"![{title}]({path.name.replace(' ', '%20')})"


def _peers(by_name: Mapping[str, Record]) -> dict[str, list[Record]]:
    """A curve a contender; ivfflat gets its best number of lists at each recall."""
    curves = {}
    for name in (*PEER_COLOURS, "floor"):
        pattern = f"{name}-*" if name == "pgvector-ivfflat" else name
        if chosen := select(by_name, pattern):
            curves[name] = [p for record in chosen.values() for p in record["points"]]
    return curves


def draw(results: Results) -> Iterator[str]:
    """Write the plots, and yield the Markdown that shows each."""
    for section, k in (("search", 10), ("search100", 100)):
        for data, by_name in results.section(section).items():
            facts = results.content["sets"][data]
            title = (
                f"{data}, {facts['rows']:,} rows of {facts['dimensions']:,} dimensions"
            )
            if curves := _peers(by_name):
                yield _draw(results.directory / f"{data}-{k}.png", title, k, curves)
            for structure in STRUCTURES:
                methods = select(by_name, f"resinfer-{structure}-*")
                curves = {n.rpartition("-")[2]: r["points"] for n, r in methods.items()}
                if curves:
                    path = results.directory / f"{data}-{k}-{structure}.png"
                    yield _draw(path, f"{title}: {structure} by method", k, curves)
