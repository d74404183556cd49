"""Put what a page's code gave below each block."""

import base64
import html
import io
from dataclasses import dataclass

from PIL import Image

from manual.blocks import find_blocks
from manual.running import Output, run_blocks


@dataclass(frozen=True)
class Figure:
    """A figure that a page drew. Its `name` is its anchor on that page, and its file's stem."""

    page: str
    name: str
    alt: str
    png: bytes

    @property
    def path(self) -> str:
        return f"drawn/{self.name}.png"

    @property
    def tag(self) -> str:
        width, height = Image.open(io.BytesIO(self.png)).size
        alt = html.escape(self.alt)
        return f'<img src="{self.path}" alt="{alt}" width="{width}" height="{height}">'


def with_outputs(page: str, text: str) -> tuple[str, list[Figure]]:
    """Return the Markdown of `page` with its outputs and without its checks, and its figures."""
    blocks = find_blocks(text)
    pieces = []
    figures = []
    done = 0
    for block, outputs in zip(blocks, run_blocks(blocks), strict=True):
        pieces.append(text[done : block.span[0]])
        done = block.span[1]
        if block.language == "check":
            continue
        pieces.append(f"```{block.language}\n{block.code}```\n")
        for output in outputs:
            if output["kind"] != "figure":
                pieces.append(f"\n{_html(output)}\n")
                continue
            name = f"{page.removesuffix('.md')}-figure-{len(figures) + 1}"
            figure = Figure(page, name, block.alt, base64.b64decode(output["value"]))
            figures.append(figure)
            link = f'<a href="{figure.path}">{figure.tag}</a>'
            pieces.append(f'\n<div class="drawn" id="{name}">{link}</div>\n')
    return "".join([*pieces, text[done:]]), figures


def _html(output: Output) -> str:
    if output["kind"] == "table":
        return f'<div class="cell-output">{output["value"]}</div>'
    text = html.escape(output["value"].rstrip())
    return f'<div class="cell-output cell-{output["kind"]}"><pre>{text}</pre></div>'


def gallery(figures: list[Figure]) -> str:
    """Return a grid of figures, each a link to the code that drew it."""
    cards = (
        f'<a href="{figure.page.removesuffix(".md")}.html#{figure.name}">'
        f"{figure.tag}<span>{html.escape(figure.alt)}</span></a>"
        for figure in figures
    )
    return f'<div class="gallery">{"".join(cards)}</div>'
