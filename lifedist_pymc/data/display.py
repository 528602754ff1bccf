"""Lifetime data as a table and as text."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from lifedist_pymc.data.causes import cause_labels

if TYPE_CHECKING:
    import pandas as pd

    from lifedist_pymc.data.lifetimes import LifetimeData

_SHOWN_ROWS = 10


def headline(data: LifetimeData) -> str:
    kinds = {
        "exact": data.exact,
        "right-censored": data.right_censored,
        "left-censored": data.left_censored,
        "interval-censored": data.interval_censored,
        "with delayed entry": data.entry > 0,
    }
    units = ", ".join(f"{data.count @ rows:,} {kind}" for kind, rows in kinds.items() if rows.any())
    parts = [f"{data.n:,} unit{'s' if data.n > 1 else ''} ({units})"]
    if data.label or data.unit:
        parts.insert(0, (data.label or "time") + (f" in {data.unit}" if data.unit else ""))
    if data.causes:
        parts.append(
            "causes " + ", ".join(map(str, data.causes[:8])) + (", ..." if data.causes[8:] else "")
        )
    return "; ".join(parts)


def as_frame(data: LifetimeData) -> pd.DataFrame:
    import pandas as pd

    columns: dict[str, Any]
    if (data.exact | data.right_censored).all():
        columns = {"time": data.lower, "event": data.event.astype(int)}
    else:
        columns = {"lower": data.lower, "upper": data.upper}
    if data.n != len(data):
        columns["count"] = data.count
    if data.entry.any():
        columns["entry"] = data.entry
    if data.causes:
        columns["cause"] = pd.Series(cause_labels(data.causes, data.cause_index), dtype=object)
    frame = pd.DataFrame(columns, copy=True)
    frame.attrs = {name: getattr(data, name) for name in ("unit", "label") if getattr(data, name)}
    return frame


def as_html(data: LifetimeData) -> str:
    head = as_frame(data.take(np.arange(min(len(data), _SHOWN_ROWS))))
    head.index += 1
    if "cause" in head:
        head["cause"] = [("" if cause is None else cause) for cause in head["cause"]]
    rest = f"<p>The first {len(head)} of {len(data):,} rows.</p>" if len(data) > len(head) else ""
    if data.reading:
        rest += f"<p>{'<br>'.join(map(escape, data.reading.lines()))}</p>"
    # The class keeps Jupyter from reading a $ in a label as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>LifetimeData</b>: '
        f"{escape(headline(data))}</p>{head.to_html(escape=True, border=0)}{rest}</div>"
    )
