"""The results file: a record per section, data set and contender, saved as it comes."""

import json
from pathlib import Path
from typing import Any

Record = dict[str, Any]


class Results:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.path = directory / "results.json"
        self.content: Record = {"environment": {}, "sets": {}, "sections": {}}
        if self.path.exists():
            self.content = json.loads(self.path.read_text())

    def save(self) -> None:
        self.directory.mkdir(parents=True, exist_ok=True)
        partial = self.path.with_suffix(".partial")
        partial.write_text(json.dumps(self.content, indent=1) + "\n")
        partial.replace(self.path)

    def put(self, section: str, data: str, contender: str, record: Record) -> None:
        sets = self.content["sections"].setdefault(section, {})
        sets.setdefault(data, {})[contender] = record
        self.save()

    def forget(self, section: str, data: str, contender: str) -> None:
        self.content["sections"].get(section, {}).get(data, {}).pop(contender, None)

    def forget_all(self, section: str, data: str) -> None:
        self.content["sections"].get(section, {}).pop(data, None)

    def section(self, section: str) -> dict[str, dict[str, Record]]:
        """The section's records by data set and contender, failures aside."""
        return {
            data: {name: r for name, r in records.items() if "error" not in r}
            for data, records in self.content["sections"].get(section, {}).items()
        }

    def failures(self) -> list[tuple[str, str, str, str]]:
        return [
            (section, data, name, record["error"])
            for section, sets in self.content["sections"].items()
            for data, records in sets.items()
            for name, record in records.items()
            if "error" in record
        ]
