"""A program written against any release keeps working."""

import json
import pkgutil

import pytest
from released.surface import PINNED, arguments

RELEASED = json.loads(PINNED.read_text())


def test_every_released_name_is_where_it_was():
    for name in RELEASED:
        pkgutil.resolve_name(name)
    assert "lifedist_pymc.results.fitting:fit" in RELEASED


def positional(listed):
    return [entry for entry in listed if " POSITIONAL" in entry]


@pytest.mark.parametrize("module", sorted({name.partition(":")[0] for name in RELEASED}))
def test_every_released_call_still_binds(module):
    for name, old in RELEASED.items():
        if old is not None and name.startswith(f"{module}:"):
            new = arguments(pkgutil.resolve_name(name))
            assert set(old) <= set(new), name
            assert positional(new)[: len(positional(old))] == positional(old), name
            required = [e for e in set(new) - set(old) if len(e.split()) == 2 and " VAR_" not in e]
            assert not required, name
