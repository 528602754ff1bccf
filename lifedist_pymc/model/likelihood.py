"""The one likelihood: exact, censored, truncated and counted rows, with or without causes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lifedist_pymc import math as m
from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import DataError
from lifedist_pymc.families.family import Family
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.space import Space
from lifedist_pymc.native.guard import Guard

if TYPE_CHECKING:
    from lifedist_pymc.native.sums import RowSums

# "exact", "right", "left", "interval", "entry", or the number of the cause of an exact failure.
type Kind = str | int

# Values in one array operation: enough to hide Python's overhead, few enough to stay in cache.
_CHUNK = 15_000
_SKETCH_ROWS = 400
# Machine code is first compared with NumPy at these distances from a middling point.
_TRIAL_OFFSETS = np.array([[0.0], [0.4], [-0.7]])


def log_term(family: Family, kind: Kind, times: Sequence[Value], params: Sequence[Value]) -> Value:
    """What rows of one kind add to the log-likelihood."""
    if kind == "exact":
        return family._log_density(times[0], *params)
    if isinstance(kind, int):
        return family._log_cause_density(kind, times[0], *params)
    if kind == "interval":
        return family._log_between(times[0], times[1], *params)
    log_h = family._log_cumhazard(times[0], *params)
    if kind == "right":
        return -m.exp(log_h)
    if kind == "left":
        return m.logcdf_from_log_cumhazard(log_h)
    # Entry cancels against the row's other term, and beyond e^22 only rounding error is left.
    return m.where(log_h < 22.0, m.exp(log_h), -np.inf)


def row_kinds(
    family: Family, data: LifetimeData
) -> Iterator[tuple[Kind, np.ndarray, tuple[np.ndarray, ...]]]:
    """Each kind of term that the data has, with its rows and their times."""
    data.require_support(family.upper, family.name)
    causes = cause_numbers(family, data)
    # A failure known only to come before the end of the support says no more than survival.
    open_ended = data.upper >= family.upper
    masks: dict[Kind, np.ndarray] = {
        "exact": data.exact if causes is None else data.exact & (causes < 0)
    }
    if causes is not None:
        masks |= {int(cause): causes == cause for cause in np.unique(causes[causes >= 0])}
    if not data.is_complete:
        masks["right"] = open_ended & (data.lower > 0)
        masks["left"] = data.left_censored & ~open_ended
        masks["interval"] = data.interval_censored & ~open_ended
        masks["entry"] = data.entry > 0
    columns = {"left": (data.upper,), "interval": (data.lower, data.upper), "entry": (data.entry,)}
    for kind, mask in masks.items():
        if (rows := np.flatnonzero(mask)).size:
            yield (
                kind,
                rows,
                tuple(column[rows] for column in columns.get(str(kind), (data.lower,))),
            )


def cause_numbers(family: Family, data: LifetimeData) -> np.ndarray | None:
    if not data.causes:
        return None
    if not family.causes:
        if any(part.causes for part, _ in family._nested()):
            raise DataError(
                f"The data have causes, but only some components of {family.name} explain them. "
                "Give every component the same causes, or leave the causes out of the data."
            )
        return None
    known = [str(cause) for cause in family.causes]
    numbers = [known.index(str(c)) if str(c) in known else -2 for c in data.causes]
    causes = np.array([*numbers, -1])[data.cause_index]
    if (causes == -2).any():
        row = int((causes == -2).argmax())
        raise data._row_error(
            row,
            f"the cause {data.causes[data.cause_index[row]]!r} is not one of the model's, which "
            f"are {list(family.causes)}. Give competing_risks a family for each cause in the data.",
        )
    if (inexact := (causes >= 0) & ~data.exact).any():
        raise data._row_error(
            int(inexact.argmax()),
            "a failure of known cause needs an exact time. Give the time, or leave out the cause.",
        )
    return causes


def pointwise(family: Family, data: LifetimeData, params: Sequence[np.ndarray]) -> np.ndarray:
    """The log-likelihood of one unit of each row, on a last axis added to the parameters'."""
    columns = [np.asarray(p)[..., None] for p in np.broadcast_arrays(*params)]
    result = np.zeros((*columns[0].shape[:-1], len(data)))
    with np.errstate(all="ignore"):
        for kind, rows, times in row_kinds(family, data):
            result[..., rows] += log_term(family, kind, times, columns)
    return result


