"""Whatever else users call, in Python and on the command line, beside the fastest peer or else a floor.

A floor is work that any program in Python must do for the same result. All inputs are drawn afresh from the seed.
"""

import contextlib
import io
import json
import statistics
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import cotengra
import families
import numpy as np
import opt_einsum
import qiskit.qasm2
import qsimcirq
from harness import HERE, Row, process, timed
from matplotlib.figure import Figure
from speed import cz_grid

import xebnb
from xebnb import design
from xebnb.formats.qsim import write_qsim
from xebnb.formats.shots.text import write_shots


class Race(NamedTuple):
    feature: str
    size: str
    ours: Callable[[], Any]
    beside: str
    theirs: list[Callable[[], Any]]  # of which the fastest counts


def _circuit_readers(rng: families.Random) -> Iterator[Race]:
    for qubits, depth in ((8, 8), (56, 40)):
        theirs = families.ions(qubits, depth, rng)
        size = f"{len(list(theirs.all_operations())):,} gates"
        xebnb.write_circuit(theirs, "circuit.qasm", "qasm2")
        xebnb.write_circuit(theirs, "circuit.qsim")
        cirq.to_json(theirs, "circuit.json")
        load = partial(qiskit.QuantumCircuit.from_qasm_file, "circuit.qasm")
        live = load()

        def translate(theirs: cirq.Circuit = theirs) -> Any:
            return qsimcirq.QSimCircuit(theirs).translate_cirq_to_qsim()

        def matrices(live: Any) -> list[Any]:
            return [each.operation.to_matrix() for each in live.data if each.name != "measure"]

        for feature, source, beside, other in [
            ("Cirq's circuit", theirs, "qsim's conversion", translate),
            ("Qiskit's circuit", live, "floor: its own matrices", partial(matrices, live)),
            ("OpenQASM 2", "circuit.qasm", "Qiskit, with its matrices", lambda load=load: matrices(load())),
            ("Cirq's JSON", "circuit.json", "Cirq", partial(cirq.read_json, "circuit.json")),
            ("a qsim file", "circuit.qsim", "floor: the words of its lines", partial(_words, "circuit.qsim")),
        ]:
            yield Race(f"read {feature}", size, partial(xebnb.read_circuit, source), beside, [other])


def _words(path: str) -> list[list[str]]:
    return [line.split() for line in Path(path).read_text().splitlines()]


def _shot_readers(rng: families.Random) -> Iterator[Race]:
    for count in (100, 500_000):
        shots = xebnb.Samples.random(53, count, int(rng.integers(2**32)))
        write_shots(shots, "shots.txt")
        Path("counts.json").write_text(json.dumps(Counter(shots.strings())))
        read = partial(xebnb.read_samples, bit_order="big")
        size = f"{count:,} shots"
        yield Race(
            "read shots as text", size, partial(read, "shots.txt"), "NumPy", [partial(np.loadtxt, "shots.txt", "S53")]
        )
        parse = [lambda: json.loads(Path("counts.json").read_text())]
        yield Race("read counts as JSON", size, partial(read, "counts.json"), "floor: parsing it", parse)


def _designs(rng: families.Random) -> Iterator[Race]:
    for side in (3, 10):
        sites = cirq.GridQubit.square(side)
        edges = [(j, k) for j, a in enumerate(sites) for k, b in enumerate(sites[:j]) if a.is_adjacent(b)]
        seed = int(rng.integers(2**31))
        ours = partial(design.random_on_graph, edges, 20, gate="cz", seed=seed)
        theirs = partial(
            cirq.experiments.random_rotations_between_grid_interaction_layers_circuit, sites, 20, seed=seed
        )
        size = f"{side**2} qubits"
        yield Race("design a random circuit", size, ours, "Cirq", [theirs])
        yield Race(
            "design its mirror", size, partial(design.mirrored, ours()), "Cirq", [partial(cirq.inverse, theirs())]
        )


def _networks(rng: families.Random) -> Iterator[Race]:
    for length, count in ((4, 10), (30, 10_000)):
        equation = (
            ",".join(opt_einsum.get_symbol(j) + opt_einsum.get_symbol((j + 1) % length) for j in range(length)) + "->"
        )
        choices = rng.random((length, 2, 8, 8)) / 4
        keys = rng.integers(2, size=(count, length))

        def loop(equation: str = equation, choices: Any = choices, keys: Any = keys) -> list[Any]:
            expression = opt_einsum.contract_expression(equation, *[(8, 8)] * len(choices))
            return [expression(*choices[range(len(key)), key]) for key in keys]

        ours = partial(xebnb.contract, equation, *choices, keys=keys)
        yield Race("contract", f"{count:,} traces of {length} matrices", ours, "opt_einsum", [loop])


