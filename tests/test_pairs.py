"""XEB on pairs, against planted gates and against Cirq's own analysis."""

import csv
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import cirq
import numpy as np
import pytest
from cirq.experiments import random_quantum_circuit_generation as generation
from cirq.experiments import xeb_fitting, xeb_sampling
from planted_pairs import ANGLES, NOMINAL, Planted, measured_bits
from qiskit import transpile
from qiskit.quantum_info import Statevector

import xebnb
from xebnb import Circuit, Gate, InputError
from xebnb.analysis.error_model import depth_of
from xebnb.circuits.gates import gate
from xebnb.circuits.parts import connected_parts
from xebnb.circuits.state_vector import state_vector
from xebnb.cli import main
from xebnb.design import parallel_pairs

EDGES = ((0, 1), (1, 2), (2, 3), (4, 3))  # the last gate names its higher qubit first


@cache
def experiment(name="sqrt_iswap", readout=(0, 0), circuits=20):
    rng = np.random.default_rng(1)
    chip = {edge: Planted.random(name, rng) for edge in EDGES}
    designed = parallel_pairs(EDGES, circuits=circuits, gate=name, one_qubit="u3")
    return chip, designed, [measured_bits(each, chip, 3000, rng, readout) for each in designed]


@cache
def fitted():
    return xebnb.verify_pairs(*experiment()[1:], fit_angles=True)


def one_pair(planted, name="sqrt_iswap", **options):
    rng = np.random.default_rng(2)
    circuits = parallel_pairs([(0, 1)], gate=name, **options)
    return circuits, [measured_bits(each, {(0, 1): planted}, 3000, rng) for each in circuits]


@pytest.mark.parametrize(("readout", "radians"), [((0, 0), 0.006), ((0.01, 0.05), 0.01)])
@pytest.mark.parametrize(("name", "untold"), [("sqrt_iswap", None), ("sycamore", "zeta"), ("cz", "chi")])
def test_planted_errors_and_angles_come_back(name, untold, readout, radians):
    chip, circuits, shots = experiment(name, readout)
    table = xebnb.verify_pairs(circuits, shots, fit_angles=True).table()
    assert [row["qubits"] for row in table] == list(EDGES)
    for row in table:
        planted = chip[row["qubits"]]
        assert row["problem"] is None and row["undetermined"] == untold
        assert [row["pauli_error"], row["purity_error"]] == pytest.approx([planted.error] * 2, rel=0.15)
        assert [row["decay"], row["infidelity"]] == pytest.approx(np.array([16 / 15, 0.8]) * row["pauli_error"])
        for angle, value in zip(ANGLES, planted.angles, strict=True):
            assert row[angle] == (None if angle == untold else pytest.approx(value, abs=radians))


@pytest.mark.parametrize("fit_angles", [False, True])
def test_intervals_cover_a_gate_that_is_just_as_meant(fit_angles):
    rng = np.random.default_rng(3)
    chip = {(q, q + 1): Planted(NOMINAL["cz"], 0.01) for q in range(0, 120, 2)}
    circuits = parallel_pairs(list(chip), [2, 10, 30], circuits=6, one_qubit="u3")
    table = xebnb.verify_pairs(circuits, [measured_bits(each, chip, 500, rng) for each in circuits], fit_angles).table()
    truth = {"pauli_error": 0.01, "purity_error": 0.01}
    if fit_angles:
        truth |= {"theta": 0, "zeta": 0, "gamma": 0, "phi": np.pi}
    sigmas = np.array(
        [abs(row[name] - value) / row[f"{name}_stderr"] for row in table for name, value in truth.items()]
    )
    assert np.mean(sigmas < 1.96) >= 0.9 and np.mean(sigmas > 0.5) > 0.4


def test_without_the_fit_coherent_errors_count_and_the_purity_leaves_them_out():
    chip, circuits, shots = experiment()
    for row in xebnb.verify_pairs(circuits, shots).table():
        error = chip[row["qubits"]].error
        assert "theta" not in row and row["pauli_error"] > error + 0.001
        assert abs(row["purity_error"] - error) < 4 * row["purity_error_stderr"]


