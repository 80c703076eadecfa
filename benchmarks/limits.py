"""Memory, many shots, many circuits, precision and the time to start."""

import contextlib
import itertools
import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import DATA, Row, circuit_path, process, rms_error, timed

import xebnb
from xebnb.analysis import SYCAMORE
from xebnb.circuits.gates import gate
from xebnb.contraction.tables import make_tables, sort_keys
from xebnb.formats.qsim import write_qsim
from xebnb.formats.shots.text import write_shots
from xebnb.networks.fusion import circuit_network


def _memory_of_contractions() -> Iterator[Row]:
    """`xebnb verify` of Google's circuits. The plan for the largest budget is one that fills it."""
    jobs = [(28, 500_000, 256, "time"), (30, 10_000, 1024, "time")]
    jobs += [(28, 5_000_000, 128, "time"), (28, 5_000_000, 1024, "time")]
    for qubits, k, mib, objective in [*jobs, (36, 10_000, 8192, "cost")]:
        with tempfile.TemporaryDirectory() as folder:
            write_shots(xebnb.Samples.random(qubits, k), shots := Path(folder) / "shots.txt")
            options: list[object] = ["--memory", f"{mib}MiB", "--json"]
            if objective == "cost":
                path = circuit_path(qubits)
                plans = [xebnb.plan(path, k, memory=mib << 20, objective="cost", seconds=3, seed=s) for s in range(3)]
                max(plans, key=lambda plan: plan.peak_bytes).save(Path(folder) / "plan.json")
                options += ["--plan", Path(folder) / "plan.json"]
            run = process("-m", "xebnb", "verify", circuit_path(qubits), shots, *options)
        row = {"command": "verify", "qubits": qubits, "k": json.loads(run.output)["shots"], "budget_mib": mib}
        yield row | {"peak_mib": run.peak_mib}


def _twice(rows: int, columns: int, cycles: int) -> xebnb.Circuit:
    """Two patches side by side."""
    half, n = xebnb.random_circuit(rows, columns, cycles), rows * columns
    moved = (replace(each, qubits=tuple(qubit + n for qubit in each.qubits)) for each in half.gates)
    return xebnb.Circuit(2 * n, (*half.gates, *moved))


def _write_cheap_circuits(folder: Path) -> None:
    """Circuits that are quick to contract, each named by its qubits: for each way to sample, and two in patches."""
    leaning = [gate("ry", qubit, parameters=[0.9]) for qubit in range(23)] + [gate("cz", q, q + 1) for q in range(22)]
    circuits = [xebnb.random_circuit(*shape) for shape in ((4, 5, 10), (4, 6, 8), (2, 15, 8))]
    for each in (*circuits, xebnb.Circuit(23, tuple(leaning)), _twice(2, 11, 8), _twice(1, 11, 30)):
        write_qsim(each, folder / f"{each.n_qubits}.qsim")


_COMMANDS = [  # with their qubits and budgets in MiB
    ("sample, exact", 20, [128], "sample 20.qsim -k {k} -o out.txt"),
    ("sample, exact", 24, [128, 1024], "sample 24.qsim -k {k} -o out.txt"),
    ("sample, by rejection", 24, [128], "sample 24.qsim -k {k} -o out.txt --method contraction"),
    ("sample, gate by gate", 23, [128], "sample 23.qsim -k {k} -o out.txt --method contraction"),
    ("sample, two patches at fidelity 0.5", 22, [128], "sample 22.qsim -k {k} --fidelity 0.5 -o out.txt"),
    ("verify with a report", 30, [128], "verify 30.qsim 30.txt --report out.html"),
    ("verify with a report, two patches", 44, [128, 1024], "verify 44.qsim 44.txt --report out.html"),
    ("verify by a state vector", 24, [320], "verify 24.qsim 24.txt --method state_vector"),
    ("amplitudes", 30, [128], "amplitudes 30.qsim 30.txt -o amplitudes.txt"),
    ("verify, amplitudes given", 30, [128], "verify 30.txt --amplitudes amplitudes.txt"),
    ("verify with a report, a folder of two circuits", 44, [128], "verify set --store store --report out.html"),
    ("plan", 30, [128], "plan 30.qsim 30.txt"),
]


def _memory_of_shots(k: int) -> Iterator[Row]:
    """Every command, where the shots take more than the tensors."""
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        _write_cheap_circuits(Path())
        Path("set").mkdir()
        write_shots(xebnb.Samples.random(24, k), "24.txt")
        for qubits in (30, 44):
            write_shots(xebnb.Samples.random(qubits, k), f"{qubits}.txt")
            for suffix in ("qsim", "txt"):
                Path("set", f"n{qubits}.{suffix}").hardlink_to(f"{qubits}.{suffix}")
        for command, qubits, budgets, arguments in _COMMANDS:
            for mib in budgets:
                run = process("-m", "xebnb", *arguments.format(k=k).split(), "--memory", f"{mib}MiB")
                yield {"command": command, "qubits": qubits, "k": k, "budget_mib": mib, "peak_mib": run.peak_mib}


def memory() -> Iterator[Row]:
    """The peak resident memory of whole processes."""
    yield from _memory_of_shots(5_000_000)
    yield from _memory_of_contractions()


