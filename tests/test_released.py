"""A program written against a released xebnb keeps working. The fixtures describe each release, and never change."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from interface import describe, parameters

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("interface_*.json"))


def breaks(old, new):
    """How a call that suited the parameters `old` can fail or change its meaning with the parameters `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][1] != kind:
            yield f"{name} is passed in another way"
        elif "POSITIONAL" in kind and now[name][0] != place:
            yield f"{name} has moved"
        elif default is not None and (now[name][2] is None or default not in ("?", now[name][2])):
            yield f"{name} has another default"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR") and name not in [each[0] for each in old]:
            yield f"{name} is new and required"


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_there_is_a_release_to_compare_with():
    assert "interface_da9c0e2" in [path.stem for path in RELEASES]


def test_every_name_and_member_is_there_and_takes_the_same_calls(released, today):
    assert sorted(released["names"].keys() - today["names"].keys()) == []
    for name, old in released["names"].items():
        new = today["names"][name]
        assert (old is None) == (new is None), f"{name} has changed between a value and a function"
        assert list(breaks(old or [], new or [])) == [], name


@pytest.mark.parametrize("part", ["flags", "keys"])
def test_every_flag_and_every_key_of_the_output_is_there(released, today, part):
    for name, entries in released[part].items():
        assert entries and sorted(set(entries) - set(today[part][name])) == [], name


def test_the_package_runs_as_a_module():
    run = subprocess.run([sys.executable, "-m", "xebnb", "--help"], capture_output=True, text=True)
    assert run.returncode == 0 and "verify" in run.stdout


@pytest.mark.parametrize(
    ("changed", "count"),
    [
        (lambda a, b=1, *, c=2: 0, 0),
        (lambda a, b=1, d=3, *, c=2, e=4: 0, 0),
        (lambda a, b=1: 0, 1),
        (lambda a, *, b=1, c=2: 0, 1),
        (lambda a, d=3, b=1, *, c=2: 0, 1),
        (lambda a, b=2, *, c=2: 0, 1),
        (lambda a, b=1, *, c: 0, 1),
        (lambda a, b=1, *, c=2, d: 0, 1),
    ],
)
def test_a_break_is_noticed(changed, count):
    assert len(list(breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(changed)))) == count
