"""Functions for writing a family's formulas once.

Each takes NumPy arrays or PyTensor variables and returns the same kind. It also carries the
derivative in time, from which a family's density follows.
"""

from lifedist_pymc.math.elementary import (
    branch,
    exp,
    expm1,
    gammaln,
    log,
    log1mexp,
    log1p,
    log_ndtr,
    softplus,
    sqrt,
    where,
)
from lifedist_pymc.math.incomplete_gamma import gamma_log_cumhazard, log_gamma_kernel
from lifedist_pymc.math.logspace import (
    flip_tails,
    log_cumhazard_from_logcdf,
    log_expm1,
    log_expm1_exp,
    log_softplus,
    logaddexp,
    logcdf_from_log_cumhazard,
    normal_log_cumhazard,
)

__all__ = [
    "branch",
    "exp",
    "expm1",
    "flip_tails",
    "gamma_log_cumhazard",
    "gammaln",
    "log",
    "log1mexp",
    "log1p",
    "log_cumhazard_from_logcdf",
    "log_expm1",
    "log_expm1_exp",
    "log_gamma_kernel",
    "log_ndtr",
    "log_softplus",
    "logaddexp",
    "logcdf_from_log_cumhazard",
    "normal_log_cumhazard",
    "softplus",
    "sqrt",
    "where",
]