def typical_time(data: LifetimeData) -> float:
    """The geometric mean of the recorded times."""
    known = data.time > 0
    count = data.count[known]
    if not count.size:
        raise DataError("Every row is censored at time 0, so the data says nothing of lifetimes.")
    return float(np.exp(np.log(data.time[known]) @ count / count.sum()))


def one_time_fits_all(data: LifetimeData) -> bool:
    """Whether every row is consistent with all units failing at once."""
    return bool(data.lower.max() <= data.upper.min())


class Block(NamedTuple):
    """Distinct rows of one kind, with a leading axis for the data set. Padding has weight 0."""

    times: tuple[np.ndarray, ...]
    weights: np.ndarray


def _collapse(times: tuple[np.ndarray, ...], count: np.ndarray) -> Block:
    if len(times) == 1 and count.max() == 1:
        values = np.sort(times[0])
        if (values[1:] != values[:-1]).all():
            return Block((values,), np.ones(len(values)))
        values, ties = np.unique(values, return_counts=True)
        return Block((values,), ties.astype(float))
    order = np.lexsort(times[::-1]) if len(times) > 1 else np.argsort(times[0])
    times = tuple(column[order] for column in times)
    new = np.flatnonzero(np.any([np.diff(column, prepend=-1.0) != 0 for column in times], axis=0))
    return Block(tuple(c[new] for c in times), np.add.reduceat(count[order], new).astype(float))


def _stack(blocks: list[Block | None]) -> Block:
    some = next(block for block in blocks if block is not None)
    if all(block is not None and len(block.weights) == len(some.weights) for block in blocks):
        columns, weights = zip(*filter(None, blocks), strict=True)
        return Block(tuple(map(np.array, zip(*columns, strict=True))), np.array(weights))
    width = max(len(block.weights) for block in blocks if block is not None)
    weights = np.zeros((len(blocks), width))
    times = tuple(np.empty_like(weights) for _ in some.times)
    for i, block in enumerate(blocks):
        size = 0 if block is None else len(block.weights)
        for stacked, column in zip(times, (block or some).times, strict=True):
            stacked[i, :size], stacked[i, size:] = column[:size], column[0]
        if block is not None:
            weights[i, :size] = block.weights
    return Block(times, weights)


