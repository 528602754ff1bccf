"""The fit command's report: one HTML file that runs nothing and fetches nothing.

Text reaches the page only through `_tag`, which escapes it.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
import pandas as pd

import lifedist_pymc as ld
from lifedist_pymc.cli.answers import Answer
from lifedist_pymc.cli.figures import Picture
from lifedist_pymc.data.display import headline
from lifedist_pymc.predict.summary import activation_energies, ratio_columns
from lifedist_pymc.results.display import verdict_text, with_short_numbers

# A second line of defence: the browser itself refuses scripts and requests.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 54em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: .4em }
h2 { font-size: 1.15em; margin: 1.8em 0 .4em; border-bottom: 1px solid #ddd; break-after: avoid }
p, ul { margin: .5em 0 }
.verdict { border-left: .5em solid; padding: .5em 1em; break-inside: avoid }
.verdict strong { font-size: 1.3em }
.ok { border-color: #007a59; background: #e8f6f1 }
.not-ok { border-color: #b34700; background: #fdeee3 }
.doubt { color: #a03f00 }
.aside, figcaption { color: #555; font-size: .92em }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2em .8em; border-bottom: 1px solid #e4e4e4; text-align: right }
td { white-space: nowrap }
thead th { border-bottom: 1px solid #888 }
th.name { text-align: left }
tbody th { font-weight: normal }
figure { margin: 1.8em 0; break-inside: avoid }
img { max-width: 100%; height: auto }
"""
# Screen pixels for each of a figure's, which makes its text the size of the page's.
_ZOOM = 0.7
# Where a PNG keeps its width.
_PNG_WIDTH = slice(16, 20)
_POSTERIOR_COLUMNS = ["mean", "sd", "median", "hpd_low", "hpd_high"]


def html_report(
    result: ld.Fit | ld.MLFit,
    source: str,
    reading: Sequence[str],
    summary: pd.DataFrame,
    answers: Sequence[Answer],
    pictures: Sequence[Picture],
    percent: str,
) -> str:
    """The whole page. `source` names the data, and `reading` says how a file was read.

    `percent` is the level of the summary's intervals, such as "95%".
    """
    title = f"{source}: {with_short_numbers(result.family.name)}"
    seed = f"Seed {result.seed}" if isinstance(result, ld.Fit) else "No seed: nothing was sampled"
    tables = [*_parameters(result, summary, percent), *answers]
    body = [
        _tag("h1", title),
        _verdict(result),
        _tag("h2", "Data"),
        _tag("p", headline(result.data)),
        _list(reading),
        *_model(result),
        *(part for answer in tables for part in _answer(answer, result.ok)),
        _tag("h2", "Figures"),
        _tag(
            "p", "Bands and intervals are two-sided, at the level that each figure states.", "aside"
        ),
        *(_figure(picture) for picture in pictures if picture.png),
        _list((f"No {p.name} figure. {p.caption}" for p in pictures if not p.png), "aside"),
        _tag("h2", "To repeat it"),
        _tag("p", f"{seed}. lifedist_pymc {ld.__version__}."),
    ]
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", title),
        f"<style>{_STYLE}</style>",
    ]
    parts = ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", "<body>", *body]
    return "\n".join([*filter(None, parts), "</body>", "</html>", ""])


