import os
import threading
from unittest import mock

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayesnar as bn
from bayesnar.parallel import workers
from bayesnar.support import resources
from tests.cases import allows, banded_model, make_case

QUIET = {"seed": 1, "progress": False}


@pytest.fixture
def asked(monkeypatch):
    """Take every job as long, on four cores. Record the workers asked for, and start none."""
    numbers, parallel = [], joblib.Parallel

    def recording(n_jobs, **options):
        numbers.append(n_jobs)
        return parallel(1, **options)

    monkeypatch.setattr(workers, "LONG_SECONDS", 0.0)
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(joblib, "Parallel", recording)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    monkeypatch.setattr(resources, "available_memory", lambda: 1e12)
    return numbers


@pytest.mark.parametrize("scheme", ["residual", "wild", "parametric", "block"])
@pytest.mark.parametrize("errors", ["sar", "factor"])
@allows(bn.SmallSampleWarning)
def test_threads_that_share_a_job_change_no_replicate(scheme, errors):
    fit = make_case(gaps=0.03).model(errors).fit()
    alone = fit.bootstrap(110, scheme=scheme, n_jobs=1, **QUIET)
    with joblib.parallel_config(backend="threading"):
        assert fit.bootstrap(110, scheme=scheme, n_jobs=3, **QUIET).draws.identical(alone.draws)


@pytest.mark.slow
def test_a_long_job_goes_on_in_other_processes(monkeypatch):
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    assert set(workers.results(os.getpid, [()] * 6, None)) == {os.getpid()}
    monkeypatch.setattr(workers, "LONG_SECONDS", 0.0)
    found = np.array(list(workers.results(os.getpid, [()] * 6, None)))
    assert (found == os.getpid()).tolist() == [True] + [False] * 5

    fit = make_case(gaps=0.03).model().fit()
    assert fit.bootstrap(250, **QUIET).draws.identical(fit.bootstrap(250, n_jobs=1, **QUIET).draws)


@allows(bn.SmallSampleWarning)
def test_the_packages_own_jobs_take_every_core_and_a_users_function_stays_here(asked):
    y, network, exog = make_case(gaps=0.03).labelled()
    fit = bn.NAR(y, network, exog=exog).fit()
    options = {"n": 24, "scheme": "residual", "halves": False, **QUIET}
    fit.bootstrap(300, **QUIET)
    bn.calibrate(fit, methods=["sandwich", "bootstrap"], **options)
    bn.calibrate(fit, methods={"own": refit}, **options)
    assert asked == [4, 4, 1]


def refit(model):
    return model.fit()


def test_a_choice_of_the_users_is_kept_and_memory_is_not_overdrawn(asked, monkeypatch):
    def run(n_jobs=None):
        assert sorted(workers.results(abs, [(-k,) for k in range(8)], n_jobs)) == list(range(8))

    run(3)
    with joblib.parallel_config(n_jobs=2):
        run()
    with joblib.parallel_config(backend="threading"):
        run()
    monkeypatch.setattr(resources, "available_memory", lambda: 1e6)
    run()
    assert asked == [3, None, None, 1]


def test_a_short_job_outside_python_goes_on_in_threads(monkeypatch):
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    for threads, here in ((False, 6), (True, 2)):
        found = list(workers.results(threading.get_ident, [()] * 6, None, threads))
        assert (len(found), found.count(threading.get_ident())) == (6, here)


def test_a_large_panels_threads_change_no_replicate_and_leave_blas_as_it_was(monkeypatch):
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(workers, "LONG_SECONDS", np.inf)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(workers, "streaming", streaming := mock.Mock(wraps=workers.streaming))
    fit = banded_model(60, 500)[0].fit()
    alone = fit.bootstrap(200, n_jobs=1, **QUIET)
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        assert fit.bootstrap(200, **QUIET).draws.identical(alone.draws)
        assert threadpool_info() == before
    streaming.assert_called_with(2, False, "threading")


def test_a_thread_counts_as_someone_elses_worker():
    found = []
    thread = threading.Thread(target=lambda: found.append(workers._is_worker()))
    thread.start()
    thread.join()
    assert found == [True]


def test_threads_change_nothing_in_a_calibrations_world_and_one_job_starts_none(monkeypatch):
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(workers, "gains_from_threads", lambda _: True)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    pool = mock.Mock(wraps=workers.ThreadPoolExecutor)
    monkeypatch.setattr(workers, "ThreadPoolExecutor", pool)
    fit = make_case(gaps=0.03).model().fit()
    options = {"n": 4, "methods": ["asymptotic"], "scheme": "block", "halves": False, **QUIET}
    alone = bn.calibrate(fit, n_jobs=1, **options).summary()
    pool.assert_not_called()
    assert bn.calibrate(fit, **options).summary().equals(alone)
    pool.assert_called_with(2)