class Likelihood:
    """The log-likelihood of one family, on one data set or on many at once."""

    _compiles = False

    def __init__(self, family: Family, datasets: Sequence[LifetimeData]) -> None:
        self.family, self.datasets, self.guard = family, list(datasets), Guard()
        found = [
            {kind: _collapse(times, d.count[rows]) for kind, rows, times in row_kinds(family, d)}
            for d in datasets
        ]
        kinds = sorted({kind for blocks in found for kind in blocks}, key=str)
        self.blocks = {kind: _stack([blocks.get(kind) for blocks in found]) for kind in kinds}
        self.typical_time = float(np.median([typical_time(data) for data in datasets]))

    @property
    def data(self) -> LifetimeData:
        return self.datasets[0]

    @property
    def rows(self) -> int:
        return sum(block.weights.shape[1] for block in self.blocks.values())

    def __call__(self, params: Sequence[np.ndarray], which: np.ndarray | None = None) -> np.ndarray:
        """Parameters have the shape (problems, points); `which` is each problem's data set."""
        shape = params[0].shape
        if len(self.datasets) == 1:
            params, which = [p.reshape(-1, 1) for p in params], None
        code = self.machine_code if self._compiles else None
        total = code(params, self._tables, which) if code else self._in_chunks(params, which)
        return np.where(total < np.inf, total, -np.inf).reshape(shape)

    @cached_property
    def compiled(self) -> Likelihood:
        """The same in machine code if the formula allows, which repays only many evaluations."""
        other = self._with(self.family, self.blocks)
        other._compiles = True
        return other

    @property
    def in_numpy(self) -> Likelihood:
        other = self._with(self.family, self.blocks)
        other._compiles = False
        return other

    @property
    def machine_code(self) -> RowSums | None:
        return self._checked_code if self.guard.allows else None

    @cached_property
    def _checked_code(self) -> RowSums | None:
        terms = [(partial(log_term, self.family, k), len(b.times)) for k, b in self.blocks.items()]
        with self.guard.compiling():
            from lifedist_pymc.native.sums import row_sums

            code = row_sums(len(self.family.parameters), terms)
            space = Space(self.family, self.typical_time, {})
            trial = space.centre() + _TRIAL_OFFSETS * np.cos(np.arange(len(space)))
            if code is not None and self._agrees(code, space.values(trial[:, None])):
                return code
        return None

    def confirms_machine_code(self, params: Sequence[np.ndarray]) -> bool:
        """Hold the compiled form against NumPy at these values. If it fails, it is retired."""
        code = self.compiled.machine_code
        return not self.guard.fault if code is None else self.compiled._agrees(code, params)

    @np.errstate(all="ignore")
    def _agrees(self, code: RowSums, params: Sequence[np.ndarray]) -> bool:
        first = np.zeros(len(params[0]), dtype=int)
        expected = self._in_chunks(params, first if len(self.datasets) > 1 else None)
        return self.guard.accepts(code(params, self._tables, first), expected)

    def __getstate__(self) -> dict[str, Any]:
        # Machine code belongs to one process.
        return {name: value for name, value in vars(self).items() if name != "_checked_code"}

    @cached_property
    def _tables(self) -> np.ndarray:
        from lifedist_pymc.native.program import laid_out

        return np.hstack([laid_out(block.weights, *block.times) for block in self.blocks.values()])

    def _in_chunks(self, params: Sequence[np.ndarray], which: np.ndarray | None) -> np.ndarray:
        total = np.zeros(params[0].shape)
        problems, points = total.shape
        for kind, block in self.blocks.items():
            width = min(block.weights.shape[1], _CHUNK // 8)
            height = max(1, _CHUNK // (points * width))
            for left in range(0, block.weights.shape[1], width):
                columns = slice(left, left + width)
                for top in range(0, problems, height):
                    part = slice(top, top + height)
                    sets = None if which is None else which[part]
                    total[part] += self._sum(kind, block, sets, columns, [p[part] for p in params])
        return total

    def _sum(
        self,
        kind: Kind,
        block: Block,
        sets: np.ndarray | None,
        columns: slice,
        params: list[np.ndarray],
    ) -> np.ndarray:
        if sets is None:
            terms = log_term(self.family, kind, [t[0, columns] for t in block.times], params)
            return (terms @ block.weights[0, columns])[:, None]
        times = [t[sets, None, columns] for t in block.times]
        terms = log_term(self.family, kind, times, [p[..., None] for p in params])
        weights = block.weights[sets, columns]
        return np.where(weights[:, :1] > 0, (terms @ weights[..., None])[..., 0], 0.0)

    def of(self, family: Family) -> Likelihood:
        """The likelihood of another family on the same data."""
        if family.upper != self.family.upper or family.causes != self.family.causes:
            other = Likelihood(family, self.datasets)
            other.guard = self.guard
            return other.compiled if self._compiles else other
        return self._with(family, self.blocks)

    def _with(self, family: Family, blocks: dict[Kind, Block]) -> Likelihood:
        other = object.__new__(Likelihood)
        other.family, other.datasets, other.guard = family, self.datasets, self.guard
        other.blocks, other.typical_time = blocks, self.typical_time
        other._compiles = self._compiles
        return other

    @cached_property
    def sketch(self) -> Likelihood:
        """A cheap stand-in for searching, with neighbouring rows merged. Small data is its own."""
        if self.rows <= 3 * _SKETCH_ROWS:
            return self
        return self._with(self.family, {k: _merge(block) for k, block in self.blocks.items()})


def _merge(block: Block) -> Block:
    merged: list[Block | None] = []
    for *times, weights in zip(*block.times, block.weights, strict=True):
        size = np.count_nonzero(weights)
        # Cosine spacing keeps the extreme rows apart, since the tails decide so much.
        spacing = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, _SKETCH_ROWS, endpoint=False))
        starts = np.unique(np.append((spacing * size).astype(int), size - 1).clip(0))
        total = np.add.reduceat(weights, starts)
        means = tuple(np.add.reduceat(column * weights, starts) / total.clip(1) for column in times)
        merged.append(Block(means, total) if size else None)
    return _stack(merged)
