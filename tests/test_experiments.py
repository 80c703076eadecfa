"""Whole experiments, from the laboratories' folders to the tables and the report."""

import base64
import csv
import hashlib
import json
import os
import random
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import xebnb
from xebnb.api import planner
from xebnb.circuits.state_vector import noisy_samples, state_vector
from xebnb.cli import main
from xebnb.experiments import prices, verifier
from xebnb.experiments.manifests import list_pairs
from xebnb.formats.qsim import write_qsim
from xebnb.runs.records import write_arrays

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(Path(os.environ["XDG_CACHE_HOME"], "xebnb", "results"), ignore_errors=True)


@pytest.fixture
def searches(monkeypatch):
    """The settings of each search for a plan."""
    seen, run = [], planner.Planner.run
    monkeypatch.setattr(planner.Planner, "run", lambda self, *rest: seen.append(self._settings) or run(self, *rest))
    return seen


def write(path, text=""):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


def x_of(circuit, strings):
    return 2**circuit.n_qubits * np.abs(state_vector(circuit)[[int(bits, 2) for bits in strings]]) ** 2


def chip(pattern="EFGH", seed=0, depth=12, columns=4, cut=0):
    """A circuit on two rows, without the first `cut` gates that join its halves."""
    circuit, gates = xebnb.random_circuit(2, columns, depth, pattern=pattern, seed=seed), []
    for each in circuit.gates:
        if {qubit % columns for qubit in each.qubits} != {1, 2} or (cut := cut - 1) < 0:
            gates.append(each)
    return xebnb.Circuit(circuit.n_qubits, gates)


def google(name, circuit, folder="data", shots=300):
    """Write a pair under Google's names, and return its x = 2^n p."""
    strings = noisy_samples(circuit, shots, fidelity=0.7, seed=len(name)).strings()
    write(f"{folder}/measurements_{name}.txt", "\n".join(strings) + "\n")
    write_qsim(circuit, f"{folder}/circuit_{name}.qsim")
    return x_of(circuit, strings)


def three():
    return [google(f"n8_m12_s{seed}_e0_pEFGH", chip(seed=seed)) for seed in range(3)]


def ions(name, seed, shots=20):
    """Write a random geometry into Quantinuum's three trees, and return its x = 2^n p."""
    rng, lines = np.random.default_rng(seed), ['OPENQASM 2.0;\ninclude "hqslib1.inc";\nqreg q[8];\ncreg c[8];']
    for _ in range(6):
        lines += [f"U1q({rng.uniform(0, 3)},{rng.uniform(0, 6)}) q[{qubit}];" for qubit in range(8)]
        lines += [f"RZZ(0.5*pi) q[{a}],q[{b}];" for a, b in rng.permutation(8).reshape(-1, 2)]
    write(f"circuits/{name}.qasm", "\n".join([*lines, "measure q -> c;"]))
    circuit = xebnb.read_circuit(f"circuits/{name}.qasm")
    strings, state = noisy_samples(circuit, shots, fidelity=0.8, seed=seed).strings(), state_vector(circuit)
    keys = {bits: str(tuple(map(int, bits))) for bits in strings}
    write(f"results/{name}_counts.json", json.dumps({key: strings.count(bits) for bits, key in keys.items()}))
    write(f"amplitudes/{name}_amplitudes.json", json.dumps({key: str(state[int(b, 2)]) for b, key in keys.items()}))
    return x_of(circuit, strings)


def command(capsys, arguments, status=0):
    assert main([*arguments.split(), "--json"]) == status
    out, err = capsys.readouterr()
    return json.loads(out), err


def linear(rows):
    return [row["linear"]["value"] for row in rows]


def means(xs):
    return pytest.approx([np.mean(x) - 1 for x in xs], abs=1e-4)


