"""A formula with the levels and constants that it learned from the data, all as plain values."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lifedist_pymc.errors import DataError
from lifedist_pymc.findings import some
from lifedist_pymc.formula.expressions import Expression, Labels, Level, Result, expression
from lifedist_pymc.formula.parsing import MOST_COLUMNS, Parsed, codings, too_many_columns
from lifedist_pymc.formula.rows import CovariateTable, is_number

# Each level has a draw in every iteration, which at this many is 0.3 GB.
MOST_GROUPS = 10_000
# Rows times columns. A fit holds a few copies, each of 0.8 GB.
_MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Factor:
    """One variable or expression of a formula, with the levels and constants of the fitted data."""

    text: str
    is_column: bool
    # The base comes first. None for numbers.
    levels: list[Level] | None
    constants: dict[str, Any]

    @property
    def expression(self) -> Expression:
        return expression(self.text, self.is_column)

    def evaluated(self, rows: CovariateTable) -> np.ndarray:
        """Its columns, or each row's position among the levels."""
        return self.coded(self.expression(rows, self.constants), rows)

    def coded(self, value: Result, rows: CovariateTable) -> np.ndarray:
        """Its value as numeric columns, or as positions among the levels."""
        if self.levels is None:
            return self.expression.as_numbers(value, rows)
        cells = value.cells if isinstance(value, Labels) else rows.column(self.text)
        return _positions(cells, self.levels, self.text, rows, "Use one of its levels")


@dataclass(frozen=True)
class Grouping:
    """The groups of one group effect: the combinations of these columns that occur."""

    columns: list[str]
    levels: list[Level]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def is_given(self, rows: CovariateTable) -> bool:
        return all(column in rows.names for column in self.columns)

    def require_meant_as_new(
        self, rows: CovariateTable, fitted: CovariateTable, used: Collection[str]
    ) -> None:
        """Refuse rows that lack one of its columns, but seem to name a fitted group all the same.

        `used` are the columns of `rows` that the model reads for something else.
        """
        missing = [name for name in self.columns if name not in rows.names]
        for name in missing:
            _refuse_misnamed(name, rows, fitted, used)
        given = [name for name in self.columns if name in rows.names]
        if not missing or all(name in used for name in given):
            return

        def tell_the_group(columns: list[str]) -> bool:
            return _joined(columns, fitted).nunique() == len(self.levels)

        # A parent alone, as the plant of plant:batch, stands for a new group within it.
        is_parent = given == self.columns[: len(given)] or tell_the_group(missing)
        if not is_parent or (tell_the_group(given) and not tell_the_group(missing)):
            idle = " and ".join(name for name in given if name not in used)
            raise DataError(
                f"{rows.title} has {idle} but not {' or '.join(missing)}, and a group of "
                f"{self.name} is known only by them together. Add {' and '.join(missing)}; or, "
                f"for a new group, leave out {idle}."
            )

    def positions(self, rows: CovariateTable) -> np.ndarray:
        """Each row's group, as a position in `levels`."""
        advice = "For a new group, leave the column out. The groups are"
        return _positions(_joined(self.columns, rows), self.levels, self.name, rows, advice)


class Column(NamedTuple):
    """One column of the design matrix, which is a product of factors."""

    name: str
    # The product's factors by number, each with the level or the column that it takes.
    picks: list[tuple[int, int]]


