"""Fixtures that several test modules share."""

import os
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
NO_DATA = "there is no reference data"


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of real circuits, measurements and reference amplitudes, which is not part of the repository."""
    folder = (ROOT / (os.environ.get("XEBNB_DATA") or "../shared/data")).resolve()
    if not folder.is_dir():
        if os.environ.get("XEBNB_DATA"):
            pytest.fail(f"XEBNB_DATA names {folder}, which is no folder", pytrace=False)
        pytest.skip(f"{NO_DATA} in {folder}: set XEBNB_DATA to the folder that holds it")
    return folder


def pytest_terminal_summary(terminalreporter):
    """A run without the real data must not look like one with it. On GitHub the line becomes a warning on the run."""
    if count := sum(NO_DATA in str(report.longrepr) for report in terminalreporter.stats.get("skipped", [])):
        message = f"{count} tests of real data did not run"
        if os.environ.get("GITHUB_ACTIONS"):
            message = f"::warning title=No real data::{message}: set the repository's variable XEBNB_DATA_URL"
        terminalreporter.write_line(message, yellow=True, bold=True)


@pytest.fixture
def contractions(monkeypatch):
    """The settings of each contraction that is run for the amplitudes of a circuit."""
    module = import_module("xebnb.api.amplitudes")
    seen, run_task = [], module.run_task
    monkeypatch.setattr(module, "run_task", lambda task, own, **how: seen.append(own) or run_task(task, own, **how))
    return seen


@pytest.fixture(params=["contraction", "state_vector"])
def method(request):
    """Each way to the amplitudes."""
    return request.param


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The tests measure their own profile of the machine, and leave the user's alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