def snapshot(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_googles_folder_takes_one_plan_and_is_left_as_it_was(capsys, searches):
    xs = three()
    for name in ("circuit_n8_m12_s0_e0_pEFGH.py", "circuit_n8_m12_s0_e0_pEFGH.qasm", "README.md", "fidelity_4a.csv"):
        write(f"data/{name}", "never read")
    before = snapshot()
    result, err = command(capsys, "verify data --method contraction")
    assert linear(result["circuits"]) == means(xs) and linear(result["groups"]) == means([np.concatenate(xs)])
    assert len(searches) == 1 and snapshot() == before and "passed over 4 files" in err


@pytest.mark.parametrize("group_by", ["name", "folder"])
def test_patterns_and_kinds_are_never_pooled(group_by):
    for seed in range(2):
        google(f"n8_m12_s{seed}_e0_pEFGH", chip(seed=seed))
        google(f"n8_m12_s{seed}_e0_pABCDCDAB", chip("ABCDCDAB", seed))
        google(f"n8_m12_s{seed}_e2_pEFGH", chip(seed=seed, cut=2))
        google(f"patch_n8_m12_s1{seed}_e6_pEFGH", chip(seed=seed, cut=99))
    groups = xebnb.verify_all("data", group_by=group_by).groups
    designs = [("elided e2", "EFGH"), ("full", "ABCDCDAB"), ("full", "EFGH"), ("patch", "EFGH")]
    assert sorted((group["kind"], group["pattern"]) for group in groups) == designs
    assert all(group["circuits"] == 2 for group in groups) and len({group["name"] for group in groups}) == 4
    (patch,) = (group for group in groups if group["kind"] == "patch")
    assert patch["fidelity"]["value"] < 1 < patch["linear"]["value"]


def test_the_gates_tell_designs_apart_when_nothing_else_does():
    designs = [{}, {"pattern": "ABCDCDAB"}, {"cut": 2}, {"cut": 99}, {"columns": 3}]
    circuits = [chip(seed=seed, **design) for design in designs for seed in range(2)]
    result = xebnb.verify_all([(each, noisy_samples(each, 50, fidelity=1)) for each in circuits])
    names = [row["group"] for row in result.circuits]
    assert names[::2] == names[1::2] and len(set(names)) == 5


def test_quantinuums_trees_are_matched_by_relative_path(capsys, searches):
    names = [f"{folder}/N8_d6_XEB/N8_d6_r{r}_XEB" for folder in ("check", "scan") for r in (1, 2, 10)]
    xs = [ions(name, seed) for seed, name in enumerate(names)]
    ions("scan/N8_d6_MB/N8_d6_r1_MB", 9)
    write("results/scan/N8_d6_MB/N8_d6_r1_MB_ideal_bitstring.json", "[0, 1, 0, 0, 1, 1, 0, 1]")
    result, err = command(capsys, "verify circuits results --match *_XEB --seconds 0.06 --method contraction")
    assert [row["name"] for row in result["circuits"]] == names and linear(result["circuits"]) == means(xs)
    assert linear(result["groups"]) == means([np.concatenate(xs[:3]), np.concatenate(xs[3:])]) and not err
    assert sum(settings.seconds for settings in searches) == pytest.approx(0.06) and len(searches) == 6

    for arguments in (
        "results --amplitudes amplitudes",
        ". --amplitudes .",
        "circuits results --amplitudes amplitudes",
    ):
        published, _ = command(capsys, f"verify {arguments} --match *_XEB")
        assert linear(published["circuits"]) == means(xs) and len(searches) == 6
    one, _ = command(
        capsys, f"verify results/{names[0]}_counts.json --amplitudes amplitudes/{names[0]}_amplitudes.json"
    )
    assert linear([one]) == means(xs[:1])
    assert [group["circuits"] for group in xebnb.verify_all(".", group_by="folder").groups] == [3, 1, 3]


def test_bad_unmatched_and_ambiguous_files_cost_no_others(capsys):
    xs = [google(f"s{seed}", chip(seed=seed)) for seed in range(7)]
    write("data/circuit_s1.qsim", "8\n0 wobble 1\n")
    write("data/measurements_s2.txt", "01010101\n0101\n")
    os.remove("data/measurements_s3.txt")
    os.remove("data/circuit_s4.qsim")
    shutil.copy("data/measurements_s5.txt", "data/s5_counts.csv")
    result, err = command(capsys, "verify data -o table.csv", status=2)
    assert linear(result["circuits"]) == means([xs[0], xs[6]]) and len(Path("table.csv").read_text().splitlines()) == 3
    assert sorted((Path(each["path"]).stem, each["line"]) for each in result["problems"]) == [
        ("circuit_s1", 2),
        ("circuit_s3", None),
        ("measurements_s2", 2),
        ("measurements_s4", None),
        ("measurements_s5", None),
    ]
    assert err.count("error: ") == 5 and "s5_counts.csv" in err


def test_a_rerun_computes_only_what_has_changed(capsys, contractions):
    def computed(options=""):
        calls.clear()
        result, _ = command(capsys, f"verify data --method contraction {options}")
        assert sum(not row["reused"] for row in result["circuits"]) == len(calls)
        return len(calls), result

    calls, xs = contractions, three()
    (first, before), (second, after) = computed(), computed("--seed 0 --threads 1 --memory 1GiB")
    assert (first, second) == (3, 0) and before["groups"] == after["groups"]
    count, predicted = computed("--error-model sycamore --group-by folder")
    assert count == 0 and predicted["groups"][0]["predicted"] == pytest.approx(
        0.962**8 * 0.9984**104 * 0.9938**30, rel=1e-5
    )

    xs[1] = google("n8_m12_s1_e0_pEFGH", chip(seed=1), shots=299)
    write_qsim(chip(seed=7), "data/circuit_n8_m12_s2_e0_pEFGH.qsim")
    xs[2] = x_of(chip(seed=7), Path("data/measurements_n8_m12_s2_e0_pEFGH.txt").read_text().split())
    count, result = computed()
    assert count == 2 and linear(result["circuits"]) == means(xs)
    for options in ("--bit-order little", "--precision double", "--no-store", "--store kept"):
        assert computed(options)[0] == 3
    amplitudes = [path for path in Path("kept").iterdir() if b'"values"' in path.read_bytes()]
    amplitudes[0].write_bytes(amplitudes[0].read_bytes()[:-40])
    amplitudes[1].write_bytes(amplitudes[2].read_bytes())
    assert computed("--store kept")[0] == 2 and computed("--store kept")[0] == 0


@pytest.mark.parametrize("method", ["auto", "contraction"])
def test_an_interrupted_run_keeps_what_it_has_done(method, monkeypatch):
    figures_of_run = verifier.figures_of_run

    def second_is_interrupted(*given):
        if snapshot("kept"):
            raise KeyboardInterrupt
        return figures_of_run(*given)

    three()
    with monkeypatch.context() as patch:
        patch.setattr(verifier, "figures_of_run", second_is_interrupted)
        assert main(["verify", "data", "--store", "kept", "--method", method]) == 130
    assert [row["reused"] for row in xebnb.verify_all("data", store="kept").circuits] == [True, False, False]


def test_each_circuit_has_a_checkpoint_of_its_own(searches):
    xs = three()
    for seed in (0, 1):
        assert linear(xebnb.verify_all("data", checkpoint="run", store=False, seed=seed).circuits) == means(xs)
    assert len(list(Path("run").iterdir())) == 3 and len(searches) == 1


def bell():
    write("a.qsim", "2\n0 x_1_2 0\n1 cnot 0 1\n")
    Path("a_shots.txt").write_bytes(b"00\n01\n11\n")
    return x_of(xebnb.read_circuit("a.qsim"), ["00", "01", "11"])


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("unbiased", [None, True, False])
def test_a_store_of_each_version_is_reused_and_left_as_it_was(version, unbiased, contractions):
    shutil.copytree(FIXTURES / f"store_version_{version}", "kept")
    x, before, model = bell(), snapshot("kept"), xebnb.ErrorModel(kind="pauli", two_qubit=0.25)
    (row,) = xebnb.verify_all(".", match="a", store="kept", unbiased=unbiased, error_model=model).circuits
    assert (
        row["reused"]
        and not contractions
        and linear([row]) == means([x])
        and row["predicted"] == pytest.approx(11 / 15)
    )
    assert row["estimator"] and row["plan"]["k"] == 3 and before.items() <= snapshot("kept").items()


def test_a_newer_store_is_refused_and_left_alone():
    bell()
    shutil.copytree(FIXTURES / "store_version_2", "kept")
    for path in Path("kept").iterdir():
        write_arrays(path, "stored result", 3, {}, {})
    before = snapshot("kept")
    assert "has version 3" in str(xebnb.verify_all(".", match="a", store="kept").problems[0])
    assert snapshot("kept") == before


def test_stored_amplitudes_give_what_a_fresh_run_gives(contractions):
    for name, circuit in {"deep": chip(), "shallow": chip(depth=5), "patch": chip(cut=99)}.items():
        google(name, circuit)
    first = xebnb.verify_all("data", unbiased=False, method="contraction").circuits
    for unbiased in (True, True, False):
        fresh = xebnb.verify_all("data", unbiased=unbiased, store=False).circuits
        contractions.clear()
        kept = xebnb.verify_all("data", unbiased=unbiased, method="contraction").circuits
        assert not contractions and [row["plan"] for row in kept] == [row["plan"] for row in first]
        for one, other in zip(kept, fresh, strict=True):
            assert one["reused"] and (one["estimator"], one["warnings"]) == (other["estimator"], other["warnings"])
            assert one["fidelity"] == pytest.approx(other["fidelity"], abs=1e-4)


def mirror(name, returns, qubits=8, folder="results", depth=6):
    """Write 20 shots and their ideal outcome under Quantinuum's names, and a circuit that returns it."""
    ideal, rng = [1, 1, 0] + [0] * (qubits - 3), np.random.default_rng(returns)
    half = [f"cz q[{a}],q[{b}];" for _ in range(depth // 2) for a, b in rng.permutation(qubits).reshape(-1, 2)]
    lines = ["OPENQASM 2.0;", f"qreg q[{qubits}];", "h q;", *half, *half[::-1], "h q;", "x q[0]; x q[1];"]
    write(f"circuits/{name}.qasm", "\n".join(lines))
    write(
        f"{folder}/{name}_counts.json", json.dumps({str(tuple(ideal)): returns, str(tuple(ideal[::-1])): 20 - returns})
    )
    write(f"{folder}/{name}_ideal_bitstring.json", json.dumps(ideal))


def scores(groups):
    return [(group["returns"], group["shots"], group["fidelity"]["value"]) for group in groups if group["returns"]]


@pytest.mark.parametrize(
    "arguments", [".", "circuits results", "results --amplitudes amplitudes", ". --group-by folder"]
)
def test_mirror_and_xeb_circuits_of_one_folder_are_scored_apart(arguments, capsys, searches):
    xs = [ions(f"N8_d6_r{r}_XEB", r) for r in (1, 2)]
    for r, returns in enumerate((12, 15), 1):
        mirror(f"N8_d6_r{r}_MB", returns)
        mirror(f"N300_d6_r{r}_MB", returns - 10, qubits=300)
    result, _ = command(capsys, f"verify {arguments} -o table.csv --groups groups.csv --method contraction")
    assert scores(result["groups"]) == [(27, 40, pytest.approx(0.675)), (7, 40, pytest.approx(0.175))]
    (xeb,) = (group for group in result["groups"] if group["estimator"] != "return_probability")
    assert linear([xeb]) == means([np.concatenate(xs)]) and len(searches) == (0 if "amplitudes" in arguments else 2)
    with open("table.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "mirror"]
    assert [(row["estimator"], row["linear"], len(row["ideal_sha256"])) for row in rows] == [
        ("return_probability", "", 64)
    ] * 4


def test_every_way_to_give_an_ideal_outcome(capsys, searches):
    mirror("a", 12)
    for arguments in (
        "results",
        "circuits/a.qasm results/a_counts.json -o a.csv",
        "results/a_counts.json --report a.html",
    ):
        result, _ = command(capsys, f"verify {arguments}")
        assert result.get("circuits", [result])[0]["returns"] == 12
    assert command(capsys, "plan circuits results")[0]["circuits"] == []
    os.renames("results/a_ideal_bitstring.json", "outcomes/a.json")
    write("bits.csv", "samples,ideal\nresults/a_counts.json,11000000\n")
    write("file.csv", "circuit,samples,Ideal bitstring\ncircuits/a.qasm,results/a_counts.json,outcomes/a.json\n")
    write("list.json", json.dumps([{"samples": "results/a_counts.json", "ideal": [1, 1, 0, 0, 0, 0, 0, 0]}]))
    write("none.csv", "circuit,samples\ncircuits/a.qasm,results/a_counts.json\n")
    for arguments in (
        *("bits.csv", "file.csv", "list.json", "none.csv --ideal 11000000", "results/a_counts.json --ideal 11000000"),
        *("results --ideal outcomes", "circuits results --ideal outcomes/a.json", "results --ideal 11000000"),
    ):
        result, _ = command(capsys, f"verify {arguments}")
        assert result.get("circuits", [result])[0]["returns"] == 12
    assert not searches and "7" in command(capsys, "verify none.csv --ideal 1100000", status=2)[1]


def test_many_missing_files_give_one_message_and_are_all_listed(capsys):
    google("s0", chip(columns=2), shots=5)
    rows = "".join(f"circuit_s0.qsim,measurements_s{seed}.txt\n" for seed in range(451))
    write("data/runs.csv", f"circuit,samples\n{rows}")
    for seed in range(1, 451):
        write(f"data/circuit_s{seed}.qsim")
    for source in ("data/runs.csv", "data --match *_s*"):
        result, err = command(capsys, f"verify {source}", status=2)
        assert len({each["path"] for each in result["problems"]}) == 450 and len(result["circuits"]) == 1
        assert err.count("\n") == 1 and "450" in err


def test_a_large_set_is_the_same_from_several_processes():
    for r in range(66):
        mirror(f"N8_d6_r{r}_MB", r % 20)
    ions("N8_d6_r1_XEB", 1)
    write("results/N8_d6_r7_MB_counts.json", "{")
    program = "import os, xebnb.cli; os.register_at_fork(before=lambda: os.write(2, b'fork ')); xebnb.cli.main()"
    arguments = "verify circuits results --amplitudes amplitudes --no-store --json --threads"
    one, two = (
        subprocess.run([sys.executable, "-c", program, *arguments.split(), n], capture_output=True) for n in "12"
    )
    assert one.stdout == two.stdout and len(json.loads(two.stdout)["circuits"]) == 66 and b"r7_MB" in one.stderr
    assert two.stderr == b"fork fork " * (sys.platform == "linux") + one.stderr


def test_a_warning_of_many_circuits_is_said_once():
    pairs = [{"name": f"m{m}_s{s}", "circuit": chip(depth=m, seed=s)} for m in (12, 16) for s in range(3)]
    result = xebnb.verify_all([each | {"samples": ["00000000"] * 40} for each in pairs], store=False)
    assert all(any("never vary" in text for text in row["warnings"]) for row in result.circuits)
    (said,) = (text for text in result.warnings if "never vary" in text)
    assert said.startswith("m12_s0 (and 5 more circuits): ")


def test_tables_are_flat():
    google("a", chip(cut=99))
    mirror("b", 12)
    rows = [{"circuit": "data/circuit_a.qsim", "samples": "data/measurements_a.txt", "set-up": {"day": 3}}]
    result = xebnb.verify_all([*rows, ("circuits/b.qasm", "results/b_counts.json")])
    for table in (result.table(), result.table("groups")):
        assert table[0].keys() == table[1].keys() and {row["estimator"] for row in table} == {
            "patch_product",
            "return_probability",
        }
        assert all(isinstance(cell, str | int | float | None) for row in table for cell in row.values())
    assert [row["set_up_day"] for row in result.table()] == ["3", None]


def test_the_figure_joins_the_kinds_of_one_scan(capsys):
    from matplotlib.figure import Figure

    for depth in (8, 12):
        for name, cut in {"rcs": 0, "Elided": 1, "patched": 99}.items():
            google(f"{name}_depth{depth}", chip(depth=depth, cut=cut), folder="results")
        mirror(f"mirror_depth{depth + 2}", 12, depth=depth + 2)
    google("other", chip(columns=3, depth=20), folder="results")
    rates = "--error-model kind=pauli,two_qubit=0.01 --match results --match circuits"
    _, err = command(capsys, f"verify . --figure figure.PDF --report report.html --progress {rates}")
    assert Path("figure.PDF").read_bytes().startswith(b"%PDF") and "Reading" in err and "Writing the report" in err
    assert all(f"<!-- {text} -->".encode() in Page("report.html").figures()[0] for text in ("elided", "model, full"))
    result = xebnb.verify_all(".")
    ax = result.plot_cross_checks(ax=Figure().add_subplot())
    places = {each.get_label(): each.lines[0].get_xdata().astype(float).round().tolist() for each in ax.containers}
    assert places == {"full": [8, 12], "elided": [8, 12], "patch": [8, 12], "mirror": [10, 14]}
    with pytest.raises(xebnb.InputError, match="there are '8 qubits'"):
        result.plot_cross_checks(of="18 qubits")


def test_circuits_that_show_no_fidelity_still_get_their_report():
    flat = [xebnb.read_circuit(f"OPENQASM 2.0; qreg q[{n}]; h q; cz q[0], q[1];") for n in (2, 3)]
    result = xebnb.verify_all([(each, xebnb.Samples.random(each.n_qubits, 50)) for each in flat])
    result.report("report.html")
    assert [(row["estimator"], row["fidelity"]) for row in result.table("groups")] == [("none", None)] * 2
    assert "undefined" in Page("report.html").text


def test_a_group_has_its_histogram_though_one_circuit_shows_no_fidelity():
    probabilities = [[1 / 256] * 2, [3 / 256, 0.5 / 256]]
    bits = [(0,) * 8, (1,) * 8]
    rows = [{"samples": bits, "amplitudes": dict(zip(bits, each, strict=True))} for each in probabilities]
    result = xebnb.verify_all(rows)
    assert [row["estimator"] for row in (*result.circuits, *result.groups)] == ["none", *["max_likelihood"] * 2]
    result.report("report.html")
    theory = f"$F$ = {result.groups[0]['fidelity']['value']:.3g}"
    assert theory.encode() in Page("report.html").figures()[-1]


def test_a_calibration_file_is_an_error_model(capsys):
    google("a", chip())
    write(
        "rates.csv", "gate,qubits,error,kind\n" + "".join(f"readout,{qubit},0.0{qubit},pauli\n" for qubit in range(8))
    )
    write("rates.json", json.dumps({"kind": "pauli", "two_qubit": 0.01, "uncertainty": {"two_qubit": 0.001}}))
    for source in ("data", "data/circuit_a.qsim data/measurements_a.txt"):
        result, _ = command(capsys, f"verify {source} --error-model rates.csv")
        assert result.get("groups", [result])[0]["predicted"] == pytest.approx(np.prod(1 - np.arange(8) / 100))
    (group,) = command(capsys, "verify data --error-model rates.json")[0]["groups"]
    decay = 1 / (1 - 4**-8)
    band = (1 - 0.01 * decay) ** 30 * np.exp(np.array([-30, 30]) * 0.001 * decay / (1 - 0.01 * decay))
    assert [group["predicted_low"], group["predicted_high"]] == pytest.approx(band)


MANIFEST = "circuit,samples,day\n" + "".join(f"circuit_s{i}.qsim,measurements_s{i}.txt,{i // 2}\n" for i in range(3))


@pytest.mark.parametrize(
    "content",
    [
        MANIFEST.encode(),
        MANIFEST.replace("\n", "\r\n").encode("utf-8-sig"),
        MANIFEST.replace(",", "\t").encode("utf-16"),
        ("Runs in May;;\n\n# a comment\n" + MANIFEST.replace(",", ";") + ";;\n").encode(),
        MANIFEST.replace("circuit,samples,day", '"Circuit file", "Shots", "DAY"').replace(",m", ", .\\m").encode(),
        json.dumps(list(csv.DictReader(MANIFEST.splitlines()))).encode(),
        json.dumps({"runs": list(csv.DictReader(MANIFEST.splitlines()))}).encode(),
    ],
)
def test_a_manifest_is_read_however_it_was_saved(content, capsys):
    xs = [google(f"s{seed}", chip(seed=seed, columns=2), shots=30) for seed in range(3)]
    Path("data/runs").write_bytes(content)
    result, _ = command(capsys, "verify data/runs --group-by day")
    assert linear(result["groups"]) == means([np.concatenate(xs[:2]), xs[2]])
    assert len(command(capsys, "plan data/runs -k 5")[0]["circuits"]) == 3


def test_a_manifests_rows_stand_alone():
    x = google("a", chip())
    write("data/b.txt", "\n".join(bits[::-1] for bits in Path("data/measurements_a.txt").read_text().split()))
    rows = ["measurements_a.txt,", "b.txt,Little", "./b.txt,", "c.txt,", ",", "d.txt,middle", "e.txt,big,1"]
    write("data/runs.csv", "circuit,samples,bit order\n" + "".join(f"circuit_a.qsim,{row}\n" for row in rows))
    result = xebnb.verify_all("data/runs.csv")
    assert linear(result.circuits) == means([x, x]) and [row["name"] for row in result.circuits] == ["a", "a (2)"]
    causes = ["line 4: the shots", "line 6: 'samples' is missing", "line 8: the row has 4", "a (6): bit_order", "c.txt"]
    assert all(cause in str(problem) for cause, problem in zip(causes, result.problems, strict=True))


def test_mangled_manifests_end_in_a_listing_or_in_our_error():
    rng, outcomes = random.Random(0), set()
    pieces = [*'",;\t\n\\{}[]:#~\0/', "null", "1e999", "circuit", "\ud800", "\\ud800", "\\u0000", ""]
    for trial in range(600):
        text = list(json.dumps(list(csv.DictReader(MANIFEST.splitlines()))) if trial % 2 else MANIFEST)
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(text))
            text[place : place + rng.choice([0, 1, 1, 9])] = [rng.choice(pieces)]
        Path("runs").write_bytes("".join(text).encode(errors="surrogatepass"))
        try:
            outcomes.add(bool(list_pairs("runs").problems))
        except xebnb.InputError:
            outcomes.add(None)
    assert outcomes == {None, False, True}


@pytest.mark.parametrize("entry", ["a\0", "a\ud800", 7, ["a"]])
def test_what_no_file_can_be_called_costs_one_row(entry):
    write("runs.json", json.dumps([["a.qsim", "a.txt"], ["b.qsim", entry]]))
    listing = list_pairs("runs.json")
    assert len(listing.pairs) == 1 and "entry 2: 'samples' must be the path of a file" in str(listing.problems[0])


def test_a_cell_that_contains_itself_costs_one_row():
    cell = {}
    cell["again"] = cell
    listing = list_pairs([("a.qsim", "a.txt"), {"circuit": "b.qsim", "samples": "b.txt", "set-up": cell}])
    assert len(listing.pairs) == 1 and "entry 2: the content is nested too deeply" in str(listing.problems[0])


def test_lists_of_paths_and_of_objects(tmp_path):
    xs, circuits = three(), [chip(seed=seed) for seed in range(3)]
    files = sorted((tmp_path / "data").glob("measurements*"))
    by_path = xebnb.verify_all(sorted((tmp_path / "data").glob("circuit*")), files)
    assert linear(by_path.circuits) == means(xs) and by_path.groups[0]["name"] == "n8_m12_s*_e0_pEFGH"
    backwards = [[bits[::-1] for bits in path.read_text().split()] for path in files]
    for reused in (False, True):
        pairs = [*zip(circuits, backwards, strict=True), (circuits[0], [])]
        result = xebnb.verify_all(pairs, bit_order="little", store="kept")
        assert linear(result.circuits) == means(xs) and result.circuits[0]["reused"] == reused
        assert result.circuits[0]["bit_order"] == "little" and str(result.problems[0]).startswith("4: ")


def test_links_are_followed_but_not_round_a_loop():
    google("s0", chip(), folder="elsewhere")
    os.mkdir("data")
    os.symlink("../elsewhere", "data/linked")
    os.symlink("../data", "elsewhere/back")
    assert [pair.name for pair in list_pairs("data").pairs] == ["linked/s0"]


def test_plan_prices_the_set_that_verify_then_runs(capsys, searches):
    three()
    google("n8_m16_s0_e0_pEFGH", chip(depth=16))
    write("data/circuit_bad.qsim", "8\n0 wobble 1\n")
    write("data/measurements_bad.txt", "00000000\n")
    price, _ = command(capsys, "plan data -o plans --steps 1000", status=2)
    assert price["plans"] == len(searches) == len(os.listdir("plans")) == 2 and len(price["problems"]) == 1
    result, _ = command(capsys, "verify data --plan plans --match n8_*")
    assert len(searches) == 2 and price["cost"] == sum(row["plan"]["cost"] for row in result["circuits"])
    assert price["peak_bytes"] == max(row["plan"]["peak_bytes"] for row in result["circuits"])
    for path in Path("data").glob("measurements*"):
        path.unlink()
    assert command(capsys, "plan data -k 50 --match n8_* --plan plans --device a100")[0]["k"] == 200


@pytest.mark.parametrize("device", ["cpu", "V100"])
def test_a_set_is_priced_as_its_circuits_are_alone(capsys, device):
    google("s0", chip())
    options = f"--steps 0 --device {device} --memory 64MiB"
    command(capsys, f"plan data/circuit_s0.qsim -k 100 -o plan.json {options}")
    alone, _ = command(capsys, f"plan data/circuit_s0.qsim data/measurements_s0.txt --plan plan.json {options}")
    [in_set] = command(capsys, f"plan data --plan plan.json {options}")[0]["circuits"]
    names = "cost", "peak_bytes", "predicted_seconds", "device"
    assert [in_set[name] for name in names] == [alone[name] for name in names]


def test_once_its_minute_is_spent_a_price_shares_one_more(capsys, searches, monkeypatch):
    for depth in (6, 8, 10):
        google(f"m{depth}", chip(depth=depth), shots=5)
    monkeypatch.setattr(prices, "_MINUTE", 1e-9)
    _, err = command(capsys, "plan data")
    assert [settings.seconds for settings in searches] == [None, 5e-10, 5e-10] and err.count("more --seconds") == 1


def test_plan_tells_a_cirq_circuit_from_a_network_by_content(capsys):
    cirq = pytest.importorskip("cirq")
    a, b = cirq.LineQubit.range(2)
    write("cirq/bell.json", cirq.to_json(cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))))
    write("cirq/bell.txt", "00\n11\n")
    write("network", json.dumps({"inputs": [["a"], ["a"]], "output": [], "size_dict": {"a": 7}}))
    assert command(capsys, "plan cirq/bell.json -k 3")[0]["k"] == 3
    assert command(capsys, "plan network -k 1")[0]["cost"] == 7
    assert linear(command(capsys, "verify cirq")[0]["circuits"]) == pytest.approx([1])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(name for name, _ in attributes)}
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def figures(self):
        assert all(source.startswith("data:image/svg+xml;base64,") for source in self.sources)
        pictures = [base64.b64decode(source.partition(",")[2]) for source in self.sources]
        assert all(ElementTree.fromstring(each).tag.endswith("svg") for each in pictures)
        return pictures


