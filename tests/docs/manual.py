"""The manual's pages, and what stands in their fenced blocks."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    lead_in: str  # the prose between the block before and this one


def blocks(page):
    text, end = page.read_text("utf-8"), 0
    for match in FENCE.finditer(text):
        yield Block(match[2], textwrap.dedent(match[3]), text[end : match.start()])
        end = match.end()


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def title(page):
    return str(page.relative_to(ROOT))