@dataclass(frozen=True)
class Design:
    """All that is needed to build the design matrix for any rows."""

    text: str
    factors: list[Factor]
    columns: list[Column]
    offsets: list[Factor]
    groupings: list[Grouping]

    @classmethod
    def learned(cls, parsed: Parsed, rows: CovariateTable) -> tuple[Design, np.ndarray]:
        """The design, and its `matrix` for these rows."""
        written = list(dict.fromkeys(factor for term in parsed.terms for factor in term))
        found = [_learned(factor, rows) for factor in written]
        factors, values = [factor for factor, _ in found], [value for _, value in found]
        terms = tuple(tuple(map(written.index, term)) for term in parsed.terms)
        products = [
            [_choices(i, factors[i], len(values[i]), reduced) for i, reduced in product]
            for product in codings(terms, tuple(factor.levels is not None for factor in factors))
        ]
        _require_room(sum(math.prod(map(len, product)) for product in products), factors, rows)
        columns = [
            Column(":".join(name for name, _ in choice[::-1]), [pick for _, pick in choice[::-1]])
            for product in products
            # The first factor changes fastest, as in formulaic.
            for choice in itertools.product(*product[::-1])
        ]
        offsets = [_learned(offset, rows)[0] for offset in parsed.offsets]
        groupings = [_grouping(list(names), rows) for names in parsed.groups]
        design = cls(parsed.text, factors, columns, offsets, groupings)
        return design, design._multiplied(values, rows)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def covariates(self) -> list[str]:
        """The columns of the table that it reads, other than groups."""
        factors = (*self.factors, *self.offsets)
        return list(dict.fromkeys(name for f in factors for name in f.expression.columns))

    def matrix(self, rows: CovariateTable) -> np.ndarray:
        """A row for each column, and a last one for the sum of the offsets if there are any."""
        return self._multiplied([factor.evaluated(rows) for factor in self.factors], rows)

    def _multiplied(self, values: list[np.ndarray], rows: CovariateTable) -> np.ndarray:
        matrix = np.ones((len(self.columns) + bool(self.offsets), len(rows)))
        for product, column in zip(matrix, self.columns, strict=False):
            for i, pick in column.picks:
                product *= values[i][pick] if self.factors[i].levels is None else values[i] == pick
        if self.offsets:
            matrix[-1] = sum(offset.evaluated(rows)[0] for offset in self.offsets)
        return matrix

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> Design:
        return cls(
            saved["text"],
            [Factor(**factor) for factor in saved["factors"]],
            [Column(name, [tuple(pick) for pick in picks]) for name, picks in saved["columns"]],
            [Factor(**offset) for offset in saved["offsets"]],
            [Grouping(**grouping) for grouping in saved["groupings"]],
        )


def _learned(written: Expression, rows: CovariateTable) -> tuple[Factor, np.ndarray]:
    """The factor with its levels or constants taken from these rows, and its coded value."""
    constants: dict[str, Any] = {}
    value = written(rows, constants)
    levels = _ordered_levels(value, written.text) if isinstance(value, Labels) else None
    factor = Factor(written.text, written.is_column, levels, constants)
    return factor, factor.coded(value, rows)


def _ordered_levels(labels: Labels, name: str) -> list[Level]:
    """The levels that occur, in the order that was asked for and with the base first."""
    levels = _levels(labels.cells)
    if labels.levels is not None:
        levels = [level for level in dict.fromkeys(labels.levels) if level in levels]
    if labels.base is not None:
        if labels.base not in levels:
            raise DataError(f"The base of {name} is not one of its levels, {_shown(levels)}.")
        levels.insert(0, levels.pop(levels.index(labels.base)))
    if len(levels) < 2:
        raise DataError(
            f"{name} is constant: it is {_shown(levels) or 'no listed level'} in every row, so its "
            "effect cannot be told from the baseline. Leave it out."
        )
    return levels


def _plain(label: object) -> Level:
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)


def _levels(cells: pd.Series) -> list[Level]:
    """Those that occur: sorted, or in a Categorical's own order."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        return list(map(_plain, cells.cat.remove_unused_categories().cat.categories))
    return sorted(map(_plain, cells.unique()), key=lambda label: (isinstance(label, str), label))


def _shown(levels: list[Level]) -> str:
    return some([repr(level) for level in levels])


def _positions(
    cells: pd.Series, levels: list[Level], name: str, rows: CovariateTable, advice: str
) -> np.ndarray:
    """Each cell's position among the levels. A level that is not among them is an error."""
    codes, labels = pd.factorize(cells)
    known = {level: i for i, level in enumerate(levels)}
    positions = np.array([known.get(_plain(label), -1) for label in labels])[codes]
    if (unseen := positions < 0).any():
        label = _plain(labels[codes[unseen.argmax()]])
        as_number = isinstance(label, numbers.Real) and isinstance(levels[0], str)
        problem = (
            f"{name} is the number {label}, but it is a factor"
            if as_number
            else f"{name} is {label!r}, a level that the fit has not seen"
        )
        raise rows.error(unseen, f"{problem}. {advice}: {_shown(levels)}.")
    return positions


