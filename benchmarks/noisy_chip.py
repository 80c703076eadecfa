"""Write the experiment of the guide to cross-checks: circuits, and their shots from Qiskit Aer with Pauli noise.

It needs the peers (`pip install '.[peers]'`), and takes about five minutes.
"""

import gzip
import json
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import xebnb
from xebnb import design

FOLDER = Path(__file__).resolve().parent.parent / "nbs/guides/noisy_chip"
DEPTH, SHOTS = 16, 3000
ONE_QUBIT, TWO_QUBIT, READOUT = 0.0004, 0.006, 0.005  # Pauli errors, and the chance of a wrong bit


def chip() -> AerSimulator:
    """Aer's depolarising channel counts the identity among its errors, which a Pauli error does not."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(ONE_QUBIT * 4 / 3, 1), ["u3", "x"])
    noise.add_all_qubit_quantum_error(depolarizing_error(TWO_QUBIT * 16 / 15, 2), ["cz"])
    noise.add_all_qubit_readout_error(ReadoutError([[1 - READOUT, READOUT], [READOUT, 1 - READOUT]]))
    sharing = {"shot_branching_enable": True, "shot_branching_sampling_enable": True, "max_parallel_threads": 1}
    return AerSimulator(method="statevector", precision="single", noise_model=noise, **sharing)


def circuits(qubits: int) -> dict[str, xebnb.Circuit]:
    """The four kinds, on the first so many qubits of a grid that is four wide."""
    edges = [(j, j + 4) for j in range(qubits - 4)] + [(j, j + 1) for j in range(qubits - 1) if j % 4 != 3]
    full = design.random_on_graph(edges, DEPTH, gate="cz", one_qubit="u3", seed=qubits)
    mirror = design.mirrored(design.shortened(full, DEPTH // 2))
    return {"full": full, "elided": design.elided(full), "patch": design.patched(full), "mirror": mirror}


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for qubits in (12, 14, 16):
        for seed, (kind, circuit) in enumerate(circuits(qubits).items(), 10 * qubits):
            name = f"n{qubits}_d{DEPTH}_{kind}"
            xebnb.write_circuit(circuit, FOLDER / f"{name}.qasm", "qasm2", barriers=kind == "mirror")
            theirs = QuantumCircuit.from_qasm_file(FOLDER / f"{name}.qasm")
            counts = chip().run(theirs, shots=SHOTS, seed_simulator=seed).result().get_counts()
            (FOLDER / f"{name}_counts.json.gz").write_bytes(gzip.compress(json.dumps(counts).encode(), mtime=0))
            print(name, flush=True)


if __name__ == "__main__":
    main()
