"""Grids of numbers in text, as programs and spreadsheets in any country write them."""

import codecs
import csv
import re
import unicodedata
from collections import Counter

import numpy as np

from prlib.plumbing import checks
from prlib.problem import Array
from prmeasured.findings import Finding
from prmeasured.formats.source import Request, Source, in_memory

Rows = dict[int, list[str]]  # the cells of each line, by its number
NUMBER = re.compile(r"[+-]?((\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
# A spreadsheet's errors, such as #N/A and #DIV/0!, only look like comments.
COMMENT = re.compile(r'(^\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//)|\s#\s).*')
GAPS = ("", "na", "n/a", "#n/a", "null")


def read(request: Request) -> Source:
    limit = 16 * checks.pixel_limit() // 10  # as Python strings, text takes 80 times its size
    if request.path.stat().st_size > limit:
        raise ValueError(
            f"{request.name}: it is too large, as the limit for text is {limit:,} bytes; "
            "save it as .npy and use --crop"
        )
    values, notes = grid(request.name, request.path.read_bytes())
    source = in_memory(request.name, values)
    source.notes += notes
    return source


def grid(name: str, content: bytes) -> tuple[Array, list[Finding]]:
    """The values, and notes on what was passed over. An empty cell becomes NaN."""
    text = unicodedata.normalize("NFKC", _decoded(content))
    text = text.translate({0x2212: "-", 0xFEFF: None, 0x200B: None, 0x1A: None})
    lines = {i: COMMENT.sub("", line) for i, line in enumerate(text.splitlines(), 1)}
    lines = {i: line for i, line in lines.items() if line.strip()}
    separator = _separator(list(lines.values()))
    rows = {i: _cells(line, separator) for i, line in lines.items()}
    notes: list[Finding] = []
    rows = _without_labels(_table(name, rows, notes), notes)
    mark = _decimal_mark(name, rows, separator)
    values = [[_number(name, i, cell, mark) for cell in cells] for i, cells in rows.items()]
    return np.array(values), notes


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:80]:  # UTF-16 without its mark
        big = content[:80:2].count(0) > content[1:80:2].count(0)
        return content.decode("utf-16-be" if big else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:  # digits are the same in every code page
        return content.decode("cp1252", errors="replace")


def _separator(lines: list[str]) -> str | None:
    """The separator of the lines that hold mostly digits. None stands for spaces."""
    numeric = [x.strip() for x in lines if len(re.findall(r"\d", x)) > len(re.findall("[A-z]", x))]
    sample = numeric[len(numeric) // 2 :][:20]
    for separator in ";|\t":
        # After a comma, a tab is only padding.
        if sum(separator in line.replace(",\t", ",") for line in sample) > len(sample) / 2:
            return separator
    spaced = sum(bool(re.search(r'\d"?\s+"?[-+\d]', line)) for line in sample)
    return "," if spaced <= len(sample) / 2 and any("," in line for line in sample) else None


def _cells(line: str, separator: str | None) -> list[str]:
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        if separator
        else line.split()
    )
    return [cell.strip().strip('"') for cell in cells]


def _table(name: str, rows: Rows, notes: list[Finding]) -> Rows:
    """The rows of the grid, without titles above it, remarks below it and blank rows."""

    def numeric(cells: list[str]) -> bool:
        words = sum(not NUMBER.fullmatch(c) and c.lower() not in GAPS for c in cells)
        return sum(map(bool, cells)) + bool(NUMBER.fullmatch(cells[0])) > 2 * words

    widths = Counter(len(cells) for cells in rows.values() if numeric(cells))
    if not widths:
        raise ValueError(f"{name}: it holds no grid of numbers; write one row of pixels a line")
    width = widths.most_common(1)[0][0]
    # "Scan 12 2024" is a title, but a full row with a slip in it must not pass for one.
    inside = [
        i
        for i, cells in rows.items()
        if numeric(cells) and (len(cells) == width or NUMBER.fullmatch(cells[0]))
    ]
    within = {i: cells for i, cells in rows.items() if inside[0] <= i <= inside[-1]}
    table = {i: cells for i, cells in within.items() if any(cells)}
    if skipped := sum(any(cells) for cells in rows.values()) - len(table):
        notes.append(_passed_over(f"lines of text around the grid: {skipped}"))
    for i, cells in table.items():
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"{name}: line {i} has {len(cells)} values but most lines have {width}; "
                "complete it, or start it with # to make it a comment"
            )
    used = [j for j in range(width) if any(cells[j] for cells in table.values())]
    if used[0] or used[-1] < width - 1:
        notes.append(_passed_over("there are empty columns beside the grid"))
    table = {i: cells[used[0] : used[-1] + 1] for i, cells in table.items()}
    blank = [i for i in within if i not in table]
    if blank and any("" in cells[1:] for cells in table.values()):
        raise ValueError(
            f"{name}: line {blank[0]} is either a blank row or a row of unmeasured pixels, "
            "as other cells are empty too; delete it, or write NaN in it"
        )
    return table


def _passed_over(saw: str) -> Finding:
    return Finding(saw, did="that is passed over", check="around_the_grid")


def _without_labels(rows: Rows, notes: list[Finding]) -> Rows:
    """Drop a first row or column that only counts the others, as pandas and ImageJ write them."""

    def counts(cells: list[str]) -> bool:
        runs = ([str(first + k) for k in range(len(cells))] for first in (0, 1))
        return len(cells) >= 4 and cells in runs

    first, top = next(iter(rows.items()))
    if len(rows) > 1 and (counts(top) or (not top[0] and counts(top[1:]))):
        rows = {i: cells for i, cells in rows.items() if i != first}
        notes.append(_passed_over("the first row only numbers the columns"))
    if len(top) > 1 and counts([cells[0] for cells in rows.values()]):
        rows = {i: cells[1:] for i, cells in rows.items()}
        notes.append(_passed_over("the first column only numbers the rows"))
    return rows


def _decimal_mark(name: str, rows: Rows, separator: str | None) -> str:
    """Whether this file's decimal mark is a point or a comma."""
    cells = [(i, cell) for i, row in rows.items() for cell in row]
    comma = any("," in cell for _, cell in cells)
    mark = "," if comma else "."
    marked = [(i, cell) for i, cell in cells if mark in cell]
    grouped = re.compile(rf"-?[1-9]\d?\d?([{mark}]\d\d\d)+([.,]\d+)?")
    # Counts such as 7, 512 and 1,234 may be whole numbers with their thousands marked.
    doubtful = (comma or separator == ";") and 0 < len(marked) < len(cells)
    if doubtful and all(grouped.fullmatch(cell) for _, cell in marked):
        raise ValueError(
            f"{name}: in line {marked[0][0]}, {marked[0][1]} may hold a decimal mark or a "
            "thousands separator; save it without thousands separators, or with more decimals"
        )
    return mark


def _number(name: str, line: int, cell: str, mark: str) -> float:
    if cell.lower() in GAPS:
        return np.nan
    if NUMBER.fullmatch(cell) and not (mark == "," and "." in cell) and cell.count(mark) < 2:
        return float(cell.lower().replace(mark, ".").replace("d", "e"))  # Fortran writes 1.0D+03
    raise ValueError(
        f"{name}: line {line} holds {cell[:30]!r}, which is not a plain number with "
        f"{mark!r} as its decimal mark; correct it, or write NaN for an unmeasured pixel"
    )


READERS = dict.fromkeys([".csv", ".tsv", ".txt", ".dat", ".asc"], read)
