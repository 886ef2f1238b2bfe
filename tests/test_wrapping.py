"""Markdown prose is wrapped at the width of the code, in the docs and in the notebooks."""

import re

import nbformat
import pytest

from prlib.lab import NOTEBOOKS, ROOT

markdown_it = pytest.importorskip("markdown_it", reason="it needs the site extra")

WIDTH = 100
PARSER = markdown_it.MarkdownIt("commonmark").enable("table")
FILES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *NOTEBOOKS.glob("*.ipynb")]
UNBREAKABLE = r"!\[[^]]*\]|\]\([^)]*\)|https?://\S+"  # a picture's text, and any address


def too_long(text):
    """Lines of paragraphs. Tables, headings, code, displayed maths and links may run over."""
    lines = text.split("\n")
    paragraphs = (lines[slice(*t.map)] for t in PARSER.parse(text) if t.type == "paragraph_open")
    prose = (line for paragraph in paragraphs if "$$" not in paragraph[0] for line in paragraph)
    return [line for line in prose if len(re.sub(UNBREAKABLE, "", line)) > WIDTH]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("{}", 1),
        ("- a\n  {0}\n\n> {0}", 2),
        ("| a |\n|---|\n| {0} |\n\n```\n{0}\n```\n\n$${0}$$\n\n![{0}](a.png)", 0),
    ],
)
def test_only_prose_counts(text, count):
    assert len(too_long(text.format("word " * 21))) == count


@pytest.mark.parametrize("path", sorted(FILES), ids=lambda path: path.relative_to(ROOT).as_posix())
def test_prose_is_wrapped(path):
    texts = [path.read_text("utf-8")]
    if path.suffix == ".ipynb":
        texts = [c.source for c in nbformat.reads(texts[0], 4).cells if c.cell_type == "markdown"]
    assert [line for text in texts for line in too_long(text)] == []
