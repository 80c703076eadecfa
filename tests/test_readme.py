"""README.md is made from nbs/index.ipynb by `make readme`. This notices, without Quarto, when that was forgotten."""

import html
import json
import re
from pathlib import Path

import pytest

import xebnb
from xebnb.cli import main
from xebnb.formats.qsim import write_qsim
from xebnb.formats.shots.text import write_shots

ROOT = Path(__file__).parent.parent
DIRECTIVE = re.compile(r"^# ?\|(.*)\n?", flags=re.MULTILINE)
HIDING = re.compile(r"hide|export|exporti|default_exp .*|(echo|include): *false")


def prose_essence(markdown):
    """The words and numbers, which Quarto keeps as it wraps lines, pads tables, curls quotes and rewrites links."""
    without_targets = re.sub(r"\]\([^)]*\)|\{[.#][^}]*\}|^\s*(```|:::).*", " ", markdown, flags=re.MULTILINE)
    return " ".join(["", *re.findall(r"[^\W_]+", html.unescape(without_targets)), ""])


def missing_cells(cells, readme):
    """The source of each cell that a reader should see, but that `readme` lacks."""
    prose, code, missing = prose_essence(readme), "".join(readme.split()), []
    for cell in cells:
        source = "".join(cell["source"])
        if any(HIDING.fullmatch(directive.strip()) for directive in DIRECTIVE.findall(source)):
            continue
        shown = re.sub(r"(?m)^.*# ?\| *hide_line.*$", "", DIRECTIVE.sub("", source))
        shown = re.sub(r"\A(# .*\n)\s*>.*", r"\1", shown)  # nbdev leaves out the summary under the title.
        if (cell["cell_type"] == "markdown" and prose_essence(shown) not in prose) or (
            cell["cell_type"] == "code" and f"python{''.join(shown.split())}```" not in code and shown.strip()
        ):
            missing.append(source)
    return missing


def test_the_readme_is_current():
    cells = json.loads((ROOT / "nbs/index.ipynb").read_text(encoding="utf-8"))["cells"]
    assert missing_cells(cells, (ROOT / "README.md").read_text(encoding="utf-8")) == [], "run 'make readme'"


@pytest.mark.parametrize(
    ("kind", "source", "current"),
    [
        ("markdown", "Google's `verify` takes [12 s](speed.ipynb).", True),
        ("markdown", "Google's `verify` takes [13 s](speed.ipynb).", False),
        ("markdown", "Google's `verify` takes 1", False),
        ("code", "#| eval: false\nx = 1 + 2", True),
        ("code", "x = 1 - 2", False),
        ("code", "x = 1", False),
        ("code", "#| hide\nx = 3", True),
    ],
)
def test_a_changed_cell_is_noticed(kind, source, current):
    readme = "Google’s [`verify`](api.html#verify) takes [12\ns](speed.html).\n\n``` python\nx = 1 + 2\n```\n"
    assert missing_cells([{"cell_type": kind, "source": source}], readme) == ([] if current else [source])


def test_the_commands_of_the_readme_run(tmp_path, monkeypatch):
    lines = re.findall(r"(?m)^xebnb ([^#\n]*)", (ROOT / "README.md").read_text(encoding="utf-8").partition("``` sh")[2])
    commands = [line.split() for line in lines if "circuit.qsim" in line]
    monkeypatch.chdir(tmp_path)
    write_qsim(circuit := xebnb.random_circuit(3, 3, 10), "circuit.qsim")
    write_shots(xebnb.sample(circuit, 500), "shots.txt")
    assert [main(command) for command in commands] == [0] * 5
    assert {"report.html", "amplitudes.txt", "simulated.txt"} <= {path.name for path in tmp_path.iterdir()}
