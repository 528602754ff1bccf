"""Follow a posterior outwards along each parameter, to learn its extent and its tails.

At each step one coordinate is held and the rest are maximised, so the path keeps to a curved
ridge, and its height is a Laplace approximation to that coordinate's marginal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lifedist_pymc.errors import EstimationError
from lifedist_pymc.model.space import LOG_HUGE
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.numerics.newton import Peaks, maximise_holding, other_axes
from lifedist_pymc.numerics.proposal import Proposal

# A path ends once its mass, even weighted by the parameter cubed, is this far below the peak.
_DROP = 18.0
_FLATTEST = 1e-4
_MAX_STEPS = 60


@dataclass
class Ridges:
    """Points along the paths."""

    points: np.ndarray
    # Roughly, the log of the posterior mass that each point stands for.
    log_mass: np.ndarray
    scatters: np.ndarray
    # True at the last point of each path.
    is_end: np.ndarray
    # For each parameter, moments of this order and above are infinite.
    tail_index: np.ndarray

    def proposal(self, emphasis: np.ndarray) -> Proposal:
        """Components at the points, weighted by their mass times `emphasis`."""
        weights = np.exp(self.log_mass - self.log_mass.max()) * emphasis
        return Proposal(weights / weights.sum(), self.points, self.scatters)


@np.errstate(all="ignore")
def follow(posterior: Posterior, modes: Peaks) -> Ridges:
    """Trace both ways along every axis from each mode. Raises if the posterior is improper."""
    space, d = posterior.space, len(posterior.space)
    covariance = modes.covariance(_FLATTEST)
    mode_mass = modes.value - 0.5 * np.log(np.abs(modes.curvature).clip(_FLATTEST)).sum(axis=1)
    peak = mode_mass.max()
    traced = np.argsort(-mode_mass)[:6]
    traced = traced[mode_mass[traced] >= peak - _DROP]
    mode, axis, sign = (
        a.ravel() for a in np.meshgrid(traced, range(d), [-1.0, 1.0], indexing="ij")
    )
    paths = np.arange(len(mode))
    origin, variance = modes.point[mode], covariance[mode, axis, axis]
    point, tangent = origin.copy(), covariance[mode, axis] / variance[:, None]
    step = np.minimum(1.8 * np.sqrt(variance), 1.0)
    improper = np.array([not prior.proper for prior in posterior.priors.free.values()])[axis]
    sizes = _Sizes(posterior, modes.point[traced[0]], covariance[traced[0]])

    found = [(modes.point, mode_mass, covariance, np.full(len(mode_mass), -1))]
    # Each path's last two values of: log distance, log mass, log parameter size, log density.
    history = np.full((len(paths), 2, 4), np.nan)
    live, cut_short, like = paths, np.ones(len(paths), dtype=bool), None
    for _ in range(_MAX_STEPS):
        held, rows = axis[live], np.arange(len(live))
        ahead = (sign * step)[live, None]
        guesses = point[live, None] + ahead[..., None] * np.stack(
            [tangent[live], np.eye(d)[held]], 1
        )
        guess = guesses[rows, posterior(guesses).argmax(axis=1)]
        reached, like = maximise_holding(
            lambda u, _: posterior(u), guess, held, 0.1, iterations=12, like=like
        )
        curvature = np.abs(like.curvature).clip(_FLATTEST)
        log_density = like.value - 0.5 * np.log(curvature).sum(axis=1)
        log_mass = log_density + np.log(step[live] / 2.5)
        finite = np.isfinite(log_mass)
        moved, basis = reached - point[live], other_axes(d)[held]
        across = basis.swapaxes(1, 2) @ like.covariance(_FLATTEST) @ basis
        scatter = across + 0.3 * moved[:, :, None] * moved[:, None, :]
        found.append((reached[finite], log_mass[finite], scatter[finite], live[finite]))

        distance = np.abs(reached - origin[live])[rows, held]
        log_size, log_slope = (a[rows, held] for a in sizes.logs(reached))
        state = np.stack([np.log(distance), log_mass, log_size, log_density - log_slope], axis=1)
        history[live[finite]] = np.stack([history[live, 1], state], axis=1)[finite]
        low = log_mass + 3 * log_size < peak - np.where(improper[live], 3000.0, _DROP)
        beyond = (
            np.where(improper[live, None], np.abs(reached), reached).max(axis=1) > 0.6 * LOG_HUGE
        )
        linear = np.array([a.kind == "linear" for a in space.axes])[held]
        beyond = np.where(linear, distance > 1e9, beyond | (distance > 1e8))
        cut_short[live[low & finite]] = False

        # Take shorter steps where the ridge bends and still has mass.
        miss = np.sqrt((((like.point[:, None, :] @ like.axes)[:, 0]) ** 2 * curvature).sum(axis=1))
        growth = np.where(log_mass > peak - 9, np.clip(np.sqrt(3 / (miss + 0.1)), 0.8, 1.7), 2.0)
        tangent[live], point[live] = moved / ahead, reached
        step[live] *= growth
        going = finite & ~low & ~beyond
        live, like = live[going], like[going]
        if not live.size:
            break

    change = history[:, 1] - history[:, 0]
    still_level = (change[:, 1] > -0.02) & (history[:, 1, 0] > np.log(20))
    # A path that fades slowly and holds no mass is a vague prior's doing, and has a finite sum.
    still_level &= (change[:, 1] > 0.9 * change[:, 0]) | (history[:, 1, 1] > peak - 10)
    _refuse_improper(posterior, modes, improper & cut_short & still_level, axis, sign)
    heavy = cut_short & (history[:, 1, 2] > 12) & (change[:, 2] > 0)
    index = np.where(heavy, -change[:, 3] / change[:, 2] - 1, np.inf)
    points, log_mass, scatters, path = (
        np.concatenate(column) for column in zip(*found, strict=True)
    )
    last = np.zeros(len(paths) + 1, dtype=int)
    last[path] = np.arange(len(path))
    is_end = np.isin(np.arange(len(path)), last[:-1]) & (path >= 0)
    tail_index = np.array([index[axis == i].min() for i in range(d)])
    return Ridges(points, log_mass - peak, scatters, is_end, tail_index)


class _Sizes:
    """How far parameters are from the main mode on their own scale, in its standard deviations."""

    def __init__(self, posterior: Posterior, mode: np.ndarray, covariance: np.ndarray) -> None:
        self.axes = posterior.space.axes
        self.centre = [axis.value(u) for axis, u in zip(self.axes, mode, strict=True)]
        slopes = np.array(
            [axis.log_jacobian(max(u, -600.0)) for axis, u in zip(self.axes, mode, strict=True)]
        )
        self.log_sd = slopes + 0.5 * np.log(np.diag(covariance).clip(max=1.0))

    def logs(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log size (at least 0), and the log slope of each parameter in its coordinate."""
        with np.errstate(all="ignore"):
            gaps = [np.abs(a.value(u[:, i]) - self.centre[i]) for i, a in enumerate(self.axes)]
            slopes = [a.log_jacobian(u[:, i]) for i, a in enumerate(self.axes)]
            return np.maximum(np.log(np.transpose(gaps)) - self.log_sd, 0.0), np.transpose(slopes)


def _refuse_improper(
    posterior: Posterior, modes: Peaks, endless: np.ndarray, axis: np.ndarray, sign: np.ndarray
) -> None:
    space = posterior.space
    flagged = list(zip(axis[endless], sign[endless], strict=True))
    # The search itself may have run off the end, leaving nowhere to trace.
    top, away = modes[0], modes.point[0] - space.centre()
    lost = not (top.converged and top.curvature[0] > 1e-6 and top.curvature[-1] < 1e18)
    for i in np.flatnonzero(space.near_float_limit(top.point) | (lost & (np.abs(away) > 15))):
        if not posterior.priors.free[space.names[i]].proper:
            flagged.append((i, np.sign(away[i])))
    if flagged:
        i, direction = flagged[0]
        name = space.names[i]
        raise EstimationError(
            f"The posterior is improper: under the prior {posterior.priors[name]}, its mass keeps "
            f"growing as {name} goes to {space.axes[i].end(direction):g}, and the data do not stop "
            f"it. Give {name} a proper prior, or use priors='weak'."
        )
