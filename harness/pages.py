"""The SQL examples in the README and the docs."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

from harness.installation import REPOSITORY

README = REPOSITORY / "README.md"
SHARDING = REPOSITORY / "docs/sharding.md"
FRAMEWORKS = REPOSITORY / "docs/frameworks.md"

_HEADING_OR_BLOCK = re.compile(
    r"^## (?P<heading>[^\n]*)|^ *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    section: str
    line: int
    code: str


def pages() -> list[Path]:
    return [*REPOSITORY.glob("README.md"), *sorted(REPOSITORY.glob("docs/**/*.md"))]


def blocks(page: Path, language: str = "sql") -> list[Block]:
    text, section, found = page.read_text(), "", []
    for match in _HEADING_OR_BLOCK.finditer(text):
        if match["heading"]:
            section = match["heading"]
        elif match["language"].lower() == language:
            line = text.count("\n", 0, match.start("code")) + 1
            found.append(Block(section, line, textwrap.dedent(match["code"])))
    return found


def script(examples: list[Block]) -> str:
    """One psql script, padded so that an error's line number is that of the page."""
    text = ""
    for block in examples:
        text += "\n" * (block.line - 1 - text.count("\n")) + block.code
    return text