NASTY = '=1+1<script>"onload="$\\x$'


def test_the_tables_and_the_report_of_a_set_keep_text_as_text(capsys):
    xs = [google(f"n{2 * columns}", chip(columns=columns)) for columns in (3, 4)]
    rows = [{"circuit": f"circuit_n{n}.qsim", "samples": f"measurements_n{n}.txt", NASTY: NASTY} for n in (6, 8)]
    rows = [row | {"name": f"{NASTY}{i}\x1b\ud800", "group": NASTY} for i, row in enumerate(rows)]
    write("data/runs.json", json.dumps([*rows, {"circuit": "<script>.qsim", "samples": "none"}]))
    files = "-o circuits.csv --groups groups.csv --report report.html --error-model sycamore"
    assert main(f"verify data/runs.json {files}".split()) == 2
    assert "\x1b" not in "".join(capsys.readouterr())
    for name in ("circuits.csv", "groups.csv"):
        with open(name, encoding="utf-8", newline="") as file:
            table = list(csv.DictReader(file))
        assert [float(row["linear"]) for row in table] == means(xs)
        assert not any(cell.startswith("=") for row in table for cell in (*row, *row.values()))
    page = Page("report.html")
    assert not page.tags & {"script", "onload"} and NASTY in page.text and "<script>.qsim: no such file" in page.text
    assert len(page.figures()) == 3 and b"<!-- model, full -->" in page.figures()[0]
    assert hashlib.sha256(Path("data/measurements_n8.txt").read_bytes()).hexdigest() in page.text


