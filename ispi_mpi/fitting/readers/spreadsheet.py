"""From an .xlsx file to rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from ...errors import InputError
from .numbers import Row, is_number
from .selection import Selection

# A spreadsheet is compressed, and takes a minute for this much XML.
_LARGEST_UNPACKED = 2**28
_MOST_CELLS = 10_000_000


def spreadsheet_rows(raw: bytes, selection: Selection) -> list[Row]:
    """Formulas give the values that were saved with them."""
    source = selection.source
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"to read {source}, install openpyxl (the extra `excel`)") from None
    try:
        if sum(f.file_size for f in zipfile.ZipFile(io.BytesIO(raw)).filelist) > _LARGEST_UNPACKED:
            raise InputError(f"{source} unpacks to over 256 MB: save the part to fit by itself")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if selection.sheet:
                sheets = {"": selection.sheet.choice(sheets)}
            rows_of = {name: _rows(sheet, source) for name, sheet in sheets.items()}
    except InputError:
        raise
    except Exception as error:  # each layer of the format has errors of its own
        raise InputError(f"{source} is no .xlsx file, or is damaged ({error})") from None
    names = [name for name, rows in rows_of.items() if _has_numbers(rows)]
    if len(names) > 1:
        selection.origin.fail(f"{source} has the sheets {', '.join(names)}: name one as `sheet`")
    return rows_of[names[0]] if names else []


def _has_numbers(rows: list[Row]) -> bool:
    return any(is_number(cell) for row in rows for cell in row.cells)


def _rows(sheet: Any, source: str) -> list[Row]:
    sheet.reset_dimensions()
    rows, width = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        if any(cells):
            rows.append(Row(line, cells, cells[0].startswith("#")))
            width = max(width, len(cells))
        if width * len(rows) > _MOST_CELLS:
            raise InputError(f"{source} has over {_MOST_CELLS:,} cells: save the part to fit")
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]
