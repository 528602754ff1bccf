"""Open whatever holds the data, and give its cells as a table."""

import codecs
import io
import os
import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd

from lifedist_pymc.data import checks
from lifedist_pymc.data.delimited import Layout, parse_text
from lifedist_pymc.data.headers import key_of
from lifedist_pymc.data.table import (
    HEADER_SEARCH,
    Row,
    Table,
    content,
    find_header,
    from_rows,
    is_blank,
    looks_numeric,
    split_header,
    without_header,
)
from lifedist_pymc.errors import DataError
from lifedist_pymc.process import own_warning_filters

MAX_BYTES = 4 * 2**30
_CHUNK = 2**24
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_table(source: Any, layout: Layout, encoding: str | None, sheet: Any) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name if isinstance(source.name, str) else "time")
    if isinstance(source, pd.DataFrame | Mapping):
        return _from_columns(source)
    origin, raw = _contents(source)
    if isinstance(raw, bytes) and raw.startswith(b"PK\x03\x04"):
        return _from_workbook(raw, origin, layout, sheet)
    if sheet is not None:
        raise DataError(f"{origin} is not an xlsx workbook, so sheet= does not apply.")
    text, guessed = (raw, False) if isinstance(raw, str) else _decode(raw, origin, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or "\x1f" in text or re.search("[\x01-\x08]", text[:4096]):
        raise DataError(
            f"{origin} is not text or xlsx. Unpack it if it is compressed; save it as CSV or xlsx "
            "if it is an old or protected workbook; or give its encoding=."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    table = parse_text(text, origin, layout)
    table.encoding_guessed = guessed
    return table


def _from_columns(source: Any) -> Table:
    names, columns = [], []
    given = (
        zip(source, checks.aligned(source), strict=True)
        if isinstance(source, Mapping)
        else source.items()
    )
    for name, values in given:
        names.append(" ".join(map(str, name)) if isinstance(name, tuple) else str(name))
        columns.append(checks.column(values, names[-1]))
        checks.column(columns[-1], names[-1], len(columns[0]))
    return Table(names, columns, attrs=getattr(source, "attrs", {}))


def _contents(source: Any) -> tuple[str, str | bytes]:
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        origin = Path(name).name if isinstance(name, str) else "The text"
        try:
            return origin, _read_limited(source)
        except (OSError, ValueError) as error:
            raise DataError(f"{origin} cannot be read: {error}") from None
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"read_data takes a path, an open file, text or a DataFrame, not a "
            f"{type(source).__name__}. For a list or an array of times, use LifetimeData."
        )
    if isinstance(source, str) and _is_pasted(source):
        return "The text", _read_limited(io.StringIO(source))
    try:
        path = Path(os.path.expanduser(source))
        _check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return path.name, _read_limited(file)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(f"The file {os.fspath(source)[:300]!r} cannot be read: {reason}.") from None


def _is_pasted(text: str) -> bool:
    numbers = re.fullmatch(r"(\w+ *(=|<-) *)?c?(?:[\d\s.,;+\-−eE&|()\[\]{}]|and)*+", text)
    return "\n" in text or (bool(numbers) and not os.path.exists(text))


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"The file is larger than {MAX_BYTES // 2**30} GiB, which is the limit.")


def _read_limited(file: IO[Any]) -> Any:
    chunks, size, lines = [file.read(0)], 0, 0
    while chunk := file.read(_CHUNK):
        feed, carriage = ("\n", "\r") if isinstance(chunk, str) else (b"\n", b"\r")
        size, lines = size + len(chunk), lines + (chunk.count(feed) or chunk.count(carriage))
        _check_bytes(size)
        checks.check_size(lines - HEADER_SEARCH)
        chunks.append(chunk)
    return chunks[0].join(chunks)


def _decode(raw: bytes, origin: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed."""
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if encoding is None and abs(even - odd) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8"), False
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"{origin} is not {encoding} ({error}). Give its encoding=.") from None
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="backslashreplace"), True


def _from_workbook(raw: bytes, origin: str, layout: Layout, sheet: Any) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_bytes(sum(member.file_size for member in archive.infolist()))
        sheets = _sheets(raw)
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise DataError(
            f"{origin} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    title = _chosen_sheet(sheets, sheet, origin)
    rows, origin = sheets[title], f"{origin}, sheet {title!r}"
    header = find_header(rows, layout.wanted)
    if header is None:
        return without_header(rows, origin, layout.flatten)
    names, start = split_header(rows, header)
    if sum(map(bool, names)) == 1 and names[0]:
        table = without_header(rows[start:], origin, layout.flatten)
        table.names = names[:1] if len(table.columns) == 1 else None
        return table
    names += [""] * (max(len(cells) for _, cells in rows) - len(names))
    return from_rows(names, rows[start:], origin)


def _sheets(raw: bytes) -> dict[str, list[Row]]:
    sheets = _cells(raw, computed=False)
    cells = (cell for rows in sheets.values() for row in rows for cell in row)
    if any(isinstance(cell, str) and cell.startswith("=") for cell in cells):
        # A formula with no stored result stays as text, so that it cannot pass for an empty cell.
        for title, rows in _cells(raw, computed=True).items():
            for row, results in zip(sheets[title], rows, strict=True):
                row[:] = [
                    old if new is None else new for old, new in zip(row, results, strict=True)
                ]
    numbered = {title: content(list(enumerate(rows, 1))) for title, rows in sheets.items()}
    return {title: _without_margin(rows) for title, rows in numbered.items()}


def _cells(raw: bytes, computed: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    with own_warning_filters():
        # About styles, which do not matter here.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            sheets[sheet.title] = [
                [
                    "" if cell.value is None and cell.data_type == "str" else cell.value
                    for cell in row
                ]
                for row in sheet.iter_rows()
            ]
        book.close()
    return sheets


def _without_margin(rows: list[Row]) -> list[Row]:
    starts = (next(k for k, cell in enumerate(cells) if not is_blank(cell)) for _, cells in rows)
    margin = min(starts, default=0)
    return [(line, cells[margin:]) for line, cells in rows]


def _chosen_sheet(sheets: dict[str, list[Row]], sheet: Any, origin: str) -> str:
    titles = list(sheets)
    if sheet is None:
        found = [t for t in titles if any(any(map(looks_numeric, row)) for _, row in sheets[t])]
        if not found:
            raise DataError(f"{origin} has no rows of data.")
    else:
        found = [t for t in titles if t == str(sheet)]
        found = found or [t for t in titles if key_of(t) == key_of(str(sheet))]
        found = found or [t for number, t in enumerate(titles, 1) if str(number) == str(sheet)]
    if len(found) != 1:
        raise DataError(
            f"{origin} has the sheets {', '.join(map(repr, titles))}. "
            "Choose one with sheet=, by name or by number from 1."
        )
    return found[0]
