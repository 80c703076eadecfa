"""Run notebooks from top to bottom, each in a Jupyter kernel of its own: `python tests/run_notebooks.py nbs/guides`.

The kernel is this interpreter. It starts in the notebook's folder with the environment as it is, like a reader's.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

SKIPPED = re.compile(r"^# ?\| *(eval: *false|notest|slow|gpu) *$", flags=re.MULTILINE | re.IGNORECASE)
ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
PROGRESS_BAR = re.compile(r"^.*\d%\|.*\|.*\n?", flags=re.MULTILINE)
ADDRESS = re.compile(r" at 0x[0-9a-f]+")


def find_notebooks(paths):
    """The files among `paths` and the notebooks under its folders, without Jupyter's own copies."""
    found = [each for path in paths for each in (sorted(path.rglob("*.ipynb")) if path.is_dir() else [path])]
    return [path for path in dict.fromkeys(found) if ".ipynb_checkpoints" not in path.parts]


def without_local_details(text):
    """`text` without what differs from one clone or run to the next: folders and the addresses of objects."""
    text = text.replace(sys.prefix, ".venv").replace(f"{Path.cwd()}/", "")
    text = re.sub(re.escape(tempfile.gettempdir()) + r"/[\w.-]+", "…", text)
    return ADDRESS.sub("", text.replace(f"{Path.home()}/", "~/"))


def final_text(stream):
    """What a terminal would be left showing, less the progress bars."""
    lines = [line.rstrip("\r").rpartition("\r")[2].rstrip() for line in ESCAPE.sub("", stream).split("\n")]
    return PROGRESS_BAR.sub("", "\n".join(lines))


def cleaned(outputs):
    """The outputs as they are stored. A stream arrives in pieces that depend on timing, so those are joined."""
    streams, joined = {}, []
    for output in outputs:
        if output.output_type != "stream":
            streams = {}
            joined.append(output)
        elif output.name in streams:
            streams[output.name].text += output.text
        else:
            streams[output.name] = output
            joined.append(output)
    for output in joined:
        if output.output_type == "stream":
            output.text = without_local_details(final_text(output.text))
        elif "data" in output:
            output.metadata = {}
            output.data |= {
                kind: without_local_details(text) for kind, text in output.data.items() if kind.startswith("text/")
            }
        if "execution_count" in output:
            output.execution_count = None
    return [
        output
        for output in joined
        if output.get("text", "shown").strip()
        and "application/vnd.jupyter.widget-view+json" not in output.get("data", {})
    ]


def execute(notebook, folder, numbers, timeout):
    """Run the cells with these `numbers`. Returns a report of the first that fails, or None."""
    with tempfile.TemporaryDirectory() as private, open(Path(private, "log"), "w+") as log:
        # With no folders to search, "python3" is this interpreter, whatever kernels the user has installed.
        kernels = KernelSpecManager(kernel_dirs=[])
        manager = AsyncKernelManager(kernel_spec_manager=kernels, transport="ipc", ip=f"{private}/kernel")
        client = NotebookClient(notebook, km=manager, timeout=timeout, startup_timeout=120, record_timing=False)
        with client.setup_kernel(cwd=str(folder), cleanup_kc=True, stdout=log, stderr=log):
            for number in numbers:
                try:
                    client.execute_cell(cell := notebook.cells[number], number)
                    continue
                except CellExecutionError:
                    cause = "\n".join(line for output in cell.outputs for line in output.get("traceback", []))
                except CellTimeoutError:
                    cause = f"It was still running after {timeout} s."
                    client.shutdown_kernel = "immediate"
                except DeadKernelError:
                    cause = f"The kernel died.\n{Path(log.name).read_text(errors='replace')}"
                return f"cell {number + 1} of {len(notebook.cells)}:\n\n{cell.source}\n\n{ESCAPE.sub('', cause)}\n"
    return None


def run(path, *, every_cell=False, save=False, timeout=300):
    """Run one notebook. Returns a report of its failure, or None. One that fails is never saved."""
    notebook = nbformat.read(path, as_version=4)
    code = [number for number, cell in enumerate(notebook.cells) if cell.cell_type == "code"]
    numbers = [number for number in code if every_cell or not SKIPPED.search(notebook.cells[number].source)]
    failure = execute(notebook, path.parent, numbers, timeout) if numbers else None
    if save and not failure:
        for number in numbers:
            notebook.cells[number].outputs = cleaned(notebook.cells[number].outputs)
        for number in code:
            notebook.cells[number].update(execution_count=None, metadata={})
        notebook.metadata = {"kernelspec": {"display_name": "python3", "language": "python", "name": "python3"}}
        stored = json.dumps(json.loads(nbformat.writes(notebook)), indent=1, sort_keys=True, ensure_ascii=False)
        path.write_text(stored + "\n", encoding="utf-8")
    return failure


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, default=[Path("nbs")], help="notebooks or folders (nbs)")
    parser.add_argument("--save", action="store_true", help="store the cleaned outputs of each notebook that passes")
    parser.add_argument(
        "--every-cell",
        action="store_true",
        help="run the cells marked 'eval: false', notest, slow or gpu too, as Jupyter's Run All does",
    )
    parser.add_argument("--jobs", type=int, default=2, help="notebooks at a time (2)")
    parser.add_argument("--timeout", type=int, default=300, help="seconds for one cell (300)")
    options = parser.parse_args(arguments)
    paths = find_notebooks(options.paths)
    if missing := [path for path in paths if not path.is_file()] or ([] if paths else options.paths):
        parser.error(f"no notebook at {', '.join(map(str, missing))}")

    def timed(path):
        start = time.monotonic()
        try:
            failure = run(path, every_cell=options.every_cell, save=options.save, timeout=options.timeout)
        except Exception as error:  # A damaged file or a kernel that does not start should not stop the others.
            failure = f"{type(error).__name__}: {error}"
        return path, failure, time.monotonic() - start

    failed, pool = [], ThreadPoolExecutor(options.jobs)
    try:
        for done in as_completed([pool.submit(timed, path) for path in paths]):
            path, failure, seconds = done.result()
            print(f"{'FAILED' if failure else 'ok':6} {seconds:5.1f} s  {path}", flush=True)
            if failure:
                failed.append(path)
                print(failure, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    print(f"{len(paths) - len(failed)} of {len(paths)} notebooks ran.", *(f"FAILED {p}" for p in failed), sep="\n")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
