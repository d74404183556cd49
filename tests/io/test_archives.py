"""Archives are unpacked, unless they would pass the limit on size."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import pytest
from numpy.testing import assert_array_equal

import bayesnar as bn
from tests.towns import VALUES, wide, written

TEXT = wide().to_csv().encode()


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


BESIDE = dict.fromkeys(["Metadata_Country.csv", "__MACOSX/._y.csv", "README.txt"], "a,b\n1,2")
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped(BESIDE | {"data/y.csv": content}),
    "gzip in zip": lambda content: zipped({"y.csv.gz": gzip.compress(content)}),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_an_archive_is_read_within_the_limit_and_refused_past_it(kind, tmp_path, monkeypatch):
    path = written(tmp_path, PACKERS[kind](TEXT))
    monkeypatch.setattr("bayesnar.io.tables.archives.MAX_FILE_BYTES", len(TEXT))
    assert_array_equal(bn.io.read_series(path), VALUES)
    monkeypatch.setattr("bayesnar.io.tables.archives.MAX_FILE_BYTES", len(TEXT) - 1)
    with pytest.raises(bn.InputError, match="unpacks to over"):
        bn.io.read_series(path)


@pytest.mark.parametrize("kind", PACKERS)
def test_an_archive_that_is_cut_short_is_refused(kind, tmp_path):
    with pytest.raises(bn.InputError, match="not a readable"):
        bn.io.read_series(written(tmp_path, PACKERS[kind](TEXT)[:-40]))


def test_one_of_several_files_must_be_named(tmp_path):
    path = written(tmp_path, zipped({"x.csv": "t,a\n1,2", "y.csv": TEXT}))
    with pytest.raises(bn.InputError, match=r"'x\.csv', 'y\.csv'.*sheet="):
        bn.io.read_series(path)
    assert_array_equal(bn.io.read_series(path, sheet="y.csv"), VALUES)


def test_three_gibibytes_are_refused_under_a_cap_of_a_quarter_of_one(tmp_path):
    pytest.importorskip("resource")
    path = written(tmp_path, gzip.compress(b"1,2\n" * 2**20) * 768)
    script = """
import resource, sys, psutil, bayesnar as bn
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28,) * 2)
try:
    bn.io.read_series(sys.argv[1])
except bn.InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert b"unpacks to over" in done.stdout
