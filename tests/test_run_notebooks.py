"""The runner of the notebooks must notice a failure, and must store the same file for the same results."""

import sys

import nbformat
import pytest
from run_notebooks import final_text, main


def write(path, *sources):
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources]), path)
    return str(path)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("1 / 0", [], "ZeroDivisionError"),
        ("#| gpu\n1 / 0", ["--every-cell"], "ZeroDivisionError"),
        ("import os; os._exit(1)", [], "The kernel died"),
        ("import time; time.sleep(600)", ["--timeout", "5"], "still running after 5 s"),
    ],
)
def test_a_failure_names_its_cell_and_is_not_saved(tmp_path, capsys, source, options, cause):
    write(path := tmp_path / "page.ipynb", "print(1)", source)
    before = path.read_bytes()
    assert main([str(tmp_path), "--save", *options]) == 1
    report = capsys.readouterr().out
    assert f"cell 2 of 2:\n\n{source}" in report and cause in report
    assert path.read_bytes() == before


def test_saved_outputs_hold_nothing_of_the_run(tmp_path):
    path = write(
        tmp_path / "page.ipynb",
        f"import sys, tempfile, tqdm\nassert sys.prefix == {sys.prefix!r}",
        "for i in tqdm.trange(2):\n    print(i, flush=True)",
        "print(tempfile.TemporaryDirectory().name + '/shots.txt')\nobject()",
        "#| eval: false\n1 / 0",
    )
    assert main([path, "--save"]) == 0
    cells = nbformat.read(path, as_version=4).cells
    shown = [[output.get("text") or output.data["text/plain"] for output in cell.outputs] for cell in cells]
    assert shown == [[], ["0\n1\n"], ["…/shots.txt\n", "<object>"], []]
    assert all(cell.execution_count is None for cell in cells)


def test_a_line_that_was_drawn_over_is_dropped():
    assert final_text("\x1b[1mplan\x1b[0m\r\n\r  5%|  | 1/20\r      \rdone\r\n") == "plan\ndone\n"


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(SystemExit):
        main([str(tmp_path)])
