"""Split text into a table: delimited with a header, or bare numbers."""

import csv
import io
import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lifedist_pymc.data import checks
from lifedist_pymc.data.cells import decimal_shown, readings
from lifedist_pymc.data.headers import UNITS, heading
from lifedist_pymc.data.table import (
    HEADER_SEARCH,
    Row,
    Table,
    content,
    find_header,
    from_rows,
    known_names,
    split_header,
    width,
    without_header,
)
from lifedist_pymc.errors import DataError
from lifedist_pymc.process import own_warning_filters

_SEPARATORS = (";", "\t", ",", "|", " ")
# Stands for "one cell on each line". It occurs in no text that gets this far.
_NO_SEPARATOR = "\x1f"
_HEAD_LINES = 5 * HEADER_SEARCH
# Before 3.1, pandas gets the last digit of a float right only when asked to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True)
class Layout:
    """What the user has said about a file's form."""

    sep: str | None
    decimal: str | None
    wanted: frozenset[str]
    flatten: bool | None


def parse_text(text: str, origin: str, layout: Layout) -> Table:
    *lines, _ = text.split("\n", _HEAD_LINES)
    large = len(lines) == _HEAD_LINES
    head = "\n".join(lines) if large else text
    sep = layout.sep or _separator(head, layout.wanted)
    rows = content(_split(head, sep or _NO_SEPARATOR))
    header = find_header(rows, layout.wanted)
    names, start = (None, 0) if header is None else split_header(rows, header)
    body = rows[start:]
    first_line = rows[start - 1][0] + 1 if start else 1
    if sep is None and (layout.flatten or not _one_value_a_line(body, names, layout)):
        return _bare_numbers(text, first_line, origin, layout)
    sep = sep or _NO_SEPARATOR
    table = None
    if large and body:
        table = _with_pandas(text, sep, names, body, origin, layout.decimal)
    if table is None:
        body = [row for row in content(_split(text, sep, origin)) if row[0] >= first_line]
        table = from_rows(names, body, origin)
    table.point_may_group = sep == ";"
    return table


