"""The line that says whether the picture is checked, provisional or out of date."""

from __future__ import annotations

from html import escape

from lifedist_pymc.explorer.chart import verbatim
from lifedist_pymc.explorer.preview import Preview
from lifedist_pymc.plots import style
from lifedist_pymc.results.display import verdict_text

SETTLED, PROVISIONAL, BUSY, ERROR = "settled", "provisional", "busy", "error"
_GREEN = style.PALETTE[2]
_SPINNER = (
    '<svg width="14" height="14" style="vertical-align:-2px;margin-right:6px">'
    '<circle cx="7" cy="7" r="5" fill="none" stroke="currentColor" stroke-width="2" '
    'stroke-dasharray="22 10"><animateTransform attributeName="transform" type="rotate" '
    'from="0 7 7" to="360 7 7" dur="1s" repeatCount="indefinite"/></circle></svg>'
)


def words(status: str, ok: bool, preview: Preview | None, error: str) -> str:
    if status == ERROR:
        return f"{error} The last good result is shown."
    if preview is not None:
        return (
            f"Refitting. Provisional: the last fit reweighted, with {preview.effective_size:,.0f} "
            "effective draws, and not yet checked."
        )
    return "Refitting. The picture is out of date." if status == BUSY else verdict_text(ok)


def as_html(status: str, ok: bool, text: str) -> str:
    working = status in (PROVISIONAL, BUSY)
    colour = "inherit" if working else _GREEN if status == SETTLED and ok else style.RED
    mark = f'<b class="lifedist-status" role="status" style="color:{colour}">{escape(text)}</b>'
    return verbatim(_SPINNER + mark if working else mark, "line-height:1.5;padding:4px 0")
