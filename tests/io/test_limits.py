"""A disk that runs out of room, caps on memory, and the limits of other programs."""

import json
import os
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest

import bayesnar as bn
from bayesnar.support.resources import _room_in_control_groups
from tests.cases import FEW_DRAWS

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")

WRITERS = """
import gc, os, resource, signal, sys, warnings
from pathlib import Path
import numpy as np, pandas as pd
import bayesnar as bn

warnings.simplefilter("ignore")
network = bn.Network.banded(3, 1)
fit = bn.NAR(bn.Process(network, a=0.4, b=0.3).simulate(120, seed=1), network).fit()
table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 5)))
comparison = bn.compare(fit=fit, jackknife=fit.model.fit(cov="jackknife"))
writers = {
    "fit.nc": fit.save,
    "table.csv": lambda path: bn.io.write_table(table, path),
    "table.xlsx": lambda path: bn.io.write_table(table, path),
    "report.html": comparison.to_html,
}
for name in writers:
    Path(name).write_text("old")
import h5netcdf, matplotlib.pyplot, openpyxl
if sys.argv[1] == "limit":
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
for name, write in writers.items():
    try:
        write(name)
    except bn.InputError as error:
        gc.collect()
        print(name, "Cannot write" in str(error), Path(name).read_text())
print(len(os.listdir()))
"""
REFUSED = "fit.nc True old\ntable.csv True old\ntable.xlsx True old\nreport.html True old\n4\n"


@on_linux
@pytest.mark.parametrize("cause", ["limit", "full"])
def test_a_write_without_room_keeps_the_old_file_and_the_process(tmp_path, cause):
    command = [sys.executable, "-c", WRITERS, cause]
    if cause == "full":  # A file system of five pages, seen by this one process.
        mounted = [
            "unshare",
            "-rm",
            "sh",
            "-c",
            'mount -t tmpfs -o size=20k none "$0" && cd "$0" && "$@"',
            tmp_path,
        ]
        if subprocess.run([*mounted, "true"], capture_output=True).returncode:
            pytest.skip("cannot mount a small file system")
        command = [*mounted, *command]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, REFUSED), done.stderr


def test_a_table_beyond_a_sheet_is_refused(tmp_path):
    with pytest.raises(bn.InputError, match="16,384 columns"):
        bn.io.write_table(pd.DataFrame(np.ones((1, 16_500))), tmp_path / "wide.xlsx")
    assert not list(tmp_path.iterdir())


@on_linux
def test_a_cap_on_data_refuses_a_job_at_once():
    import psutil

    network = bn.Network.banded(12_000, 1)
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_DATA)
    process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + 2**28, before[1]))
    try:
        with pytest.raises(bn.InputError, match=r"0\.3 GB is available"):
            network.to_frame()
    finally:
        process.rlimit(psutil.RLIMIT_DATA, before)


@pytest.mark.parametrize(
    ("line", "folder", "cap", "usage", "prefix"),
    [
        ("0::/jobs/7", "jobs", "memory.max", "memory.current", ""),
        (
            "4:memory:/docker/7",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
        ),
    ],
)
def test_the_cap_of_any_enclosing_control_group_counts(tmp_path, line, folder, cap, usage, prefix):
    cache = f"{prefix}active_file 50\n{prefix}inactive_file 100\n"
    files = {
        "proc/self/cgroup": f"2:cpu:/\n{line}\n",
        f"sys/fs/cgroup/{folder}/{cap}": "1000\n",
        f"sys/fs/cgroup/{folder}/{usage}": "700\n",
        f"sys/fs/cgroup/{folder}/memory.stat": cache,
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(_room_in_control_groups(tmp_path)) == [450]


@FEW_DRAWS
def test_draws_on_disk_reach_other_processes(tmp_path):
    network = bn.Network.banded(3, 1)
    model = bn.NAR(bn.Process(network, a=0.4, b=0.3).simulate(80, seed=1), network, errors="iid")
    post = model.sample(50, chains=1, sampler="gibbs", seed=1, progress=False, store=tmp_path)
    (table,) = joblib.Parallel(2)([joblib.delayed(bn.Posterior.summary)(post)])
    assert table.equals(post.summary())
    assert pickle.loads(pickle.dumps(post)).summary().equals(table)


def test_piped_output_is_utf8_under_any_code_page(tmp_path):
    names = ["Łódź", "Málaga", "Como"]
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=names)
    values.rename_axis("time").to_csv(tmp_path / "y.csv")
    pd.DataFrame({"source": names[:2], "target": names[1:]}).to_csv(tmp_path / "e.csv", index=False)
    command = [
        sys.executable,
        "-m",
        "bayesnar",
        "fit",
        "y.csv",
        "--edges",
        "e.csv",
        "--format",
        "json",
    ]
    piped = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.run(command, env=piped, cwd=tmp_path, capture_output=True, check=True).stdout
    assert json.loads(out.decode("utf-8"))[0]["parameter"] == "a[Łódź, 1]"
