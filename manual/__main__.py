"""Run the code of some pages, and print what it gave: ``python -m manual docs/counts.md``."""

import argparse
import base64
import html
import re
import sys
import time
from functools import partial
from pathlib import Path

from manual.blocks import Block, PageError, find_blocks
from manual.running import Output, run_blocks

FIGURES = Path("build") / "figures"


def show(page: Path, block: Block, outputs: list[Output]) -> None:
    """Print a block's outputs, and save its figures."""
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
            run_blocks(find_blocks(each.read_text(encoding="utf-8")), partial(show, each))
        except PageError as error:
            failed = True
            print(f"{each}, {error}")
        print(f"=== {each}: {time.perf_counter() - start:.0f} s", flush=True)
    sys.exit(failed)
