"""`LifetimeData`, and the censoring schemes that produce it and that it remembers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lifedist_pymc.data import covariates as covariate_columns
from lifedist_pymc.data import description, display, field, spans, validation
from lifedist_pymc.data.causes import Cause, cause_labels
from lifedist_pymc.data.display import Reading
from lifedist_pymc.data.observations import (
    ARRAYS,
    OPTIONAL_ARRAYS,
    TIME_ARRAYS,
    Observations,
    checked_state,
    rows_of,
)
from lifedist_pymc.data.validation import Frame, Values
from lifedist_pymc.errors import DataError


class LifetimeData(Observations):
    """Lifetimes that may be censored, grouped, observed from a later age, or of several causes.

    Each row says that `count` units, watched from age `entry`, failed between `lower` and `upper`.
    The object is immutable. A row with a count of 0 holds no unit and is left out. pandas Series
    are matched by their index.

    Parameters
    ----------
    time : array_like
        The age at failure, or at censoring.
    event : array_like, optional
        1 for a failure, 0 for a unit still running. By default every unit failed.
    count : array_like of int, optional
        The number of units in each row. By default 1.
    entry : array_like, optional
        The age at which observation began (left truncation). By default 0.
    cause : array_like, optional
        A label (text or a whole number) for each failure; None where it is unknown.
    weight : array_like, optional
        A positive number that multiplies the row's log-likelihood. By default 1.
    right_truncation : array_like, optional
        The age by which the unit had to fail to be in the data. By default inf. A row that is still
        running before a finite limit becomes the interval (time, limit].
    covariates : DataFrame or dict, optional
        Columns of numbers, flags, text or categories, with a value for each row.
    unit, label : str, optional
        The unit of the times, and the thing measured. Time spans, here and in `predict`, are
        converted to the unit, which for them is days by default.

    Raises
    ------
    DataError
        If a value is invalid or the columns contradict each other. The message names the row.

    Examples
    --------
    >>> data = ld.LifetimeData([120, 340, 500], event=[1, 1, 0], count=[1, 1, 8], unit="hours")
    >>> data.n, data.n_failures
    (10, 2)
    """

    scheme: Plan | None = None
    # How a table was read, if the data came from one.
    reading: Reading | None = None
    # Where rows were left out or split, the position that each was given in.
    _given_rows: np.ndarray | None = None

    def __init__(
        self,
        time: Values,
        event: Values | None = None,
        count: Values | None = None,
        entry: Values | None = None,
        cause: Values | None = None,
        *,
        weight: Values | None = None,
        right_truncation: Values | None = None,
        covariates: Frame | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> None:
        given = {"time": time, "event": event, "count": count, "entry": entry, "cause": cause}
        given |= {"weight": weight, "right_truncation": right_truncation}
        self.__setstate__(checked_state(covariates, unit, label, **given))

    @classmethod
    def intervals(
        cls,
        lower: Values,
        upper: Values,
        count: Values | None = None,
        entry: Values | None = None,
        *,
        cause: Values | None = None,
        weight: Values | None = None,
        right_truncation: Values | None = None,
        covariates: Frame | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """Failures known only to lie in (lower, upper].

        A left-censored row with delayed entry becomes the interval (entry, upper], and a row that
        reaches past its `right_truncation` becomes (lower, limit].

        Parameters
        ----------
        lower, upper : array_like
            The ends. Equal ends are an exact time, lower 0 is left-censored and upper inf is
            right-censored.
        count : array_like of int, optional
            The number of units in each row. By default 1.
        entry : array_like, optional
            The age at which observation began (left truncation). By default 0.
        cause : array_like, optional
            A label (text or a whole number) for each failure; None where it is unknown.
        weight : array_like, optional
            A positive number that multiplies the row's log-likelihood. By default 1.
        right_truncation : array_like, optional
            The age by which the unit had to fail to be in the data. By default inf.
        covariates : DataFrame or dict, optional
            Columns of numbers, flags, text or categories, with a value for each row.
        unit, label : str, optional
            The unit of the times, and the thing measured.

        Returns
        -------
        LifetimeData
            A row for each interval that holds a unit.

        Examples
        --------
        >>> data = ld.LifetimeData.intervals([0, 100, 300], [100, 200, np.inf], count=[2, 3, 5])
        >>> data.n, data.n_failures
        (10, 5)
        """
        given = {"lower": lower, "upper": upper, "count": count, "entry": entry, "cause": cause}
        given |= {"weight": weight, "right_truncation": right_truncation}
        data = cls.__new__(cls)
        data.__setstate__(checked_state(covariates, unit, label, **given))
        return data

    @classmethod
    def progressive(
        cls,
        time: Values,
        removed: Values,
        *,
        cause: Values | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """The results of a test with progressive type-II censoring.

        Parameters
        ----------
        time : array_like
            The failure times, in increasing order.
        removed : array_like of int
            The number of running units withdrawn at each failure.
        cause : array_like, optional
            A label (text or a whole number) for each failure; None where it is unknown.
        unit, label : str, optional
            The unit of the times, and the thing measured.

        Returns
        -------
        LifetimeData
            The failures and then the withdrawals. Its `scheme` is the plan.

        Examples
        --------
        >>> ld.LifetimeData.progressive([12, 40], removed=[3, 5]).n
        10
        """
        time, removed, cause = validation.aligned(
            {"time": time, "removed": removed, "cause": cause}
        )
        failures = cls(time, cause=cause, unit=unit, label=label)
        time = failures.lower
        validation.refuse(
            np.diff(time, prepend=0) < 0,
            "time is below the one before it. Give the failures in the order that they occurred.",
        )
        removed = validation.counts(validation.column(removed, "removed"), "removed", len(time))
        return failures._with_survivors(time, removed, Progressive(removed))

    @classmethod
    def type_i(
        cls,
        time: Values,
        n: int,
        stop: float,
        *,
        cause: Values | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """The results of a test that stops at a set time (type-I censoring).

        Parameters
        ----------
        time : array_like
            The failure times. There may be none.
        n : int
            The number of units on test.
        stop : float
            The time at which the test ended.
        cause : array_like, optional
            A label (text or a whole number) for each failure; None where it is unknown.
        unit, label : str, optional
            The unit of the times, and the thing measured.

        Returns
        -------
        LifetimeData
            The failures, and a row of any units censored at `stop`. Its `scheme` is the plan.

        Examples
        --------
        >>> ld.LifetimeData.type_i([12, 40], n=10, stop=50).count.tolist()
        [1, 1, 8]
        """
        time, cause = validation.aligned({"time": time, "cause": cause})
        unit, time, stop = spans.in_one_unit(unit, time=time, stop=stop)
        scheme, time = TypeI(stop), validation.times(time, "time")
        validation.refuse(
            time > scheme.stop,
            lambda row: (
                f"time ({validation.shown(time[row])}) is after the stop ({scheme.stop:g})."
            ),
        )
        running = _still_running(n, len(time))
        if not len(time):
            return cls([stop], [0], running, unit=unit, label=label)._replace(scheme=scheme)
        failures = cls(time, cause=cause, unit=unit, label=label)
        return failures._with_survivors(np.array([scheme.stop]), running, scheme)

    @classmethod
    def type_ii(
        cls,
        time: Values,
        n: int,
        *,
        cause: Values | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """The results of a test that stops at a set number of failures (type-II censoring).

        Parameters
        ----------
        time : array_like
            The failure times. The test ended at the last of them.
        n : int
            The number of units on test.
        cause : array_like, optional
            A label (text or a whole number) for each failure; None where it is unknown.
        unit, label : str, optional
            The unit of the times, and the thing measured.

        Returns
        -------
        LifetimeData
            The failures, and a row of any units censored at the last. Its `scheme` is the plan.
        """
        failures = cls(time, cause=cause, unit=unit, label=label)
        stop, seen = failures.lower.max(keepdims=True), len(failures)
        return failures._with_survivors(stop, _still_running(n, seen), TypeII(seen))

    @classmethod
    def from_dates(
        cls,
        start: Values,
        failed: Values,
        as_of: Values | None,
        unit: str = spans.DEFAULT_UNIT,
        *,
        count: Values | None = None,
        cause: Values | None = None,
        covariates: Frame | None = None,
        dayfirst: bool | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """Ages from the dates on which units started and failed.

        Parameters
        ----------
        start : array_like of dates
            When each unit entered service, as dates or as text.
        failed : array_like of dates
            When each failed. It is empty for a unit that was still running on `as_of`.
        as_of : date, array_like of dates or None
            The end of observation: one date, or one for each unit. None if every unit failed.
        unit : str, default "days"
            The unit of time for the ages.
        count : array_like of int, optional
            The number of units in each row. By default 1.
        cause : array_like, optional
            A label (text or a whole number) for each failure; None where it is unknown.
        covariates : DataFrame or dict, optional
            Columns of numbers, flags, text or categories, with a value for each row.
        dayfirst : bool, optional
            Whether 01/02/2024 is 1 February. Such text needs it, unless another date shows the
            order.
        label : str, optional
            The thing measured.

        Returns
        -------
        LifetimeData
            Each unit's age at its failure or at `as_of`.

        Examples
        --------
        >>> start, failed = ["2024-01-01", "2024-01-11"], ["2024-01-21", None]
        >>> ld.LifetimeData.from_dates(start, failed, as_of="2024-02-10").time.tolist()
        [20.0, 30.0]
        """
        start, failed, as_of, count, cause, covariates = covariate_columns.aligned(
            {"start": start, "failed": failed, "as_of": as_of, "count": count, "cause": cause},
            covariates,
        )
        age, event = field.spans_in_service(start, failed, as_of, dayfirst)
        return cls(age, event, count, cause=cause, covariates=covariates, unit=unit, label=label)

    @classmethod
    def from_inspections(
        cls,
        time: Values,
        inspected: Values,
        failed: Values,
        *,
        covariates: Frame | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """Current-status data: the numbers found failed among units that are each seen once.

        Parameters
        ----------
        time : array_like
            The age at each inspection.
        inspected, failed : array_like of int
            The number of units inspected at that age, and the number of them that had failed.
        covariates : DataFrame or dict, optional
            Columns with a value for each inspection.
        unit, label : str, optional
            The unit of the times, and the thing measured.

        Returns
        -------
        LifetimeData
            Left-censored rows for the failed units, and then right-censored rows for the rest.
        """
        time, inspected, failed, covariates = covariate_columns.aligned(
            {"time": time, "inspected": inspected, "failed": failed}, covariates
        )
        unit, time = spans.in_one_unit(unit, time=time)
        time = validation.times(time, "time")
        rows, given = field.inspection_rows(time, inspected, failed)
        data = cls.intervals(*rows, unit=unit, label=label)
        found = covariate_columns.checked(covariates, len(time))
        return data._replace(_given_rows=given, _covariates=covariate_columns.take(found, given))

    @classmethod
    def from_warranty(
        cls,
        shipped: Values,
        returns: Values,
        *,
        returns_by: str | None = None,
        unit: str | None = None,
        label: str | None = None,
    ) -> LifetimeData:
        """Warranty returns from a Nevada chart.

        Ages are in periods: a return in a shipment's k-th period failed in (k - 1, k], and the rest
        ran to the end of its last.

        Parameters
        ----------
        shipped : array_like of int
            The number of units shipped in each period.
        returns : DataFrame or 2-D array_like
            A row for each shipment, with its returns in each period. A cell outside the time that
            it was watched is empty.
        returns_by : {"period", "age"}, optional
            Whether the columns are periods of the calendar, so that each row starts a column later,
            or periods of age. By default the empty cells show which.
        unit, label : str, optional
            The unit of the times, and the thing measured.

        Returns
        -------
        LifetimeData
            The returns pooled by age, and the survivors of each shipment.
        """
        shipped, returns = validation.aligned({"shipped": shipped, "returns": returns})
        return cls.intervals(
            *field.warranty_rows(shipped, returns, returns_by), unit=unit, label=label
        )

    def _with_survivors(self, time: np.ndarray, count: np.ndarray, scheme: Plan) -> LifetimeData:
        """These failures, followed by `count` units censored at each `time` under the scheme."""
        time, count = time[count > 0], count[count > 0]
        added = (time, np.full(len(time), np.inf), 0 * time, count, np.full(len(time), -1))
        joined = {
            name: np.concatenate([getattr(self, name), rows])
            for name, rows in zip(ARRAYS, added, strict=True)
        }
        return self._replace(scheme=scheme, **joined)

    @cached_property
    def _arrays(self) -> tuple[str, ...]:
        """The names of the arrays that are in use."""
        used = self.is_weighted, self.is_right_truncated
        return (*ARRAYS, *compress(OPTIONAL_ARRAYS, used))

    def _replace(self, **changes: Any) -> LifetimeData:
        """A copy with some fields changed, unchecked."""
        data = type(self).__new__(type(self))
        data.__setstate__(self.__getstate__() | changes)
        return data

    def __getstate__(self) -> dict[str, Any]:
        fields = ("causes", "unit", "label", "scheme", "reading", "_given_rows", "_covariates")
        return {name: getattr(self, name) for name in (*self._arrays, *fields)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name in (*ARRAYS, *OPTIONAL_ARRAYS):
            if name in state:
                state[name].setflags(write=False)
        self.__dict__.update(state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LifetimeData):
            return NotImplemented
        fields = ("causes", "unit", "label", "_arrays", "covariate_names", "_covariates")
        if any(getattr(self, name) != getattr(other, name) for name in fields):
            return False
        return all(np.array_equal(getattr(self, a), getattr(other, a)) for a in self._arrays)

    def __hash__(self) -> int:
        return hash((len(self), self.n, self.n_failures, float(self.lower.sum())))

    def __repr__(self) -> str:
        headline = f"<LifetimeData: {display.headline(self)}>"
        return f"{headline}\n{self.reading}" if self.reading else headline

    def _repr_html_(self) -> str:
        head = self.take(np.arange(min(len(self), display.SHOWN_ROWS)))
        return display.as_html(self, head, self.reading)

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table that `read_data` reads back.

        To read weights and covariates back, name their columns with `weight=` and `covariates=`.

        Returns
        -------
        DataFrame
            `time` and `event`, or `lower` and `upper` if a row is left- or interval-censored; then
            the other columns that are in use. The unit and label are in `attrs`.
        """
        return display.as_frame(self)

    def describe(self) -> pd.Series:
        """Size, moments and quartiles.

        With censoring or truncation the quartiles come from the survival estimate, and the moments
        and extremes are NaN.

        Returns
        -------
        Series
            n, failures, mean, sd, min, q25, median, q75, max, skewness and (excess) kurtosis; and a
            note where they need one.

        Raises
        ------
        DataError
            For right truncation together with censoring or delayed entry.
        """
        return description.describe(self)

    def rescaled(self, factor: float, unit: str | None = None) -> LifetimeData:
        """The same data in another unit of time.

        Parameters
        ----------
        factor : float
            The positive number that multiplies every time.
        unit : str, optional
            The new unit. By default the result has none.

        Returns
        -------
        LifetimeData
            A copy, with entries, limits of truncation and a type-I stop rescaled too.
        """
        factor = validation.positive_number(factor, "factor")
        timed = [name for name in self._arrays if name in TIME_ARRAYS]
        with np.errstate(over="ignore"):
            scaled = {name: getattr(self, name) * factor for name in timed}
        for name, new in scaled.items():
            old = getattr(self, name)
            lost = (np.isinf(new) != np.isinf(old)) | ((new == 0) != (old == 0))
            validation.refuse(
                lost, f"multiplied by {factor:g}, the time is out of a float's range."
            )
        scheme = self.scheme
        if isinstance(scheme, TypeI):
            scheme = TypeI(scheme.stop * factor)
        return self._replace(unit=validation.optional_text(unit, "unit"), scheme=scheme, **scaled)

    def take(self, row_indices: ArrayLike, count: Values | None = None) -> LifetimeData:
        """A selection of rows.

        Parameters
        ----------
        row_indices : array_like of int or bool
            Positions from 0, which may repeat, or a mask.
        count : array_like of int, optional
            A new count for each selected row.

        Returns
        -------
        LifetimeData
            Those rows, with no `scheme`. `causes` stays as it is, so that resamples number their
            causes alike.
        """
        rows = np.atleast_1d(row_indices)
        if rows.dtype == bool:
            rows = np.flatnonzero(validation.column(rows, "the mask", len(self)))
        if count is not None:
            count = validation.counts(count, "count", len(rows))
            rows, count = rows[count > 0], count[count > 0]
        if not rows.size:
            raise DataError("The selection has no rows.")
        if rows.ndim != 1 or rows.dtype.kind not in "iu":
            raise DataError("Rows are selected by a list of whole numbers or by a boolean mask.")
        taken = rows_of(self.__getstate__(), rows)
        if count is not None:
            taken["count"] = count
        return self._replace(scheme=None, _given_rows=None, **taken)

    def to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """The data in a form for saving, which `from_arrays` puts together again.

        Returns
        -------
        arrays : dict of ndarray
            Numeric columns.
        meta : dict
            All else, in types that JSON holds.
        """
        meta: dict[str, Any] = {"causes": list(self.causes), "unit": self.unit, "label": self.label}
        arrays = {name: getattr(self, name) for name in self._arrays}
        if optional := self._arrays[len(ARRAYS) :]:
            # Listed, so that the loss of one is noticed.
            meta["optional"] = list(optional)
        if self._covariates:
            columns, meta["covariates"] = covariate_columns.to_arrays(self._covariates)
            arrays |= columns
        if self.reading:
            meta["reading"] = asdict(self.reading)
        return arrays, meta | {"scheme": _plan_to_json(self.scheme)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, ArrayLike], meta: dict[str, Any]) -> LifetimeData:
        """Rebuild, and check again, what `to_arrays` gave.

        Parameters
        ----------
        arrays : mapping of array_like
            The numeric columns.
        meta : dict
            The description that came with them.

        Returns
        -------
        LifetimeData
            Equal to the data that was saved.

        Raises
        ------
        DataError
            If a part is missing or invalid.
        """
        try:
            lower, upper, entry, count, index = (np.asarray(arrays[name]) for name in ARRAYS)
            causes, scheme = tuple(meta["causes"]), _plan_from_json(meta["scheme"])
            cause = cause_labels(causes, index)
            names = {"unit": meta["unit"], "label": meta["label"]}
            names |= {name: np.asarray(arrays[name]) for name in meta.get("optional", ())}
            covariates = covariate_columns.from_arrays(
                arrays, meta.get("covariates", []), len(lower)
            )
            reading = Reading.from_json(meta["reading"]) if "reading" in meta else None
        except (KeyError, IndexError, TypeError) as error:
            raise DataError(f"The saved data is damaged ({error!r}).") from None
        data = cls.intervals(lower, upper, count, entry, cause=cause if causes else None, **names)
        return data.with_causes(causes)._replace(
            scheme=scheme, reading=reading, _covariates=covariates
        )

    def with_causes(self, causes: tuple[Cause, ...]) -> LifetimeData:
        """Number the causes as in `causes`, if that holds them all."""
        if not set(self.causes) < set(causes):
            return self
        renumbered = np.array([*map(causes.index, self.causes), -1])
        return self._replace(causes=causes, cause_index=renumbered[self.cause_index])

    def with_covariate(self, name: str, values: np.ndarray) -> LifetimeData:
        """Internal: the same rows with one more covariate, or with other values of it."""
        added = covariate_columns.checked({name: values}, len(self))
        return self._replace(_covariates={**self._covariates, **added})

    @property
    def given_rows(self) -> np.ndarray:
        """Internal: for each row, its position among those that were given."""
        return np.arange(len(self)) if self._given_rows is None else self._given_rows

    def row_error(self, row: int, problem: str) -> DataError:
        """An error that names the row as the user numbered it."""
        return validation.row_error(int(self.given_rows[row]), problem)

    def require_support(self, upper: float, family_name: str) -> None:
        """Check that a family on (0, upper) can produce every row.

        Parameters
        ----------
        upper : float
            The upper end of the family's support.
        family_name : str
            Its name, for the message.

        Raises
        ------
        DataError
            For the first row whose lower end is at or beyond `upper`.
        """
        outside = self.lower >= upper
        if outside.any():
            row = int(outside.argmax())
            raise self.row_error(
                row,
                f"the time {validation.shown(self.lower[row])} is outside the support of "
                f"{family_name}, which is (0, {upper:g}). Choose another family, or change the "
                "unit with data.rescaled(factor).",
            )


