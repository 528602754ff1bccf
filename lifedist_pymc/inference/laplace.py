"""The Laplace approximation, and Tierney and Kadane's (1986) ratio of two."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from lifedist_pymc.errors import EstimationError
from lifedist_pymc.inference.quadrature import Survey
from lifedist_pymc.inference.sample import Run, Sample, one_of
from lifedist_pymc.model.search import search
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.numerics.newton import Peaks, maximise

SCALES = ("unconstrained", "natural")


class _OwnScale(Posterior):
    """The density of the parameters themselves, still as a function of the coordinates."""

    def __call__(self, u: np.ndarray, which: np.ndarray | None = None) -> np.ndarray:
        return super().__call__(u, which) - self.space.log_jacobian(u)


def _mode(posterior: Posterior, scale: str) -> tuple[Posterior, Peaks]:
    if one_of(scale, "scale", SCALES) == "natural":
        posterior = _OwnScale(posterior.likelihood, posterior.priors)
    peaks = search(posterior)[0]
    regular = peaks.converged & (peaks.curvature[:, 0] > 1e-6) & np.isfinite(peaks.value)
    if not regular.any():
        raise EstimationError(
            f"On the {scale} scale the posterior has no peak inside the parameters' ranges, so "
            "there is no Laplace approximation. Use method='quadrature' or 'nuts'."
        )
    return posterior, peaks[int(regular.argmax())]


def _log_integral(density: Posterior, peak: Peaks) -> float:
    volume = 0.5 * np.log(2 * np.pi / peak.curvature).sum()
    stretch = density.space.log_jacobian(peak.point) if isinstance(density, _OwnScale) else 0.0
    return float(peak.value + volume + stretch)


def normal_scores(run: Run, d: int, factor: int = 1) -> np.ndarray:
    """Standard normal draws, stratified so that they add little noise to an approximation."""
    from scipy.stats import qmc

    size = factor * run.shape[0] * run.shape[1]
    uniform = qmc.Sobol(d, rng=run.rng()).random_base2((size - 1).bit_length())[:size]
    return special.ndtri(uniform.clip(1e-12, 1 - 1e-12))


def from_normal(run: Run, centre: np.ndarray, root: np.ndarray) -> Sample:
    """Draws of a normal approximation in the coordinates."""
    z = run.rng().permutation(normal_scores(run, len(centre))).reshape(*run.shape, -1)
    return Sample(centre + z @ root.T, log_density=-0.5 * (z * z).sum(axis=-1))


def laplace(survey: Survey, run: Run, *, scale: str = "unconstrained") -> Sample:
    """A normal at the mode, of the unconstrained coordinates or of the parameters themselves."""
    density, peak = _mode(survey.posterior, scale)
    space, root = density.space, np.linalg.cholesky(peak.covariance())
    mode = np.array(list(space.free_values(peak.point).values()))
    slopes = space.slopes(peak.point)
    details: dict[str, object] = {
        "scale": scale,
        "mode": dict(zip(space.names, mode.tolist(), strict=True)),
        "sd": dict(
            zip(space.names, (np.abs(slopes) * np.linalg.norm(root, axis=1)).tolist(), strict=True)
        ),
    }
    if scale == "unconstrained":
        sample = from_normal(run, peak.point, root)
    else:
        z = normal_scores(run, len(space), factor=2 ** (len(space) + 1))
        x = mode + (z @ root.T) * slopes
        u = np.stack([axis.coordinate(x[:, i]) for i, axis in enumerate(space.axes)], axis=-1)
        inside = np.isfinite(u).all(axis=1)
        details["outside"] = float(1 - inside.mean())
        kept = run.rng().permutation(np.resize(np.flatnonzero(inside), np.prod(run.shape)))
        u, z = u[kept].reshape(*run.shape, -1), z[kept].reshape(*run.shape, -1)
        sample = Sample(u, log_density=space.log_jacobian(u) - 0.5 * (z * z).sum(axis=-1))
    sample.details, sample.log_evidence = details, _log_integral(density, peak)
    return sample


def tierney_kadane(
    posterior: Posterior, functions: list[Callable[[np.ndarray], np.ndarray]], scale: str
) -> np.ndarray:
    """The posterior mean of each positive function of the coordinates."""
    density, peak = _mode(posterior, scale)
    means = []
    for function in functions:
        if not function(peak.point[None, None])[0, 0] > 0:
            raise ValueError(
                "Tierney-Kadane needs a function that is positive. Add a constant to it, "
                "and subtract that from the result."
            )

        def tilted(
            u: np.ndarray, _: np.ndarray, f: Callable[..., np.ndarray] = function
        ) -> np.ndarray:
            with np.errstate(all="ignore"):
                value = density(u) + np.log(f(u))
            return np.where(value < np.inf, value, -np.inf)

        shifted = maximise(tilted, peak.point[None], like=peak[None])[0]
        if not (shifted.converged and shifted.curvature[0] > 1e-6):
            raise EstimationError(
                "The function times the posterior has no peak, so Tierney-Kadane does not apply. "
                "Its mean may be infinite; see what predict says."
            )
        means.append(np.exp(_log_integral(density, shifted) - _log_integral(density, peak)))
    return np.array(means)
