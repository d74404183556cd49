"""A file's bytes, unpacked if need be, within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from bayesnar.data.labels import listing
from bayesnar.exceptions import InputError, Option
from bayesnar.support.files import as_path
from bayesnar.support.resources import MAX_FILE_BYTES, available_memory, require_memory

_GZIP = b"\x1f\x8b"
_STREAMS: dict[bytes, Any] = {_GZIP: gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP = b"PK\x03\x04"
_CHUNK = 2**22
_DEEPEST = 3
# What suppliers and operating systems pack beside the data.
_BESIDE = re.compile(r"[._].*|metadata.*|.*[-_]metadata\..*|read.?me.*|licen[cs]e.*|.*\.pdf", re.I)
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


class Opened(NamedTuple):
    """The content of a file or of the one packed in it, and that one's name."""

    content: bytes
    name: str
    sheet: str | None


def open_file(path: Any, sheet: str | None) -> Opened:
    """Read a file. `sheet` chooses among the files of a zip archive, or is passed on."""
    file = as_path(path)
    try:
        refuse_large(file.stat().st_size, path)
        with file.open("rb") as source:
            content = source.read(-1 if file.is_file() else MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    refuse_large(len(content), path)
    opened = Opened(content, file.name, sheet)
    for _ in range(_DEEPEST):
        try:
            inner = _unzip(opened, path) if is_zip(opened.content) else _inflate(opened, path)
        except _DAMAGED as error:
            kind = "xlsx or zip file" if is_zip(opened.content) else "compressed file"
            raise InputError(f"{path} is not a readable {kind}: {error}.") from None
        if inner is None:
            return opened
        opened = inner
    raise InputError(f"{path} holds archives within archives. Unpack it first.")


def is_zip(content: bytes) -> bool:
    """Say whether this is a zip archive, as an xlsx file is too."""
    return content.startswith(_ZIP)


def refuse_large(size: int, path: Any, verb: str = "holds") -> None:
    """Refuse more bytes than the limit, or than there is memory to parse."""
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} {verb} over {MAX_FILE_BYTES / 1024**3:g} GiB, the limit. Keep fewer columns."
        )
    require_memory(size, f"Reading {path}", "Load it yourself, and pass the arrays.")


def _inflate(opened: Opened, path: Any) -> Opened | None:
    content = opened.content
    opener = next((each for mark, each in _STREAMS.items() if content.startswith(mark)), None)
    if opener is None:
        return None
    # The size that gzip records wraps at 4 GiB and may be false, so the bytes are counted first,
    # and none is kept.
    size = 0
    room = available_memory() / 8
    with opener(io.BytesIO(content)) as stream:
        while size <= min(MAX_FILE_BYTES, room) and (chunk := stream.read(_CHUNK)):
            size += len(chunk)
        if room < size <= MAX_FILE_BYTES:
            raise InputError(
                f"{path} unpacks to over {room / 1024**3:.2g} GiB, the limit that the available "
                "memory sets. Keep fewer columns."
            )
        refuse_large(size, path, "unpacks to")
        stream.seek(0)
        return Opened(stream.read(), PurePosixPath(opened.name).stem, opened.sheet)


def _unzip(opened: Opened, path: Any) -> Opened | None:
    """Return the data file of an archive, or None for a workbook."""
    with zipfile.ZipFile(io.BytesIO(opened.content)) as archive:
        files = {each.filename: each for each in archive.infolist() if not each.is_dir()}
        if "[Content_Types].xml" in files:
            refuse_large(sum(each.file_size for each in files.values()), path, "unpacks to")
            return None
        if "mimetype" in files and "content.xml" in files:
            raise InputError(f"{path} is an OpenDocument file. Save it as xlsx or CSV.")
        names = [name for name in files if not _BESIDE.fullmatch(PurePosixPath(name).name)]
        chosen = [name for name in files if opened.sheet in (name, PurePosixPath(name).name)]
        names = chosen or names or list(files)
        if len(names) != 1:
            held = listing(names) or "none"
            raise InputError(f"{path} holds the files {held}. Name one with ", Option("sheet"), ".")
        size = files[names[0]].file_size
        refuse_large(size, path, "unpacks to")
        with archive.open(names[0]) as member:
            # Asking for the recorded size keeps a false one from filling the memory.
            return Opened(member.read(size), names[0], None if chosen else opened.sheet)
