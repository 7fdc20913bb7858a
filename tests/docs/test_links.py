import re

import pytest
import typer

from redqueen.cli import app
from tests.docs.manual import PAGES, ROOT, prose, title


def links(page):
    """Each file of the project that a page links to, and the anchor in it."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if not target.startswith(("http://", "https://")):
            file, _, anchor = target.partition("#")
            yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_every_link_leads_somewhere(page):
    for file, anchor in links(page):
        assert file.exists(), file
        assert not anchor or anchor in anchors(file), f"{title(file)}#{anchor}"


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    assert set(index.parent.glob("*/*.md")) <= {file for file, _ in links(index)}


def test_every_picture_is_shown():
    shown = {file for page in PAGES for file, _ in links(page)}
    assert set((ROOT / "docs" / "img").iterdir()) <= shown


@pytest.mark.parametrize("page", PAGES, ids=title)
def test_every_command_that_is_named_has_the_flags_that_are_named(page):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for line in re.findall(r"(?:`|^ *)redqueen ([^`|#;&\n]+)", text, re.MULTILINE):
        command, words = typer.main.get_command(app), line.split()
        while hasattr(command, "commands") and words and words[0][0].islower():
            assert words[0] in command.commands, line
            command = command.commands[words.pop(0)]
        known = {flag for each in command.params for flag in each.opts + each.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= known | {"--help"}, line