def _plans(rng: families.Random) -> Iterator[Race]:
    for qubits in (12, 36):
        circuit = xebnb.read_circuit(families.sycamore(qubits, 12, rng))
        diagram = xebnb.plan(circuit, 1, steps=0).diagram
        sizes = {opt_einsum.get_symbol(leg): size for leg, size in enumerate(diagram.sizes)}
        network = [tuple(map(opt_einsum.get_symbol, legs)) for legs in diagram.inputs], (), sizes
        theirs = partial(cotengra.AutoHQOptimizer(cache=False).search, *network)
        ours = partial(xebnb.plan, circuit, 1, progress=False)
        yield Race("plan one amplitude", f"{qubits} qubits", ours, "cotengra's preset", [theirs])


def _draw(figures: int) -> None:
    for _ in range(figures):
        figure = Figure()
        figure.subplots().plot(range(40))
        figure.savefig(io.BytesIO(), format="svg")


def _reports(rng: families.Random) -> Iterator[Race]:
    for depths in ([10], range(4, 24, 2)):
        circuits = [families.cz_grid(9, depth, rng) for depth in depths for _ in range(20)]
        experiment = xebnb.verify_all(circuits, [xebnb.sample(each, 500, fidelity=0.5) for each in circuits])
        ours = partial(experiment.report, "report.html", progress=False)
        ours()
        floor = partial(_draw, Path("report.html").read_text(encoding="utf-8").count("<img"))
        yield Race("report", f"{len(circuits)} circuits", ours, "floor: as many plain figures", [floor])


def _command(line: str) -> Callable[[], Any]:
    return partial(process, "-m", "xebnb", *line.split())


def _commands(rng: families.Random) -> Iterator[Race]:
    files = "circuit.qsim shots.txt"
    qsim = [partial(process, HERE / "peers.py", "qsim", *files.split(), "--max-fused-gate-size", n) for n in (3, 4)]
    imports = [partial(process, "-c", "import numba")]
    for rows, columns, is_cz in ((3, 4, False), (4, 6, True), (4, 7, False)):
        seed = int(rng.integers(2**31))
        fsim_grid = xebnb.random_circuit(rows, columns, 14, pattern="EFGH", seed=seed)
        write_qsim(cz_grid(rows, columns, seed) if is_cz else fsim_grid, "circuit.qsim")
        write_shots(xebnb.Samples.random(rows * columns, 100_000, int(rng.integers(2**32))), "shots.txt")
        size = f"{rows * columns} qubits, {'CZ' if is_cz else 'fSim'}, 100,000 shots"
        for line in (f"verify {files}", f"amplitudes {files} -o out.txt", "sample circuit.qsim -k 100000 -o out.txt"):
            yield Race(f"`xebnb {line.split()[0]}`", size, _command(line), "qsim's amplitudes, without Cirq", qsim)
        yield Race("`xebnb plan`", size, _command(f"plan {files}"), "floor: importing Numba", imports)
    Path("ions").mkdir()
    for number in range(50):
        circuit = families.ions(16, 12, rng)
        xebnb.write_circuit(circuit, f"ions/r{number}.qasm", "qasm2")
        write_shots(xebnb.sample(circuit, 20), f"ions/r{number}.txt")
    ours = _command("verify ions --no-store")
    yield Race("`xebnb verify`", "a folder of 50 circuits of 16 ions", ours, "floor: importing Numba", imports)


def features(seed: int = 0) -> Iterator[Row]:
    """The median of three turns for each race, after one to warm up."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for races in (_circuit_readers, _shot_readers, _designs, _networks, _plans, _reports, _commands):
            for race in races(rng):
                turns = [[timed(each)[0] for each in (race.ours, *race.theirs)] for _ in range(4)]
                ours, *theirs = map(statistics.median, zip(*turns[1:], strict=True))
                row = {"feature": race.feature, "size": race.size, "beside": race.beside}
                yield row | {"seconds": ours, "their_seconds": min(theirs)}
