"""Run the code of some pages, and print what it gave: ``python -m manual docs/counts.md``."""

import argparse
import base64
import html
import re
import sys
import time
from pathlib import Path

from manual.blocks import PageError, find_blocks
from manual.running import run_blocks

FIGURES = Path("build") / "figures"


def show(page: Path) -> None:
    """Print a page's outputs, and save its figures."""
    blocks = find_blocks(page.read_text(encoding="utf-8"))
    for block, outputs in zip(blocks, run_blocks(blocks), strict=True):
        for number, output in enumerate(outputs):
            text = output["value"]
            if output["kind"] == "figure":
                path = FIGURES / f"{page.stem}-{block.line}-{number}.png"
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(base64.b64decode(text))
                text = str(path)
            elif output["kind"] == "table":
                rows = (re.findall(r"<t[hd]\b.*?>(.*?)</t", row) for row in text.split("</tr>"))
                text = html.unescape("\n".join(" | ".join(row) for row in rows))
            print(f"--- {page.name}:{block.line}\n{text.rstrip()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m manual", description=__doc__)
    parser.add_argument("pages", nargs="+", type=Path)
    failed = False
    for each in parser.parse_args().pages:
        start = time.perf_counter()
        try:
            show(each)
        except PageError as error:
            failed = True
            print(f"{each}, {error}")
        print(f"=== {each}: {time.perf_counter() - start:.0f} s", flush=True)
    sys.exit(failed)
