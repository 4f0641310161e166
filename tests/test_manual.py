"""Links in the manual and into it lead somewhere, and the README leads to all of the manual."""

import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from harness.reference import ROOT

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
POINTING = ["*", "config/*", "systemd/*", "scripts/**/*"]
POINTING += [f"{package}/**/*" for package in ("edge", "server", "models", "shared", "harness")]
"""The files whose comments, messages or links may send a reader to the manual."""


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


def pages_named(text):
    """Each page of the manual that the text names, with its anchor or else an empty one."""
    return set(re.findall(r"\bdocs/([\w-]+\.md)(?:#([\w-]+))?", text))


def exists(name, anchor):
    page = ROOT / "docs" / name
    return page.exists() and (not anchor or anchor in anchors(page))


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_the_readme_links_to_every_page():
    linked = {file for _, file, _ in links(README)}
    assert PAGES
    assert [page.name for page in PAGES if page.resolve() not in linked] == []


def test_the_pages_that_code_and_recipes_name_exist():
    named = {
        (str(file.relative_to(ROOT)), name, anchor)
        for pattern in POINTING
        for file in ROOT.glob(pattern)
        if file.is_file() and file.suffix != ".pyc"
        for name, anchor in pages_named(file.read_text(encoding="utf-8", errors="replace"))
    }
    assert {"config.yaml", "config/edge.toml"} <= {file for file, _, _ in named}
    assert [(file, *place) for file, *place in sorted(named) if not exists(*place)] == []


def test_a_page_or_anchor_that_a_message_names_in_vain_is_found():
    message = "see docs/python.md#errors, (docs/python.md#gone) or docs/gone.md."
    missing = {place for place in pages_named(message) if not exists(*place)}
    assert missing == {("python.md", "gone"), ("gone.md", "")}


def test_broken_links_are_found_in_tables_and_images_but_not_in_code(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `state`, or two?\n\n## Again\n\n## Again\n\n"
        "[a](#a-state-or-two) [b](page.md#again-1) [c](https://example.org/x) `[d](code.md)`\n\n"
        "```sh\n# comment\n```\n\n"
        "| link |\n|---|\n| [e](#comment) |\n\n![f](gone.png) [g](page.md#again-2)\n"
    )
    assert broken_links(page) == ["#comment", "gone.png", "page.md#again-2"]
