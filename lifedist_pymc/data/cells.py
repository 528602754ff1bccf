"""Read numbers, status codes and causes from cells as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.data import checks
from lifedist_pymc.data.causes import CENSORED_WORDS
from lifedist_pymc.data.headers import Heading, key_of, tidy
from lifedist_pymc.data.table import MISSING_WORDS, is_blank
from lifedist_pymc.errors import DataError

_FAILED_WORDS = frozenset(
    {"f", "failed", "failure", "fail", "dead", "death", "died", "deceased", "event", "observed"}
    | {"exact", "uncensored", "broken"}
)
_TRUE = frozenset({"1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"})
_FALSE = frozenset({"0", "false", "no", "n", "falsch", "faux", "falso", "nein", "non"})


def _pattern(point: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group} '’])\d{{3}}((?P=gap)\d{{3}})*"
    whole = rf"\d+|{thousands}"
    return re.compile(rf"[+-]?(({whole})([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_UNGROUPED = re.compile(r"(\d+([.,])(?:\d\d?|\d{4,}))\+?")
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)")


def _plain(cell: str) -> str:
    """The cell in ASCII, as a spreadsheet would show it."""
    text = tidy(cell).casefold().replace("−", "-")
    if not text.isascii() and not re.search("[\u00b2\u00b3\u00b9\u2070-\u209f]", text):
        text = unicodedata.normalize("NFKC", text)
    return text.removeprefix("'").removeprefix("=").strip('"')


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it can be read with."""
    if common := _UNGROUPED.fullmatch(cell):
        return {common[2]: float(common[1].replace(",", "."))}
    text = _plain(cell).removesuffix("+").rstrip()
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(".,", float(text.replace("∞", "inf")))
    found = {}
    for mark, pattern in _NUMBER.items():
        if pattern.fullmatch(text):
            found[mark] = float(text.translate(_GROUPING[mark]))
    return found


def decimal_shown(found: Iterable[dict[str, float]]) -> str | None:
    """The decimal mark of the first reading that allows only one."""
    return next((next(iter(values)) for values in found if len(values) == 1), None)


def _distinct(column: np.ndarray) -> tuple[list[Any], np.ndarray]:
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:
        return list(column), np.arange(len(column))
    return list(distinct), codes


class Numbers:
    """A column of numbers, whose decimal mark may have to be learnt from other columns."""

    def __init__(self, column: np.ndarray, name: str) -> None:
        self.column, self.name = column, name
        self.plus = np.zeros(len(column), dtype=bool)
        self.found: list[dict[str, float]] = []
        if column.dtype.kind in "OU":
            self.is_text = np.array([isinstance(cell, str) for cell in column], dtype=bool)
            self.texts, self.codes = _distinct(column[self.is_text])
            self.found = [readings(text) for text in self.texts]
            plus = [text.rstrip().endswith("+") for text in self.texts]
            self.plus[self.is_text] = np.array(plus, dtype=bool)[self.codes]

    def values(self, decimal: str | None, point_may_group: bool) -> np.ndarray:
        if not self.found:
            return checks.floats(self.column, self.name)
        values = checks.floats(np.where(self.is_text, np.array(None), self.column), self.name)
        read = np.empty(len(self.texts))
        for code, (text, found) in enumerate(zip(self.texts, self.found, strict=True)):
            try:
                read[code] = _settle(text, found, decimal, point_may_group)
            except DataError as problem:
                row = np.flatnonzero(self.is_text)[np.argmax(self.codes == code)]
                raise checks.row_error(
                    row, f"{self.name} is {checks.shown(text.strip())}, {problem}"
                ) from None
        values[self.is_text] = read[self.codes]
        return values


def _settle(text: str, found: dict[str, float], mark: str | None, point_may_group: bool) -> float:
    if not found:
        if _plain(text) in MISSING_WORDS:
            return np.nan
        raise DataError("which is not a number. Correct the cell, or remove the row.")
    if mark is None:
        if len(set(found.values())) > 1 and ("," in text or point_may_group):
            raise DataError(
                f"which is {found['.']:g} with decimal='.' and {found[',']:g} with decimal=','. "
                "Say which is meant."
            )
        return next(iter(found.values()))
    if mark not in found:
        raise DataError(
            f"but the decimal mark is {mark!r}. Use one mark throughout, and name it with decimal=."
        )
    return found[mark]


