"""A fit as one netCDF file. The layout is described in docs/saving.md."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lifedist_pymc.data import LifetimeData
from lifedist_pymc.families import registry
from lifedist_pymc.families.family import Family
from lifedist_pymc.inference.sample import Sample
from lifedist_pymc.model.likelihood import Likelihood
from lifedist_pymc.model.target import Posterior
from lifedist_pymc.priors.sets import PriorSet
from lifedist_pymc.results.estimates import Probes
from lifedist_pymc.results.fit import Fit
from lifedist_pymc.results.notes import Finding, warn

FORMAT_VERSION = 1
_VERSION, _RECORD, _CHECKSUM = "lifedist_format_version", "lifedist_record", "lifedist_checksum"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return dict(value)


def _checksum(record: str, groups: dict[str, Any]) -> str:
    digest = hashlib.sha256(record.encode())
    for group in sorted(groups):
        for name in sorted(groups[group].data_vars):
            digest.update(groups[group][name].to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()


def _fingerprint(posterior: Posterior, draws: np.ndarray) -> list[float]:
    """The log posterior at a few draws, which shows whether a family is the one that was fitted."""
    return posterior.at(draws[0, :5]).tolist()


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    import xarray as xr

    from lifedist_pymc.results.idata import stored_groups

    path, posterior, sample = Path(path), fit._posterior, fit._sample
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise OSError(f"Cannot save the fit: {path} {problem}. Give a file name such as fit.nc.")
    rows, about_data = fit.data.to_arrays()
    record = json.dumps(
        {
            "family": fit.family.name,
            "own_families": [part.name for part in registry.own_parts(fit.family)],
            "priors": fit.priors._to_json(),
            "default_priors": sorted(fit.priors._defaults),
            "data": about_data,
            "typical_time": posterior.likelihood.typical_time,
            "method": fit.method,
            "seed": fit.seed,
            "settings": fit._settings,
            "details": sample.details,
            "log_evidence": sample.log_evidence,
            "tail_index": fit._tail_index,
            "findings": fit._findings,
            "fingerprint": _fingerprint(posterior, sample.draws),
        },
        default=_plain,
    )

    def table(dimension: str, columns: dict[str, np.ndarray]) -> xr.Dataset:
        return xr.Dataset({k: ((dimension, "coordinate")[: v.ndim], v) for k, v in columns.items()})

    groups = stored_groups(posterior, sample)
    groups |= {"data": table("row", rows), "probes": table("probe", fit._probes._asdict())}
    if sample.nodes is not None:
        groups["nodes"] = table("node", dict(zip(("points", "weights"), sample.nodes, strict=True)))
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {_VERSION: FORMAT_VERSION, _RECORD: record, _CHECKSUM: _checksum(record, groups)}

    # Written beside the target and then renamed, so that a failure leaves any old file whole.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.touch()
    except OSError as error:
        raise type(error)(
            f"Cannot save the fit: the folder {path.parent} cannot be written to "
            f"({error.strerror}). Choose another folder; the fit is still in memory."
        ) from None
    try:
        tree.to_netcdf(draft, engine="h5netcdf")
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str], family: Family | Iterable[Family] | None = None) -> Fit:
    """Open a saved fit. If it used a family of your own, pass that in again."""
    import xarray as xr

    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    damaged = f"{path} is damaged, or is not a saved fit. Restore it from a copy, or fit again."
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        version = int(attrs[_VERSION])
    except Exception as error:  # HDF5 reports damage in many ways
        raise ValueError(damaged) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and is newer than this release, which reads "
            f"up to version {FORMAT_VERSION}. Upgrade lifedist_pymc."
        )
    if attrs.get(_CHECKSUM) != _checksum(str(attrs.get(_RECORD)), groups):
        raise ValueError(damaged)
    arrays = {g: {str(k): v.to_numpy() for k, v in d.data_vars.items()} for g, d in groups.items()}
    fit = _rebuild(json.loads(attrs[_RECORD]), arrays, family)
    warn(finding.text for finding in fit._findings if finding.serious)
    return fit


def _family(record: dict[str, Any], given: Family | Iterable[Family] | None) -> Family:
    offered = [given] if isinstance(given, Family | str) else list(given or [])
    own = {part.name: part for f in offered for part in registry.own_parts(registry.get(f))}
    for name in record["own_families"]:
        if name not in own and not (
            name in registry.names() and registry.own_parts(registry.get(name))
        ):
            raise ValueError(
                f"This fit uses your own family {name!r}, and a file holds no code. "
                "Define it again and pass it in: load(path, family=...)."
            )
    return registry.resolve(record["family"], [own[n] for n in record["own_families"] if n in own])


def _rebuild(
    record: dict[str, Any],
    arrays: dict[str, dict[str, np.ndarray]],
    given: Family | Iterable[Family] | None,
) -> Fit:
    family = _family(record, given)
    priors = PriorSet._from_json(record["priors"], record.get("default_priors", ()))
    different = ValueError(
        f"The family passed in is not the {record['family']} that was fitted: its parameters or "
        "its formula differ. Pass the original definition."
    )
    if tuple(priors) != family.parameters:
        raise different
    likelihood = Likelihood(family, [LifetimeData.from_arrays(arrays["data"], record["data"])])
    likelihood.typical_time = record["typical_time"]
    posterior = Posterior(likelihood, priors)
    draws = np.stack([arrays["unconstrained_posterior"][name] for name in priors.free], axis=-1)
    if record["own_families"] and not np.allclose(
        _fingerprint(posterior, draws), record["fingerprint"], rtol=1e-7
    ):
        raise different
    nodes = arrays.get("nodes")
    sample = Sample(
        draws,
        arrays.get("sample_stats", {}),
        record["details"],
        record["log_evidence"],
        None if nodes is None else (nodes["points"], nodes["weights"]),
    )
    return Fit(
        record["method"],
        record["seed"],
        record["settings"],
        posterior,
        sample,
        Probes(**arrays["probes"]),
        np.array(record["tail_index"]),
        tuple(Finding(*finding) for finding in record["findings"]),
    )
