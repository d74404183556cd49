"""The events of a MkDocs build that this folder answers; mkdocs.yml names this file."""

import logging
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

from manual.blocks import PageError
from manual.links import faults
from manual.mathematics import typeset
from manual.pages import gallery, with_outputs

_log = logging.getLogger("mkdocs.hooks.manual")
_markdown: dict[str, str] = {}
_KERNELS = min(2, os.cpu_count() or 1)


def _run(file: File) -> tuple[str, list]:
    start = time.perf_counter()
    try:
        done = with_outputs(file.src_uri, file.content_string)
    except PageError as error:
        _log.error("%s, %s", file.src_uri, error)
        return "", []
    if (seconds := time.perf_counter() - start) > 1:
        _log.info("Ran %s in %.0f s", file.src_uri, seconds)
    return done


def _in_order(entry: str | list | dict) -> list[str]:
    """The pages of mkdocs.yml's navigation."""
    if isinstance(entry, str):
        return [entry]
    entries = entry.values() if isinstance(entry, dict) else entry
    return [page for each in entries for page in _in_order(each)]


def on_files(files, config):
    """Run the pages in docs/. The course's are made from notebooks, which have run already."""
    config.theme.static_templates.discard("404.html")  # Its links work only at a server's root.
    written = {each.src_uri: each for each in files.documentation_pages() if not each.generated_by}
    names = [name for name in _in_order(config.nav) if name in written]
    with ThreadPoolExecutor(_KERNELS) as pool:
        done = dict(zip(names, pool.map(_run, map(written.get, names)), strict=True))
    if failed := [name for name, (text, _) in done.items() if not text]:
        raise PluginError(f"The code of these pages failed: {', '.join(failed)}.")
    figures = [figure for _, drawn in done.values() for figure in drawn]
    for figure in figures:
        files.append(File.generated(config, figure.path, content=figure.png))
    _markdown.clear()
    for name, (text, _) in done.items():
        _markdown[name] = text.replace("<!-- gallery -->", gallery(figures))
    return files


def on_page_read_source(page, config):
    return _markdown.get(page.file.src_uri)


def on_page_content(html, page, config, files):
    try:
        return typeset(html)
    except PageError as error:
        raise PluginError(f"{page.file.src_uri}: {error}") from error


@event_priority(-200)
def on_post_build(config):
    for fault in faults(Path(config.site_dir)):
        _log.warning(fault)
