import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesnar as bn
from bayesnar.io.storage.netcdf import FORMAT_VERSION
from tests.cases import FEW_DRAWS, allows, make_case
from tests.saved.make import NAMES, build

SAVED = Path(__file__).parents[1] / "saved"

pytestmark = [FEW_DRAWS, allows(bn.SmallSampleWarning), allows(bn.BoundaryWarning)]


@pytest.fixture(scope="module")
def results():
    return build()


def exercise(result):
    """Call all that a result offers, and return the numbers."""
    if isinstance(result, bn.Calibration):
        return [repr(result.recommendation()), result.details(), result.worst(), result.failures]
    if isinstance(result, bn.Agreement):
        return [result.summary(), result.details(), result.failures]
    if hasattr(result, "window"):
        return [result.interval(), result.average().interval()]
    if isinstance(result, bn.Comparison):
        return [repr(result.explain()), result.details(), result.disagreements()]
    if not hasattr(result, "forecast"):
        return [result.summary()]
    later = {"exposure": 1.0} if result.model.link else {}
    values = [
        result.forecast(1, draws=5, seed=1, **later).interval(),
        result.residuals,
        result.process.params,
        result.bands(),
        result.test("b = 0").p_value,
    ]
    if not isinstance(result.model.family, bn.Family):
        values.append(repr(result.stability()))
    if isinstance(result, bn.Fit):
        values += [
            result.bootstrap(5, seed=1, progress=False).draws,
            result.cov(),
            result.diagnose(19),
        ]
    if isinstance(result, bn.Bootstrap):
        values += [result.interval(kind="studentized"), result.seed]
    if isinstance(result, bn.Posterior):
        values += [
            *(result.idata.posterior[name] for name in result.hyperparameters),
            result.hyperparameters,
            result.priors,
            result.seed,
        ]
        if isinstance(result.model.errors, bn.Factor):
            values += [result.loadings, result.log_likelihood(), result.prior_sensitivity()]
    return values


@pytest.mark.parametrize(
    "kind",
    [
        *("fit", "bootstrap", "posterior", "comparison", "calibration", "derived"),
        *("jackknife", "hac", "average", "block_bootstrap", "adjusted", "rolling", "agreement"),
        "own_parts",
    ],
)
def test_a_loaded_result_does_all_that_the_original_did(results, kind, tmp_path):
    results[kind].save(tmp_path / "result.nc")
    loaded = bn.load(tmp_path / "result.nc")
    assert repr(loaded) == repr(results[kind])
    for found, expected in zip(exercise(loaded), exercise(results[kind]), strict=True):
        if isinstance(expected, pd.DataFrame):
            pd.testing.assert_frame_equal(found, expected)
        elif isinstance(expected, xr.DataArray | xr.Dataset):
            xr.testing.assert_allclose(found, expected)
        else:
            assert found == expected


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_files_from_every_release_and_version_of_pymc_open_whole(path):
    loaded, expected = bn.load(path), pd.read_csv(path.with_suffix(".csv"))
    table = loaded.summary().reset_index()
    if {"lower", "upper"} <= set(expected):  # Earlier releases let an interval leave its range.
        shares = expected.parameter.str.startswith("volatility")
        lowest = np.select([shares, expected.parameter.str.startswith("sigma")], [0, 0], -np.inf)
        lowest[expected.parameter == "nu"] = 2
        expected["lower"] = expected.lower.clip(lower=lowest)
        expected["upper"] = expected.upper.clip(upper=np.where(shares, 1, np.inf))
    for name in expected.columns.difference(["r_hat", "ess_bulk", "ess_tail", "disagreements"]):
        if expected[name].dtype.kind == "f":
            assert_allclose(table[name], expected[name], rtol=1e-9, atol=1e-12)
        else:
            assert list(table[name]) == list(expected[name])
    exercise(loaded)
    if hasattr(loaded, "model"):
        assert list(loaded.model.nodes) == NAMES


def test_there_are_fixtures_of_each_format_from_both_versions_of_pymc():
    wanted = {f"format-{n + 1}-pymc-{pymc}" for n in range(FORMAT_VERSION) for pymc in (5, 6)}
    assert {path.parent.name for path in SAVED.glob("*/posterior.nc")} >= wanted


def test_codes_for_gaps_hold_for_new_data_after_loading_and_replacing(tmp_path):
    case = make_case()
    case.model(missing=-999).fit().save(tmp_path / "fit.nc")
    fit, exog = bn.load(tmp_path / "fit.nc"), case.exog[:2].copy()
    case.y[0, 0] = np.nan
    through_gap = fit.predict(case.y[:2], exog=case.exog[:2])
    case.y[0, 0] = exog[0, 0, 0] = -999
    assert fit.predict(case.y[:2], exog=case.exog[:2]).equals(through_gap)
    assert fit.model.replace(y=case.y).y.isnull().sum() == 1
    with pytest.raises(bn.InputError, match="needs"):
        fit.forecast(2, exog=exog)


def edit(path, change):
    with h5py.File(path, "r+") as file:
        change(file)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (lambda path: edit(path, lambda file: file["estimate"].__setitem__(0, 9.0)), "damaged"),
        (
            lambda path: path.write_bytes(b"\x80\x04cos\nsystem\n."),
            "not a file that bayesnar saved",
        ),
        (
            lambda path: xr.Dataset({"x": ("t", [1])}).to_netcdf(path, engine="h5netcdf"),
            "not a file that bayesnar saved",
        ),
        (
            lambda path: edit(path, lambda file: file.attrs.modify("bayesnar_format", 99)),
            "version 99, newer",
        ),
        (
            lambda path: edit(path, lambda file: file.attrs.__setitem__("kind", "os.system")),
            "valid saved",
        ),
        (Path.unlink, "No such file"),
    ],
)
def test_a_bad_file_gets_a_clear_error(results, tmp_path, damage, message):
    results["fit"].save(path := tmp_path / "fit.nc")
    damage(path)
    with pytest.raises(bn.InputError, match=message):
        bn.load(path)


def test_a_file_records_its_format_and_the_libraries(results, tmp_path):
    results["fit"].save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf") as stored:
        assert stored.attrs["bayesnar_format"] == 3
        assert f'"xarray": "{xr.__version__}"' in stored.attrs["versions"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_save_that_is_killed_half_way_leaves_the_earlier_file_whole(tmp_path):
    path = Path(shutil.copy(SAVED / "format-1-pymc-5" / "fit.nc", tmp_path))
    before = path.read_bytes()
    script = """
import os, pathlib, sys, bayesnar as bn
fit, write = bn.load(sys.argv[1]), pathlib.Path.write_bytes
pathlib.Path.write_bytes = lambda path, data: write(path, data[:999]) and os.kill(os.getpid(), 9)
fit.save(sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -9
    assert path.read_bytes() == before


def test_saving_where_it_cannot_go_is_refused(results, tmp_path):
    for path, message in (
        (tmp_path / "absent" / "fit.nc", "folder does not exist"),
        (tmp_path, "not a regular file"),
    ):
        with pytest.raises(bn.InputError, match=message):
            results["fit"].save(path)