def _tag(name: str, text: object, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{escape(str(text))}</{name}>"


def _list(lines: Iterable[str], kind: str = "") -> str:
    items = "".join(_tag("li", line, kind) for line in lines)
    return f"<ul>{items}</ul>" if items else ""


def _verdict(result: ld.Fit | ld.MLFit) -> str:
    meaning = (
        "The checks found no reason to doubt the calculation. That does not show that the model "
        "suits the data: for that, see the figures."
    )
    parts = [
        _tag("strong", f"Verdict: {verdict_text(result.ok)}"),
        _tag("p", meaning) if result.ok else "",
        _list(finding.text for finding in result.findings if finding.serious),
    ]
    box = f'<div class="verdict {"ok" if result.ok else "not-ok"}">{"".join(parts)}</div>'
    notes = _list(finding.text for finding in result.findings if not finding.serious)
    return box + (_tag("h2", "Notes") + notes if notes else "")


def _model(result: ld.Fit | ld.MLFit) -> list[str]:
    model, bayesian = result.solution.model, isinstance(result, ld.Fit)
    if isinstance(result, ld.Fit):
        how = f"by Bayesian inference ({result.method})"
    else:
        how = f"by maximum likelihood (log-likelihood {result.loglik:.4f})"
    return [
        _tag("h2", "Model and priors" if bayesian else "Model"),
        _tag("p", f"{with_short_numbers(result.family.name)}, fitted {how}."),
        _list(line.strip() for line in [*model.regression.lines(), *model.prior_lines()]),
    ]


def _parameters(result: ld.Fit | ld.MLFit, summary: pd.DataFrame, percent: str) -> list[Answer]:
    """The summary as a table of the parameters, and one of any effects as ratios."""
    model, notes = result.solution.model, list(summary.attrs.get("notes", []))
    # Beside the rest, the ratios would run off the page.
    effects = summary[ratio_columns(model)].dropna(how="all")
    summary = summary.drop(columns=effects.columns)
    if isinstance(result, ld.Fit):
        chains = ["ess_bulk", "r_hat"] if result.solution.method.has_chains else []
        summary = summary[[*_POSTERIOR_COLUMNS, *chains]]
        ends = _POSTERIOR_COLUMNS[-3:]
        meaning = f"hpd_low to hpd_high is the shortest two-sided {percent} credible interval."
        if np.isinf(summary[["mean", "sd"]].to_numpy()).any():
            meaning += " A mean or sd of inf comes from a long tail: read the median."
    else:
        ends = ["estimate", "lower", "upper"]
        meaning = f"lower to upper is a two-sided {percent} confidence interval."
    if result.family.name == "weibull":
        meaning += " The Weibull's shape is β, and its scale η."
    if model.has_covariates:
        meaning += " The family's parameters are for a unit whose terms are all 0."
    meaning += "".join(f" The {line}." for line in activation_energies(summary, model, ends))
    tables = [Answer("Parameters", meaning, summary, notes)]
    if not effects.empty:
        meaning = "For one unit more of a term, or for a level against the base; "
        meaning += f"two-sided {percent} intervals."
        tables.append(Answer("Effects of the covariates", meaning, effects, []))
    return tables


def _answer(answer: Answer, ok: bool) -> list[str]:
    return [
        _tag("h2", answer.title),
        # A table may be read, or printed, far from the verdict.
        "" if ok else _tag("p", "The fit is not ok: see the verdict above.", "doubt"),
        _table(answer.table),
        _list(answer.notes, "doubt"),
        _tag("p", answer.meaning, "aside"),
    ]


def _number(value: float) -> str:
    if np.isnan(value):
        return ""
    if 0.999 < value < 1:
        # A reliability of 0.99996 is not 1.
        return f"{value:.{min(int(-np.log10(1 - value)) + 2, 16)}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def _key(value: object) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def _table(table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    names = [_tag("th", "" if name is None else name, "name") for name in table.index.names]
    head = "".join([*names, *(_tag("th", name) for name in table.columns)])
    rows = []
    for key, values in zip(table.index, table.to_numpy(float), strict=True):
        keys = [_tag("th", _key(k), "name") for k in (key if isinstance(key, tuple) else [key])]
        rows.append(f"<tr>{''.join([*keys, *(_tag('td', _number(x)) for x in values)])}</tr>")
    body = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<div class="wide"><table>{body}</table></div>'


def _figure(picture: Picture) -> str:
    assert picture.png is not None
    width = round(_ZOOM * int.from_bytes(picture.png[_PNG_WIDTH]))
    source = f"data:image/png;base64,{b64encode(picture.png).decode()}"
    image = f'<img alt="{escape(picture.name)}" width="{width}" src="{source}">'
    doubts = _list(picture.doubts, "doubt")
    return f"<figure>{image}{doubts}{_tag('figcaption', picture.caption)}</figure>"