def test_large_phases_are_found():
    planted = Planted((-0.8, 1.2, -0.9, 1.0, 0.1), 0.008)
    [row] = xebnb.verify_pairs(*one_pair(planted), fit_angles=True).table()
    found, wanted = (cirq.PhasedFSimGate(*angles) for angles in ([row[name] for name in ANGLES], planted.angles))
    assert np.allclose(cirq.unitary(found), cirq.unitary(wanted), atol=0.01)


def test_a_dead_pair_stops_no_other():
    chip, circuits, shots = experiment()
    rng = np.random.default_rng(0)
    broken = [np.column_stack([np.zeros(3000), bits[:, 1:4], rng.integers(2, size=3000)]).astype(int) for bits in shots]
    result = xebnb.verify_pairs(circuits, broken, fit_angles=True)
    first, second, third, last = result.table()
    assert "dead: the readings of 0 do" in first["problem"] and "dead: the readings of 4 do" in last["problem"]
    assert first["pauli_error"] is last["theta"] is None and second["problem"] is third["problem"] is None
    assert second["pauli_error"] == pytest.approx(chip[1, 2].error, rel=0.15)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) and "2 could not be fitted" in repr(result)
    result.plot()
    result.plot("decay", (1, 0))
    with pytest.raises(InputError, match="no rate for"):
        result.error_model().predict(xebnb.design.random_on_graph(EDGES, 4, gate="sqrt_iswap"))


@pytest.mark.parametrize("fit_angles", [False, True])
def test_shots_of_other_circuits_give_no_numbers(fit_angles):
    _, circuits, shots = experiment()
    result = xebnb.verify_pairs(circuits, shots[1:] + shots[:1], fit_angles)
    assert all(row["pauli_error"] is None for row in result.table()) and "check the bit order" in repr(result)


def test_what_cannot_be_fitted_is_said_for_that_pair():
    def only_row(circuits):
        shots = [xebnb.sample(each, 3000, fidelity=0.99 ** depth_of(each), seed=j) for j, each in enumerate(circuits)]
        return xebnb.verify_pairs(circuits, shots, fit_angles=True).table()[0]

    def designed(name, depths=(2, 30)):
        return parallel_pairs([(0, 1)], depths, circuits=8, gate=name)

    assert "at least two depths" in only_row(designed("cz", [5]))["problem"]
    for circuits, cause in ((designed("ecr"), "no PhasedFSimGate"), (designed("cz") + designed("iswap"), "the same")):
        row = only_row(circuits)
        assert cause in row["problem"] and row["theta"] is None and row["decay"] == pytest.approx(0.01, rel=0.2)


def test_a_circuit_that_is_not_of_pairs_costs_no_other():
    _, circuits, shots = experiment(circuits=2)
    wide = xebnb.design.random_on_graph(EDGES, 4)
    result = xebnb.verify_pairs([*circuits, wide], [*shots, shots[0]])
    assert len(result.table()) == 4 and "join 5 qubits" in str(result.problems[0])
    with pytest.raises(InputError, match="no circuit of pairs"):
        xebnb.verify_pairs([wide], shots[:1])


def test_a_pair_is_known_again_whatever_the_order_of_the_qubits():
    circuits, shots = one_pair(Planted((-0.75, 0.05, -0.03, 0.02, 0.04), 0.01))
    labelled = [replace(each, labels=("$7", "$3")) for each in circuits]
    [expected] = xebnb.verify_pairs(labelled, shots, fit_angles=True).table()
    for j in range(1, len(circuits), 2):
        gates = [
            replace(each, qubits=tuple(1 - q for q in each.qubits[:: -1 if j % 4 == 1 else 1]))
            for each in circuits[j].gates
        ]
        labelled[j] = Circuit(2, gates, labels=("q[3]", "q[7]"))
        shots[j] = shots[j][:, ::-1]
    [row] = xebnb.verify_pairs(labelled, shots, fit_angles=True).table()
    assert row.pop("qubits") == expected.pop("qubits") == ("$7", "$3") and row == pytest.approx(expected, abs=1e-5)


