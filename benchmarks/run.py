"""Run the benchmarks, or those that are named, and write benchmarks/results/NAME.json for the performance page.

They need the peers (`pip install '.[peers]'`), the data folder that XEBNB_DATA names, 10 GiB of memory and a machine
that is doing nothing else. All of them take about two hours on two cores, most of it for the searches.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import cluster
import coverage_runs
import everyday
import features
import kills
import launches
import limits
import long_circuits
import pairs
import partial_runs
import search
import speed
import wider
from harness import DATA, Row, save, warm_up


def benchmarks(search_seconds: float, seeds: int) -> dict[str, Callable[[], Iterator[Row]]]:
    """Each benchmark by its name, the quick ones first."""
    plain = [limits.start_up, limits.many_shots, coverage_runs.gate_noise, speed.threads, speed.few_amplitudes]
    plain += [limits.many_circuits, limits.fidelities, limits.precision, features.features, everyday.everyday]
    plain += [limits.memory, speed.thirty_qubits, search.networks, speed.efficiency, wider.batches, wider.any_network]
    plain += [wider.sampling, cluster.two_workers, coverage_runs.coverage, search.diagonal_gates]
    plain += [search.gain_against_k, search.cost_against_memory, launches.gpu_launches, long_circuits.long_jobs]
    plain += [pairs.pair_accuracy, pairs.pair_speed, partial_runs.partial_coverage, partial_runs.within_a_sixteenth]
    plain += [
        long_circuits.deadlines,
        speed.many_amplitudes,
        search.full_swaps,
        search.seeds_of_long_jobs,
        kills.snapshots,
    ]
    return {each.__name__: each for each in plain} | {"paper_table": partial(search.paper_table, search_seconds, seeds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(benchmarks(0, 0)))
    parser.add_argument("--search-seconds", type=float, default=120, help="for each search of paper_table")
    parser.add_argument("--seeds", type=int, default=3, help="of paper_table")
    options = parser.parse_args()
    known = benchmarks(options.search_seconds, options.seeds)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}")
    if not DATA.is_dir():
        parser.error(f"there is no data in {DATA}: set XEBNB_DATA to the folder that holds it")
    warm_up()
    for name in options.names or known:
        command, rows = f"python benchmarks/run.py {name}", []
        if name == "paper_table":
            command += f" --search-seconds {options.search_seconds:g} --seeds {options.seeds}"
        for row in known[name]():
            print(name, row, flush=True)
            rows.append(row)
            save(name, command, rows)


if __name__ == "__main__":
    main()
