"""A fit saved by any release opens whole."""

import json

import numpy as np
import pytest
from released.files import OWN, SAVED, answers

import lifedist_pymc as ld
from lifedist_pymc.model.axis import Axis
from lifedist_pymc.priors.prior import Position
from lifedist_pymc.storage import netcdf, version3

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


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_it_opens_whole_after_the_coordinates_change(path, monkeypatch):
    value, coordinate, log_jacobian = Axis.value, Axis.coordinate, Axis.log_jacobian

    def locate(axis, u):
        x = value(axis, u + 0.3)
        with np.errstate(all="ignore"):
            logs = np.nan_to_num([np.log(x), np.log1p(-x)], neginf=0.0)
        return Position(x, *logs), axis.log_jacobian(u)

    def shifted_jacobian(axis, u):
        if axis.kind != "logit":
            return log_jacobian(axis, u + 0.3)
        return np.log(axis.size) - np.logaddexp(0, u + 0.3) - np.logaddexp(0, -u - 0.3)

    monkeypatch.setattr(Axis, "value", lambda axis, u: value(axis, u + 0.3))
    monkeypatch.setattr(Axis, "coordinate", lambda axis, x: coordinate(axis, x) - 0.3)
    monkeypatch.setattr(Axis, "log_jacobian", shifted_jacobian)
    monkeypatch.setattr(Axis, "locate", locate)
    assert_whole(path, 1e-4)


def test_a_fit_whose_likelihood_was_since_corrected_is_not_ok(monkeypatch):
    monkeypatch.setitem(ld.Exponential.formulas, "logpdf", lambda x, rate: np.log(rate) - x)
    with pytest.warns(ld.TrustWarning, match="corrected since"):
        loaded = ld.load(SAVED / "v1" / "conjugate.nc")
    assert [finding.code for finding in loaded.findings] == ["outdated"]


def test_version_1_coordinates_must_give_the_stored_posterior(tmp_path):
    saved = netcdf.read(SAVED / "v1" / "advi.nc", 1)
    saved.arrays["posterior"]["shape"] = saved.arrays["posterior"]["shape"] * 1.4
    netcdf.write(tmp_path / "fit.nc", saved, version3.DIMENSIONS)
    with pytest.raises(ValueError, match="damaged"):
        ld.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["own_cure", "partial_mixture"])
def test_a_version_1_fit_that_ignored_its_causes_opens_but_is_not_ok(name):
    own = ld.Family("own", {"s": (0, np.inf)}, cumhazard=lambda x, s: (x / s) ** 2)
    loaded = ld.load(SAVED / "ignored_causes" / f"{name}.nc", family=own)
    assert loaded.findings[0].code == "outdated"
    assert loaded.summary().index.tolist() == list(loaded.idata.posterior)
