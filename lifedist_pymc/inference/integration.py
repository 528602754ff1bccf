"""Quadrature as a method of its own."""

from __future__ import annotations

from lifedist_pymc.inference.quadrature import Survey
from lifedist_pymc.inference.sample import Run, Sample

MOST_PARAMETERS = 3


def quadrature(survey: Survey, run: Run) -> Sample:
    integral, (chains, draws) = survey.integral, run.shape
    return Sample(
        integral.draws(chains * draws, run.rng()).reshape(chains, draws, -1),
        details={"nodes": len(integral.weights), "errors": integral.errors},
        log_evidence=integral.log_evidence,
        nodes=(integral.points, integral.weights),
    )
