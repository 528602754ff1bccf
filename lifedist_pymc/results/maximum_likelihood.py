"""The result of maximum likelihood."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lifedist_pymc.arguments import one_of
from lifedist_pymc.data.spans import as_numbers
from lifedist_pymc.diagnostics.goodness import goodness_of_fit
from lifedist_pymc.families.frozen import Frozen
from lifedist_pymc.findings import warn
from lifedist_pymc.inference.ml import wald
from lifedist_pymc.inference.ml.profile import profile_curve
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.predict.from_maximum import predict_at_maximum, summarise_maximum
from lifedist_pymc.predict.quantities import (
    QuantityLike,
    levels_of,
    quantity_in,
)
from lifedist_pymc.results.result import Result


class MLFit(Result[Maximised]):
    """A maximum-likelihood fit. Make one with `lifedist_pymc.mle`.

    At an edge, `loglik` is the supremum and `params` a finite point within 0.001 of it.
    """

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, fixed ones too."""
        values = self._solution.model.space.values(self._solution.best.point)
        return dict(zip(self.family.parameters, map(float, values), strict=True))

    @property
    def se(self) -> dict[str, float]:
        """Standard errors of the free parameters; NaN for one at an edge."""
        errors = wald.standard_errors(self._solution.model.space, self._solution.best)
        return dict(zip(self._solution.model.space.names, errors.tolist(), strict=True))

    @cached_property
    def cov(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        names = list(self._solution.model.space.names)
        return pd.DataFrame(
            wald.covariance(self._solution.model.space, self._solution.best), names, names
        )

    @property
    def loglik(self) -> float:
        """The log-likelihood at the maximum."""
        return float(self._solution.best.loglik)

    @property
    def boundary(self) -> dict[str, float]:
        """The parameters that run to an edge, each with the value that it approaches."""
        return dict(self._solution.best.edges)

    @property
    def limit(self) -> str | None:
        """The family that the fit becomes at the edge, if the zoo has it."""
        return self._solution.best.limit

    @property
    def rivals(self) -> pd.DataFrame:
        """Other local maxima, highest first."""
        space = self._solution.model.space
        rows = [
            [value, *space.free_values(point).values()]
            for value, point in self._solution.best.rivals
        ]
        return pd.DataFrame(rows, columns=["loglik", *space.names], dtype=float)

    @property
    def distribution(self) -> Frozen:
        """The fitted distribution."""
        return self._solution.distribution

    def summary(
        self,
        prob: float = 0.95,
        interval: str = "calibrated",
        *,
        replicates: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` for each free parameter.

        `interval` is "calibrated" (likelihood-ratio, corrected for small samples), "profile" (the
        same, uncorrected), "log" (Wald on the log or logit scale), "wald" (on the parameter's own
        scale, which can leave its range) or "bootstrap" (parametric, percentile). One that is
        unreliable on these data raises a TrustWarning, which is also kept in `attrs["notes"]`.
        """
        table = summarise_maximum(self._solution, prob, interval, replicates, seed)
        warn(table.attrs["notes"])
        return table

    def profile(self, parameter: str, at: Any) -> pd.Series:
        """The highest log-likelihood with one parameter held at each of these values."""
        space = self._solution.model.space
        index = space.names.index(one_of(parameter, "free parameter", space.names))
        at = np.atleast_1d(as_numbers(at))
        self.family.require_in_range(parameter, at)
        u, positions = np.unique(space.axes[index].coordinate(at), return_inverse=True)
        values = profile_curve(self._solution.target, self._solution.best, index, u)[positions]
        return pd.Series(values, pd.Index(at, name=parameter), name="loglik")

    def predict(
        self,
        quantity: QuantityLike,
        at: Any = None,
        prob: float = 0.95,
        *,
        interval: str = "calibrated",
        cause: Any = None,
        replicates: int = 1000,
        seed: int = 0,
        bound: str = "both",
    ) -> pd.DataFrame:
        """A quantity's `estimate`, with `lower` and `upper` inside its range.

        `interval` is "calibrated" or "profile", as in `summary`, or "delta" or "bootstrap".
        `bound` is "both", or "lower" or "upper" for a one-sided bound. An interval that is
        unreliable on these data raises a TrustWarning, which is also kept in `attrs["notes"]`.

        Examples
        --------
        >>> b10 = ld.mle("weibull", "carbon_fibre").predict("quantile", 0.1)
        >>> print(b10["estimate"].round(2).item())
        1.32
        """
        levels = levels_of(prob, bound)
        asked = quantity_in(self._solution.model, quantity, at, cause)
        return predict_at_maximum(self._solution, asked, levels, interval, replicates, seed)

    def gof(self, replicates: int | None = None, seed: int = 0) -> pd.Series:
        """Information criteria, distances to the data, and their p-values.

        `ks_p_plugin` treats the parameters as known, and so is too large. The p-values that end
        in `_p_bootstrap` allow for estimation; they take `replicates` refits, by default 499 for
        up to 2,000 units and none above that. What does not apply is NaN; see `attrs["notes"]`.
        """
        return goodness_of_fit(self._solution, replicates, seed)

    def _shown(self) -> tuple[str, list[str], pd.DataFrame, list[str]]:
        lines = [
            f"log-likelihood {self.loglik:.4f}",
            *repr(self._solution.model.priors).splitlines(),
        ]
        table = summarise_maximum(self._solution, 0.95, "calibrated", 0, 0)
        return "maximum likelihood", lines, table, self.notes + table.attrs["notes"]
