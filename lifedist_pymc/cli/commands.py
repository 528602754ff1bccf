"""What each command does."""

from __future__ import annotations

import ast
import re
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import lifedist_pymc as ld
from lifedist_pymc.cli import answers
from lifedist_pymc.cli.figures import write_figures
from lifedist_pymc.cli.report import html_report
from lifedist_pymc.data.display import headline
from lifedist_pymc.fitting import posterior_of
from lifedist_pymc.inference.methods import METHODS
from lifedist_pymc.model.regression import Formulas

_COLUMNS = (
    "time",
    "event",
    "count",
    "entry",
    "cause",
    "lower",
    "upper",
    "removed",
    "inspected",
    "shipped",
    "start",
    "right_truncation",
    "weight",
)
READER_FLAGS = {name: f"the {name} column: its name, its number, or none" for name in _COLUMNS} | {
    "failed": "the status values that mean a failure, such as 2",
    "censored": "the status values that mean still running",
    "left_censored": "the status values that mean failed before the time",
    "as_of": "the date, or column of dates, up to which units are known to run",
    "dayfirst": "yes if 01/02/2024 is 1 February, no if it is 2 January",
    "returns_by": "whether a warranty chart's columns are by period or by age",
    "header": "the number of the line with the names, or none",
    "decimal": "the decimal mark, . or ,",
    "sep": "the character between cells, or tab or space",
    "encoding": "such as cp1250",
    "sheet": "a worksheet's name or number",
    "unit": "the unit of time",
    "label": "the thing measured",
}
_YES_OR_NO = {"yes": True, "true": True, "no": False, "false": False}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def with_flags(message: str) -> str:
    """The reader names its Python arguments, which are flags here."""
    return re.sub(rf"\b({'|'.join(READER_FLAGS)})=", lambda name: f"{flag(name[1])}=", message)


def _regression(arguments: Namespace) -> dict[str, Any]:
    """The keywords that name the covariates."""
    varying = {}
    for text in arguments.varying:
        name, _, formula = (part.strip() for part in text.partition("="))
        if not formula:
            raise ValueError(f"Cannot read --varying {text!r}. Write it as 'shape=grade'.")
        varying[name] = formula
    return {"formula": arguments.formula, "effect": arguments.effect, "varying": varying}


def _data(arguments: Namespace, requests: list[Formulas]) -> ld.LifetimeData:
    """A file, read with the columns that these formulas need, or a bundled data set."""
    flags = {k: v for k, v in vars(arguments).items() if k in READER_FLAGS and v is not None}
    if "dayfirst" in flags:
        flags["dayfirst"] = _YES_OR_NO.get(flags["dayfirst"].lower(), flags["dayfirst"])
    if Path(arguments.data).is_file() or Path(arguments.data).is_fifo():
        covariates = list(dict.fromkeys(name for request in requests for name in request.columns))
        return ld.read_data(Path(arguments.data), covariates=covariates or None, **flags)
    if arguments.data not in ld.datasets.names():
        raise ValueError(
            f"{arguments.data} is neither a file nor a bundled data set. "
            f"The bundled ones are {', '.join(ld.datasets.names())}."
        )
    if flags:
        raise ValueError(f"{flag(next(iter(flags)))} applies to a file, not to a bundled data set.")
    return ld.datasets.load(arguments.data)


def _how_read(data: ld.LifetimeData) -> list[str]:
    return [with_flags(f"{data.reading}\n")] if data.reading else []


def _folder(name: str | None) -> Path | None:
    """The output folder, shown to be writable before any long work starts."""
    if name is None:
        return None
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=name).close()
    except OSError as error:
        raise OSError(f"Cannot write to {name} ({error.strerror}). Give --out a folder.") from None
    return Path(name)


def _is_balanced(text: str) -> bool:
    return text.count("(") == text.count(")") and text.count("[") == text.count("]")


def _prior(text: str) -> tuple[str, Any]:
    """The name, and the prior or fixed value, from a text such as 'alpha=Gamma(2,20)'."""
    # Either side may hold an equals sign inside brackets, as in 'bs(age, df=3)[1]=Normal(mu=0)'.
    outside = (i for i, c in enumerate(text) if c == "=" and _is_balanced(text[:i]))
    split = next(outside, len(text))
    name, value = text[:split].strip(), text[split + 1 :].strip()
    try:
        node = ast.parse(value, mode="eval").body
        if not isinstance(node, ast.Call):
            return name, float(value)
        import preliz

        kind = ast.unparse(node.func)
        own = kind.lower() in ("jeffreys", "flat", "inverted_levy", "between")
        make = getattr(ld.priors, kind.lower()) if own else getattr(preliz.distributions, kind)
        keywords = {str(k.arg): ast.literal_eval(k.value) for k in node.keywords}
        return name, make(*map(ast.literal_eval, node.args), **keywords)
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise ValueError(
            f"Cannot read --prior {text!r}. Write a PreliZ distribution or a number, "
            "as in 'alpha=Gamma(2,20)', 'alpha=1.5' or 'B10=between(2000,9000)'."
        ) from None


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    def as_text(cell: object) -> object:
        # A spreadsheet would run a cell that starts like a formula.
        is_formula = isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r")
        return f"'{cell}" if is_formula else cell

    safe = table.reset_index().map(as_text).rename(columns=as_text)
    safe.to_csv(path, index=False, encoding="utf-8")


