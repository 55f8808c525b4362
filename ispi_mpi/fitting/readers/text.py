"""From the bytes of a text file to rows of cells."""

import csv
import re

from ...config.encoding import decode
from ...errors import InputError
from .numbers import Row, is_number, is_text

# Of two that explain a file equally well, the first is taken. The last is any white space.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(?:#+|%|!|//)")
# A cell between spaces: quoted, or a word with the unit that follows it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]*[)\]])?)')
_QTLAB_NAME = re.compile(r"#\s*name:(.*)")
_NANONIS_START = "[DATA]"
_FEWEST_SAMPLED, _LINES_SAMPLED = 8, 60


def text_rows(raw: bytes, source: str) -> tuple[list[Row], str]:
    """The rows that are not blank, and their separator. qtlab's headings become one row."""
    text = decode(raw, source).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{source} is no text, and no .xlsx, netCDF or HDF5 file")
    lines = [pair for pair in enumerate(re.split(r"\r\n?|\n", text), 1) if pair[1].strip()]
    start = next((i for i, (_, line) in enumerate(lines) if line.strip() == _NANONIS_START), -1)
    lines = lines[start + 1 :]
    body = [line for _, line in lines if not _COMMENT.match(line)]
    sample = sample_of(body)
    separator = max(_SEPARATORS, key=lambda separator: _score(sample, separator))
    rows, names = [], []
    for number, line in lines:
        comment = _COMMENT.match(line)
        if comment and (name := _QTLAB_NAME.match(line)):
            names.append(name[1].strip())
        elif any(cells := _cells(line[comment.end() :] if comment else line, separator)):
            rows.append(Row(number, cells, bool(comment)))
    if names:
        rows = [Row(lines[0][0], names, True), *(row for row in rows if not row.is_comment)]
    return rows, separator


def sample_of(lines: list) -> list:
    """Some of the second half, which is data however long the title is."""
    half = lines[-max(len(lines) // 2, _FEWEST_SAMPLED) :]
    return half[:: len(half) // _LINES_SAMPLED + 1]


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or word for quoted, word in _SPACED_CELL.findall(line)]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """Whether it splits off two numbers; then by how much numbers outweigh text."""
    rows = [_cells(line, separator) for line in lines]
    counts = [sum(map(is_number, cells)) for cells in rows]
    words = sum(is_text(cell) for cells in rows for cell in cells)
    splits = 2 * sum(count > 1 for count in counts) > len(rows)
    # A tab or a semicolon between numbers is a separator, whatever the commas and spaces are.
    return splits * (2 if separator in "\t;|" else 1), sum(counts) - 2 * words
