"""A MkDocs hook that makes a page of each notebook, from the outputs that `run.py` left in it.

A link to a notebook or to a page of docs/ is written as it works in the repository, and is turned
here into one that works in the site.
"""

import base64
import html
import io
import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from PIL import Image

FOLDER = Path(__file__).resolve().parent


def _figure(name: str, png: bytes, alt: str) -> str:
    width, height = Image.open(io.BytesIO(png)).size
    image = f'<img src="{name}" alt="{html.escape(alt)}" width="{width}" height="{height}">'
    return f'<div class="drawn"><a href="{name}">{image}</a></div>'


def _printed(output: nbformat.NotebookNode) -> str:
    """Return a table or text, marked up as the outputs of the manual's other pages are."""
    data = output.get("data", {})
    if table := re.search(r'<table[^>]* class="dataframe">(.*)', data.get("text/html", ""), re.S):
        return f'<div class="cell-output"><table>{table[1].removesuffix("</div>")}</div>'
    kind = "warning" if output.get("name") == "stderr" else "text"
    text = html.escape((data.get("text/plain") or output.text).rstrip())
    return f'<div class="cell-output cell-{kind}"><pre>{text}</pre></div>'


def convert(path: Path) -> dict[str, str | bytes]:
    """Return a notebook's page and its figures, by their names. Solutions are folded."""
    files: dict[str, str | bytes] = {}
    pieces = []
    folded = False
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "code":
            pieces.append(f"```python\n{cell.source}\n```")
        elif heading := re.match(r"### (Solution \d+)\s*", cell.source):
            pieces += ["</details>"] * folded
            pieces.append(f'<details class="example" markdown="1"><summary>{heading[1]}</summary>')
            pieces.append(cell.source[heading.end() :])
            folded = True
        else:
            pieces.append(cell.source)
        for output in cell.get("outputs", []):
            if encoded := output.get("data", {}).get("image/png"):
                name = f"{path.stem}-{len(files) + 1}.png"
                files[name] = png = base64.b64decode(encoded)
                pieces.append(_figure(name, png, cell.metadata.alt))
            else:
                pieces.append(_printed(output))
    pieces += ["</details>"] * folded
    text = re.sub(r"\]\(([\w-]+)\.ipynb", r"](\1.md", "\n\n".join(pieces))
    title, _, rest = text.replace("](../docs/", "](../").partition("\n")
    download = f"[Download this notebook]({path.name}){{ download='{path.name}' }}"
    return files | {f"{path.stem}.md": f"{title}\n\n{download} to run it yourself.\n{rest}\n"}


def on_files(files, config):
    for path in sorted(FOLDER.glob("*.ipynb")):
        for name, content in (convert(path) | {path.name: path.read_bytes()}).items():
            files.append(File.generated(config, f"course/{name}", content=content))
    return files


def on_page_markdown(markdown, page, config, files):
    return re.sub(r"\]\(\.\./notebooks/([\w-]+)\.ipynb", r"](course/\1.md", markdown)