def _choices(
    number: int, factor: Factor, width: int, reduced: bool
) -> list[tuple[str, tuple[int, int]]]:
    """The name and the pick of each of a factor's columns."""
    if factor.levels is not None:
        names = [f"{factor.text}[{'T.' * reduced}{level}]" for level in factor.levels]
    elif factor.expression.function in ("bs", "cr", "poly"):
        names = [f"{factor.text}[{k + 1}]" for k in range(width)]
    else:
        names = [factor.text]
    return [(name, (number, k)) for k, name in enumerate(names)][reduced:]


def _require_room(columns: int, factors: list[Factor], rows: CovariateTable) -> None:
    """Raise an error if the design matrix would be too large."""
    if columns > MOST_COLUMNS:
        widest = max(factors, key=lambda factor: len(factor.levels or ()))
        cause = f" ({widest.text} has {len(widest.levels):,} levels)" if widest.levels else ""
        raise too_many_columns(f"The formula makes {columns:,} columns{cause}")
    if columns * len(rows) > _MOST_CELLS:
        raise DataError(
            f"{len(rows):,} rows times {columns} columns is beyond the limit of {_MOST_CELLS:,}. "
            "Merge equal rows and give their number as the count, or use fewer terms."
        )


def _joined(columns: list[str], rows: CovariateTable) -> pd.Series:
    first, *rest = (rows.column(name) for name in columns)
    return first.astype(str).str.cat([part.astype(str) for part in rest], ":") if rest else first


def _refuse_misnamed(
    name: str, rows: CovariateTable, fitted: CovariateTable, used: Collection[str]
) -> None:
    """Refuse rows that seem to have a group's column under another name, or in their index.

    Such a column has the same name but for letter case, spaces and punctuation. Or else it holds
    only fitted groups, and these are text, or its name has the group's in it.
    """

    def words(text: object) -> list[str]:
        return re.findall(r"[^\W_]+", str(text).casefold())

    def holds_groups(cells: pd.Series | pd.Index) -> bool:
        return bool(cells.isin(fitted.cells(name).unique()).all())

    is_text = not is_number(fitted.cells(name))
    for other in (k for k in rows.names if k not in used):
        is_alike = is_text or set(words(name)) <= set(words(other))
        if "".join(words(other)) == "".join(words(name)) or (
            is_alike and other not in fitted.names and holds_groups(rows.cells(other))
        ):
            raise DataError(
                f"{rows.title} has the column {other!r}, but the formula's groups are in {name!r}. "
                f"Call it {name!r}; or, for a new group, leave it out."
            )
    index = pd.Index([]) if rows.index is None else rows.index
    for k, level in enumerate(index.names):
        is_named = level is not None and words(level) == words(name)
        if is_named and index.get_level_values(k).isin(fitted.cells(name).unique()).any():
            raise DataError(
                f"{rows.title} has the groups of {name!r} in its index. Make them a column with "
                "reset_index(); or, for a new group, use reset_index(drop=True)."
            )


def _grouping(columns: list[str], rows: CovariateTable) -> Grouping:
    grouping = Grouping(columns, _levels(_joined(columns, rows)))
    if not 2 <= len(grouping.levels) <= MOST_GROUPS:
        raise DataError(
            f"A group effect takes from 2 to {MOST_GROUPS:,} levels, and {grouping.name} has "
            f"{len(grouping.levels):,}. Leave it out, or group the units differently."
        )
    return grouping
