"""Check a built site: every link has its target, and no page asks the network for anything."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str] = set()
        self.addresses: list[tuple[str, str]] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "id":
                self.anchors.add(value)
            elif value and name in ("href", "src"):
                self.addresses.append((tag, value))


def faults(site: Path) -> list[str]:
    """Describe each broken link. MkDocs checks those in Markdown, but none that a hook writes."""
    # A server shows 404.html at any depth, so its addresses start from the server's root.
    pages = {
        path: _Page(path) for path in site.resolve().rglob("*.html") if path.name != "404.html"
    }
    found = []
    for path, page in pages.items():
        for tag, address in page.addresses:
            parts = urlsplit(address)
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            if parts.scheme or parts.netloc:
                if tag != "a" and parts.scheme != "data":
                    found.append(f"{path.name} loads {address} from the network")
            elif not target.is_file():
                found.append(f"{path.name} links to {address}, which is no file")
            elif parts.fragment and unquote(parts.fragment) not in pages[target].anchors:
                found.append(f"{path.name} links to {address}, which is no anchor")
    return sorted(set(found))