def _split(text: str, sep: str, origin: str | None = None) -> list[Row]:
    """Numbered rows. With an `origin`, faults in the quoting are errors."""
    lines = text.split("\n")
    if sep == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if sep == _NO_SEPARATOR:
        return [(i, [_unquoted(line)]) for i, line in enumerate(lines, 1)]
    # The marker shows whether a quote is still open at the end.
    source = [*(line + "\n" for line in lines), _NO_SEPARATOR]
    reader = csv.reader(source, delimiter=sep, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error:
        rows.append((line, []))
    if origin and rows[-1][1] != [_NO_SEPARATOR]:
        raise DataError(f"{origin}, line {rows[-1][0]}: a quotation mark is never closed.")
    return rows[:-1]


def _unquoted(line: str) -> str:
    """The only cell of a line, without the empty ones that a spreadsheet adds."""
    cell = line.strip().strip(" \t;,|")
    if re.match(r"\s*,\d", line):
        cell = "," + cell
    if line.strip() == '""':
        return "NA"
    return cell[1:-1] if re.fullmatch('"[^"]*"', cell) else cell


def _separator(head: str, wanted: frozenset[str]) -> str | None:
    """The separator under which the text has a header of several names, if there is one."""
    scores = {}
    for sep in _SEPARATORS:
        if sep not in head:
            continue
        rows = content(_split(head, sep))
        header = find_header(rows, wanted)
        if header is None or width(names := rows[header][1]) < 2:
            continue
        known = known_names(names, wanted)
        widths = [width(cells) for _, cells in rows[header + 1 :]] or [width(names)]
        fitting = np.mean([1 < size <= width(names) for size in widths])
        unit_follows = len(names) == 2 and names[1].strip("()[] ").casefold() in UNITS
        if sep == " ":
            # Any title is words with spaces between them, so ask for more.
            roles = {heading(name).role for name in names} - {None, "maybe time", "start", "stop"}
            named = len(roles) > 1 or any(heading(name).key in wanted for name in names)
            accepted = named and np.median(widths) == width(names)
        else:
            prose = sep == "," and ", " in head.split("\n")[rows[header][0] - 1]
            accepted = (known > prose and not unit_follows) or (
                fitting > 0.5 and not (unit_follows and prose and heading(names[0]).role == "time")
            )
        if accepted:
            scores[sep] = (sep != " ", fitting > 0.5, known)
    return max(scores, key=scores.__getitem__, default=None)


def _one_value_a_line(body: list[Row], names: list[str] | None, layout: Layout) -> bool:
    cells = [row[0] for _, row in body]
    values = [cell for cell in cells if readings(cell) or not re.search(r"[\s,;|&]", cell)]
    if any(re.search(r"\d[\s,;|&+]+\d", cell) for cell in set(cells) - set(values)):
        return False
    if not any(readings(cell) for cell in cells):
        return not any(re.search(r"\d[,;|&\t)\]]|[,;|&\t]\d|\d \w$", cell) for cell in cells)
    if layout.flatten is False and names is None and layout.decimal is None:
        return False
    # "12,1" may be a time and a status, and "100 200" two times.
    if any(" " in cell.rstrip("+ ") for cell in values):
        return len(cells) > 1 and (names is not None or any(" " not in c for c in cells[:-1]))
    if layout.decimal is None and any("," in cell for cell in values):
        if len(cells) == 1:
            return names is not None and cells[0].count(",") == 1
        if all(re.fullmatch(r"\d+,[01]", cell) for cell in cells):
            return False
        return names is not None or not all(re.fullmatch(r"\d+,[1-9]\d*", c) for c in cells)
    return True


def _with_pandas(
    text: str, sep: str, names: list[str] | None, body: list[Row], origin: str, decimal: str | None
) -> Table | None:
    """Read a large, regular table quickly. None if it needs a closer look."""
    unrelated = {k for k, name in enumerate(names or []) if heading(name).role in {None, "id"}}
    sample = [cell for _, cells in body for k, cell in enumerate(cells) if k not in unrelated]
    if sep == _NO_SEPARATOR:
        sample = [cells[0] for _, cells in body]
    shown = decimal or (None if sep == "," else decimal_shown(map(readings, sample)))
    size = len(names) if names else max(width(cells) for _, cells in body)
    first_line = body[0][0]
    source = text.split("\n", first_line - 1)[-1].rstrip("\n").encode()
    single = sep == _NO_SEPARATOR
    # Comments, fences, ruled lines, and padding around a lone column, need the careful reader.
    marks = [b"\n#", b"\n`", b"\n--", b"\n==", b"\n-" + sep.encode()]
    marks += [b'"', b";", b"\t", b"|", b",\n", b"\n,"] if single else []
    if shown == sep or any(mark[-1:] in source and mark in source for mark in marks):
        return None
    may_group = shown is None and sep == ";" and re.search(rb"\.\d{3}(?![\d.])", source)
    try:
        with own_warning_filters():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(source),
                sep=r"\s+" if sep == " " else sep,
                header=None,
                names=range(size),
                index_col=False,
                dtype=object if may_group else None,
                decimal=shown or ".",
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=True,
                **_EXACT_FLOATS,
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning):
        return None
    if len(frame) != source.count(b"\n") + 1:
        return None
    filled = frame.notna().to_numpy().any(axis=1)
    columns = [frame[k].to_numpy()[filled] for k in range(size)]
    return Table(names, columns, first_line + np.flatnonzero(filled), origin, shown)


def _bare_numbers(text: str, first_line: int, origin: str, layout: Layout) -> Table:
    """Values as they are pasted from a paper or from code, or a table with no header."""
    body = text.split("\n", first_line - 1)[-1]
    if len(body) > 2 * checks.MAX_ROWS:
        checks.check_size(max(map(body.count, ",; \t")))
    body = re.sub(r"(?m)^[ \t]*#.*$|\\\\|\band\b", "", body)
    body = re.sub(r"\A(\s*)(?:\w+ *(?:=|<-) *)?(?:c?\(|[\[{])", r"\1", body)
    body = re.sub(r"[)\]}]?[.;]?\Z", "", body.rstrip())
    body = re.sub(r"(?<=\d) \+(?!\d)", "+", body).replace('"', "")
    lines = body.split("\n")
    # A comma with no space after it is part of a number if something else parts the numbers.
    spaced = re.search(r"[\d+](,? +|,? *[\t;|&] *)\S", body)
    inside = layout.decimal == "," or (
        spaced and all(readings(token) for token in re.findall(r"[\d.]+(?:,[\d.]+)+", body))
    )
    comma = r",(?!\d)" if inside else ","
    pattern = re.compile(rf"[^\S\t]*(?:[\t;|&]|{comma})[^\S\t]*|[^\S\t]+")
    rows = content([(i, pattern.split(line.strip())) for i, line in enumerate(lines, first_line)])
    flatten = layout.flatten
    if flatten is None and not inside and len(rows) == 1 and readings(body.strip()) and "," in body:
        flatten = False
    ends = [line.rstrip().endswith(",") for line in lines if line.strip()]
    if flatten is None and len(ends) > 1 and all(ends[:-1]) and not ends[-1]:
        flatten = True
    table = without_header(rows, origin, flatten)
    table.point_may_group = ";" in body and len(table.columns) > 1
    return table
