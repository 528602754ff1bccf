"""The named families. Every module here is loaded, so adding a family touches one file."""

import importlib
import pkgutil

from lifedist_pymc.families.family import Family

# Each family under its Python name, such as GompertzExtension.
BY_PYTHON_NAME: dict[str, Family] = {
    name: value
    for module in pkgutil.iter_modules(__path__)
    for name, value in vars(importlib.import_module(f"{__name__}.{module.name}")).items()
    if isinstance(value, Family) and not name.startswith("_")
}
