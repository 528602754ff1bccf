"""A table of raw cells, and where its header is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lifedist_pymc.data import checks
from lifedist_pymc.data.headers import UNITS, heading, key_of, tidy
from lifedist_pymc.errors import DataError

# A line number, and the cells on that line.
type Row = tuple[int, list[Any]]

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "*", "?"}
)
HEADER_SEARCH = 200
_NUMERIC = re.compile(r"[\W_]*\d[\W\d_]*([^\W\d]{1,2}[\W\d_]*)?|[+-]?inf(inity)?|#[A-Z/0]+[!?]")


@dataclass
class Table:
    """`names` is None without a header; `lines` is None for a DataFrame."""

    names: list[str] | None
    columns: list[np.ndarray]
    lines: np.ndarray | None = None
    origin: str = ""
    # The decimal mark that the table shows, and whether a point may be grouping thousands.
    decimal: str | None = None
    point_may_group: bool = False
    encoding_guessed: bool = False
    attrs: dict[Any, Any] = field(default_factory=dict)

    def locate(self, error: DataError) -> DataError:
        """The same error, with the file and the line of the row that it names."""
        if self.lines is None:
            return error
        if match := re.match(r"Data row (\d+): ", str(error)):
            row, problem = int(match[1]), str(error)[match.end() :]
            return DataError(
                f"{self.origin}, line {self.lines[row - 1]} (data row {row}): {problem}"
            )
        return DataError(f"{self.origin}: {error}")


def is_blank(cell: Any) -> bool:
    return not tidy(cell) if isinstance(cell, str) else checks.is_missing(cell)


def looks_numeric(cell: Any) -> bool:
    """A number, or a slip in typing one: never a heading."""
    if isinstance(cell, str):
        return len(cell) < 100 and bool(_NUMERIC.fullmatch(cell.strip()))
    return not is_blank(cell)


def width(cells: Sequence[Any]) -> int:
    end = len(cells)
    while end and is_blank(cells[end - 1]):
        end -= 1
    return end


def content(rows: list[Row]) -> list[Row]:
    """Without empty rows, comments, ruled lines and code fences."""
    return [row for row in rows if width(row[1]) and not _is_decoration(row[1])]


def _is_decoration(cells: list[Any]) -> bool:
    first = cells[0] or ""
    if not isinstance(first, str) or first[:1].isalnum():
        return False
    if re.match(r"\s*#+\s+[^\W\d]", first):
        return not any(map(looks_numeric, cells[1:])) and not _names_time(cells[1:])
    text = " ".join(str(cell).strip() for cell in cells if not is_blank(cell))
    return bool(re.fullmatch(r"```\w*|[-=_:|+ ]{3,}", text))


def _names_time(cells: list[Any]) -> bool:
    return any(isinstance(cell, str) and heading(cell).role in {"time", "event"} for cell in cells)


def is_data(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    if any(map(looks_numeric, filled)):
        return True
    if all(cell.strip().casefold() in MISSING_WORDS for cell in filled):
        return True
    if len(filled) > 1:
        return False
    # A line that has not been split. It is no title if it is mostly numbers.
    words = re.findall(r"[^\s,;=()\[\]]+", filled[0][:1000])
    numbers = sum(word[0].isdigit() or looks_numeric(word) for word in words)
    mostly = 2 * numbers >= len(words) > 0 and (numbers > 1 or words[0][0].isdigit())
    return mostly or bool(re.search(r"[,;\t]\d", filled[0]))


def known_names(cells: list[Any], wanted: frozenset[str]) -> int:
    """How many cells are names that the reader knows or that the user asked for."""
    headings = [heading(cell) for cell in cells if isinstance(cell, str) and cell.strip()]
    return sum(h.role is not None or bool({h.key, key_of(h.text)} & wanted) for h in headings)


def find_header(rows: list[Row], wanted: frozenset[str]) -> int | None:
    """The position of the header among rows that all have content. Above it is a title."""
    block: list[int] = []
    candidates: list[tuple[bool, int, int]] = []
    for position, (_, cells) in enumerate(rows[:HEADER_SEARCH]):
        filled = [cell for cell in cells if not is_blank(cell)]
        if not is_data(cells) or (not candidates and known_names(cells, wanted) > 1):
            block.append(position)
            continue
        for above in block:
            names = rows[above][1]
            fits = sum(not is_blank(name) for name in names) >= min(len(filled), 2)
            fits |= width(names) == width(cells)
            candidates.append((fits, known_names(names, wanted), above))
        block = []
        # Lines such as "Temperature, 85" or a date may still belong to the title.
        dated = re.search(r"\d[-/.]\d+[-/.]\d", str(filled[0])[:100])
        below = rows[position + 1 : 10] if len(filled) == 1 else []
        above_header = any(known_names(row, wanted) > 1 for _, row in below)
        if looks_numeric(filled[0]) and not dated and not above_header:
            break
        if candidates and max(candidates)[:2] > (True, 1):
            break
    if not candidates and block:
        candidates = [(True, known_names(rows[above][1], wanted), above) for above in block]
    # A title may have as many cells as the data, but it is never below a row of known names.
    named = [(known, row) for _, known, row in candidates if known and not _is_units(rows[row][1])]
    candidates = [c for c in candidates if not any(k >= c[1] and row > c[2] for k, row in named)]
    return max(candidates)[2] if candidates else None


def _is_units(cells: list[Any]) -> bool:
    units = {str(cell).strip(" ()[]-").casefold() for cell in cells if not is_blank(cell)}
    return bool(units) and units <= UNITS | {""}


def split_header(rows: list[Row], header: int) -> tuple[list[str], int]:
    """The names, with units from a row below them, and the position of the first row of data."""
    names = ["" if is_blank(cell) else tidy(str(cell)).lstrip("# ") for cell in rows[header][1]]
    below = rows[header + 1][1] if header + 1 < len(rows) else []
    # A lone dash is a missing time, and a lone S a status.
    if _is_units(below) and any(str(cell or "").strip(" -S") for cell in below):
        units = [(cell or "").strip(" ()[]-") for cell in [*below, *[""] * len(names)]]
        return [f"{n} ({u})" if u else n for n, u in zip(names, units, strict=False)], header + 2
    return names, header + 1


def from_rows(names: list[str] | None, rows: list[Row], origin: str) -> Table:
    size = len(names) if names else max((width(cells) for _, cells in rows), default=0)
    for line, cells in rows:
        if len(cells) > size and width(cells) > size:
            raise DataError(
                f"{origin}, line {line}: there are {width(cells)} cells, but the header has "
                f"{size}. A number with a comma in it needs quotes, or another separator."
            )
    columns = [
        np.fromiter((cells[k] if k < len(cells) else None for _, cells in rows), object, len(rows))
        for k in range(size)
    ]
    return Table(names, columns, np.array([line for line, _ in rows], dtype=int), origin)


def without_header(rows: list[Row], origin: str, flatten: bool | None) -> Table:
    """Rows of bare values, as one list of times if they cannot be a table (or if told to)."""
    if flatten is None:
        flatten = _is_list(rows)
    if not flatten:
        return from_rows(None, rows, origin)
    cells = [(line, [cell]) for line, row in rows for cell in row[: width(row)]]
    return from_rows(None, cells, origin)


def _is_list(rows: list[Row]) -> bool:
    widths = [width(cells) for _, cells in rows]
    if len(rows) < 2 or max(widths) < 3:
        return len(rows) < 2
    full = [cells for (_, cells), size in zip(rows, widths, strict=True) if size == max(widths)]
    columns = [[str(cells[k]).strip() for cells in full] for k in range(max(widths))]
    whole = [all(re.fullmatch(r"\d+\+?", cell) for cell in column) for column in columns]
    numbering = [str(i + 1) for i in range(len(full))]
    if len(full) > 1 and any(set(c) <= {"0", "1", "2"} or c == numbering for c in columns):
        return False
    if not all(looks_numeric(cell) for column in columns for cell in column):
        return len(full) == 1
    if len(set(widths)) > 1:
        return max(widths) > 3 or len(set(widths[:-1])) == 1
    return not any(whole) or (all(whole) and max(widths) > 4)