def test_the_figure_against_depth_has_the_predicted_curve():
    from matplotlib.figure import Figure

    model, circuits = xebnb.ErrorModel(kind="pauli", two_qubit=0.01), [chip(depth=depth) for depth in (16, 12)]
    for circuit, name in zip(circuits, ("m16_s0", "m12_s0"), strict=True):
        google(name, circuit)
    ax = xebnb.verify_all("data", error_model=model).plot("depth", ax=Figure().add_subplot())
    kept = 1 - 0.01 / (1 - 4**-8)
    assert ax.lines[-1].get_xydata() == pytest.approx(np.array([[12, kept**30], [16, kept**40]]))


def test_a_group_without_signal_gets_the_hint_about_bit_order(capsys):
    three()
    assert main(["verify", "data", "--bit-order", "little"]) == 0
    assert "--bit-order big" in " ".join(capsys.readouterr().out.split())


def test_the_report_of_one_circuit(capsys, method):
    google("<b>", chip(), shots=2000)
    files = "data/circuit_<b>.qsim data/measurements_<b>.txt"
    result, _ = command(
        capsys, f"verify {files} --bit-order little --seed 41 --report report.html -o row.json --method {method}"
    )
    page = Page("report.html")
    assert "b" not in page.tags and len(page.figures()) == 2 and result["warnings"][0] in page.text
    assert all(hashlib.sha256(Path(name).read_bytes()).hexdigest() in page.text for name in files.split())
    work = "multiply-adds" if method == "contraction" else "a state vector was faster"
    assert all(text in page.text for text in ("seed41", f"numpy{np.__version__}", work, "little"))
    assert json.loads(Path("row.json").read_text())["circuits"][0]["linear"] == result["linear"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("verify data --match *_XEB", "no circuits with shots that match '*_XEB'"),
        ("verify data/*.qsim", "give the folder, and the glob as --match"),
        ("verify data data/measurements_a.txt", "must be a folder too"),
        ("verify data/circuit_a.qsim", "give its shots too"),
        ("verify data/circuit_a.qsim data", "expected a folder of circuits"),
        ("verify data/circuit_a.qsim data/measurements_a.txt --group-by name", "is for a folder or a manifest"),
        ("verify data/circuit_a.qsim data/measurements_a.txt --report data/circuit_a.qsim", "overwrite an input"),
        ("verify data -o data/measurements_a.txt", "overwrite an input"),
        ("verify data -o a.csv --groups ./a.csv", "need different files"),
        ("verify data --report nowhere/a.html", "cannot write"),
        ("verify data --group-by day", "group_by must be one of name, folder"),
        ("verify data --store data/circuit_a.qsim", "cannot keep results here"),
        ("verify data --amplitudes data", "found no shots with amplitudes"),
        ("verify data --error-model two_qubit=0.01", "pauli or infidelity"),
        ("verify data --error-model rates.json", "rates.json: no such file"),
        ("verify data --figure a.docx", "must end in .pdf, .svg or .png"),
        ("verify data --along depth", "give that too"),
        ("verify data --ideal data", "found no ideal outcome"),
        ("verify data/circuit_a.qsim data/measurements_a.txt --figure a.pdf", "is for a folder or a manifest"),
        ("verify data --threads 0", "threads must be"),
        ("verify data --plan data", "has no plans"),
        ("plan data -o data/circuit_a.qsim", "need a folder"),
        ("plan data data -k 5", "either a file of shots or -k"),
    ],
)
def test_a_wrong_command_gets_one_line_and_changes_nothing(arguments, message, capsys):
    google("a", chip(columns=2), shots=5)
    before = snapshot()
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert out == "" and message in err and err.count("\n") == 1 and snapshot() == before


def test_a_set_is_verified_without_drawing_anything():
    three()
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "xebnb", "verify", "data"], capture_output=True)
    assert run.returncode == 0 and b"xebnb.experiments.batch" in run.stderr
    assert not any(name in run.stderr for name in (b"matplotlib", b"scipy.stats", b"jinja2"))


def test_mirror_benchmarks_as_a_set(data, searches):
    groups = xebnb.verify_all(data / "analysis/mirror").groups
    assert scores(groups) == [(72, 120, pytest.approx(72 / 120)), (73, 120, pytest.approx(73 / 120))] and not searches


def test_googles_measurements_as_a_set(data):
    os.mkdir("data")
    for name in ("circuit_n12_m14_s0_e0_pEFGH.qsim", "counts_n12_m14_s0_e0_pEFGH.txt"):
        shutil.copy(data / "sycamore" / name, "data")
    (group,) = xebnb.verify_all("data").groups
    assert (group["qubits"], group["depth"], group["kind"], group["shots"]) == (12, 14, "full", 500_000)
    assert [group[name]["value"] for name in ("linear", "unbiased_linear")] == pytest.approx(
        [0.380665, 0.374122], abs=2e-6
    )
