"""Run the notebooks afresh, in place: ``make notebooks``. Arguments name some of them.

Every cell runs, so the solutions do too. A notebook fails if a cell does, if a statement in
`claims.py` is false, if it lacks what `outline.py` asks for, or if it takes three minutes.
Those are minutes of one processor's work, and not of the clock, so a busy machine fails nothing.
"""

import base64
import io
import os
import re
import sys
import tempfile
import textwrap
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from claims import CLAIMS
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError
from outline import count_words, faults
from PIL import Image

MOST_SECONDS = 180
HUNG_SECONDS = 1800
# The kernel's own work, and that of the compilers which it has called.
STOPWATCH = "import os; print(sum(os.times()[:4]))"
# A thread that waits for a busy processor would add to that count, and a worker would escape it.
ONE_CORE = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT"], "1"
)
FOLDER = Path(__file__).resolve().parent
WIDGET = "application/vnd.jupyter.widget-view+json"


def shrink(encoded: str) -> str:
    """Give a PNG a palette of 256 colours, which cuts it to about a third."""
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    buffer = io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


def tidy(outputs: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Keep warnings without their file names, and drop progress bars and widgets."""
    for output in outputs:
        if output.get("name") == "stderr":
            found = re.findall(r"\.py:\d+: (\w+Warning: .*)", output.text)
            # This one is about the machine that ran the notebook, and not about the lesson.
            found = [line for line in found if "could not link to a BLAS" not in line]
            output.text = "".join(f"{line}\n" for line in dict.fromkeys(found))
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = shrink(output.data["image/png"])
    return [
        output
        for output in outputs
        if output.get("text") != "" and WIDGET not in output.get("data", {})
    ]


def execute(notebook: nbformat.NotebookNode, claims: str) -> float:
    """Run all cells in an empty folder, then the claims. Return the seconds of work they took."""
    notebook.cells += map(nbformat.v4.new_code_cell, [STOPWATCH, textwrap.dedent(claims)])
    try:
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(
                notebook,
                timeout=HUNG_SECONDS,
                record_timing=False,
                coalesce_streams=True,
                resources={"metadata": {"path": folder}},
                extra_arguments=["--log-level=ERROR"],
            ).execute(env=os.environ | ONE_CORE)
        return float(notebook.cells[-2].outputs[0].text)
    finally:
        del notebook.cells[-2:]
        notebook.metadata.pop("widgets", None)
        notebook.metadata.language_info = {"name": "python"}
        for cell in notebook.cells:
            if "outputs" in cell:
                cell.outputs = tidy(cell.outputs)


def run(path: Path) -> bool:
    """Run and check one notebook, and report it. Its file is replaced only if it passes."""
    notebook = nbformat.read(path, as_version=4)
    found = [] if path.stem in CLAIMS else ["It has no entry in claims.py."]
    try:
        seconds = execute(notebook, CLAIMS.get(path.stem, ""))
    except (CellExecutionError, CellTimeoutError) as error:
        seconds = float("nan")
        found.append(str(error))
    found += faults(notebook.cells)
    if seconds >= MOST_SECONDS:
        found.append(f"It must run in under {MOST_SECONDS} s.")
    text = nbformat.writes(notebook) + "\n"
    for folder in (FOLDER.parent, Path(sys.prefix), Path(tempfile.gettempdir())):
        if re.search(rf"(?<![\w+/]){re.escape(folder.as_posix())}/", text):
            found.append(f"An output shows a path in {folder}.")
    verdict = "FAILED" if found else "ok"
    print(f"{path.name:32} {count_words(notebook.cells):5} words {seconds:4.0f} s  {verdict}")
    print(textwrap.indent("".join(f"{fault}\n" for fault in found), "    "), end="", flush=True)
    if not found:
        draft = path.with_suffix(".part")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    return not found


if __name__ == "__main__":
    paths = [Path(name) for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb"))
    with ProcessPoolExecutor(2) as pool:
        passed = list(pool.map(run, paths))
    sys.exit(not all(passed))
