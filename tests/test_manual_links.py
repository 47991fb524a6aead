"""What the README and docs/ point to exists: pages, headings, files, functions and tests.

Code is linked as [`name`](file.py). The name may begin with as much of the module's as is helpful.
"""

import ast
import re
from functools import cache

import pytest

from tests.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LINK = re.compile(r"\[([^\]]*)\]\((?!\w+:)([^)#]*)#?([^)]*)\)")
PATH = re.compile(r"(?<![\w/.-])(?:vpcf|hpcf|shared|(?:pcf_)?testbed|tests|docs|examples)/[\w./-]*")
SCENARIO = re.compile(r"[vh]pcf/[\w-]+")  # The name of one, such as vpcf/split, is no path.
FENCED = re.compile(r"^```.*?^```", re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@cache
def definitions(file):
    """The full dotted names of its functions, classes and methods."""

    def within(scope, prefix):
        for node in scope.body:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                yield f"{prefix}.{node.name}"
                yield from within(node, f"{prefix}.{node.name}")

    module = ".".join(file.relative_to(ROOT).with_suffix("").parts)
    return list(within(ast.parse(file.read_text()), f".{module}"))


def leads_somewhere(page, label, path, anchor):
    target = (page.parent / path).resolve() if path else page
    if not target.exists():
        return False
    if target.suffix == ".py" and (name := re.fullmatch(r"`([\w.]+)(?<!\.py)`", label)):
        return any(each.endswith(f".{name[1]}") for each in definitions(target))
    return not anchor or anchor in anchors(target)


@each_page
def test_every_link_leads_to_its_file_heading_or_function(page):
    links = LINK.findall(FENCED.sub("", page.read_text()))

    assert [link for link in links if not leads_somewhere(page, *link)] == []


@each_page
def test_every_path_of_the_repository_exists(page):
    found = (path.rstrip(".") for path in PATH.findall(page.read_text()))
    paths = [path for path in found if not SCENARIO.fullmatch(path)]

    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize(
    "link",
    [
        ("a page", "gone.md", ""),
        ("a heading", "relay.md", "gone"),
        ("`relay.gone`", "../vpcf/relay.py", ""),
        ("`split.combine`", "../vpcf/relay.py", ""),
    ],
)
def test_a_stale_link_is_found(link):
    assert not leads_somewhere(ROOT / "docs/relay.md", *link)


def test_the_index_names_every_page():
    index = ROOT / "docs/README.md"
    linked = {index.parent / path for _, path, _ in LINK.findall(index.read_text())}

    assert set(PAGES) - linked == {ROOT / "README.md", index}
