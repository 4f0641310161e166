"""The manual's links lead somewhere, and the README leads to all of the manual."""

import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from harness.reference import ROOT

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def anchors(page):
    """GitHub's anchors for the headings. It numbers a heading that repeats."""
    found, seen, parsed = set(), Counter(), tokens(page)
    for index, token in enumerate(parsed):
        if token.type == "heading_open":
            text = "".join(part.content for part in parsed[index + 1].children)
            name = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            found.add(f"{name}-{seen[name]}" if seen[name] else name)
            seen[name] += 1
    return found


def links(page):
    """Each relative link or image, as its text, its file and its anchor."""
    for token in tokens(page):
        for part in token.children or ():
            address = part.attrs.get("href") or part.attrs.get("src")
            if address and not (url := urlsplit(address)).scheme:
                file = (page.parent / unquote(url.path)).resolve() if url.path else page
                yield address, file, unquote(url.fragment)


def broken_links(page):
    return [
        address
        for address, file, anchor in links(page)
        if not file.exists() or (anchor and file.suffix == ".md" and anchor not in anchors(file))
    ]


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_the_readme_links_to_every_page():
    linked = {file for _, file, _ in links(README)}
    assert PAGES
    assert [page.name for page in PAGES if page.resolve() not in linked] == []


def test_broken_links_are_found_in_tables_and_images_but_not_in_code(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `state`, or two?\n\n## Again\n\n## Again\n\n"
        "[a](#a-state-or-two) [b](page.md#again-1) [c](https://example.org/x) `[d](code.md)`\n\n"
        "```sh\n# comment\n```\n\n"
        "| link |\n|---|\n| [e](#comment) |\n\n![f](gone.png) [g](page.md#again-2)\n"
    )
    assert broken_links(page) == ["#comment", "gone.png", "page.md#again-2"]
