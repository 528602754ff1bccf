"""A model from the arguments that the entry points share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lifedist_pymc.families.checker import usable_family
from lifedist_pymc.families.family import Family
from lifedist_pymc.io.coercion import as_data
from lifedist_pymc.model.model import Model
from lifedist_pymc.model.regression import Request


def model_of(
    family: str | Family, data: Any, request: Request, fixed: Mapping[str, float] | None = None
) -> Model:
    family, data = usable_family(family), as_data(data, request.columns)
    return Model.of(family, data, fixed, regression=request.on(data))
