import os
import subprocess
import sys


def test_loops_compile_where_no_cache_can_be_written(tmp_path):
    # A file stands where each of Numba's folders would go, which stops even the superuser.
    (blocked := tmp_path / "__pycache__").touch()
    (tmp_path / "loop.py").write_text(
        "from bayesnar.core.linalg.loops import compiled\n"
        "@compiled()\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "print(double(21), double.stats.cache_path)\n"
    )
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "below"))
    done = subprocess.run(
        [sys.executable, tmp_path / "loop.py"],
        env=os.environ | places,
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["42", "None"], done.stderr
