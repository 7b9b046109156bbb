"""The hardware and the software that a run measures."""

import platform
import re
import subprocess
from collections.abc import Mapping
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path

from .server import CORES, EXTENSIONS, MEMORY_MB, Database, Settings

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = ("psycopg", "hnswlib", "faiss-cpu")


def check_server() -> None:
    """Raises unless PG_CONFIG names an installed server that has its headers."""
    script = 'source "$1/common.sh" && source "$1/server.sh" && find_server'
    command = ["bash", "-c", script, "check", str(CHECKOUT / "scripts/lib")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise FileNotFoundError(done.stderr.strip().removeprefix("check: "))


def _processor() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else platform.machine()


def _commit() -> str:
    if not (CHECKOUT / ".git").exists():
        return "unknown"
    command = ["git", "-C", str(CHECKOUT), "describe", "--always", "--dirty"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def describe(databases: Mapping[str, Database], settings: Settings) -> dict[str, str]:
    facts = {
        "date": datetime.now(timezone.utc).date().isoformat(),
        "hardware": f"{_processor()}, {len(CORES)} cores, {MEMORY_MB / 1024:.0f} GB",
        "commit": _commit().strip(),
        "settings": ", ".join(f"{name} = {value}" for name, value in settings.items()),
    }
    for engine, database in databases.items():
        facts["PostgreSQL"] = database.value("SHOW server_version")
        query = "SELECT extversion FROM pg_extension WHERE extname = %s"
        facts[engine] = database.value(query, [EXTENSIONS[engine]])
    for package in PACKAGES:
        for distribution in metadata.distributions(name=package):
            facts[package] = distribution.version
    return facts