def many_shots() -> Iterator[Row]:
    """Reading 53-bit shots from a file, sorting them, and making all the row tables of a plan."""
    circuit = xebnb.read_circuit(circuit_path(53, 10))
    for k in (500_000, 5_000_000):
        plan = xebnb.plan(circuit, k, memory="16GiB", seconds=3)
        with tempfile.TemporaryDirectory() as folder:
            write_shots(xebnb.Samples.random(53, k), path := Path(folder) / "shots.txt")
            reading, samples = timed(xebnb.read_samples, path)
        keys = circuit_network(circuit, fusion=plan.fusion).keys(samples)
        sorting, (words, _) = timed(sort_keys, keys, plan.tree)
        indexing, _ = timed(make_tables, words, plan.tree, keys.bits)
        yield {"k": k, "reading_seconds": reading, "sorting_seconds": sorting, "indexing_seconds": indexing}


def _write_ions(folder: Path, qubits: int, depth: int, instance: int) -> None:
    """One circuit in Quantinuum's three trees. Its amplitudes are drawn from the Porter–Thomas law."""
    rng, name = (
        np.random.default_rng([qubits, depth, instance]),
        f"N{qubits}_d{depth}/N{qubits}_d{depth}_r{instance}_XEB",
    )
    lines = ["OPENQASM 2.0;", 'include "hqslib1.inc";', f"qreg q[{qubits}];", f"creg c[{qubits}];"]
    for layer in range(depth + 1):
        lines += [f"U1q({rng.uniform(0, 1)}*pi,{rng.uniform(0, 2)}*pi) q[{q}];" for q in range(qubits)]
        lines += [f"RZZ(0.5*pi) q[{a}],q[{b}];" for a, b in rng.permutation(qubits).reshape(-1, 2) if layer < depth]
    lines += [f"measure q[{q}] -> c[{q}];" for q in range(qubits)]
    keys = [str(tuple(bits)) for bits in rng.integers(2, size=(100 if qubits == 56 else 20, qubits)).tolist()]
    x = rng.gamma(1 + (rng.random(len(keys)) < 0.998 ** (qubits * depth / 2)))
    amplitudes = np.sqrt(x / 2.0**qubits) * np.exp(2j * np.pi * rng.random(len(keys)))
    for path, text in {
        f"circuits/{name}.qasm": "\n".join(lines),
        f"results/{name}_counts.json": json.dumps(dict.fromkeys(keys, 1)),
        f"amplitudes/{name}_amplitudes.json": json.dumps(dict(zip(keys, map(str, amplitudes), strict=True))),
    }.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)


def many_circuits() -> Iterator[Row]:
    """`xebnb verify` of 550 circuits of 40 to 56 qubits with their amplitudes given, up to the report."""
    sizes = [(40, 8), (40, 12), (40, 16), (40, 20), (48, 12), *((56, depth) for depth in (8, 10, 12, 16, 20, 24))]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size, instance in itertools.product(sizes, range(1, 51)):
            _write_ions(folder, *size, instance)
        files = {"--output": "circuits.csv", "--figure": "figure.pdf", "--report": "report.html", "--store": "store"}
        options = [f"{flag}={folder / file}" for flag, file in (files | {"--amplitudes": "amplitudes"}).items()]
        model = ["--error-model", "kind=pauli,two_qubit=0.002"]
        for given, inputs in (("shots", []), ("circuits, shots and an error model", [*model, folder / "circuits"])):
            run = process("-m", "xebnb", "verify", "--json", *options, *inputs, folder / "results")
            rows = json.loads(run.output)["circuits"]
            row = {"given": given, "circuits": len(rows), "shots": sum(each["shots"] for each in rows)}
            yield row | {"seconds": run.seconds, "peak_mib": run.peak_mib}


def precision() -> Iterator[Row]:
    """Google's 10,000 measured shots of 30 qubits, in both precisions, against each other and against Google."""
    samples = xebnb.read_samples(DATA / "sycamore/amplitudes_n30_m14_s0_e0_pEFGH.txt")
    runs = {name: timed(xebnb.verify, circuit_path(30), samples, precision=name) for name in ("single", "double")}
    for name, (seconds, result) in runs.items():
        row = {"precision": name, "seconds": seconds, "predicted_seconds": result.plan.predicted_seconds}
        row["rms_error_to_google"] = rms_error(result.amplitudes, samples.amplitudes, 30)
        yield row | {"rms_error_to_double": rms_error(result.amplitudes, runs["double"][1].amplitudes, 30)}


def fidelities() -> Iterator[Row]:
    """The shots that Google measured, beside the error model with Sycamore's mean rates."""
    for qubits, kind in ((12, "counts"), (30, "amplitudes")):
        circuit = xebnb.read_circuit(circuit_path(qubits))
        result = xebnb.verify(circuit, DATA / f"sycamore/{kind}_n{qubits}_m14_s0_e0_pEFGH.txt")
        row = {"qubits": qubits, "shots": result.shots, "linear": result.linear.value, "stderr": result.linear.stderr}
        yield row | {"predicted": SYCAMORE.predict(circuit)}


def start_up() -> Iterator[Row]:
    """Whole processes that have next to nothing to compute: the median of five."""
    counts = DATA / "sycamore/counts_n12_m14_s0_e0_pEFGH.txt"
    for name, arguments in (("--help", ["--help"]), ("verify, 12 qubits", ["verify", circuit_path(12), counts])):
        yield {"command": name, "seconds": sorted(process("-m", "xebnb", *arguments).seconds for _ in range(5))[2]}
