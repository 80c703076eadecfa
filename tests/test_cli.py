"""The commands, as a user types them."""

import json
import subprocess
import sys

import numpy as np
import pytest

import xebnb
from xebnb.circuits.state_vector import state_vector
from xebnb.cli import main
from xebnb.formats.qsim import write_qsim

CIRCUIT = xebnb.random_circuit(2, 3, 8)
SHOTS = ["010011", "111000", "010011", "000001"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_qsim(CIRCUIT, "circuit.qsim")
    texts = {
        "shots.txt": "\n".join(SHOTS) + "\n",
        "short.txt": "010011\n01001\n010011\n",
        "empty.txt": "",
        "gate.qsim": "6\n0 x_1_2 0\n1 wobble 1\n",
        "range.qsim": "6\n0 x_1_2 6\n",
        "cut.qsim": "6\n0 x_1_2 0\n1 fs 0 1 1.57",
        "cut.json": '{"version": 1,\n"inputs": [[',
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)


def test_verify_prints_one_json_object(capsys, method):
    assert main(["verify", "circuit.qsim", "shots.txt", "--json", "--method", method]) == 0
    printed = json.loads(capsys.readouterr().out)
    x = 64 * np.abs(state_vector(CIRCUIT)[[int(shot, 2) for shot in SHOTS]]) ** 2
    assert (printed["qubits"], printed["shots"]) == (6, 4)
    assert printed["linear"]["value"] == pytest.approx(x.mean() - 1, abs=1e-5)
    assert all({"value", "stderr"} <= set(printed[name]) for name in ("log", "heavy_output", "max_likelihood"))


@pytest.mark.parametrize(("order", "step"), [("big", 1), ("little", -1)])
def test_amplitudes_writes_a_line_for_each_line(order, step, tmp_path):
    assert main(["amplitudes", "circuit.qsim", "shots.txt", "-o", "out.txt", "--bit-order", order]) == 0
    lines = [line.split() for line in (tmp_path / "out.txt").read_text().splitlines()]
    if order == "little":  # which the circuit would not imply
        assert lines.pop(0) == ["#", "bit", "order:", "little"]
    assert [bits for bits, _, _ in lines] == SHOTS
    expected = state_vector(CIRCUIT)[[int(shot[::step], 2) for shot in SHOTS]]
    np.testing.assert_allclose([complex(float(real), float(imag)) for _, real, imag in lines], expected, atol=1e-6)


@pytest.mark.parametrize("keys", [["shots.txt"], ["-k", "4"], ["--seed", "2", "shots.txt"]])
def test_plan_prints_what_it_saves(keys, capsys):
    assert main(["plan", "circuit.qsim", *keys, "-o", "plan.json", "--json", "--memory", "1MiB", "--steps", "1e4"]) == 0
    printed, saved = json.loads(capsys.readouterr().out), xebnb.Plan.load("plan.json")
    assert saved.memory_bytes == 2**20
    for name in ("cost", "read_writes", "peak_bytes", "slices", "predicted_seconds"):
        assert printed[name] == getattr(saved, name) > 0


def test_a_network_without_values_can_be_planned(tmp_path, capsys):
    network = {"inputs": [["a", "b"], ["b", "c"], ["c"]], "output": ["a"], "size_dict": {"a": 10, "b": 20, "c": 30}}
    (tmp_path / "network.json").write_text(json.dumps(network))
    assert main(["plan", "network.json", "-k", "1", "--objective", "cost", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == 20 * 30 + 10 * 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("verify circuit.qsim short.txt", "short.txt, line 2: "),
        ("verify gate.qsim shots.txt", "gate.qsim, line 3: "),
        ("verify range.qsim shots.txt", "range.qsim, line 2: "),
        ("verify cut.qsim shots.txt", "cut.qsim, line 3: "),
        ("verify circuit.qsim empty.txt", "empty.txt"),
        ("verify empty.txt shots.txt", "empty.txt"),
        ("verify circuit.qsim missing.txt", "missing.txt: "),
        ("verify shots.txt circuit.qsim", "shots.txt, line "),
        ("verify circuit.qsim shots.txt --memory 100 --method contraction", "too small for any plan"),
        ("verify circuit.qsim shots.txt --plan cut.json", "cut.json, line 2: not a plan"),
        ("amplitudes circuit.qsim shots.txt -o nowhere/out.txt", "nowhere/out.txt: cannot write"),
        ("amplitudes circuit.qsim shots.txt -o shots.txt", "would overwrite an input"),
        ("amplitudes circuit.qsim shots.txt -o out --part 1/2", "--part needs --plan"),
        ("amplitudes circuit.qsim shots.txt -o out --part 0/2", "they count from 1/2 to 2/2"),
        ("amplitudes circuit.qsim shots.txt -o out --part 3/2", "they count from 1/2 to 2/2"),
        ("amplitudes circuit.qsim shots.txt -o out --part 1/0", "part must be I/N"),
        ("amplitudes circuit.qsim shots.txt -o out --part 2", "part must be I/N"),
        ("verify circuit.qsim shots.txt --checkpoint shots.txt", "shots.txt: cannot keep a checkpoint here"),
        ("merge empty.txt -o out", "empty.txt: not a share"),
        ("plan circuit.qsim", "either a file of shots or -k"),
        ("plan circuit.qsim shots.txt -k 5", "either a file of shots or -k"),
        ("plan circuit.qsim -k 5 --device abacus", "device must be one of"),
        ("plan circuit.qsim -k 5 --seconds 1 --steps 1", "not both"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, message, capsys, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert out == "" and message in err and err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "arguments",
    [
        "plan circuit.qsim -k 5 --checkpoint run",
        "plan circuit.qsim -k 5 --scheduler nowhere",
        "verify circuit.qsim shots.txt --part 1/2",
    ],
)
def test_options_are_offered_only_where_they_mean_something(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert "unrecognized arguments" in capsys.readouterr().err


def test_a_plain_run_imports_no_dask():
    command = [sys.executable, "-X", "importtime", "-m", "xebnb", "verify", "circuit.qsim", "shots.txt"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0 and "xebnb.runs" in run.stderr and "distributed" not in run.stderr


def test_the_demo_finds_its_fidelity(capsys):
    assert main(["demo"]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("linear XEB"))
    assert float(line.split()[2]) == pytest.approx(0.25, abs=0.02)


def test_help_imports_no_numerical_library():
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "xebnb", "--help"], capture_output=True, text=True)
    assert run.returncode == 0 and "verify" in run.stdout and "numpy" not in run.stderr
