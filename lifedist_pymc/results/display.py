"""A fit as text or HTML."""

from __future__ import annotations

import re
from html import escape

import pandas as pd


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.4g}"


def _with_blank_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Only a coefficient has a ratio."""
    ratios = [name for name in table.columns if "ratio" in name]
    shown = table[ratios].map(lambda value: "" if pd.isna(value) else _number(value))
    return table.assign(**dict(shown.items()))


def with_short_numbers(name: str) -> str:
    """A spline's name holds its knots in full."""
    return re.sub(r"-?\d+\.\d{8,}(e-?\d+)?", lambda number: f"{float(number[0]):.4g}", name)


def verdict_text(ok: bool) -> str:
    return "ok" if ok else "NOT OK: do not trust these numbers"


def as_text(
    title: str, ok: bool | None, lines: list[str], table: pd.DataFrame, notes: list[str]
) -> str:
    body = _with_blank_ratios(table).to_string(float_format=_number, index_names=False)
    parts = [
        title if ok is None else f"{title}: {verdict_text(ok)}",
        *(f"  {line}" for line in lines),
        body,
    ]
    return "\n".join([*parts, *(f"Note: {note}" for note in notes)])


def as_html(
    title: str, ok: bool | None, lines: list[str], table: pd.DataFrame, notes: list[str]
) -> str:
    colour = "#009E73" if ok else "#D55E00"
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    verdict = "" if ok is None else f': <b style="color:{colour}">{verdict_text(ok)}</b>'
    # The classes stop JupyterLab from reading a user's $...$ as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b>{verdict}</p>'
        f"<p>{'<br>'.join(f'<code>{escape(line)}</code>' for line in lines)}</p>"
        f"{_with_blank_ratios(table).to_html(float_format=_number, index_names=False, border=0)}"
        f"{f'<ul>{items}</ul>' if notes else ''}</div>"
    )
