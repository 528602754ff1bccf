"""The lifetimes in any PyMC model: their family, their data, and their parameters at each draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifedist_pymc.backends.pymc.observed import units_of
from lifedist_pymc.data.lifetimes import LifetimeData
from lifedist_pymc.families.family import Family
from lifedist_pymc.findings import listed
from lifedist_pymc.math.elementary import Value
from lifedist_pymc.model.model import Model

if TYPE_CHECKING:
    import pymc as pm


class LifetimeVariable(NamedTuple):
    """A model's observed variable. Each of `params` has one value, or one by row or by unit."""

    model: pm.Model
    name: str
    family: Family
    data: LifetimeData
    params: list[Value]
    # The values, when it was read, of the `pm.Data` that the parameters depend on.
    inputs: dict[str, np.ndarray]
    # What `build_model` made the variable from, if it did.
    source: Model | None = None

    @classmethod
    def of(cls, model: pm.Model, name: str | None) -> LifetimeVariable:
        """The model's observed variable of this name or, by default, its only one with a family."""
        from pytensor.tensor.shape import SpecifyShape

        found = {v.name: v for v in model.observed_RVs if _family_variable(v) is not None}
        if not found:
            raise ValueError(
                "The model has no observed lifetimes. Use ld.observe, or a family with observed=, "
                "alone or in pm.Censored."
            )
        if name not in found and (name is not None or len(found) > 1):
            raise ValueError(f"var_name must be one of the lifetimes {listed(map(repr, found))}.")
        variable = found[name or next(iter(found))]
        inner: Value = _family_variable(variable)
        family, params = inner.owner.op.family, inner.owner.inputs[2:]
        params = params[: len(family.parameters)]
        inputs = {v.name: v.eval(mode="FAST_COMPILE") for v in data_behind(model, params)}
        if not (units := units_of(variable)):
            return cls(model, variable.name, family, _data_of(model, variable), params, inputs)
        data = units.current_data(variable)
        if units.source is None and data.n > len(data):
            # These are the values by row, from before `observe` repeated them for each count.
            params = [
                p.owner.inputs[0] if rank else p
                for p, rank in zip(params, units.ranks, strict=True)
            ]
            params = [
                p.owner.inputs[0] if p.owner and isinstance(p.owner.op, SpecifyShape) else p
                for p in params
            ]
        if units.source and units.source.layout.moves:
            family = units.source.family
        return cls(model, variable.name, family, data, params, inputs, units.source)

    def parameters_at(
        self, draws: Mapping[str, np.ndarray], new: Mapping[str, np.ndarray] | None = None
    ) -> list[np.ndarray]:
        """Each parameter at the free variables' `draws`, as (chains, draws, 1 or units).

        `new` has other values for some of the model's `pm.Data`.
        """
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace, vectorize_graph

        model, shape = self.model, next(iter(draws.values())).shape[:2]
        known = {v: model.rvs_to_values[v] for v in model.observed_RVs}
        params = graph_replace(self.params, known, strict=False)
        at_draws = {
            v: pt.as_tensor(draws[v.name].reshape(-1, *draws[v.name].shape[2:]).astype(v.dtype))
            for v in model.free_RVs
        }
        # As constants, PyTensor would evaluate a bad index while compiling, and log a traceback.
        inputs = {**self.inputs, **(new or {})}
        at_draws |= {model[k]: pytensor.shared(x.astype(model[k].dtype)) for k, x in inputs.items()}
        batched = vectorize_graph(params, at_draws)
        values = pytensor.function([], batched, mode="FAST_COMPILE", on_unused_input="ignore")()
        by_draw = []
        for x, param in zip(values, params, strict=True):
            x = x.reshape(len(x) if x.ndim > param.ndim else 1, -1)
            by_draw.append(
                np.broadcast_to(x, (shape[0] * shape[1], x.shape[1])).reshape(*shape, -1)
            )
        # Where the family can absorb a built model's effect, each unit has its own parameters.
        if self.source and self.family is not self.source.unit_family:
            return self.source.layout.absorbed(by_draw)
        return by_draw


def data_behind(model: pm.Model, params: Sequence[Value]) -> list[Value]:
    """The model's `pm.Data` that these parameters depend on, other than through a prior."""
    from pytensor.graph.traversal import ancestors

    used = set(ancestors(params, blockers=model.basic_RVs))
    return [variable for variable in model.data_vars if variable in used]


def _family_variable(variable: Value) -> Value | None:
    """The variable of one of our families that this is, or that it censors, or else None."""
    import pymc as pm

    if isinstance(variable.owner.op, pm.Censored):
        variable = variable.owner.inputs[0]
    return variable if isinstance(getattr(variable.owner.op, "family", None), Family) else None


def _data_of(model: pm.Model, variable: Value) -> LifetimeData:
    """The data of a family with `observed=`, which `pm.Censored` may censor at either end."""
    import pymc as pm

    times = model.rvs_to_values[variable].eval(mode="FAST_COMPILE")
    if times.ndim > 1:
        raise ValueError(f"{variable.name} has {times.ndim} dimensions. Observe it as one vector.")
    if not isinstance(variable.owner.op, pm.Censored):
        return LifetimeData(np.atleast_1d(times))
    lower, upper = (end.eval(mode="FAST_COMPILE") for end in variable.owner.inputs[1:3])
    return LifetimeData.intervals(
        np.where(times <= lower, 0, times), np.where(times >= upper, np.inf, times)
    )
