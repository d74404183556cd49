import operator
import os
import threading
from types import SimpleNamespace

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayesnar as bn
from bayesnar.bayes.execution import Running, whole_chains
from bayesnar.parallel import workers
from tests.cases import allows, banded_model, make_case

QUIET = {"seed": 1, "progress": False}


@pytest.fixture
def four_cores(monkeypatch):
    """Act as the main process of a machine with four cores and ample memory."""
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(workers, "available_memory", lambda: 1e12)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    monkeypatch.setattr(joblib, "effective_n_jobs", lambda n_jobs: 4 if n_jobs == -1 else n_jobs)


@pytest.fixture
def asked(four_cores, monkeypatch):
    """Record the number of workers and the back end of each run. Start threads, but no process."""
    requests = []
    parallel = joblib.Parallel

    def recording(n_jobs, backend, **options):
        requests.append((n_jobs, backend))
        return parallel(n_jobs if backend == "threading" else 1, backend=backend, **options)

    monkeypatch.setattr(joblib, "Parallel", recording)
    return requests


@pytest.fixture
def every_job_is_long(monkeypatch):
    monkeypatch.setattr(workers, "LONG_SECONDS", 0.0)


def refit(model):
    return model.fit()


@pytest.mark.parametrize("scheme", ["residual", "wild", "parametric", "block"])
@pytest.mark.parametrize("errors", ["sar", "factor"])
@allows(bn.SmallSampleWarning)
def test_threads_that_share_a_job_change_no_replicate(scheme, errors):
    fit = make_case(gaps=0.03).model(errors).fit()
    alone = fit.bootstrap(110, scheme=scheme, n_jobs=1, **QUIET)
    with joblib.parallel_config(backend="threading"):
        assert fit.bootstrap(110, scheme=scheme, n_jobs=3, **QUIET).draws.identical(alone.draws)


@pytest.mark.slow
@pytest.mark.usefixtures("every_job_is_long")
def test_a_long_job_goes_on_in_other_processes_with_the_same_numbers(monkeypatch):
    monkeypatch.setattr(workers, "_is_worker", lambda: False)
    monkeypatch.setattr(workers, "_affordable", lambda _: 2)
    found = workers.share_if_long(operator.call, [os.getpid] * 6, n_jobs=None)
    assert [each == os.getpid() for each in found] == [True] + [False] * 5

    fit = make_case(gaps=0.03).model().fit()
    assert fit.bootstrap(250, **QUIET).draws.identical(fit.bootstrap(250, n_jobs=1, **QUIET).draws)


@pytest.mark.parametrize(
    ("seconds", "threads", "expected"),
    [
        ([0.1] * 10, False, (1, None)),
        ([0.1] * 10, True, (2, "threading")),
        ([4.0] + [0.1] * 9, False, (1, None)),  # Only the first task compiles.
        ([1.0] * 10, False, (4, None)),
        ([1.0] * 10, True, (4, None)),
        ([3.0] * 5, False, (3, None)),
        ([60.0] * 4, False, (3, None)),  # One such task is enough to judge by.
    ],
)
def test_only_a_job_with_over_five_seconds_left_starts_processes(
    asked, monkeypatch, seconds, threads, expected
):
    spent = []  # Each task moves a false clock on by its own value.
    monkeypatch.setattr(workers, "time", SimpleNamespace(process_time=lambda: sum(spent)))
    monkeypatch.setattr(workers, "LONG_SECONDS", 5.0)
    list(workers.share_if_long(spent.append, seconds, n_jobs=None, threads=threads))
    assert spent == seconds
    assert asked == [expected]


@allows(bn.SmallSampleWarning)
@pytest.mark.usefixtures("every_job_is_long")
def test_the_packages_own_jobs_take_every_core_and_a_users_function_stays_here(asked):
    y, network, exog = make_case(gaps=0.03).labelled()
    fit = bn.NAR(y, network, exog=exog).fit()
    options = {"n": 24, "scheme": "residual", "halves": False, **QUIET}
    fit.bootstrap(300, **QUIET)
    bn.calibrate(fit, methods=["sandwich", "bootstrap"], **options)
    bn.calibrate(fit, methods={"own": refit}, **options)
    assert asked == [(4, None), (4, None), (1, None)]


@pytest.mark.usefixtures("every_job_is_long")
def test_a_choice_of_the_users_is_kept_and_memory_is_not_overdrawn(asked, monkeypatch):
    def run(n_jobs=None):
        assert list(workers.share_if_long(abs, range(0, -8, -1), n_jobs)) == list(range(8))

    run(3)
    with joblib.parallel_config(n_jobs=2):
        run()
    with joblib.parallel_config(backend="threading"):
        run()
    monkeypatch.setattr(workers, "available_memory", lambda: 1e6)
    run()
    assert [n_jobs for n_jobs, _ in asked] == [3, None, None, 1]


def test_chains_take_the_number_of_workers_that_joblib_is_set_to(asked):
    with joblib.parallel_config("loky", n_jobs=2):
        assert list(whole_chains(abs, [-1, -2, -3], Running())) == [1, 2, 3]
    assert asked == [(2, None)]


def test_a_back_end_that_cannot_stream_still_gives_its_results_in_order():
    with joblib.parallel_config("multiprocessing"):
        assert list(workers.run(abs, [-1, -2, -3], n_jobs=1)) == [1, 2, 3]


def test_a_large_panels_threads_change_no_replicate_and_leave_blas_as_it_was(asked):
    fit = banded_model(60, 500)[0].fit()
    alone = fit.bootstrap(200, n_jobs=1, **QUIET)
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        assert fit.bootstrap(200, **QUIET).draws.identical(alone.draws)
        assert threadpool_info() == before
    assert asked == [(1, None), (2, "threading")]


def test_a_thread_counts_as_someone_elses_worker():
    found = []
    thread = threading.Thread(target=lambda: found.append(workers._is_worker()))
    thread.start()
    thread.join()
    assert found == [True]


def test_a_short_calibration_stays_in_this_process_and_equals_one_with_one_job(asked):
    fit = make_case(gaps=0.03).model().fit()
    options = {"n": 4, "methods": ["asymptotic"], "scheme": "block", "halves": False, **QUIET}
    alone = bn.calibrate(fit, n_jobs=1, **options).summary()
    assert bn.calibrate(fit, **options).summary().equals(alone)
    assert asked == [(1, None), (1, None)]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_joblibs_number_of_workers_holds_unless_the_call_names_another(backend):
    with joblib.parallel_config(backend=backend, n_jobs=1):
        assert (workers.requested(None), workers.local_count(None, tasks=8)) == (1, 1)
        assert workers.requested(2) == 2
