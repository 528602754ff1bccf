import json
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import preliz as pz
import pytest
import xarray as xr
from support import ROOT, fit, reference, rows_of_kind

import lifedist_pymc as ld
from lifedist_pymc.storage import netcdf, version3

FIXTURES = ROOT / "tests" / "released" / "saved"
CASE = next(c["input"] for c in reference("hard_inputs") if c["id"] == "pickle_fitted_model")
DATA = ld.LifetimeData(CASE["time"], CASE["event"], unit="µs", label="Ωmega")


def assert_same(loaded, original):
    assert loaded.summary().equals(original.summary())
    for quantity, at in (("reliability", [1, 4]), ("quantile", 0.001)):
        assert loaded.predict(quantity, at).equals(original.predict(quantity, at))
    for name in (
        "data",
        "priors",
        "findings",
        "checks",
        "method",
        "seed",
        "details",
        "log_evidence",
    ):
        assert getattr(loaded, name) == getattr(original, name)
    assert loaded.idata.equals(original.idata)


@pytest.mark.filterwarnings("ignore::lifedist_pymc.TrustWarning")
@pytest.mark.parametrize(
    ("family", "data", "options"),
    [
        ("weibull", DATA, {"priors": {"shape": pz.HalfStudentT(3, 2)}}),
        ("weibull", rows_of_kind("mixed"), {"method": "quadrature", "tolerance": 0.01}),
        ("exponential", DATA, {"method": "conjugate", "priors": "jeffreys"}),
        ("glfr", "kevlar", {"method": "laplace", "scale": "natural"}),
        ("cure(marshall_olkin(weibull))", DATA, {"method": "laplace", "priors": {"tilt": 2}}),
        (
            ld.competing_risks({"wear's": "weibull", "b": "weibull"}, shared="shape"),
            ld.LifetimeData([1, 2, 3, 4, 6], cause=["wear's", "b", None, "b", "wear's"]),
            {"method": "laplace"},
        ),
    ],
)
def test_a_fit_comes_back_whole(tmp_path, family, data, options):
    original = fit(family, data, draws=200, **options)
    original.save(tmp_path / "fit.nc")
    for restored in (ld.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(original))):
        assert_same(restored, original)
        assert restored.with_priors().summary().equals(original.summary())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_another_process_gives_identical_predictions(tmp_path):
    original, ml = fit("weibull", DATA), ld.mle("weibull", DATA)
    original.save(tmp_path / "fit.nc")
    (tmp_path / "fits.pickle").write_bytes(pickle.dumps((original, ml)))
    script = (
        "import lifedist_pymc as ld, pickle\n"
        "fits = ld.load('fit.nc'), *pickle.load(open('fits.pickle', 'rb'))\n"
        "print([f.predict('reliability', [2, 6]).to_numpy().tolist() for f in fits])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    expected = [
        f.predict("reliability", [2, 6]).to_numpy().tolist() for f in (original, original, ml)
    ]
    assert json.loads(printed) == expected


@pytest.mark.parametrize("name", ["nuts", "quadrature"])
def test_version_1_files_still_open(name):
    loaded = ld.load(FIXTURES / f"v1_{name}.nc")
    recorded = json.loads((FIXTURES / "v1.json").read_text())[name]
    priors = [f"{k} = {value:g} (fixed)" for k, value in loaded.priors.fixed.items()]
    priors += [f"{k} ~ {p.code().removeprefix('pz.')}" for k, p in loaded.priors.free.items()]
    assert (loaded.family.name, "\n".join(priors)) == (recorded["family"], recorded["priors"])
    assert (loaded.notes, loaded.data.unit) == (recorded["notes"], "hours")
    np.testing.assert_allclose(loaded.summary()["median"], recorded["median"], rtol=1e-12)
    np.testing.assert_allclose(
        loaded.predict("reliability", 5).iloc[0], recorded["reliability"], rtol=1e-9
    )
    assert loaded.plot_reliability().lines
    assert loaded.with_priors(scale=pz.Gamma(5, 1)).method == name


def test_a_family_of_ones_own_is_passed_in_again(tmp_path):
    def declare(power):
        return ld.Family("mine", {"rate": (0, np.inf)}, cumhazard=lambda x, r: (r * x) ** power)

    original = fit(ld.families.cure(declare(2)), DATA, method="quadrature", tolerance=0.01)
    original.save(tmp_path / "fit.nc")
    assert_same(ld.load(tmp_path / "fit.nc", family=declare(2)), original)
    assert_same(pickle.loads(pickle.dumps(original)), original)
    with pytest.raises(ValueError, match="your own family 'mine'.*family="):
        ld.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="formula differ"):
        ld.load(tmp_path / "fit.nc", family=declare(3))


def test_damaged_and_newer_files(tmp_path):
    whole, path = (FIXTURES / "v1_nuts.nc").read_bytes(), tmp_path / "fit.nc"
    for content in (b"", b"time\n1\n", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not a saved fit"):
            ld.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["unconstrained_posterior/shape"][0, 0] += 1e-9
    with pytest.raises(ValueError, match="damaged"):
        ld.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["lifedist_format_version"] = 99
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        ld.load(path)
    with pytest.raises(FileNotFoundError):
        ld.load(tmp_path / "missing.nc")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(tree, path, **options):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    result, path = fit("exponential", DATA, "gamma", "conjugate"), tmp_path / "fit.nc"
    path.write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        result.save(path)
    assert [(p.name, p.read_bytes()) for p in tmp_path.iterdir()] == [("fit.nc", b"old")]
    with pytest.raises(OSError, match="does not exist"):
        result.save(tmp_path / "nowhere" / "fit.nc")


def test_a_read_only_folder(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied")

    # Permissions do not bind an administrator, who may be running this.
    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(PermissionError, match="cannot be written to.*another folder"):
        fit("weibull", [1, 2, 3]).save(tmp_path / "fit.nc")


@pytest.mark.filterwarnings("ignore::lifedist_pymc.TrustWarning")
@pytest.mark.parametrize(
    ("family", "data", "fixed"),
    [
        ("weibull", rows_of_kind("mixed"), None),
        ("gompertz_extension", "carbon_fibre", None),
        ("glfr", "kevlar", None),
        ("weibull", ld.LifetimeData([5, 8], event=0), {"shape": 2}),
    ],
    ids=["ordinary", "edge", "rival", "no failures"],
)
def test_a_maximum_comes_back_whole(tmp_path, family, data, fixed):
    original = ld.mle(family, data, fixed)
    original.save(tmp_path / "fit.nc")
    loaded = ld.load(tmp_path / "fit.nc")
    for name in ("data", "params", "loglik", "boundary", "limit", "findings", "checks"):
        assert getattr(loaded, name) == getattr(original, name)
    assert loaded.cov.equals(original.cov)
    assert loaded.rivals.equals(original.rivals)
    assert loaded.predict("reliability", 2).equals(original.predict("reliability", 2))


def test_a_predictor_from_a_later_release_asks_for_an_upgrade(tmp_path):
    ld.mle("weibull", DATA).save(path := tmp_path / "fit.nc")
    saved = netcdf.read(path, version3.VERSION)
    saved.record["model"]["predictors"]["scale"] = {"kind": "unheard of"}
    netcdf.write(path, saved, version3.DIMENSIONS)
    with pytest.raises(ValueError, match="scale is 'unheard of'.*Upgrade"):
        ld.load(path)
