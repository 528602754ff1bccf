"""Open whatever holds the data, and give its cells as a table."""

import re
from typing import Any

from lifedist_pymc.errors import DataError
from lifedist_pymc.io import formats
from lifedist_pymc.io.contents import contents, decode
from lifedist_pymc.io.delimited import parse_text
from lifedist_pymc.io.frames import from_frame, from_memory
from lifedist_pymc.io.table import Layout, Table
from lifedist_pymc.io.workbooks import from_workbook

_WORKBOOKS = ("xlsx", "xls")


def open_table(source: Any, layout: Layout, encoding: str | None, sheet: Any) -> Table:
    if (table := from_memory(source)) is not None:
        return table
    origin, raw = contents(source)
    kind = formats.format_of(raw if isinstance(raw, bytes) else raw[:200].encode(errors="replace"))
    if kind in formats.NOT_READ:
        raise DataError(
            f"{origin} is in {kind} format, which is not read. {formats.NOT_READ[kind]}"
        )
    if sheet is not None and kind not in _WORKBOOKS:
        raise DataError(f"{origin} is not a workbook, so sheet= does not apply.")
    if kind is None or isinstance(raw, str):
        return _from_text(raw, origin, layout, encoding)
    try:
        if kind in _WORKBOOKS:
            return from_workbook(raw, kind, origin, layout, sheet)
        return from_frame(formats.as_frame(raw, kind, origin), origin)
    except ImportError as error:
        raise DataError(
            f"{origin} is in {kind} format, which needs {error.name}. Install that with "
            f"pip install {error.name}, or save the file as CSV."
        ) from None


def _from_text(raw: str | bytes, origin: str, layout: Layout, encoding: str | None) -> Table:
    text, guessed = (raw, False) if isinstance(raw, str) else decode(raw, origin, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or "\x1f" in text or re.search("[\x01-\x08]", text[:4096]):
        raise DataError(
            f"{origin} is neither text nor in a format that is read (Excel, Parquet, Feather, "
            "Stata, SPSS or SAS). Export it as CSV; or, if it is text, give its encoding=."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    table = parse_text(text, origin, layout)
    table.encoding_guessed = guessed
    return table