def _write_text(text: str, path: Path) -> None:
    # A file's name need not be valid Unicode.
    path.write_text(text, encoding="utf-8", errors="backslashreplace")


def _newdata(arguments: Namespace, request: Formulas) -> pd.DataFrame | None:
    if arguments.newdata is None:
        return None
    if not ((arguments.at or arguments.out or arguments.bound != "both") and request.columns):
        raise ValueError(
            "--newdata says where to predict, so it needs --formula and --at or --out, or --bound."
        )
    # A level may be called "none" or "NA".
    return pd.read_csv(
        arguments.newdata, keep_default_na=False, na_values=[""], skipinitialspace=True
    )


def fit(arguments: Namespace) -> None:
    """Print a fit and its answers and, with --out, write them with the figures and the report."""
    level = answers.Level.checked(arguments.prob, arguments.bound)
    answers.require_ages(arguments.at or [])
    request = Formulas.of(**(regression := _regression(arguments)))
    family, data = ld.families.get(arguments.family), _data(arguments, [request])
    newdata = _newdata(arguments, request)
    if arguments.forecast:
        answers.require_forecast(data, arguments.forecast)
    overrides, out = dict(map(_prior, arguments.prior)), _folder(arguments.out)
    result: ld.Fit | ld.MLFit
    if arguments.method not in METHODS:
        if arguments.priors or not all(isinstance(value, float) for value in overrides.values()):
            raise ValueError("Maximum likelihood takes no priors. --prior can only fix a value.")
        result = ld.mle(family, data, overrides, **regression)
    else:
        model = posterior_of(family, data, arguments.priors, request).model
        priors = model.priors.overridden(model.names, overrides)
        settings = arguments.method, arguments.draws, arguments.chains, arguments.seed
        result = ld.fit(
            family, data, priors, *settings, progressbar=sys.stderr.isatty(), **regression
        )
    tables = {"summary": result.summary(level.prob)}
    report = [*_how_read(data), answers.printed_fit(result, tables["summary"], level)]
    if isinstance(result, ld.Fit):
        report.append(f"Seed: {result.seed}")
    asked, (for_reliability, for_lives) = {}, answers.units_for(result.solution.model, newdata)
    if arguments.at:
        asked["reliability"] = answers.reliability(result, arguments.at, for_reliability, level)
    if arguments.forecast:
        asked["forecast"] = answers.forecast(result, arguments.forecast, level)
    tables |= {name: answer.table for name, answer in asked.items()}
    # A bound is printed for the lives even if no other table is asked for.
    lives = answers.lives(result, for_lives, level) if level.open_column else None
    for answer in filter(None, [lives, *asked.values()]):
        report += [f"{answer.title}:", f"  {answer.limits}", answer.table.to_string()]
        report += [f"Note: {note}" for note in answer.notes]
    print("\n".join(report))
    if out is None:
        return
    _write_text("\n".join(report) + "\n", out / "report.txt")
    for name, table in tables.items():
        _write_csv(table, out / f"{name}.csv")
    result.save(out / "fit.nc")
    page = html_report(
        result,
        Path(arguments.data).name,
        [with_flags(line) for line in data.reading.lines()] if data.reading else [],
        tables["summary"],
        [lives or answers.lives(result, for_lives, level), *asked.values()],
        write_figures(result, out, level.prob),
        level.percent,
    )
    _write_text(page, out / "report.html")
    print(f"Written to {out}")


def compare(arguments: Namespace) -> None:
    """Print a ranking of families and, with --out, write it."""
    options, formulas = _regression(arguments), arguments.formula or [None]
    requests = [Formulas.of(**options | {"formula": formula}) for formula in formulas]
    data, out = _data(arguments, requests), _folder(arguments.out)
    options["formula"] = formulas if formulas[1:] else formulas[0]
    options |= {name: getattr(arguments, name) for name in ("by", "replicates", "seed")}
    table = ld.compare(data, arguments.families, arguments.method, **options)
    ranking = table.drop(columns="note").to_string(float_format=lambda value: f"{value:.6g}")
    print("\n".join([*_how_read(data), ranking]))
    said = " ".join(data.reading.warnings) if data.reading else ""
    for family, whole_note in table["note"].items():
        if note := whole_note.replace(said, "").strip():
            print(f"{family if isinstance(family, str) else ' ~ '.join(family)}: {note}")
    if out is not None:
        _write_csv(table, out / "comparison.csv")


def families(arguments: Namespace) -> None:
    for name in ld.families.names():
        print(f"{name}({', '.join(ld.families.get(name).parameters)})")


def datasets(arguments: Namespace) -> None:
    for name in ld.datasets.names():
        print(f"{name}: {headline(ld.datasets.load(name))}")
