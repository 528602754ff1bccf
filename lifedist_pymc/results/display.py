"""A result as text or HTML."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from functools import cached_property
from html import escape
from typing import NamedTuple

import pandas as pd


class Printout(NamedTuple):
    """What is printed of a result, from top to bottom. `ok` is None if nothing was checked."""

    title: str
    ok: bool | None
    lines: list[str]
    table: pd.DataFrame
    notes: list[str]

    def as_text(self) -> str:
        title, ok, lines, table, notes = self
        heading = title if ok is None else f"{title}: {verdict_text(ok)}"
        body = _with_blank_ratios(table).to_string(float_format=_number, index_names=False)
        above, below = [f"  {line}" for line in lines], [f"Note: {note}" for note in notes]
        return "\n".join([heading, *above, body, *below])


class Printable(ABC):
    """A result that prints as text in a terminal, and as HTML in a notebook."""

    @abstractmethod
    def _printout(self) -> Printout: ...

    @cached_property
    def _printed(self) -> Printout:
        """The printout, which is kept because its intervals may be slow to find."""
        return self._printout()

    def __repr__(self) -> str:
        return self._printed.as_text()

    def _repr_html_(self) -> str:
        title, ok, lines, table, notes = self._printed
        colour = "#009E73" if ok else "#D55E00"
        verdict = "" if ok is None else f': <b style="color:{colour}">{verdict_text(ok)}</b>'
        body = _with_blank_ratios(table).to_html(float_format=_number, index_names=False, border=0)
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        # The classes stop JupyterLab from reading a user's $...$ as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b>{verdict}</p>'
            f"<p>{'<br>'.join(f'<code>{escape(line)}</code>' for line in lines)}</p>"
            f"{body}{f'<ul>{items}</ul>' if notes else ''}</div>"
        )


def _number(value: float) -> str:
    """Four significant digits, or all of a whole number below a million."""
    return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.4g}"


def _with_blank_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its ratios as text, which is blank in rows that are not coefficients."""
    ratios = [name for name in table.columns if "ratio" in name]
    texts = table[ratios].map(lambda value: "" if pd.isna(value) else _number(value))
    return table.assign(**dict(texts.items()))


def with_short_numbers(name: str) -> str:
    """A family's name with long numbers, such as a spline's knots, rounded to four digits."""
    return re.sub(r"-?\d+\.\d{8,}(e-?\d+)?", lambda number: f"{float(number[0]):.4g}", name)


def verdict_text(ok: bool) -> str:
    return "ok" if ok else "NOT OK: do not trust these numbers"
