"""Run a page's blocks in a fresh kernel, as a reader's notebook would, and keep what they show."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from manual.blocks import Block, PageError

Output = dict[str, str]
"""Its "kind" is "text", "warning", "error", "table" or "figure"; a figure's "value" is base64."""

_SETUP = (Path(__file__).parent / "kernel.py").read_text(encoding="utf-8")
_SECONDS_FOR_A_BLOCK = 900


def run_blocks(
    blocks: list[Block], watch: Callable[[Block, list[Output]], None] = lambda *_: None
) -> list[list[Output]]:
    """Return each block's outputs. Raise `PageError` for any outcome that it does not declare.

    `watch` sees each block's outputs before they are judged.
    """
    sources = [block.source for block in blocks]
    raw = _cached(sources) if any(sources) else [[] for _ in blocks]
    outputs = [_joined([each for output in cell if (each := _read(output))]) for cell in raw]
    try:
        for block, shown, cell in zip(blocks, outputs, raw, strict=True):
            watch(block, shown)
            _check(block, shown, cell)
    except PageError:
        if path := _cache_path(sources):
            path.unlink(missing_ok=True)  # The package may be at fault, and the key cannot see it.
        raise
    return outputs


def _cache_path(sources: list[str]) -> Path | None:
    """The key is the page's code alone, so the cache is for drafts, and off unless asked for."""
    if not (folder := os.environ.get("MANUAL_CACHE")):
        return None
    return (
        Path(folder) / f"{hashlib.sha256(json.dumps([_SETUP, sources]).encode()).hexdigest()}.json"
    )


def _cached(sources: list[str]) -> list[list[dict]]:
    path = _cache_path(sources)
    if path and path.exists():
        return json.loads(path.read_text(encoding="utf-8"))
    cells = [nbformat.v4.new_code_cell(source) for source in [_SETUP, *sources]]
    notebook = nbformat.v4.new_notebook(cells=cells)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            timeout=_SECONDS_FOR_A_BLOCK,
            allow_errors=True,
            resources={"metadata": {"path": folder}},
            extra_arguments=["--log-level=ERROR"],
        ).execute()
    setup, *raw = (cell.outputs for cell in notebook.cells)
    if setup:
        raise PageError(f"The kernel could not be set up: {setup}")
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(raw), encoding="utf-8")
    return raw


def _read(output: dict) -> Output | None:
    if output["output_type"] == "error":
        return {"kind": "error", "value": f"{output['ename']}: {output['evalue']}"}
    if output["output_type"] == "stream":  # Standard error holds only progress bars and logs.
        return {"kind": "text", "value": output["text"]} if output["name"] == "stdout" else None
    data = output["data"]
    if "text/x-warning" in data:
        return {"kind": "warning", "value": data["text/x-warning"]}
    if "image/png" in data:
        return {"kind": "figure", "value": data["image/png"]}
    if data.get("text/html", "").startswith("<div>\n<style scoped>"):  # A pandas table.
        table = re.sub(r"<table.*?>", "<table>", data["text/html"].partition("</style>")[2])
        return {"kind": "table", "value": table.removesuffix("</div>").strip()}
    if output["output_type"] == "display_data" and re.fullmatch(r"<.*>", data["text/plain"]):
        return None  # A sampler's progress bar.
    return {"kind": "text", "value": data["text/plain"] + "\n"}


def _joined(outputs: list[Output]) -> list[Output]:
    """Join runs of text, and keep one of each repeated figure or warning."""
    kept: list[Output] = []
    for output in outputs:
        if output["kind"] == "text" and kept and kept[-1]["kind"] == "text":
            kept[-1] = {"kind": "text", "value": kept[-1]["value"] + output["value"]}
        elif output["kind"] == "text" or output not in kept:
            kept.append(output)
    return kept


def _check(block: Block, outputs: list[Output], raw: list[dict]) -> None:
    def values(kind: str) -> list[str]:
        return [output["value"] for output in outputs if output["kind"] == kind]

    for kind, option in (("error", "raises"), ("warning", "warns")):
        declared = set(getattr(block, option).split())
        if {value.partition(":")[0] for value in values(kind)} != declared:
            trace = "\n".join(line for output in raw for line in output.get("traceback", []))
            detail = re.sub(r"\x1b\[[\d;]*m", "", trace) or "\n".join(values(kind)) or "none"
            raise PageError(
                f'line {block.line}: the block has {option}="{getattr(block, option)}", '
                f"but its {kind}s were:\n{detail}"
            )
    if bool(values("figure")) != bool(block.alt):
        raise PageError(f'line {block.line}: give alt="..." if and only if a block draws a figure.')
