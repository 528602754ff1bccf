"""Find the maximum of a likelihood, and check it."""

from __future__ import annotations

from contextlib import nullcontext

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.diagnostics.covariates import about_the_covariates
from lifedist_pymc.diagnostics.maxima import bound_only, check_maximum
from lifedist_pymc.diagnostics.setting import about_the_model
from lifedist_pymc.errors import EstimationError
from lifedist_pymc.findings import Verdict
from lifedist_pymc.inference.ml import no_failures
from lifedist_pymc.inference.ml.maximum import maximum_likelihood
from lifedist_pymc.inference.search.concavity import has_concave_likelihood
from lifedist_pymc.inference.search.peaks import Memo, looks_beyond_valleys
from lifedist_pymc.inference.solution import Maximised
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.regression import Request
from lifedist_pymc.process import one_blas_thread
from lifedist_pymc.progress import announced


def require_no_groups(request: Request) -> None:
    if request.has_groups:
        raise ValueError(
            "Maximum likelihood does not take group effects such as (1|batch). Use a Bayesian fit, "
            "or give each level a coefficient with C(batch)."
        )


@announced("Searching for the maximum")
def maximised(model: Model, memo: Memo | None = None) -> tuple[Maximised, Verdict]:
    """`memo` shares the searches of contained families between models of the same data."""
    target = Target(model)
    if no_failures.applies(target):
        best, verdict = (
            no_failures.supremum(target),
            Verdict(tuple(bound_only(target)), ("own_error",)),
        )
    else:
        # BLAS threads slow a regression of the usual width, and gain little on a very wide one.
        with one_blas_thread if model.regression else nullcontext():
            (found,) = maximum_likelihood(target, memo)
        if isinstance(found, EstimationError):
            raise found
        others = "concave" if has_concave_likelihood(model) else "starts"
        best, verdict = found, Verdict(tuple(check_maximum(target, found)), (others, "edges"))
        if looks_beyond_valleys(target):
            verdict = verdict.plus([], "valleys")
    verdict = verdict.plus(about_the_covariates(model, best.point))
    return Maximised(target, best), verdict.plus(about_the_model(target))
