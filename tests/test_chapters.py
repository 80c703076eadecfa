"""The chapters' own pages hold the code that runs."""

import re
import sys
import threading
from importlib import import_module
from pathlib import Path

from numba.extending import is_jitted

import xebnb

NOTEBOOKS = Path(__file__).parent.parent / "nbs"
THE_PAPERS = {"xebnb.contraction.eval", "xebnb.contraction.eval_all"}


def modules_of(*chapters):
    """The modules that the own pages of these chapters export."""
    texts = [page.read_text(encoding="utf-8") for chapter in chapters for page in (NOTEBOOKS / chapter).glob("*.ipynb")]
    return {f"xebnb.{name}" for text in texts for name in re.findall(r"default_exp ([\w.]+)", text)}


def kernels_named(code, namespace):
    """The Python function of each compiled one that some code names."""
    return [namespace[name].py_func for name in code.co_names if is_jitted(namespace.get(name))]


def modules_used_by(work):
    """The modules whose functions run during some work, and those of the kernels that these name, directly or not."""
    called = {}

    def note(frame, event, value):
        if frame.f_globals.get("__name__") and frame.f_code.co_name != "<module>":  # Numba's frames have no globals
            called[frame.f_code] = frame.f_globals

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    waiting = list(called.items())
    for code, namespace in waiting:
        for kernel in kernels_named(code, namespace):
            if kernel.__code__ not in called:
                called[kernel.__code__] = kernel.__globals__
                waiting.append((kernel.__code__, kernel.__globals__))
    return {namespace.get("__name__") for namespace in called.values()}


def test_a_default_contraction_uses_every_module_of_the_first_three_chapters():
    exported = modules_of("1_diagrams", "2_annealing", "3_caching")
    for name in exported:
        import_module(name)

    def contract():
        xebnb.amplitudes(xebnb.random_circuit(6, 7, 6), xebnb.Samples.random(42, 100))

    contract()  # so that no compiler runs under the profiler
    assert len(exported) > 12 and exported - modules_used_by(contract) == THE_PAPERS
