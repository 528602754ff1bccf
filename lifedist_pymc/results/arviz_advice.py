"""Warn inside an ArviZ check that would take censoring times for lifetimes.

ArviZ cannot be told that a value is censored. But the predictive draws are read on demand, so the
function that reads them can be looked up on the stack.
"""

from __future__ import annotations

import inspect
import re
import warnings
from types import FrameType

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.errors import TrustWarning

# The functions that set the observed values against the predictive draws.
_COMPARES = re.compile(r"ppc|loo_(pit|metrics|score|r2)|loo_interval|^metrics$|_r2$")


def advise_the_caller(data: LifetimeData) -> None:
    frame, depth, called = inspect.currentframe(), 1, None
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("arviz"):
            called = frame, depth
        frame, depth = frame.f_back, depth + 1
    if called and (text := _advice(called[0], data)):
        warnings.warn(text, TrustWarning, stacklevel=called[1] + 1)


def _advice(call: FrameType, data: LifetimeData) -> str | None:
    name = call.f_code.co_name
    if name != "plot_ppc_censored":
        if not _COMPARES.search(name):
            return None
        return (
            f"az.{name} takes censoring times for lifetimes, so it would reject a right model. "
            "Give it fit.completed_idata, or use fit.plot_predictive()."
        )
    if data.left_censored.any() or data.interval_censored.any() or data.entry.any():
        return (
            "az.plot_ppc_censored knows only right censoring, with no late entry. "
            "Use fit.plot_predictive()."
        )
    if call.f_locals.get("extrapolation_factor") is not None:
        return (
            "az.plot_ppc_censored drops the long lifetimes from its curves, which biases them. "
            "Give it extrapolation_factor=None."
        )
    return None
