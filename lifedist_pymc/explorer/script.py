"""The code that repeats an explorer's fit."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.explorer.problem import Problem, in_other_terms, under
from lifedist_pymc.families import registry
from lifedist_pymc.model.model import Model
from lifedist_pymc.priors.prior import Prior, number
from lifedist_pymc.priors.sets import set_names

# More rows than this are not written out.
_MOST_ROWS = 2000
_SAVED = "explored.nc"
_LINE = 96


def call(problem: Problem, model: Model, data: str | None = None) -> str:
    """One expression. The user's own data is `data`, and their own family is `family`."""
    family = "family" if registry.own_parts(model.family) else repr(model.family.name)
    data = data or (repr(problem.source) if problem.is_bundled else "data")
    options = [f"{k}={v!r}" for k, v in (problem.arguments | problem.options(model)).items()]
    if (priors := _priors(model)) != "{}":
        options.insert(0, f"priors={priors}")
    return f"ld.fit({family}, {data}, {', '.join(options)})"


def _priors(model: Model) -> str:
    """Defaults are left out where that gives the same model, as the checks treat them apart."""
    priors = model.priors

    def is_same(other: Any) -> bool:
        found = under(model, other).priors
        return dict(found) == dict(priors) and found.defaults == priors.defaults

    chosen = {name: entry for name, entry in priors.items() if name not in priors.defaults}
    if priors.defaults and not is_same(chosen):
        if named := next(filter(is_same, set_names(model.family)), None):
            return repr(named)
        chosen = {k: entry for k, entry in priors.items() if not in_other_terms(model, k)}
    entries = (
        f"{name!r}: {entry.code() if isinstance(entry, Prior) else number(entry)}"
        for name, entry in chosen.items()
    )
    return f"{{{', '.join(entries)}}}"


def script(problem: Problem, model: Model) -> str:
    """It runs in a new kernel, or says what it needs first."""
    lines, own = [], registry.own_parts(model.family)
    if own:
        lines.append(f"# First define your own family, {model.family.name!r}, as `family`.")
    if problem.source is None and len(problem.data) > _MOST_ROWS:
        lines += [
            f"# Too many rows to write out. First run explorer.fit.save({_SAVED!r}) beside the",
            "# explorer, or set `data` as you did there.",
            f"data = ld.load({_SAVED!r}{', family' if own else ''}).data",
        ]
    elif problem.source is None:
        lines.append(f"data = {_rows(problem.data, problem.request.columns)}")
    lines += [f"fit = {call(problem, model, problem.source and repr(problem.source))}", "fit"]
    body = "\n".join(lines)
    libraries = {"pd": "pandas", "pm": "pymc", "pz": "preliz"}
    imports = [f"import {name} as {k}" for k, name in libraries.items() if f"{k}." in body]
    return "\n".join([*imports, "import lifedist_pymc as ld", "", body])


def _listed(values: Any) -> str:
    items = values.tolist() if hasattr(values, "tolist") else values
    if any(isinstance(x, str) for x in items):
        return repr(items)
    text = ", ".join(f"float('{x}')" if x == np.inf else repr(x) for x in items)
    return "[" + "\n        ".join(textwrap.wrap(text, _LINE, break_on_hyphens=False)) + "]"


def _column(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return f"pd.Categorical({_listed(column)}, {_listed(column.cat.categories)})"
    return _listed(column)


def _rows(data: LifetimeData, covariates: list[str]) -> str:
    plain = (data.exact | data.right_censored).all()
    columns: dict[str, Any] = {"time" if plain else "lower": data.lower}
    if not plain:
        columns["upper"] = data.upper
    elif not data.exact.all():
        columns["event"] = data.exact.astype(int)
    usual = {"count": 1, "entry": 0, "weight": 1, "right_truncation": np.inf}
    columns |= {k: x for k, value in usual.items() if ((x := getattr(data, k)) != value).any()}
    if data.causes:
        columns["cause"] = [data.causes[i] if i >= 0 else None for i in data.cause_index]
    arguments = {name: _listed(values) for name, values in columns.items()}
    if covariates:
        entries = "".join(f"        {k!r}: {_column(data.covariate(k))},\n" for k in covariates)
        arguments["covariates"] = f"{{\n{entries}    }}"
    arguments |= {k: repr(text) for k in ("unit", "label") if (text := getattr(data, k))}
    body = "".join(f"    {name}={text},\n" for name, text in arguments.items())
    return f"ld.LifetimeData{'' if plain else '.intervals'}(\n{body})"
