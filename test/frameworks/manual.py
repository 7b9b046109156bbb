"""Runs the code blocks of docs/frameworks.md."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import psycopg

PAGE = Path(__file__).parents[2] / "docs" / "frameworks.md"
INTRODUCTION = "Frameworks"
HEADING_OR_BLOCK = re.compile(r"^#+ ([^\n]+)|^```(\w+)\n(.*?)^```", re.M | re.S)


def sql(statement, parameters=None):
    """Runs a statement in a new session, and returns any rows."""
    with psycopg.connect(autocommit=True) as db:
        cursor = db.execute(statement, parameters)
        return cursor.fetchall() if cursor.description else None


@dataclass
class Block:
    language: str
    code: str

    def run(self, names=None):
        """Python runs with these globals, or is saved if it starts by naming a file."""
        if self.language == "sql":
            psql = ["psql", "-Xq", "-v", "ON_ERROR_STOP=1"]
            subprocess.run(psql, input=self.code, text=True, check=True)
        elif self.language == "sh":
            subprocess.run(["sh", "-ec", self.code], check=True)
        elif file := re.match(r"# (\S+\.py)\n", self.code):
            save(file[1], self.code)
        else:
            exec(self.code, names)


def save(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(content)


def read_sections():
    """Each heading's blocks.  Tests unpack a whole list, so none is left out."""
    sections = {}
    for heading, language, code in HEADING_OR_BLOCK.findall(PAGE.read_text()):
        if heading:
            blocks = sections[heading] = []
        else:
            blocks.append(Block(language, code))
    return sections


SECTIONS = read_sections()
