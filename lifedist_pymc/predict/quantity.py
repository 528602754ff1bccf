"""`Quantity`, the function of theta that every request becomes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifedist_pymc.arguments import one_of, probability
from lifedist_pymc.findings import warn
from lifedist_pymc.model.layout import ParameterVector
from lifedist_pymc.numerics.chunks import chunks

# by_row(rows, theta)[i, j] is the value of row rows[i] of the table at theta[:][i, j].
# Entries of theta with a first axis of length 1 serve every row, and the result then broadcasts.
type ByRow = Callable[[np.ndarray, ParameterVector], np.ndarray]
# One row of the table, as a function of theta of any shape.
type OneRow = Callable[[ParameterVector], np.ndarray]

# About how many values of a distribution one integral or root takes.
_NODES = 50
# A warning quotes this many notes, or else one and a count.
_MOST_WARNED = 2


def levels_of(prob: float, bound: str) -> np.ndarray:
    """The probability below each end of an interval of level `prob`, such as [0.025, 0.975].

    A "lower" `bound` has [1 - prob, 1] and an "upper" one [0, prob], where 0 or 1 is the open end.
    """
    tail = 1 - probability(prob, "prob")
    levels = {"both": [tail / 2, 1 - tail / 2], "lower": [tail, 1.0], "upper": [0.0, 1 - tail]}
    return np.array(levels[one_of(bound, "bound", levels)])


def is_closed(levels: np.ndarray) -> np.ndarray:
    """For each end of an interval at these levels, whether it is a limit and not an open side."""
    return (levels > 0) & (levels < 1)


def estimate_table(table: ArrayLike, index: pd.Index, notes: list[str]) -> pd.DataFrame:
    """A data frame of the estimates, and of lower and upper if given, with `attrs["notes"]`."""
    columns = ["estimate", "lower", "upper"][: np.shape(table)[1]]
    frame = pd.DataFrame(table, index, columns, dtype=float)
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame


@dataclass
class Quantity:
    """A function of the parameter vector theta for each entry of `index`, a row of the table.

    Attributes
    ----------
    by_row
        by_row(rows, theta)[i, j] is the value of row rows[i] at the point (i, j) of theta.
    ranges
        Each row's range, if known.
    slow
        Whether it is of a kind that in general takes a root or an integral: a time (a quantile, a
        mean and so on), the probability of a cause, or P(X > Y). Plots use fewer points for these.
    is_expensive
        Whether it does take one here, which a quantile with a closed form does not.
    log_by_row, log_cumhazard
        Like `by_row`, for its logarithm if it can underflow, and for log H if it is a function of
        the cumulative hazard H. Both stay exact where the quantity rounds to 0 or 1.
    is_parameter, is_time
        Whether it is one of the parameters itself, and whether it is a length of time.
    members
        How many lifetime distributions one value of it is made from.
    null_value
        Its value when two populations that it compares are alike.
    labels, notes
        What to call each row in a message, if not by the index, and remarks on the whole table.
    """

    name: str
    index: pd.Index
    by_row: ByRow
    ranges: list[tuple[float, float]] | None = None
    _: KW_ONLY
    slow: bool = False
    is_expensive: bool = False
    log_by_row: ByRow | None = None
    log_cumhazard: ByRow | None = None
    is_parameter: bool = False
    labels: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    is_time: bool = False
    members: int = 1
    null_value: float = 0.0

    @property
    def cost(self) -> int:
        """About how many values of a lifetime distribution one value of it takes."""
        return self.members * (_NODES if self.is_expensive else 1)

    def at(self, theta: ParameterVector) -> np.ndarray:
        """Every row's values as (rows, points), at theta with entries (rows or 1, points)."""
        return np.vstack(
            [values for _, values in rows_in_chunks(self.by_row, len(self.index), theta)]
        )

    @property
    def rows(self) -> list[OneRow]:
        """Each row as a function of theta of any shape."""
        return [partial(one_row, self.by_row, i) for i in range(len(self.index))]

    def label(self, row: int) -> str:
        """What a message calls a row, such as "reliability at 100"."""
        if self.labels:
            return self.labels[row]
        entry = self.index[row]
        name = f"the {self.name} life" if self.name in ("mean", "median") else self.name
        shown = f"{entry:g}" if isinstance(entry, float) else entry
        return name if entry == self.name else f"{name} at {shown}"

    def all_labels(self) -> list[str]:
        """The `label` of each row."""
        return [self.label(i) for i in range(len(self.index))]

    def with_open_side(self, table: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The table of (estimate, lower, upper), with a bound's open side at the range's end.

        `levels` are the probabilities below the two limits, and a side is open if it has 0 or 1.
        """
        ranges = np.array(self.ranges or [(-np.inf, np.inf)])
        ends = np.where(is_closed(levels), table[:, 1:], ranges)
        return np.column_stack([table[:, 0], ends])

    def reported(
        self, table: ArrayLike, doubts: list[str], remarks: Sequence[str] = ()
    ) -> pd.DataFrame:
        """The table's `frame`, with `doubts` and `remarks` as notes. Only doubts also warn."""
        doubts = list(dict.fromkeys(doubts))
        more = f"attrs['notes'] lists {len(doubts) - 1} more such rows."
        warn(doubts if len(doubts) <= _MOST_WARNED else [doubts[0], more])
        return self.frame(table, [*doubts, *remarks])

    def frame(self, table: ArrayLike, notes: list[str]) -> pd.DataFrame:
        """Each row's (estimate, lower, upper) as a data frame, with `notes` and then its own."""
        return estimate_table(table, self.index, notes + self.notes)


def rows_in_chunks(
    by_row: ByRow, count: int, theta: ParameterVector
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the numbers of some of `count` rows, and their values (rows, points) at theta."""
    shared, points = len(theta[0]) == 1, theta[0].shape[1]
    for part in chunks(count, points):
        rows = np.arange(part.start, part.stop)
        with np.errstate(all="ignore"):
            values = by_row(rows, theta if shared else [entry[part] for entry in theta])
        yield rows, np.broadcast_to(values, (len(rows), points))


def one_row(by_row: ByRow, row: int, theta: ParameterVector) -> np.ndarray:
    """One row of a quantity, computed by `by_row`, in the shape of theta's entries."""
    values = by_row(np.array([row]), [np.reshape(entry, (1, -1)) for entry in theta])
    return values.reshape(np.shape(theta[0]))


def row_by_row(function: Callable[[int, ParameterVector], np.ndarray]) -> ByRow:
    """Turn a function of one row of a quantity into a `ByRow`, which takes many rows at once.

    function(row, theta) is called once for each distinct row, with that row's points flattened.
    """

    def by_row(rows: np.ndarray, theta: ParameterVector) -> np.ndarray:
        values = np.empty((len(rows), theta[0].shape[1]))
        for row in np.unique(rows).tolist():
            in_row = rows == row if len(theta[0]) > 1 else slice(None)
            flat = function(row, [entry[in_row].ravel() for entry in theta])
            values[rows == row] = flat.reshape(-1, values.shape[1])
        return values

    return by_row
