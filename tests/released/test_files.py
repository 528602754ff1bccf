"""A fit saved by any release opens whole."""

import json

import numpy as np
import pytest
from released.files import OWN, SAVED, answers

import lifedist_pymc as ld

FILES = sorted(SAVED.glob("v*/*.nc"))
pytestmark = pytest.mark.filterwarnings("ignore::lifedist_pymc.TrustWarning")


def assert_whole(path, rtol):
    found = answers(ld.load(path, family=OWN))
    recorded = json.loads(path.with_name("answers.json").read_text())[path.stem]
    for key in ("estimates", "reliability"):
        np.testing.assert_allclose(found.pop(key), recorded.pop(key), rtol=rtol)
    assert found == recorded


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_saved_fit_opens_whole(path):
    # The limits of maximum likelihood are searched for again.
    assert_whole(path, 1e-4 if path.stem.startswith("ml") else 1e-9)
