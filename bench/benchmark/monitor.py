"""Watches a backend and its workers while a command runs: memory and phases."""

import re
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path

from .progress import REPORT_SECONDS, say
from .server import Connection, connect

# Finer polling resolves shorter phases, and takes more time from the command.
POLL_SECONDS = 0.04
# Reading smaps walks the page tables, so it is done less often.
SEGMENT_POLL_SECONDS = 1.0
SEGMENT_RESIDENT = re.compile(
    r"/dev/shm/PostgreSQL\.\d+.*?^Pss: +(\d+)", re.DOTALL | re.MULTILINE
)
STATE = """
    SELECT (SELECT phase FROM pg_stat_progress_create_index WHERE pid = %(pid)s),
           ARRAY(SELECT pid FROM pg_stat_get_activity(NULL) WHERE leader_pid = %(pid)s)
"""


@dataclass
class Usage:
    seconds: float = 0.0
    # Growth of private memory and dynamic shared segments; shared buffers aside.
    peak_bytes: int = 0
    workers: int = 0
    phases: dict[str, float] = field(default_factory=dict)


def _proc(pid: int, name: str) -> str:
    try:
        return Path(f"/proc/{pid}/{name}").read_text()
    except (FileNotFoundError, ProcessLookupError):  # a worker that has finished
        return ""


def private_bytes(pid: int) -> int:
    return 1024 * sum(map(int, re.findall(r"RssAnon:\s+(\d+)", _proc(pid, "status"))))


def _segment_bytes(pid: int) -> int:
    return 1024 * sum(map(int, SEGMENT_RESIDENT.findall(_proc(pid, "smaps"))))


def _timed(connection: Connection, command: str) -> float:
    started = time.perf_counter()
    connection.execute(command)
    return time.perf_counter() - started


def watch(connection: Connection, command: str) -> Usage:
    """Run the command, on a connection that has done little else."""
    leader = connection.info.backend_pid
    baseline = private_bytes(leader)
    usage = Usage()
    phases: dict[str, float] = defaultdict(float)
    segments = 0
    # Only the index's own database can name its phases.
    with connect(connection.info.dbname) as observer, ThreadPoolExecutor(1) as pool:
        running = pool.submit(_timed, connection, command)
        polled = reported = segments_polled = time.monotonic()
        try:
            while not wait([running], POLL_SECONDS).done:
                state = observer.execute(STATE, {"pid": leader}, prepare=True)
                phase, workers = state.fetchall()[0]
                pids = {leader, *workers}
                now = time.monotonic()
                if phase is not None:
                    phases[phase.removeprefix("building index: ")] += now - polled
                polled = now
                if len(pids) == 1:
                    segments = 0
                elif now - segments_polled > SEGMENT_POLL_SECONDS:
                    segments, segments_polled = sum(map(_segment_bytes, pids)), now
                if now - reported > 3 * REPORT_SECONDS:
                    say(f"  still at work: {phase or command}")
                    reported = now
                resident = segments + sum(map(private_bytes, pids)) - baseline
                usage.peak_bytes = max(usage.peak_bytes, resident)
                usage.workers = max(usage.workers, len(pids) - 1)
        finally:
            if not running.done():
                connection.cancel()
        usage.seconds = running.result()
    usage.phases = dict(phases)
    return usage
