"""Reads paragraphs, and the questions that head FAQs, from Debian's manuals."""

import html
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

SHARE = Path("/usr/share")
# In characters. Shorter paragraphs are mostly captions; longer ones are slow to embed.
PASSAGE_LENGTHS = range(80, 301)
# A shorter heading, such as "Why not?", means nothing out of its place.
MIN_QUESTION_WORDS = 3

# Each package, with its pages under SHARE.
PACKAGES = {
    "perl-doc": "perl/*.*.*/pod/perl*.pod",
    "python3-doc": "doc/python3-doc/html/*/*.html",
    "postgresql-doc": "doc/postgresql-doc-*/html/*.html",
    "debian-faq": "doc/debian/FAQ/*.en.html",
}
# Other packages leave a page or two in those folders.
MIN_PAGES = 10


@dataclass(frozen=True)
class Page:
    is_faq: bool
    headings: list[str]
    paragraphs: list[str]


@dataclass(frozen=True)
class Texts:
    """Each list is sorted, and no text appears twice."""

    questions: list[str]
    # The paragraphs of the FAQs, and those of the other pages.
    answers: list[str]
    others: list[str]


def _plain_html(markup: str) -> str:
    text = html.unescape(re.sub(r"<[^>]*>", "", markup))
    return " ".join(text.replace("\N{PILCROW SIGN}", "").split())


def _plain_pod(markup: str) -> str:
    text = re.sub(r"[A-Z]<<+\s+(.*?)\s+>>+", r"\1", " ".join(markup.split()))
    text = text.replace("E<lt>", "&lt;").replace("E<gt>", "&gt;")
    text = re.sub(r"X<[^<>]*>", "", text)  # entries for the index
    replaced = 1
    while replaced:  # codes nest
        text, replaced = re.subn(r"[BCEFILSZ]<([^<>]*)>", r"\1", text)
    return " ".join(html.unescape(text).split())


def read_page(path: Path) -> Page:
    source = path.read_text(encoding="utf-8", errors="replace")
    is_faq = "faq" in f"{path.parent.name}/{path.name}".lower()
    if path.suffix == ".pod":
        blocks = re.split(r"\n\s*\n", source)
        headings = [_plain_pod(b[len("=head1") :]) for b in blocks if b[:5] == "=head"]
        # Commands start with "=", and code is indented.
        prose = [_plain_pod(b) for b in blocks if re.match(r"[^=\s]", b)]
        return Page(is_faq, headings, prose)

    def elements(tag: str) -> list[str]:
        pattern = rf"<{tag}(?:\s[^>]*)?>(.*?)</{tag}>"
        return [_plain_html(inner) for inner in re.findall(pattern, source, re.DOTALL)]

    unnumbered = [re.sub(r"^[\d.]+ ", "", heading) for heading in elements("h[1-4]")]
    return Page(is_faq, unnumbered, elements("p"))


def collect(pages: Iterable[Page]) -> Texts:
    questions: set[str] = set()
    answers: set[str] = set()
    others: set[str] = set()
    for page in pages:
        passages = (text for text in page.paragraphs if len(text) in PASSAGE_LENGTHS)
        (answers if page.is_faq else others).update(passages)
        if page.is_faq:
            questions.update(
                heading
                for heading in page.headings
                if heading.endswith("?") and len(heading.split()) >= MIN_QUESTION_WORDS
            )

    def without_questions(passages: set[str]) -> list[str]:
        """Tables of contents and cross-references repeat the questions."""
        return sorted(
            text
            for text in passages
            if "?" not in text or not any(question in text for question in questions)
        )

    return Texts(
        sorted(questions),
        without_questions(answers),
        without_questions(others - answers),
    )


def pages() -> Iterator[Page]:
    paths = {name: sorted(SHARE.glob(pages)) for name, pages in PACKAGES.items()}
    if missing := [name for name, found in paths.items() if len(found) < MIN_PAGES]:
        raise FileNotFoundError(
            f"manuals are missing from {SHARE}: install {' '.join(missing)}"
        )
    return (read_page(path) for found in paths.values() for path in found)


def read() -> Texts:
    return collect(pages())
