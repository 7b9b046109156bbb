"""The passages and questions that are read from manuals."""

from pathlib import Path

import pytest
from benchmark import manuals

PROSE = "words that make a paragraph long enough to be a passage, and some to spare."


def test_questions_head_the_faqs_and_are_in_no_passage(tmp_path: Path) -> None:
    pages = {
        "perlfaq1.pod": "=head2 How do I use C<< $a->b >>?\nX<index>\n\n"
        f"Use B<C<this>>\nE<lt>wayE<gt>, in {PROSE}\n\n    code, not {PROSE}\n\n"
        "=head2 Why not?\n\n=head2 Not a question at all\n\nToo short.\n",
        "faq.html": '<h2 id="a">1.2.&#160;What is <b>Debian</b>?<a>¶</a></h2>'
        f"<p>See What is Debian? for {PROSE}</p><pre>Code, not {PROSE}</pre>"
        f'<p class="x">Salt &amp;\n pepper, {PROSE}</p>',
        "guide.html": f"<h2>Is this a FAQ?</h2><p>Other {PROSE}</p><p>{PROSE * 9}</p>"
        f"<p>Salt &amp; pepper, {PROSE}</p>",
    }
    folder = tmp_path / "pages"
    folder.mkdir()
    for name, source in pages.items():
        (folder / name).write_text(source, encoding="utf-8")
    texts = manuals.collect(map(manuals.read_page, folder.iterdir()))
    assert texts.questions == ["How do I use $a->b?", "What is Debian?"]
    assert texts.answers == [f"Salt & pepper, {PROSE}", f"Use this <way>, in {PROSE}"]
    assert texts.others == [f"Other {PROSE}"]


def test_just_the_missing_packages_are_named(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(manuals, "SHARE", tmp_path)
    for folder, pages in (("doc/debian/FAQ", 17), ("doc/postgresql-doc-15/html", 1)):
        (tmp_path / folder).mkdir(parents=True)
        for page in range(pages):
            (tmp_path / folder / f"{page}.en.html").touch()
    with pytest.raises(OSError, match=r"install perl-doc python3-doc postgresql-doc$"):
        manuals.read()
