"""Find the code in a page of the manual. CONTRIBUTING.md describes how a page marks it."""

import re
import shlex
from dataclasses import dataclass

_BLOCK = re.compile(
    r"^```(?P<language>\w*)(?P<options>[^\n]*)\n(?P<code>.*?)^```$"
    r"|^<!-- check\n(?P<check>.*?)^-->$",
    flags=re.M | re.S,
)
_OPTIONS = ("alt", "warns", "raises")


class PageError(Exception):
    """A page's code did not do what the page says."""


@dataclass(frozen=True)
class Block:
    """A fenced block, or a hidden check of the prose, whose `language` is "check"."""

    language: str
    code: str
    span: tuple[int, int]
    line: int
    alt: str = ""
    warns: str = ""
    raises: str = ""

    @property
    def commands(self) -> list[list[str]]:
        """The words of each line of a shell block."""
        lines = self.code.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]

    @property
    def source(self) -> str:
        """The Python that stands for this block, which is none if it is only shown."""
        if self.language in ("python", "check"):
            return self.code
        calls = [words[1:] for words in self.commands if words[0] == "bayesnar"]
        return "".join(f"_command({arguments!r})\n" for arguments in calls)


def find_blocks(text: str) -> list[Block]:
    """Return a page's blocks in order."""
    blocks = []
    for found in _BLOCK.finditer(text):
        line = text.count("\n", 0, found.start()) + 1
        if found["check"] is not None:
            blocks.append(Block("check", found["check"], found.span(), line))
            continue
        options = dict(word.partition("=")[::2] for word in shlex.split(found["options"]))
        if unknown := set(options) - set(_OPTIONS):
            raise PageError(f"line {line}: {sorted(unknown)} is not among the options {_OPTIONS}.")
        blocks.append(Block(found["language"], found["code"], found.span(), line, **options))
    return blocks
