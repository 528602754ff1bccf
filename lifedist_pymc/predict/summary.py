"""Tables of a fit's unknowns: a posterior's summary, coefficients as ratios, and group effects."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import optimize, special

from lifedist_pymc.findings import warn
from lifedist_pymc.inference.solution import Inferred
from lifedist_pymc.inference.survey.ridges import has_moment
from lifedist_pymc.model.axis import LOG_TINY, Axis
from lifedist_pymc.model.model import Model
from lifedist_pymc.numerics.weighted import Marginal, moments
from lifedist_pymc.patches.arviz_stats import array_stats, convergence
from lifedist_pymc.predict import bayes_estimates
from lifedist_pymc.predict.from_posterior import FromPosterior
from lifedist_pymc.predict.quantity import Quantity, levels_of
from lifedist_pymc.predict.requests import quantity_in

type Row = dict[str, float]
# Values at the nodes of an integral and their weights, or None where there are only draws.
type Nodes = tuple[np.ndarray, np.ndarray] | None

QUANTILES = {"q2.5": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q97.5": 0.975}
COLUMNS = [
    *("mean", "sd", "mode", "min", *QUANTILES, "max", "skewness"),
    *("hpd_low", "hpd_high", "mcse", "ess_bulk", "ess_tail", "r_hat"),
]


def summarise_unknowns(fit: FromPosterior, prob: float, by_chain: bool) -> pd.DataFrame:
    """The table of `Fit.summary`: each unknown's posterior summaries and convergence diagnostics.

    With `by_chain` there is a row for each unknown and chain. `prob` is the HPD interval's
    probability. Exact values replace estimates where the method knows them, and moments that do not
    exist are shown as inf or NaN.
    """
    solution = fit.solution
    space, sample = solution.model.space, solution.sample
    draws = space.reported(sample.draws)
    nodes = sample.nodes and (space.reported(sample.nodes[0]), sample.nodes[1])
    rows: dict[object, Row] = {}
    for i, (name, axis) in enumerate(zip(space.names, space.reported_axes, strict=True)):
        own_nodes = nodes and (nodes[0][:, i], nodes[1])
        for key, row in _summaries(name, draws[..., i], own_nodes, prob, by_chain, axis).items():
            if not by_chain:
                row |= solution.method.known_exactly(sample, name, row["sd"])
                row |= gamma_row(*solution.gamma, prob) if solution.gamma else {}
            rows[key] = _without_missing_moments(row, solution.ridges.tail_index[i])
    frame = _table(rows, "parameter", by_chain)
    if not (by_chain or solution.gamma):
        _with_far_limits(frame, fit, (quantity_in(fit.model, name) for name in space.names), prob)
    return with_ratios(frame, solution.model, ["median", "hpd_low", "hpd_high"])


@np.errstate(all="ignore")
def summarise_quantity(
    fit: FromPosterior, quantity: Quantity, prob: float, by_chain: bool
) -> pd.DataFrame:
    """A table of posterior summaries and convergence diagnostics, for each row of a quantity.

    If the posterior is an integral, each row is evaluated twice: at the weighted nodes for the
    moments, mode, quantiles and HPD interval of probability `prob`, and at the draws for the
    columns that need draws or chains (min, max, mcse, ess and R-hat). With `by_chain`, each chain
    has a row, from its draws alone. Moments that do not exist are shown as inf or NaN.
    """
    solution = fit.solution
    points, all_weights = solution.weighted_points(quantity.is_expensive)
    theta, rows = solution.model.space.theta(points), {}
    for label, function in zip(quantity.all_labels(), quantity.rows, strict=True):
        values = function(theta)
        kept, weights = bayes_estimates.where_defined(values, all_weights, label)
        values = values[kept]
        draws = values if weights is None else function(solution.parameter_draws())
        draws = draws.reshape(solution.sample.draws.shape[:2])
        nodes = None if weights is None else (values, weights)
        tail_index = bayes_estimates.tail_index_of(solution, function, values, weights)
        for key, row in _summaries(label, draws, nodes, prob, by_chain).items():
            rows[key] = _without_missing_moments(row, tail_index)
    table = _table(rows, "quantity", by_chain)
    table.attrs["notes"] = quantity.notes
    if not by_chain:
        _with_far_limits(table, fit, [quantity], prob)
    return table


def _with_far_limits(
    table: pd.DataFrame, fit: FromPosterior, quantities: Iterable[Quantity], prob: float
) -> None:
    """If the draws do not reach so far, put the HPD intervals of `predict` in the table."""
    if fit.draws_suffice(levels := levels_of(prob, "both")):
        return
    answers = [fit.intervals(quantity, levels, "absolute", "hpd") for quantity in quantities]
    table[["hpd_low", "hpd_high"]] = np.vstack([answer.table[:, 1:] for answer in answers])
    warn(notes := list(dict.fromkeys(note for answer in answers for note in answer.notes)))
    table.attrs["notes"] = table.attrs.get("notes", []) + notes


def _summaries(
    name: str,
    draws: np.ndarray,
    nodes: Nodes,
    prob: float,
    by_chain: bool,
    axis: Axis | None = None,
) -> dict[object, Row]:
    """One quantity's rows of the summary table, keyed by `name`, or by (name, chain) if `by_chain`.

    A chain's row uses only its own `draws`, and not the `nodes`. See `_summary` for the arguments.
    """
    if by_chain:
        return {(name, c): _summary(chain[None], None, prob, axis) for c, chain in enumerate(draws)}
    return {name: _summary(draws, nodes, prob, axis)}


@np.errstate(all="ignore")
def _summary(draws: np.ndarray, nodes: Nodes, prob: float, axis: Axis | None) -> Row:
    """The `COLUMNS` of one quantity, with an HPD interval of probability `prob`.

    The moments, mode, quantiles and interval are from the `nodes` (an integral's values and
    weights) if there are any, and everything else from the `draws` (chains, draws). With an `axis`,
    both are of a parameter's unconstrained coordinate, and are mapped to the parameter. R-hat, the
    effective sample sizes and the density are found before that, and the density is transformed.
    """
    values, weights = nodes or (draws.ravel(), None)
    (grid, density), diagnostics = Marginal(values, weights).density(), convergence(draws)
    if axis is not None:
        density = density * np.exp(-axis.log_jacobian(grid.clip(LOG_TINY)))
        grid, values, draws = map(axis.value, (grid, values, draws))
    mean, sd, skewness, _ = moments(values, weights)
    quantiles = Marginal(values, weights).quantile(np.array(list(QUANTILES.values())))
    low, high = bayes_estimates.shortest_interval(values, weights, prob)
    # In units of the largest draw, squares cannot overflow.
    largest = np.abs(draws).max()
    return diagnostics | {
        "mean": mean,
        "sd": sd,
        "mode": grid[np.nan_to_num(density).argmax()],
        "min": draws.min(),
        **dict(zip(QUANTILES, quantiles, strict=True)),
        "max": draws.max(),
        "skewness": skewness,
        "hpd_low": low,
        "hpd_high": high,
        "mcse": largest * float(array_stats().mcse(draws / largest)),
    }


def gamma_row(shape: float, rate: float, prob: float) -> Row:
    """The columns of the summary that are known exactly for a Gamma(shape, rate) posterior.

    The shortest interval has the same density at both ends, unless it starts at 0.
    """

    def quantile(level: float) -> float:
        return special.gammaincinv(shape, level) / rate

    def log_density_ratio(start: float) -> float:
        low, high = quantile(start), quantile(start + prob)
        return (shape - 1) * np.log(max(low, 1e-300) / high) + rate * (high - low)

    start, edge = 0.0, 1e-14
    if log_density_ratio(edge) < 0:
        start = optimize.brentq(log_density_ratio, edge, 1 - prob - edge, xtol=1e-15)
    return {
        "mean": shape / rate,
        "sd": np.sqrt(shape) / rate,
        "mode": max(shape - 1, 0) / rate,
        **{name: quantile(level) for name, level in QUANTILES.items()},
        "skewness": 2 / np.sqrt(shape),
        "hpd_low": quantile(start),
        "hpd_high": quantile(start + prob),
        "mcse": 0.0,
    }


def _without_missing_moments(row: Row, tail_index: float) -> Row:
    """A summary's row, with inf or NaN in place of the moments that the posterior lacks.

    Moments of order `tail_index` and above do not exist, although a sample always has them.
    """
    if not has_moment(tail_index, 1):
        row = row | {"mean": np.copysign(np.inf, row["mean"]), "mcse": np.nan}
    if not has_moment(tail_index, 2):
        row = row | {"sd": np.inf}
    return row if has_moment(tail_index, 3) else row | {"skewness": np.nan}


def _table(rows: dict[object, Row], title: str, by_chain: bool) -> pd.DataFrame:
    """The rows as a data frame of the `COLUMNS`, whose index is called `title`."""
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows)), COLUMNS, dtype=float)
    return frame.rename_axis([title, "chain"] if by_chain else title)


def ratio_columns(model: Model) -> list[str]:
    """The names of the columns for exp(coefficient) and its limits, such as "hazard_ratio".

    There are none if the regression's effect has no coefficients.
    """
    names = [f"{model.regression.effect}_ratio", "ratio_lower", "ratio_upper"]
    return names if model.regression.effect_coefficients else []


def with_ratios(table: pd.DataFrame, model: Model, sources: list[str]) -> pd.DataFrame:
    """The table with exp(coefficient) added for the effect's coefficients, as in a hazard ratio.

    `sources` name the columns of the estimate and its two limits.
    """
    is_effect = table.index.get_level_values(0).isin(model.regression.effect_coefficients)
    for column, source in zip(ratio_columns(model), sources, strict=False):
        with np.errstate(over="ignore"):
            table[column] = np.exp(table[source]).where(is_effect)
    return table


def activation_energies(table: pd.DataFrame, model: Model, sources: list[str]) -> list[str]:
    """A line of text for each Arrhenius term, with its activation energy in eV and an interval.

    The energy is the term's coefficient, but only if covariates act on time: otherwise there are no
    lines. `sources` name the columns of the summary `table` with the estimate and its limits.
    """
    if model.regression.effect != "time":
        return []
    design = model.regression.predictors[0].design
    line = "activation energy of {}: {:.3g} eV [{:.3g}, {:.3g}]"
    return [
        line.format(name, *table.loc[name, sources])
        for name, picks in design.columns
        if len(picks) == 1
        and design.factors[picks[0][0]].expression.function == "arrhenius"
        and name in table.index
    ]


def group_effects(solution: Inferred, prob: float) -> pd.DataFrame:
    """The posterior mean, sd and equal-tailed interval of the effect of each group."""
    layout, tables = solution.model.layout, {}
    if not layout.groups:
        raise ValueError(
            "This fit has no group effects. Add one to the formula, as in + (1|batch)."
        )
    for group, effects in zip(layout.groups, solution.group_draws(), strict=True):
        draws = effects.reshape(-1, effects.shape[-1])
        lower, upper = np.quantile(draws, levels_of(prob, "both"), axis=0)
        columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1)}
        columns |= {"lower": lower, "upper": upper}
        name = group.block.predictor.prefix + group.grouping.name
        tables[name] = pd.DataFrame(columns, group.grouping.levels)
    return pd.concat(tables, names=["group", "level"])
