"""Posteriors as netCDF files, which ArviZ opens too. `docs/reference/files.md` has the format."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_sgas.compat import InferenceData, groups_of, make_result
from bayes_sgas.model.priors import Priors
from em_sgas.support.files import PathLike, check_format_version, plain
from em_sgas.support.writing import atomically

FORMAT_VERSION = 5

_VERSION, _RECORD, _CHECKSUM = "sgas_format_version", "sgas_estimator", "sgas_checksum"


def write_posterior(
    result: InferenceData, record: dict[str, Any], path: PathLike, overwrite: bool
) -> None:
    """Write every group, with ``record`` as an attribute of the posterior."""
    groups, text = groups_of(result), json.dumps(record)
    marks = {_VERSION: FORMAT_VERSION, _RECORD: text, _CHECKSUM: _checksum(groups, text)}
    groups["posterior"] = groups["posterior"].assign_attrs(marks)
    with atomically(path, overwrite) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def read_posterior(path: PathLike) -> tuple[InferenceData, dict[str, Any]]:
    """Undo `write_posterior`. The file is read whole, and closed."""
    with Path(path).open("rb") as file:
        if file.read(1) == b"{":
            raise ValueError(f"{path} holds no posterior. Open an EM fit with StableMixture.load.")
        file.seek(0)
        try:
            with xr.open_datatree(file, engine="h5netcdf") as tree:
                groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        except MemoryError:
            raise
        except Exception as error:  # HDF5 reports damage in many ways
            raise ValueError(f"{path} is damaged, or is no saved posterior ({error}).") from None
    marks = groups["posterior"].attrs if "posterior" in groups else {}
    if _VERSION not in marks:
        raise ValueError(
            f"{path} was not written by BayesianStableMixture.save. Try arviz.from_netcdf."
        )
    check_format_version(path, marks.pop(_VERSION), FORMAT_VERSION)
    text = str(marks.pop(_RECORD, ""))
    if marks.pop(_CHECKSUM, None) != _checksum(groups, text):
        raise ValueError(f"{path} is damaged: its contents no longer match their checksum.")
    return make_result(groups), json.loads(text)


def plain_result(result: InferenceData) -> dict[str, Any]:
    """Return a result as dicts of arrays, which a pickle can take to the other generation."""
    groups = {name: group.to_dict(data="array") for name, group in groups_of(result).items()}
    return {"groups": groups, "attrs": dict(result.attrs)}


def result_from_plain(values: dict[str, Any]) -> InferenceData:
    """Undo `plain_result`."""
    result = make_result({k: xr.Dataset.from_dict(v) for k, v in values["groups"].items()})
    result.attrs = values["attrs"]
    return result


def plain_priors(priors: Priors | None) -> dict[str, Any] | None:
    """Return priors as JSON's types. Values given by column name keep their names."""
    if priors is None:
        return None
    return {k: plain(dict(v) if hasattr(v, "keys") else v) for k, v in vars(priors).items()}


def priors_from_plain(values: dict[str, Any] | None) -> Priors | None:
    """Undo `plain_priors`."""
    if values is None:
        return None
    fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in values.items()}
    return Priors(**fields)


def _checksum(groups: dict[str, xr.Dataset], record: str) -> str:
    """HDF5 would not notice a changed number."""
    digest = hashlib.sha256(record.encode())
    for title, group in sorted(groups.items()):
        for name in sorted(map(str, group.data_vars)):
            if group[name].dtype.kind in "biuf":
                values = np.ascontiguousarray(group[name], "<f8")
                if (
                    title == "observed_data" and np.isnan(values).any()
                ):  # a gap may be any kind of NaN
                    values = np.where(np.isnan(values), np.nan, values)
                digest.update(values.data)
    return digest.hexdigest()
