"""What is worth knowing of a model and its data, whatever the method."""

from __future__ import annotations

from lifedist_pymc.backends.numpy.target import Target
from lifedist_pymc.findings import Finding
from lifedist_pymc.model.prior_draws import impossible_share


def about_the_model(target: Target) -> list[Finding]:
    family, data = target.family, target.model.data
    findings = [
        Finding("reading", text) for text in (data.reading.warnings if data.reading else ())
    ]
    if not family.has_scale and family.upper == float("inf"):
        unit = f" ({data.unit})" if data.unit else ""
        findings.append(
            Finding(
                "depends_on_unit",
                f"{family.name} has no scale parameter, so the result depends on the unit of "
                f"time{unit}. For one that does not, use a family with a scale, such as "
                f"'scaled({family.name})'.",
            )
        )
    if (through := target.space.through) and (share := impossible_share(target.model)):
        findings.append(
            Finding(
                "quantity_out_of_reach",
                f"Under {share:.1%} of the priors, no {through.lever.name} gives the stated "
                f"{through.point.name}. That part is left out, so the priors are not quite "
                "independent, and there is no log evidence.",
            )
        )
    if family.causes and not data.causes:
        findings.append(
            Finding(
                "no_causes",
                "The data name no causes, so only the shape of the hazard tells the risks apart. "
                "Give the causes with cause=, or rely on all-cause quantities alone.",
            )
        )
    return findings + [Finding("machine_code", text) for text in target.likelihood.guard.notes]
