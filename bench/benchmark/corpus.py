"""Collects English sentences and definitions from Debian's dictionaries and manuals."""

import gzip
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from . import manuals, sentences

DICTIONARIES = Path("/usr/share/dictd")
# Manuals beyond those of the questions, each with its pages under manuals.SHARE.
HTML_MANUALS = {
    "erlang-doc": "doc/erlang-doc/**/*.html",
    "openjdk-17-doc": "doc/openjdk-17-jre-headless/api/**/*.html",
    "qtbase5-doc-html": "qt5/doc/**/*.html",
}
KERNEL_PAGES = "doc/linux-doc-*/html/_sources/**/*.rst.txt"
# Fewer words are mostly labels and cross-references; more are mostly lists.
WORD_COUNTS = range(4, 81)
# Tables, code and formulas have a smaller share of letters and spaces than this.
MIN_LETTER_SHARE = 0.8

_WORD = re.compile(r"[A-Za-z]{2,}")
_SENTENCE_END = re.compile(r"(?<=[a-z)\"]{2}[.?!])\s+(?=[A-Z\"])")
# Etymologies and labels, pronunciations, parts of speech, and a quotation's source.
_ANNOTATION = re.compile(r"\[[^\]]*\]|\\[^\\]*\\|<[^>]*>|--[A-Z].*|^\d+\. ")


def _dictionary(name: str) -> str:
    path = DICTIONARIES / f"{name}.dict.dz"
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing: install dict-{name}")
    return gzip.decompress(path.read_bytes()).decode(errors="replace")


def _pages(package: str, pattern: str) -> list[Path]:
    paths = sorted(filter(Path.is_file, manuals.SHARE.glob(pattern)))
    if len(paths) < manuals.MIN_PAGES:
        raise FileNotFoundError(f"a manual is missing: install {package}")
    return paths


def _paragraphs(text: str) -> Iterator[str]:
    return (" ".join(block.split()) for block in re.split(r"\n\s*\n", text))


def _unannotated(text: str) -> str:
    return " ".join(re.sub(r"[{}]", "", _ANNOTATION.sub("", text)).split())


def _translations(dictionary: str) -> Iterator[str]:
    """The English of a FreeDict dictionary: what follows a headword or an example."""
    pattern = r'(?:^\S.* /.*/.*\n|^ +".*"  - )(.*)'
    return (match[1] for match in re.finditer(pattern, dictionary, re.MULTILINE))


def _passages() -> Iterator[str]:
    for name in ("gcide", "foldoc", "jargon"):
        yield from map(_unannotated, _paragraphs(_dictionary(name)))
    yield from map(_unannotated, _translations(_dictionary("freedict-deu-eng")))
    for gloss in sentences.glosses():
        yield from (part.strip('" ') for part in gloss.split('; "'))
    for page in manuals.pages():
        yield from page.paragraphs
    for package, pattern in HTML_MANUALS.items():
        for path in _pages(package, pattern):
            yield from manuals.read_page(path).paragraphs
    for path in _pages("linux-doc", KERNEL_PAGES):
        if "translations" not in path.parts:
            yield from _paragraphs(path.read_text(encoding="utf-8", errors="replace"))


def distinct_sentences(passages: Iterable[str]) -> list[str]:
    """The sentences that read as prose; of those with the same words, the first."""
    found: dict[str, str] = {}
    for passage in passages:
        for sentence in _SENTENCE_END.split(passage):
            words = _WORD.findall(sentence.lower())
            letters = len(" ".join(words)) / max(1, len(sentence))
            if len(words) in WORD_COUNTS and letters >= MIN_LETTER_SHARE:
                found.setdefault(" ".join(sorted(words)), sentence)
    return sorted(found.values())


def read() -> list[str]:
    return distinct_sentences(_passages())
