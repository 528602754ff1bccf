"""Results stay what they were. Whether they are right is for the other tests to say."""

import json

import numpy as np
import pytest
from released.spread import CASES, PINNED, result_of


@pytest.mark.parametrize("name", CASES)
def test_a_pinned_result_holds(name):
    found, pinned = result_of(name), json.loads(PINNED.read_text())[name]
    assert (found["ok"], found["priors"]) == (pinned["ok"], pinned["priors"])
    np.testing.assert_allclose(found["numbers"], pinned["numbers"], rtol=CASES[name][0])
