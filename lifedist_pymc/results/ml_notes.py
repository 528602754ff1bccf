"""What a user should know about a maximum of the likelihood."""

from __future__ import annotations

import numpy as np

from lifedist_pymc.families.mixture import mixtures_in
from lifedist_pymc.inference.edges import Maximum
from lifedist_pymc.model.target import Target
from lifedist_pymc.results.notes import Finding, about_the_model, listed

# A rival this close to the top is inside the 95% profile interval.
_CLOSE = 1.92
_MOST_RIVALS = 3
# Ordinary samples often hold this many failures with quartiles within this ratio, by chance.
_FEW_FAILURES, _NARROW = 8, 1.15


def bound_only(target: Target) -> list[Finding]:
    (name,) = target.space.names
    text = (
        f"No unit failed, so {name} has no estimate. Its bound is exact, as are those of other "
        f"quantities: use predict({name!r}, bound=...), or the intervals' finite ends."
    )
    return [Finding(text, serious=True), *about_the_model(target.family, target.likelihood.data)]


def findings(target: Target, best: Maximum) -> list[Finding]:
    found, space = [], target.space
    if best.edges:
        runs = listed(f"{name} runs to {end:g}" for name, end in best.edges.items())
        limit = (
            f"Its limit is the {best.limit} family: fit that instead"
            if best.limit
            else ("Prefer a simpler family, or a Bayesian fit")
        )
        found.append(
            Finding(
                f"The likelihood has no interior maximum: it rises to {best.loglik:.4f} as {runs}. "
                f"{limit}. A parameter at an edge has no estimate or standard error; the other "
                "standard errors are those of the limit.",
                serious=True,
            )
        )
    if best.undetermined:
        found.append(
            Finding(
                f"The data do not determine {listed(best.undetermined)}: the likelihood is flat "
                "there. Fix a parameter, or use a simpler family.",
                serious=True,
            )
        )
    if not best.reached:
        found.append(
            Finding(
                "The likelihood was still rising where the search had to stop, so loglik is only a "
                "lower bound. Use a simpler family, or a Bayesian fit.",
                serious=True,
            )
        )
    for value, point in best.rivals[:_MOST_RIVALS]:
        if value > best.loglik - _CLOSE:
            where = ", ".join(f"{name} = {x:.4g}" for name, x in space.free_values(point).items())
            found.append(
                Finding(
                    f"There is a rival local maximum, {value:.3f}, at {where}. It fits almost as "
                    "well, so rely on the intervals, which span it, and not on the estimates."
                )
            )
    if best.spikes:
        found.append(
            Finding(
                "The likelihood is unbounded where part of the distribution, or a threshold, "
                "closes on a failure time. Such spikes are set aside, and this is the best local "
                "maximum."
            )
        )
    found += _chance_clusters(target, best)
    variances = zip(space.names, space.axes, np.diag(best.covariance), strict=True)
    vague = [name for name, axis, variance in variances if axis.kind != "linear" and variance > 1]
    if vague and not best.edges:
        found.append(
            Finding(
                f"The data say little about {listed(vague)}, so standard errors are rough. "
                "Rely on the intervals."
            )
        )
    return found + about_the_model(target.family, target.likelihood.data)


@np.errstate(all="ignore")
def _chance_clusters(target: Target, best: Maximum) -> list[Finding]:
    found, values, data = [], target.space.values(best.point), target.likelihood.data
    for mixture, slots in mixtures_in(target.family):
        for number, component in enumerate(mixture._components([values[k] for k in slots]), 1):
            first, low, high, last = component.ppf([0.005, 0.25, 0.75, 0.995])
            failures = data.count @ (data.exact & (data.time >= first) & (data.time <= last))
            if high < _NARROW * low and 0 < failures <= _FEW_FAILURES:
                found.append(
                    Finding(
                        f"Component {number} rests on {failures} failures near {low:.3g}, and such "
                        "a cluster often arises by chance. Compare one component by bic, or use "
                        "a Bayesian fit."
                    )
                )
    return found
