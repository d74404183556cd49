"""Run the notebooks afresh, in place: ``make notebooks``. Arguments name some of them."""

import re
import sys
import tempfile
import textwrap
import time
from pathlib import Path

import nbformat
from claims import CLAIMS
from nbclient import NotebookClient


def run(path: Path) -> None:
    """Execute one notebook, and check what its prose says.

    Its warnings are kept, but not their file names or its progress bars.
    """
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(textwrap.dedent(CLAIMS[path.stem])))
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=600, record_timing=False, resources=resources).execute()
    notebook.cells.pop()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                found = re.findall(r"\.py:\d+: (\w+Warning: .*)", output.text)
                output.text = "".join(f"{line}\n" for line in dict.fromkeys(found))
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for notebook_path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        start = time.perf_counter()
        print(notebook_path.name, end=": ", flush=True)
        run(notebook_path)
        print(f"{time.perf_counter() - start:.0f} s")
