"""The README and the manual: their code runs, their links work, and nothing is left out."""

import pkgutil
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import matplotlib.pyplot as plt
import pytest

import lqopt

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.glob("*.md"))
FENCE = re.compile(r"^( *)```(\S*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", [ROOT / "README.md", *MANUAL], ids=lambda p: p.name)


def run_code(page):
    """Run the Python blocks in one namespace. A traceback gives the page's own line numbers."""
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        indent, language, code = block.groups()
        if language == "python":
            padding = "\n" * text.count("\n", 0, block.start(3))
            code = re.sub(f"^{indent}", "", code, flags=re.MULTILINE)
            exec(compile(padding + code, page, "exec"), namespace)


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    """Return the relative links and pictures, each as a path and an anchor."""
    text = re.sub(r"`[^`\n]*`", "code", prose(page))
    targets = map(urlsplit, re.findall(r"\]\(([^)\s]+)", text))
    return [
        (page.parent / unquote(target.path or page.name), unquote(target.fragment))
        for target in targets
        if not target.scheme
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    return [
        f"{path.name}#{anchor}".rstrip("#")
        for path, anchor in links(page)
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors(path))
    ]


def public_names():
    names = set(lqopt.__all__)
    for module in set(dir(lqopt)) - names - {"__version__"}:
        names |= {
            f"{module}.{name}"
            for name in getattr(lqopt, module).__all__
            if name not in lqopt.__all__
        }
    return names


@each_page
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.switch_backend("agg")
    try:
        run_code(page)
    finally:
        plt.close("all")


@each_page
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_index_lists_every_page():
    listed = {path for path, _ in links(DOCS / "index.md")}
    assert set(MANUAL) - listed == {DOCS / "index.md"}


def test_reference_lists_the_public_names():
    listed = re.findall(r"^\| `([\w.]+)` \|", prose(DOCS / "api.md"), re.MULTILINE)
    assert sorted(listed) == sorted(public_names())
    assert [name for name in listed if not pkgutil.resolve_name(f"lqopt.{name}").__doc__] == []


def test_a_failing_block_is_traced_to_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nx = 0\n```\n```sh\nls -l\n```\n- a\n  ```python\n  1 / x\n  ```\n")
    with pytest.raises(ZeroDivisionError) as failure:
        run_code(page)
    assert failure.traceback[-1].lineno + 1 == 9


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`\n[1](#a-b) [2](page.md#c) ![3](gone.png) `f[0](x)` [4](https://a.b)\n")
    assert broken_links(page) == ["page.md#c", "gone.png"]
