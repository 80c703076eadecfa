"""The planner, beside the paper's table and beside cotengra."""

from collections.abc import Iterator

import numpy as np
from harness import DATA, Row, circuit_path, timed
from peers import cotengra_cost
from speed import cz_grid

import xebnb
from xebnb.circuits.gates import Circuit, gate
from xebnb.networks.fusion import circuit_network
from xebnb.planning.plan_files import read_diagram

# Cycles, k and multiply-adds from Kalachev, Panteleev and Yung (arXiv:2108.05665). The last two costs are inferred from
# their times for Summit, at an efficiency of 50%.
PAPER = [
    (12, 500_000, 2.8e17),
    (14, 500_000, 1.9e18),
    (16, 2_000_000, 1.4e19),
    (18, 2_500_000, 1.3e20),
    (20, 3_000_000, 1.6e22),
]


def paper_table(seconds: float, seeds: int) -> Iterator[Row]:
    """Searches with the objective "cost" on the 53-qubit circuits in 16 GiB."""
    for seed in range(seeds):
        for cycles, k, theirs in PAPER:
            path = circuit_path(53, cycles)
            plan = xebnb.plan(path, k, memory="16GiB", seconds=seconds, objective="cost", seed=seed)
            row = {"cycles": cycles, "k": k, "seed": seed, "seconds": seconds}
            row |= {"cost": plan.cost, "paper_formula": plan.paper_cost, "read_writes": plan.read_writes}
            yield row | {"gain": plan.gain, "peak_mib": plan.peak_bytes / 2**20, "published": theirs}


def networks() -> Iterator[Row]:
    """One contraction of each of cotengra's benchmark networks, with no limit on memory and 20 s for each side."""
    for path in sorted((DATA / "networks").glob("*.json")):
        seconds, plan = timed(xebnb.plan, read_diagram(path), 1, memory=2.0**80, seconds=20, objective="cost")
        theirs = cotengra_cost(path, seconds=20)
        row = {"network": path.stem, "cost": float(plan.to_cotengra().contraction_cost()), "seconds": seconds}
        yield row | {"cotengra_cost": theirs.multiply_adds, "cotengra_seconds": theirs.seconds}


def gain_against_k() -> Iterator[Row]:
    """The cost of more and more amplitudes of one 53-qubit circuit, from a search of 5 s each."""
    for k in (1, 10, 100, 1000, 10**4, 10**5, 10**6, 10**7):
        yield {"k": k, "cost": xebnb.plan(circuit_path(53, 12), k, memory="16GiB", seconds=5, objective="cost").cost}


def cost_against_memory() -> Iterator[Row]:
    """The cost of one job in more and more memory. Each search of 5 s goes on from the plan before it."""
    plan = None
    for mib in (256, 1024, 4096, 16384, 65536, 262144):
        plan = xebnb.plan(circuit_path(53, 14), 500_000, memory=mib << 20, seconds=5, objective="cost", plan=plan)
        yield {"budget_mib": mib, "cost": plan.cost, "slices": plan.slices}


DIAGONAL = {
    "formats/ions_n40_d8": 20,
    "diagonal/ions_n32_d12": 20,
    "diagonal/ions_n40_d10": 20,
    "formats/ions_n56_d8": 20,
    "diagonal/grid_n42_d20": 10_000,
    "diagonal/heavy_hex_n57_d30": 10_000,
}


def diagonal_gates() -> Iterator[Row]:
    """Circuits with RZZ or CZ gates in 8 GiB: a search of 3 s with the gates whole, and one of 20 s over all forms."""
    for name, k in DIAGONAL.items():
        circuit = xebnb.read_circuit(DATA / f"{name}.qasm")
        options = {"memory": "8GiB", "objective": "cost"}
        whole = xebnb.plan(circuit_network(circuit).network.diagram, k, seconds=3, **options)
        best = xebnb.plan(circuit, k, seconds=20, **options)
        yield {"circuit": name.partition("/")[2], "k": k, "whole": whole.cost, "cost": best.cost, "fusion": best.fusion}


def seeds_of_long_jobs() -> Iterator[Row]:
    """Four seeds with no options, on ion circuits and CZ grids whose jobs take more than a minute."""
    jobs = {
        "ions_n40_d8": (xebnb.read_circuit(DATA / "formats/ions_n40_d8.qasm"), 400),
        "cz_grid_n36": (cz_grid(4, 9), 100_000),
        "ions_n40_d10": (xebnb.read_circuit(DATA / "diagonal/ions_n40_d10.qasm"), 20),
    }
    for name, (circuit, k) in jobs.items():
        for seed in range(4):
            seconds, plan = timed(xebnb.plan, circuit, k, seed=seed)
            row = {"circuit": name, "k": k, "seed": seed, "seconds": seconds, "cost": plan.cost}
            yield row | {"predicted_seconds": plan.predicted_seconds, "spread": plan.spread}


def with_full_swaps(circuit: Circuit) -> Circuit:
    """A circuit of Google's with θ = π/2 in every fSim gate, and φ as it was."""
    gates = []
    for each in circuit.gates:
        if len(each.qubits) == 2:
            each = gate("fs", *each.qubits, parameters=[np.pi / 2, -np.angle(each.matrix[3, 3])])
        gates.append(each)
    return Circuit(circuit.n_qubits, tuple(gates))


def full_swaps() -> Iterator[Row]:
    """Both objectives for 60 s in 16 GiB, on the three deepest 53-qubit circuits with full swaps."""
    for cycles, k, _ in PAPER[2:]:
        circuit = with_full_swaps(xebnb.read_circuit(circuit_path(53, cycles)))
        for objective in ("time", "cost"):
            plan = xebnb.plan(circuit, k, memory="16GiB", seconds=60, objective=objective)
            row = {"cycles": cycles, "k": k, "objective": objective, "cost": plan.cost}
            yield row | {"predicted_seconds": plan.predicted_seconds, "spread": plan.spread}
