"""What can be checked of the site without building it."""

import inspect
import json
import re
from pathlib import Path

import pytest
from check_site import faults

import xebnb
import xebnb.analysis

NOTEBOOKS = Path(__file__).parent.parent / "nbs"
PAGES = sorted(path for path in NOTEBOOKS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def in_order(folder):
    """The notebooks as `ls` lists them, with a folder's own before its sub-folders', and the appendix last."""
    yield from sorted(folder.glob("*.ipynb"))
    folders = [path for path in folder.iterdir() if path.is_dir() and not path.name.startswith(".")]
    for path in sorted(folders, key=lambda path: (path.name == "appendix", path.name)):
        yield from in_order(path)


def cells_of(path):
    return json.loads(path.read_bytes())["cells"]


def test_the_sidebar_has_every_notebook_once_in_the_order_of_the_folders():
    listed = re.findall(r"[\w/]+\.ipynb", (NOTEBOOKS / "_quarto.yml").read_text(encoding="utf-8"))
    assert listed == [path.relative_to(NOTEBOOKS).as_posix() for path in in_order(NOTEBOOKS)]


def test_make_lab_opens_the_first_page():
    [first] = re.findall(r"(?m)^FIRST_PAGE := (.*)", (NOTEBOOKS.parent / "Makefile").read_text(encoding="utf-8"))
    assert NOTEBOOKS.parent / first == PAGES[0]


def test_every_figure_has_alt_text_and_a_caption():
    lacking = [
        f"{path.relative_to(NOTEBOOKS)}, cell {number}: #| {directive}:"
        for path in PAGES
        for number, cell in enumerate(cells_of(path), 1)
        if any(kind.startswith("image/") for output in cell.get("outputs", []) for kind in output.get("data", {}))
        for directive in ("fig-alt", "fig-cap")
        if not re.search(rf"(?m)^# ?\| {directive}: .*\w", "".join(cell["source"]))
    ]
    assert not lacking, "\n".join(lacking)


@pytest.mark.parametrize("package", [xebnb, xebnb.analysis])
def test_the_python_reference_has_every_public_name_and_its_parameters(package):
    outputs = [output for cell in cells_of(NOTEBOOKS / "reference/python.ipynb") for output in cell.get("outputs", [])]
    page = "\n".join("".join(output["data"]["text/markdown"]) for output in outputs)
    entries = dict(re.findall(r"(?ms)^### (\S+)\n(.*?)(?=^### |\Z)", page))
    for name in package.__all__:
        entry, thing = entries.get(f"{package.__name__}.{name}", ""), getattr(package, name)
        parameters = inspect.signature(thing).parameters if inspect.isfunction(thing) else []
        assert entry and all(each in entry for each in parameters), f"{name}: run 'make outputs PAGES=nbs/reference'"


def test_the_site_shows_every_definition():
    cells = [(path.name, "".join(cell["source"])) for path in PAGES for cell in cells_of(path)]
    hidden = [
        name for name, source in cells if re.match(r"# ?\| export\n", source) and re.search(r"\n(def|class) ", source)
    ]
    assert hidden == [], "mark these cells '#| exports'"


def test_the_check_of_the_built_site_finds_faults(tmp_path):
    (tmp_path / "good.html").write_text('<h1 id="top">Hello</h1><a href="#top"></a><a href="https://arxiv.org"></a>')
    assert list(faults(tmp_path)) == []
    (tmp_path / "bad.html").write_text(
        '<a href="gone.html"></a><a href="good.html#end"></a><pre> 5%|  | /home/me</pre>'
    )
    assert len(list(faults(tmp_path))) == 4


@pytest.mark.parametrize(
    ("page", "fault"),
    [
        ('<script src="https://example.org/a.js"></script>', "from outside"),
        ('<script type="module">import a from "https://example.org/a.js"</script>', "from outside"),
        ('<link rel="stylesheet" href="//example.org/a.css">', "from outside"),
        ("<style>@font-face { src: url(https://example.org/a.woff2) }</style>", "from outside"),
        ('<img alt="A tree" src="http://example.org/a.png">', "from outside"),
        ('<img src="data:image/png;base64,">', "no alt text"),
        ('<img alt=" " src="data:image/png;base64,">', "no alt text"),
        ('<p>The <code>k</code> keys.</p><pre>def f():\n  <b>"""The `k` keys.\n\n  More."""</b></pre>', "repeats"),
        ("<blockquote>The keys.</blockquote><blockquote>The keys.</blockquote>", "repeats"),
    ],
)
def test_each_kind_of_fault_is_named(tmp_path, page, fault):
    (tmp_path / "page.html").write_text(page)
    [found] = faults(tmp_path)
    assert fault in found


def test_a_stylesheet_may_not_fetch_a_font(tmp_path):
    (tmp_path / "page.html").write_text("<p>Hello</p>")
    (tmp_path / "theme.css").write_text('@import"https://example.org/font";a{background:url("data:image/svg+xml,")}')
    assert list(faults(tmp_path)) == ["theme.css loads https://example.org/font from outside"]