def test_errors_agree_with_cirqs_on_its_own_noisy_sampler():
    depths = [2, 8, 20]
    pair = cirq.GridQubit(3, 4), cirq.GridQubit(4, 4)
    library = generation.generate_library_of_2q_circuits(
        8, cirq.SQRT_ISWAP, max_cycle_depth=20, q0=pair[0], q1=pair[1], random_state=0
    )
    simulator = cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.004), seed=0)
    circuits = []
    results = []

    class Recording(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            circuits.append(program)
            results.extend(simulator.run_sweep(program, params, repetitions))
            return results[-1:]

    sampled = xeb_sampling.sample_2q_xeb_circuits(
        Recording(), library, depths, repetitions=3000, progress_bar=None, batch_size=100
    )
    theirs = xeb_fitting.fit_exponential_decays(xeb_fitting.benchmark_2q_xeb_fidelities(sampled, library, depths))
    [row] = xebnb.verify_pairs(circuits, results).table()
    assert row["qubits"] == ("q(3, 4)", "q(4, 4)")
    assert abs(row["decay"] - (1 - theirs["layer_fid"].iloc[0])) < 2 * row["decay_stderr"] < 0.002
    assert row["pauli_error"] == pytest.approx(1 - (1 - 0.004) ** 4, abs=3 * row["pauli_error_stderr"])


def test_the_error_model_counts_one_qubit_errors_once_and_finds_the_readout():
    chip, circuits, shots = experiment(readout=(0.01, 0.05))
    result = xebnb.verify_pairs(circuits, shots, fit_angles=True)
    plain = result.error_model()
    assert list(plain.readout.values()) == pytest.approx([0.03] * 5, abs=0.006)
    split = result.error_model(dict.fromkeys(range(5), 0.001), readout=0)
    for edge, planted in chip.items():
        assert plain.two_qubit[edge] == pytest.approx(planted.error, rel=0.15)
        assert split.two_qubit[edge] == pytest.approx(plain.two_qubit[edge] - 0.002, abs=5e-5)
    two_pulses = xebnb.verify_pairs(*one_pair(Planted(NOMINAL["cz"], 0.01), "cz"))
    assert two_pulses.error_model(0.001).two_qubit[0, 1] == pytest.approx(0.006, abs=5e-4)


def test_a_calibrated_circuit_has_the_true_gates(capsys):
    chip = experiment()[0]
    large = xebnb.design.random_on_graph([edge[::-1] for edge in EDGES[:2]] + list(EDGES[2:]), 20, gate="sqrt_iswap")
    true = {edge: Gate("true", edge, cirq.unitary(cirq.PhasedFSimGate(*each.angles))) for edge, each in chip.items()}
    real = state_vector(
        Circuit(5, [true.get(each.qubits) or true.get(each.qubits[::-1], each) for each in large.gates])
    )
    calibrated = fitted().calibrated(large.to_qiskit())
    assert (
        abs(np.vdot(real, state_vector(calibrated))) ** 2 > 0.998 > 0.95 > abs(np.vdot(real, state_vector(large))) ** 2
    )
    assert any(isinstance(op.gate, cirq.PhasedFSimGate) for op in calibrated.to_cirq().all_operations())

    other = gate("cz", 0, 1)
    assert fitted().calibrated(Circuit(5, (*large.gates, other))).gates[-1] == other
    assert "cz on 0 and 1" in capsys.readouterr().err
    with pytest.raises(InputError, match="none of the fitted gates"):
        fitted().calibrated(Circuit(5, (other,)))


def test_the_command_writes_what_python_gives(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("chip").mkdir()
    _, circuits, shots = experiment(circuits=2)
    for j, (circuit, bits) in enumerate(zip(circuits, shots, strict=True)):
        xebnb.write_circuit(circuit, f"chip/run{j}.qasm")
        np.save(f"chip/run{j}.npy", bits)
    command = ["pairs", "chip", "--bit-order", "big", "--fit-angles"]
    assert main([*command, "--json", "-o", "pairs.csv", "--report", "pairs.html"]) == 0
    expected = [row["theta"] for row in xebnb.verify_pairs(circuits, shots, fit_angles=True).table()]
    assert [row["theta"] for row in json.loads(capsys.readouterr().out)["pairs"]] == pytest.approx(expected, abs=1e-5)
    with open("pairs.csv") as file:
        assert [float(row["theta"]) for row in csv.DictReader(file)] == pytest.approx(expected, abs=1e-5)
    assert Path("pairs.html").read_text().count("<img") == 6
    assert main([*command, "-o", "chip/run0.qasm"]) == 2 and "OPENQASM" in Path("chip/run0.qasm").read_text()


def test_labels_stay_text(tmp_path):
    circuits, shots = one_pair(Planted(NOMINAL["cz"], 0.01), "cz", circuits=2)
    result = xebnb.verify_pairs([replace(each, labels=("=<b>", r"$\frac$")) for each in circuits], shots)
    result.report(tmp_path / "page.html")
    result.save(tmp_path / "table.csv")
    assert "<b>" not in (tmp_path / "page.html").read_text() + result._repr_html_()
    assert (tmp_path / "table.csv").read_text().splitlines()[1].startswith("'=")


def test_the_design_covers_a_grid_and_keeps_its_qubits():
    qubits = cirq.GridQubit.rect(3, 3, top=2, left=4)
    edges = [(a, b) for a in qubits for b in qubits if a < b and a.is_adjacent(b)]
    circuits = parallel_pairs(edges, [4], circuits=1)
    pairs = [part for each in circuits for part in connected_parts(each) if len(part) == 2]
    assert len(circuits) == 4 and sorted((qubits[a], qubits[b]) for a, b in pairs) == sorted(edges)
    assert circuits[0].to_cirq().all_qubits() == set(qubits)
    compiled = transpile(circuits[0].to_qiskit(), basis_gates=["cz", "sx", "rz"], optimization_level=3)
    assert compiled.count_ops()["cz"] == sum(len(each.qubits) == 2 for each in circuits[0].gates)


@pytest.mark.parametrize(
    "circuit",
    [
        xebnb.random_circuit(2, 2, 6),
        xebnb.design.random_pairs(4, 3),
        xebnb.design.mirrored(xebnb.design.heavy_hex(4, 3, gate="ecr")),
        Circuit(3, (gate("h", 2), Gate("cz", (2, 0, 1), cirq.testing.random_unitary(8, random_state=0)))),
    ],
)
def test_any_circuit_converts_to_qiskit_and_cirq(circuit):
    ours = state_vector(circuit)
    by_qiskit = Statevector(circuit.to_qiskit().remove_final_measurements(inplace=False)).reverse_qargs().data
    by_cirq = circuit.to_cirq().final_state_vector(ignore_terminal_measurements=True, dtype=np.complex128)
    assert [abs(np.vdot(ours, by_qiskit)), abs(np.vdot(ours, by_cirq))] == pytest.approx([1, 1], abs=1e-9)


def test_registers_and_unmeasured_qubits_survive_a_conversion():
    gates = gate("x", 0), gate("cnot", 0, 2), gate("cnot", 2, 1)
    circuit = Circuit(2, gates, ("q[5]", "q[1]"), (("a", 2), ("b", 1)), (1,), unmeasured=("q[3]",))
    back = xebnb.read_circuit(circuit.to_qiskit())
    assert (back.labels, back.registers, back.unused_bits, back.unmeasured) == (
        circuit.labels,
        circuit.registers,
        (1,),
        ("q[3]",),
    )
    assert cirq.measurement_key_names(circuit.to_cirq()) == {"a", "b"}
