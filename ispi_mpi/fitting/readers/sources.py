"""Picks the library for a file by its content."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from ... import arguments
from ...config.encoding import decode
from ...errors import InputError
from .cells import read_columns, read_matrix
from .hdf5 import read_hdf5, read_netcdf
from .igor import binary_waves, read_waves, text_waves
from .selection import Found, Selection
from .text import Lines

LARGEST_FILE = 64 * 2**20
_NETCDF, _ZIP, _OLD_EXCEL = (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A wave starts with its version, in either byte order.
_IGOR = re.compile(rb"[\1\2\3\5\7]\0|\0[\1\2\3\5\7]")
# A spreadsheet is compressed, and takes a minute for this much XML.
_LARGEST_UNPACKED, _MOST_CELLS = 2**28, 10_000_000


def read_file(path: Path, selection: Selection) -> Found:
    """An HDF5 file may have any size, since only the chosen variables are read."""
    source = selection.source
    try:
        if path.exists() and not path.is_file():
            selection.origin.fail(f"{source} is not a file")
        with path.open("rb") as file:
            is_hdf5, size = h5py.is_hdf5(path), path.stat().st_size
            raw = b"" if is_hdf5 or size > LARGEST_FILE else file.read()
    except OSError as error:
        selection.origin.fail(f"cannot read {source}: {error.strerror}")
    if size > LARGEST_FILE and not is_hdf5:
        selection.origin.fail(
            f"{source} has {arguments.format_bytes(size)}, and the limit is "
            f"{arguments.format_bytes(LARGEST_FILE)}: save the part to fit, or use HDF5"
        )
    if raw.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is in Excel's old format: save it as .xlsx or .csv")
    with _as_damage(source):
        if is_hdf5 or raw.startswith(arguments.HDF5_SIGNATURE):
            return read_hdf5(path, selection)
        if raw.startswith(_NETCDF):
            return read_netcdf(path, selection, raw)
        if _IGOR.match(raw):
            return read_waves(binary_waves(raw), selection)
        is_sheet = raw.startswith(_ZIP)
        text = _text_of_sheet(raw, selection) if is_sheet else _text(raw, selection)
        if re.match(r"IGOR\s*\n", text):
            return read_waves(text_waves(text), selection)
    if selection.matrix and selection.columns:
        selection.origin.fail(f"{source} is either a matrix or columns: give one of the two")
    lines = Lines(text, selection, "\t" if is_sheet else "")
    return (
        read_matrix(lines, selection.matrix) if selection.matrix else read_columns(lines, selection)
    )


@contextmanager
def _as_damage(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library, and each layer of a format, has errors of its own
        raise InputError(
            f"{source} is damaged, or in a form that cannot be read ({error})"
        ) from None


def _text(raw: bytes, selection: Selection) -> str:
    # Createc fills its settings up with zero bytes, and so does a crash the end of a file.
    raw = re.sub(rb"\0{8}\0*", b"  ", raw) if bytes(8) in raw else raw
    if encoding := selection.stated("encoding"):
        try:
            text = raw.decode(encoding.text()).removeprefix("\ufeff")
        except (LookupError, UnicodeError) as error:
            encoding.fail(f"cannot read {selection.source} with this encoding: {error}")
    else:
        text = decode(raw, selection.source, ": `encoding` names another one")
    text = text.rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _text_of_sheet(raw: bytes, selection: Selection) -> str:
    """As it would be saved with tabs. Formulas give the values that were saved with them."""
    source = selection.source
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(f"to read {source}, install openpyxl (the extra `excel`)") from None
    parts = zipfile.ZipFile(io.BytesIO(raw)).filelist
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError(f"{source} is no .xlsx file, but another kind of zip file")
    if sum(part.file_size for part in parts) > _LARGEST_UNPACKED:
        raise InputError(f"{source} unpacks to over 256 MB: save the part to fit by itself")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        book = load_workbook(io.BytesIO(raw), data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    chosen = selection.stated("sheet")
    texts = {}
    for sheet in [chosen.choice(sheets)] if chosen else sheets.values():
        if sheet.max_row * sheet.max_column > _MOST_CELLS:
            raise InputError(f"{source} has over {_MOST_CELLS:,} cells: save the part to fit")
        cells = np.array(list(sheet.values), object)
        # A merged cell holds for all of its rows. One that spans columns is a title.
        for own in (own for own in sheet.merged_cells.ranges if own.min_col == own.max_col):
            top, column = own.min_row - 1, own.min_col - 1
            cells[top : own.max_row, column] = cells[top, column]
        text = pd.DataFrame(cells).to_csv(sep="\t", header=False, index=False, lineterminator="\0")
        text = text.replace("\n", " ").replace("\r", "").replace("\0", "\n")
        if re.search(r"(?m)(^|\t)[-+−]?[.,]?\d[\d.,eE+-]*(\t|$)", text):
            texts[sheet.title] = text
    if len(texts) > 1:
        selection.origin.fail(f"{source} has the sheets {', '.join(texts)}: name one as `sheet`")
    return "".join(texts.values())
