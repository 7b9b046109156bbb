"""The example finds a note by its meaning, within the topic asked for."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "search_sentences.py"


@pytest.mark.parametrize(
    ("topic", "question", "best"),
    [
        ("cooking", "my loaf is flat", "yeast"),
        ("cycling", "my wheel is flat", "punctured"),
        ("cycling", "my loaf is flat and I want lunch", "sandwich"),
    ],
)
def test_example_finds_by_meaning(topic, question, best):
    command = [sys.executable, EXAMPLE, topic, question]
    lines = subprocess.check_output(command, text=True).splitlines()
    assert len(lines) == 3
    assert best in lines[0]
