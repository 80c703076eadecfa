"""Data flows one way through the package, and so do imports."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "support": "",
    "states": "support",
    "circuits": "support states",
    "formats": "support circuits",
    "networks": "support circuits",
    "planning": "support networks",  # qubits and bits stop at networks
    "contraction": "support networks planning",
    "gpu": "support planning contraction",
    "cpu": "support networks planning contraction",
    "runs": "support networks planning contraction gpu cpu",
    "analysis": "support states circuits formats",
    "api": "support states circuits formats networks planning contraction cpu runs analysis",
    "sampling": "support states circuits formats networks planning contraction api",
    "experiments": "support states circuits formats networks planning runs analysis api",
    "design": "support circuits formats planning analysis api experiments",
    "cli": "support circuits formats networks planning contraction runs analysis api sampling experiments",
}
CHAPTERS = {
    "networks": "1_diagrams",
    "planning": "2_annealing",
    "contraction": "3_caching",
    "gpu": "4_gpu",
    "analysis": "5_xeb",
    "api": "6_interface",
}
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "xebnb").glob("*/**/*.py"))
SOURCES = {module: (ROOT / module).read_text(encoding="utf-8") for module in MODULES}


def imports(module, source):
    """The full name of everything that `source` imports, inside functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), ".".join(module.parent.parts))
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def violations(module, source):
    allowed = [module.parts[1], *MAY_IMPORT[module.parts[1]].split()]
    names = [[*name.split("."), ""] for name in imports(module, source)]
    return [
        name for name in names if name[0] in ("nbdev", "fastcore") or (name[0] == "xebnb" and name[1] not in allowed)
    ]


def in_order(sources):
    """The modules, each after those that it imports."""
    named = {".".join(module.with_suffix("").parts): module for module in sources}
    wanted = {name: set(imports(module, sources[module])) for name, module in named.items()}
    needs = {name: (each | {one.rpartition(".")[0] for one in each}) & named.keys() for name, each in wanted.items()}
    return list(TopologicalSorter(needs).static_order())


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_a_module_imports_only_from_earlier_layers_and_nothing_of_nbdev(module):
    assert violations(module, SOURCES[module]) == []


def test_every_sub_package_has_a_layer():
    assert {module.parts[1] for module in MODULES} == set(MAY_IMPORT)
    for place, allowed in enumerate(MAY_IMPORT.values()):
        assert set(allowed.split()) <= set(list(MAY_IMPORT)[:place])


def test_each_package_comes_from_one_folder():
    for page in (ROOT / "nbs").rglob("[!.]*.ipynb"):
        exported = re.search(r"default_exp (\w+)", page.read_text(encoding="utf-8"))
        if exported and ".ipynb_checkpoints" not in page.parts:
            package = exported[1]
            assert page.is_relative_to(ROOT / "nbs" / CHAPTERS.get(package, f"appendix/{package}"))


def test_no_module_lies_loose_at_the_top():
    assert {path.stem for path in (ROOT / "xebnb").glob("*.py")} == {"__init__", "__main__", "_modidx"}


def test_no_modules_import_each_other():
    assert len(in_order(SOURCES)) == len(MODULES)
    with pytest.raises(CycleError):
        in_order({Path("xebnb/a/b.py"): "from .c import f", Path("xebnb/a/c.py"): "def f():\n    from . import b"})


@pytest.mark.parametrize("module", [each for each in MODULES if "support.compiling" in SOURCES[each]], ids=str)
def test_python_calls_no_function_that_is_compiled_for_compiled_callers_alone(module):
    functions = [node for node in ast.walk(ast.parse(SOURCES[module])) if isinstance(node, ast.FunctionDef)]
    marks = {each: set(map(ast.unparse, each.decorator_list)) for each in functions}
    inner = {"helper", "inlined", "pasted"}
    hidden = {each.name for each in functions if each.name.startswith("_") and marks[each] & inner}
    plain = [each for each in functions if not marks[each] & {*inner, "compiled", "summing"}]
    assert {node.id for each in plain for node in ast.walk(each) if isinstance(node, ast.Name)} & hidden == set()


def test_a_class_is_defined_once_and_in_one_piece():
    classes = [node for source in SOURCES.values() for node in ast.parse(source).body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(each.name for each in classes).items() if count > 1] == []
    assert [each.name for each in classes if any(ast.unparse(base).startswith("_") for base in each.bases)] == []


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("xebnb/networks/tree.py", "from ..planning.cost import cost"),
        ("xebnb/networks/tree.py", "def f():\n    from .. import planning"),
        ("xebnb/planning/cost.py", "from xebnb.circuits.gates import Gate"),
        ("xebnb/analysis/figures.py", "import xebnb"),
        ("xebnb/support/errors.py", "from ..circuits import gates"),
        ("xebnb/cli/program.py", "from fastcore.basics import patch"),
    ],
)
def test_a_wrong_import_is_noticed(module, source):
    assert len(violations(Path(module), source)) == 1