def status_code(cell: Any) -> str:
    """The form in which status values are compared: 1, 1.0 and " 1,0" are all "1"."""
    if is_blank(cell):
        return ""
    text = _plain(str(cell))
    return (
        re.sub(r"^0*(\d+?)([.,]0*)?$", r"\1", text) if text[:1].isdigit() else key_of(text) or text
    )


def looks_like_status(column: np.ndarray) -> bool:
    known = _TRUE | _FALSE | _FAILED_WORDS | CENSORED_WORDS | {""}
    if not set(map(status_code, column[:50])) <= known:
        return False
    codes = set(map(status_code, _distinct(column)[0])) - {""}
    # A constant column of ones changes nothing, and one of zeros is no status.
    return codes <= known and (len(codes) > 1 or any(len(code) > 5 for code in codes))


def _listed(values: Any) -> set[str]:
    if values is None:
        return set()
    if isinstance(values, str):
        values = values.split(",")
    return set(map(status_code, values if isinstance(values, Iterable) else [values]))


def read_status(
    column: np.ndarray, name: Heading, failed: Any, censored: Any, holds_causes: bool
) -> np.ndarray:
    """True for the rows that failed."""
    distinct, rows = _distinct(column)
    codes = [status_code(cell) for cell in distinct]
    failing, running = _listed(failed), _listed(censored)
    if failing & running:
        raise DataError(f"{min(failing & running)!r} is given in both failed= and censored=.")
    checks.refuse(
        np.array([code in MISSING_WORDS - failing - running for code in codes])[rows],
        f"the status ({name.text!r}) is missing. Fill it in, or, if an empty cell has a meaning, "
        "say so with censored='' or failed=''.",
    )
    present = set(codes)
    if failing or running:
        failing, running = _complete_sides(present, failing, running, holds_causes)
    else:
        failing, running = _usual_sides(present, name)
    values = ", ".join(map(checks.shown, sorted(present)[:8]))
    checks.refuse(
        np.array([code not in failing | running for code in codes])[rows],
        lambda row: (
            f"the status {checks.shown(column[row])} is ambiguous: column {name.text!r} holds "
            f"{values}. Say what they mean with failed= and censored=, as in failed='2'."
        ),
    )
    return np.array([code in failing for code in codes])[rows]


def _complete_sides(
    present: set[str], failing: set[str], running: set[str], holds_causes: bool
) -> tuple[set[str], set[str]]:
    """With one side named, the other is what remains, unless that may hide a slip."""
    rest = present - failing - running
    if failing and running:
        return failing, running
    own, other = (_FAILED_WORDS, CENSORED_WORDS) if failing else (CENSORED_WORDS, _FAILED_WORDS)
    if len(rest) > 1 and not (holds_causes and running):
        rest &= other
    elif not present & (failing | running):
        rest -= own
    return failing or rest, running or rest


def _usual_sides(present: set[str], name: Heading) -> tuple[set[str], set[str]]:
    legend = re.findall(r"(\w+) ?[=:] ?(\w+)", name.text[:200].casefold())
    legend += [(word, code) for code, word in legend]
    failing = {code for code, word in legend if word in _FAILED_WORDS}
    running = {code for code, word in legend if word in CENSORED_WORDS}
    if present & (failing | running):
        return _complete_sides(present, failing, running, holds_causes=False)
    if name.is_reversed and (present & (_TRUE | _FALSE) or present == {"f"}):
        raise DataError(
            f"Column {name.text!r} is ambiguous: programs differ on whether 1 (or true) there "
            "marks a censored unit or a failure. Say which, as in censored='1' or failed='1'."
        )
    if "t" in present:
        return set(_TRUE), {*_FALSE, "f"}
    return set(_TRUE | _FAILED_WORDS), set(_FALSE | CENSORED_WORDS)


def read_causes(column: np.ndarray) -> np.ndarray:
    """A file's cause labels: whole numbers as int, and None where the cause is not known."""
    distinct, rows = _distinct(column)
    labels = np.empty(len(distinct), dtype=object)
    for code, cell in enumerate(distinct):
        text = "" if is_blank(cell) else tidy(str(cell))
        if re.fullmatch(r"-?\d{1,15}([.,]0+)?", text):
            labels[code] = int(re.split("[.,]", text)[0])
        elif text.casefold() not in MISSING_WORDS | {"unknown"}:
            labels[code] = text
    return labels[rows]
