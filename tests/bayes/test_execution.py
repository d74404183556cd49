"""The choice of a sampler, thinning, draws on disk, and workers."""

import gc
import tracemalloc
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesnar as bn
from bayesnar.bayes import arviz_compat, execution
from bayesnar.bayes.gibbs.base import Sweeper
from bayesnar.bayes.nuts import run as nuts
from tests.cases import FEW_DRAWS, make_case

QUIET = {"seed": 1, "progress": False}

pytestmark = FEW_DRAWS


@pytest.mark.parametrize(
    ("errors", "options", "sampler", "shown"),
    [
        ("sar", {}, "gibbs", "Gibbs"),
        ("factor", {"priors": "hierarchical"}, "gibbs", "Gibbs"),
        ("sar", {"noise": "student"}, "nuts", "NUTS"),
        ("unstructured", {}, "nuts", "NUTS"),
    ],
)
def test_auto_takes_gibbs_where_it_applies_and_says_which(errors, options, sampler, shown):
    model, options = make_case().model(errors), {"chains": 1, "tune": 20} | options | QUIET
    chosen, named = (model.sample(8, sampler=each, **options) for each in ("auto", sampler))
    assert chosen.sampler == sampler
    assert chosen.draws.identical(named.draws)
    assert f"{shown} (the fastest for this model)" in repr(chosen)
    assert "fastest" not in repr(named)


@pytest.mark.parametrize("sampler", ["nuts", "gibbs"])
def test_thinning_keeps_every_third_draw_of_a_longer_run(sampler):
    model, options = make_case().model(), {"sampler": sampler, "tune": 20, "chains": 2} | QUIET
    whole, thinned = model.sample(30, **options), model.sample(10, thin=3, **options)
    assert_allclose(thinned.draws.b, whole.draws.b[:, 2::3], rtol=1e-12)
    assert "one kept in 3" in repr(thinned)


def test_thinning_hides_no_divergence():
    trace = {"diverging": np.array([[True, False, False, False, False, False]])}
    assert nuts._thinned(trace, 3)["diverging"].tolist() == [[True, False]]


@pytest.mark.parametrize("errors", ["sar", "factor"])
def test_draws_on_disk_are_the_same_and_leave_nothing_behind(tmp_path, errors):
    model, options = make_case().model(errors), {"sampler": "gibbs"} | QUIET
    usual, stored = model.sample(30, **options), model.sample(30, store=tmp_path, **options)
    assert stored.draws.identical(usual.draws)
    assert stored.adjusted().summary().equals(usual.adjusted().summary())
    with pytest.raises(ValueError, match="read-only"):
        stored.draws.a.values[:] = 0
    stored.save(tmp_path / "saved.nc")
    del stored
    gc.collect()
    assert [path.name for path in tmp_path.iterdir()] == ["saved.nc"]
    assert bn.load(tmp_path / "saved.nc").draws.identical(usual.draws)


@pytest.mark.slow
def test_draws_on_disk_take_no_memory(tmp_path):
    model, held = make_case(30, 60).model(), []
    for store in (None, None, tmp_path):
        tracemalloc.start()
        posterior = model.sample(400, sampler="gibbs", store=store, **QUIET)
        draws = posterior.draws
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert held[1] - held[2] > 1.9 * draws.to_stacked_array("entry", ["chain", "draw"]).nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thin": 0}, "thin"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"store": "no such folder"}, "folder that exists"),
        ({"store": 3}, "path"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(bn.InputError, match=message):
        make_case().model().sample(**options)


def test_a_full_disk_is_refused_before_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(execution.shutil, "disk_usage", lambda _: SimpleNamespace(free=1e9))
    with pytest.raises(bn.InputError, match=r"needs about 14.1 GB in .* 1.0 GB is free"):
        make_case().model().sample(10_000_000, sampler="gibbs", store=tmp_path)


@pytest.mark.slow
def test_workers_change_no_draw(monkeypatch):
    model, options = make_case().model(), {"sampler": "gibbs", "chains": 3} | QUIET
    alone = model.sample(40, n_jobs=1, **options)
    monkeypatch.setattr(Sweeper, "is_heavy", True)
    assert model.sample(40, n_jobs=2, **options).draws.identical(alone.draws)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert model.sample(40, **options).draws.identical(alone.draws)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_chains_on_a_dask_cluster_give_the_draws_of_local_processes(sampler):
    from distributed import Client, get_task_stream

    model, options = make_case().model(), {"sampler": sampler, "chains": 3} | QUIET
    with joblib.parallel_config("loky", n_jobs=2):
        expected = model.sample(40, **options)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, **local), joblib.parallel_config("dask"), get_task_stream() as tasks:
        remote = model.sample(40, **options)
    assert len(tasks.data) >= 3
    assert remote.draws.identical(expected.draws)


def test_intervals_taken_in_pieces_are_numpys_quantiles(monkeypatch):
    monkeypatch.setattr(execution, "_CELLS_AT_ONCE", 200)
    draws = np.random.default_rng(0).standard_normal((3, 31, 7))
    draws[..., 2], draws[..., 4] = np.nan, 1.5
    assert_allclose(
        arviz_compat.equal_tailed(draws, 0.9), np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    )
    assert_array_equal(arviz_compat.hdi(draws, 0.9)[:, 4], 1.5)
