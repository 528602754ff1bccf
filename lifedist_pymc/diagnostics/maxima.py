"""Findings about a maximum of the likelihood."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.diagnostics.model_checks import check_shape
from lifedist_pymc.diagnostics.thresholds import check_threshold_maximum
from lifedist_pymc.families.piecewise import Piecewise
from lifedist_pymc.findings import Finding, listed
from lifedist_pymc.inference.ml.edges import FALL_AT_95, Maximum
from lifedist_pymc.inference.ml.pivots import threshold_at_first_failure

# Only the highest few of the other local maxima are reported, to keep the notes short.
_MOST_RIVALS = 3
# With this variance in its logarithm, a parameter is not known to within a factor of 7.
_VAGUE_VARIANCE = 1.0
# Ordinary samples often hold this many failures with quartiles within this ratio, by chance.
_FEW_FAILURES, _NARROW_RATIO = 8, 1.15


def bound_only(target: Target) -> list[Finding]:
    """The finding for data without failures, which bound the one free parameter on one side."""
    (name,) = target.space.names
    text = (
        f"No unit failed, so {name} has no estimate. Its bound is exact, as are those of other "
        f"quantities: use predict({name!r}, bound=...), or the intervals' finite ends."
    )
    return [Finding("no_failures", text, serious=True)]


def check_maximum(target: Target, best: Maximum) -> Iterator[Finding]:
    """Findings on each way in which `best` is not a single, interior, well-determined maximum."""
    space = target.space
    if threshold := threshold_at_first_failure(target, best):
        text = (
            f"{threshold.name} is estimated by the first failure, which it cannot exceed, and has "
            "no standard error. The default intervals allow for that."
        )
        yield Finding("threshold_at_first_failure", text)
    elif best.edges:
        runs = listed(f"{name} runs to {end:g}" for name, end in best.edges.items())
        remedy = "Prefer a simpler family, or a Bayesian fit"
        if best.limit:
            remedy = f"Its limit is the {best.limit} family: fit that instead"
        text = (
            f"The likelihood has no interior maximum: it rises to {best.loglik:.4f} as {runs}. "
            f"{remedy}. A parameter at an edge has no estimate or standard error; the other "
            "standard errors are those of the limit."
        )
        yield Finding("edge", text, serious=True)
    if best.undetermined:
        text = (
            f"The data do not determine {listed(best.undetermined)}: the likelihood is flat "
            "there. Fix a parameter, or use a simpler family."
        )
        yield Finding("undetermined", text, serious=True)
    if not best.reached:
        text = (
            "The likelihood was still rising where the search had to stop, so loglik is only a "
            "lower bound. Use a simpler family, or a Bayesian fit."
        )
        yield Finding("still_rising", text, serious=True)
    for loglik, u in best.rivals[:_MOST_RIVALS]:
        if loglik > best.loglik - FALL_AT_95:
            where = ", ".join(f"{name} = {x:.4g}" for name, x in space.reported_values(u).items())
            text = (
                f"There is a rival local maximum, {loglik:.3f}, at {where}. It fits almost as "
                "well, so rely on the intervals, which span it, and not on the estimates."
            )
            yield Finding("rival_maximum", text)
    yield from _empty_pieces(target, best)
    yield from check_shape(target.model, best.point[None])
    yield from (of_thresholds := list(check_threshold_maximum(target, best)))
    if best.spikes and (target.family.mixtures() or not of_thresholds):
        text = (
            "The likelihood is unbounded where part of the distribution, or a threshold, closes on "
            "a failure time. Such spikes are set aside, and this is the best local maximum."
        )
        yield Finding("spikes", text)
    yield from _chance_clusters(target, best)
    variances = zip(space.names, space.axes, np.diag(best.covariance), strict=True)
    vague = [name for name, axis, v in variances if axis.kind != "linear" and v > _VAGUE_VARIANCE]
    if vague and not best.edges:
        text = f"The data say little about {listed(vague)}, so standard errors are rough."
        yield Finding("vague", f"{text} Rely on the intervals.")


def _empty_pieces(target: Target, best: Maximum) -> Iterator[Finding]:
    """A finding for each piece of a piecewise hazard that has no failure, and so no estimate."""
    data = target.model.data
    for part, slots in target.family.nested():
        for k, (start, end) in enumerate(part.pieces if isinstance(part, Piecewise) else ()):
            name = target.family.parameters[slots[k]]
            empty = not (data.event & (data.upper > start) & (data.lower <= end)).any()
            if empty and name in (*best.edges, *best.undetermined):
                text = f"No unit failed in ({start:g}, {end:g}], the piece of {name}."
                yield Finding("empty_piece", f"{text} Drop a cut to merge it with another.")


@np.errstate(all="ignore")
def _chance_clusters(target: Target, best: Maximum) -> list[Finding]:
    """A finding for each narrow mixture component with only a few failures in its central 99%."""
    findings, values, data = [], target.space.params(best.point), target.model.data
    for mixture, slots in target.family.mixtures():
        for number, component in enumerate(mixture.frozen([values[k] for k in slots]), 1):
            first, low, high, last = component.ppf([0.005, 0.25, 0.75, 0.995])
            failures = data.count @ (data.exact & (data.time >= first) & (data.time <= last))
            if high < _NARROW_RATIO * low and 0 < failures <= _FEW_FAILURES:
                text = (
                    f"Component {number} rests on {failures} failures near {low:.3g}, and such a "
                    "cluster often arises by chance. Compare one component by bic, or use a "
                    "Bayesian fit."
                )
                findings.append(Finding("chance_cluster", text))
    return findings