def _still_running(n: int, failures: int) -> np.ndarray:
    n = validation.whole_number(n, "n")
    if n < failures:
        raise DataError(f"There are {failures} failures, but n, the units on test, is only {n}.")
    return np.array([n - failures])


type Seed = np.random.Generator | np.random.SeedSequence | int | None
# The lower and upper end that is observed for each unit.
type Bounds = tuple[np.ndarray, np.ndarray]


class Scheme(ABC):
    """A way of testing units, which decides what is seen of their lifetimes."""

    @abstractmethod
    def bounds(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        """The lower and upper end that the test records for each of these lifetimes."""

    def apply(self, times: Values, rng: Seed = None, cause: Values | None = None) -> LifetimeData:
        """Censor lifetimes as this test would.

        Parameters
        ----------
        times : array_like
            The lifetimes. One may be inf, for a unit that never fails.
        rng : Generator or int, optional
            The source of random numbers, or a seed, for a scheme that needs them.
        cause : array_like, optional
            Each unit's cause of failure. It is dropped for the censored ones.

        Returns
        -------
        LifetimeData
            What the test records: a row for each unit, in their order.

        Examples
        --------
        >>> ld.censoring.TypeI(10).apply([4, 25, 7]).time.tolist()
        [4.0, 10.0, 7.0]
        """
        times, cause = validation.aligned({"times": times, "cause": cause})
        times = latent_times(times)
        data = observed(*self.bounds(times, np.random.default_rng(rng)), cause)
        return data._replace(scheme=self) if isinstance(self, Plan) else data


def latent_times(times: Values, units: int | None = None) -> np.ndarray:
    """Checked lifetimes before censoring, which may be inf."""
    times = validation.times(times, "the lifetime", units, endless=True)
    if not len(times):
        raise DataError("There are no lifetimes to censor.")
    return times


def observed(
    lower: np.ndarray, upper: np.ndarray, cause: Values | None, **rest: Any
) -> LifetimeData:
    """Data from the observed ends, without the causes of the units that were censored."""
    validation.refuse(lower == np.inf, "the unit never fails, and nothing ends its test.")
    if cause is not None:
        cause = validation.column(cause, "cause", len(lower))
        hidden = np.array(0 if cause.dtype.kind in "iu" else None)
        cause = np.where(upper < np.inf, cause, hidden)
    return LifetimeData.intervals(lower, upper, cause=cause, **rest)


def stopped_at(times: np.ndarray, stop: np.ndarray | float) -> Bounds:
    """The ends that are observed under right censoring at `stop`."""
    return np.minimum(times, stop), np.where(times <= stop, times, np.inf)


@dataclass(frozen=True)
class TypeI(Scheme):
    """Type-I censoring: the test ends at a set time.

    Parameters
    ----------
    stop : float
        That time.
    """

    stop: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "stop", validation.positive_number(self.stop, "stop"))

    def bounds(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        return stopped_at(times, self.stop)


@dataclass(frozen=True)
class TypeII(Scheme):
    """Type-II censoring: the test ends at a set number of failures.

    If too few units ever fail, it ends at the last failure.

    Parameters
    ----------
    failures : int or float
        That number or, if it is below 1, that share of the units.
    """

    failures: int | float

    def __post_init__(self) -> None:
        value = validation.positive_number(self.failures, "failures")
        if value == 1 and isinstance(self.failures, float):
            raise DataError("failures=1.0 is ambiguous. Give 1 for one failure, or n for all.")
        value = value if value < 1 else validation.whole_number(value, "failures")
        object.__setattr__(self, "failures", value)

    def bounds(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        n = len(times)
        wanted = max(1, int(self.failures * n + 0.5)) if self.failures < 1 else int(self.failures)
        if wanted > n:
            raise DataError(f"The test waits for {wanted} failures, but has only {n} units.")
        first = np.argpartition(times, wanted - 1)[:wanted]
        first = first[times[first] < np.inf]
        upper = np.full(n, np.inf)
        upper[first] = times[first]
        return np.minimum(times, times[first].max() if len(first) else np.inf), upper


@dataclass(frozen=True)
class Progressive(Scheme):
    """Progressive type-II censoring: running units are withdrawn at random at each failure.

    If too few units ever fail, the test ends at the last failure.

    Parameters
    ----------
    removed : array_like of int
        The number withdrawn at each failure. The test has `len(removed) + sum(removed)` units.
    """

    removed: Any

    def __post_init__(self) -> None:
        removed = validation.column(self.removed, "removed")
        if not len(removed):
            raise DataError("removed needs a number for each failure, and has none.")
        removed = validation.counts(removed, "removed", len(removed))
        object.__setattr__(self, "removed", tuple(removed.tolist()))

    def bounds(self, times: np.ndarray, rng: np.random.Generator) -> Bounds:
        n, planned = len(times), len(self.removed) + sum(self.removed)
        if n != planned:
            raise DataError(f"The progressive plan is for {planned} units, but there are {n}.")
        lower, upper = np.full(n, np.inf), np.full(n, np.inf)
        running = [True] * n
        # Those still running remain in random order, so one shuffle serves every withdrawal.
        by_lot = (unit for unit in rng.permutation(n).tolist() if running[unit])
        by_age = (unit for unit in np.argsort(times).tolist() if running[unit])
        now = np.inf
        for withdrawn, failing in zip(self.removed, by_age, strict=False):
            if times[failing] == np.inf:
                break
            now = lower[failing] = upper[failing] = times[failing]
            running[failing] = False
            for _, unit in zip(range(withdrawn), by_lot, strict=False):
                lower[unit], running[unit] = now, False
        return np.minimum(lower, now), upper


# The schemes that a data set remembers.
Plan = TypeI | TypeII | Progressive
_PLANS: dict[str, Any] = {"type_i": TypeI, "type_ii": TypeII, "progressive": Progressive}


def _plan_to_json(plan: Plan | None) -> dict[str, Any] | None:
    if plan is None:
        return None
    kind = next(name for name, cls in _PLANS.items() if isinstance(plan, cls))
    return {"kind": kind} | {k: list(v) if type(v) is tuple else v for k, v in asdict(plan).items()}


def _plan_from_json(saved: dict[str, Any] | None) -> Plan | None:
    if saved is None:
        return None
    return _PLANS[saved["kind"]](**{k: v for k, v in saved.items() if k != "kind"})
