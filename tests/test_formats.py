"""The readers of circuits and shots, on files that are clean, saved in other ways, and damaged."""

import math
import random
import re
import tracemalloc

import numpy as np
import pytest

from xebnb.circuits.gates import Circuit, gate, signature
from xebnb.circuits.random import random_circuit
from xebnb.circuits.samples import Samples
from xebnb.formats.inputs import shots_from
from xebnb.formats.qsim import read_qsim, write_qsim
from xebnb.formats.shots.text import write_amplitudes, write_shots
from xebnb.support import files
from xebnb.support.errors import InputError

CIRCUIT = """3
0 x_1_2 0
0 hz_1_2 1
0 y_1_2 2
1 rz 0 2.4326562950300605
1 rz 1 -2.2258827283782607
2 fs 0 1 1.5157741664069029 0.5567125777723744
3 cnot 2 1
4 rz 2 -0.7293249642089485
"""
SHOTS = {
    "bits": 3 * "0110\n0001\n1111\n0110\n1000\n",
    "counts": "0110 163\n0001 7\n1111 0\n0110 1\n1000 20\n",
    "amplitudes": "0110 4.1364e-02 -3.3976e-01\n0001 1.5973e-01 2.0000e-03\n1111 -7.2500e-02 -6.4313e-02\n",
}


def shot_rows(path, **options):
    """Each row of a file of shots as (bits, count, amplitude)."""
    samples = shots_from(path, **options)
    amplitudes = [None] * len(samples) if samples.amplitudes is None else samples.amplitudes.tolist()
    return list(zip(samples.strings(), samples.counts.tolist(), amplitudes, strict=True))


def plain_lines(text):
    return [fields for line in re.split(r"\r\n?|\n", text) if (fields := line.partition("#")[0].split())]


def plain_shot_rows(text):
    """What a file of shots says, read in the obvious way."""
    lines = plain_lines(text.replace(",", " "))
    assert len({(len(fields), len(fields[0])) for fields in lines}) == 1 and len(lines[0]) <= 3
    return [
        (bits, float(rest[0]) if len(rest) == 1 else 1, complex(*map(float, rest)) if len(rest) == 2 else None)
        for bits, *rest in lines
    ]


def plain_circuit(text):
    """What a circuit file says, read in the obvious way."""
    (n_qubits,), *lines = plain_lines(text)
    times, gates = [int(fields[0]) for fields in lines], []
    assert times == sorted(times)
    for _, name, *numbers in lines:
        width = signature(name.lower())[0]
        gates.append(gate(name.lower(), *map(int, numbers[:width]), parameters=map(float, numbers[width:])))
    return Circuit(int(n_qubits), tuple(gates))


FILES = pytest.mark.parametrize(
    ("text", "read", "plain"),
    [(CIRCUIT, read_qsim, plain_circuit), *((text, shot_rows, plain_shot_rows) for text in SHOTS.values())],
    ids=["circuit", *SHOTS],
)
WAYS_TO_SAVE = {
    "clean": lambda text: text.encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2).encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "padding": lambda text: ("  " + text.replace(" ", "   ").replace("\n", " \t\n  ")).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "comments": lambda text: ("# θ = π/2\n" + text.replace("\n", " # 0101 7\n") + "# end").encode(),
    "capitals": lambda text: text.upper().encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input.txt"


@pytest.fixture(params=[37, 1 << 20], ids=["many chunks", "one chunk"])
def chunk_size(request, monkeypatch):
    monkeypatch.setattr(files, "_CHUNK_BYTES", request.param)


@FILES
@pytest.mark.usefixtures("chunk_size")
@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_how_a_file_was_saved_does_not_matter(path, text, read, plain, way):
    path.write_bytes(WAYS_TO_SAVE[way](text))
    assert read(path) == plain(text)


@pytest.mark.usefixtures("chunk_size")
@pytest.mark.parametrize("form", SHOTS)
def test_files_of_shots_from_windows_can_be_joined(path, form):
    path.write_bytes(2 * SHOTS[form].encode("utf-8-sig"))
    assert shot_rows(path) == 2 * plain_shot_rows(SHOTS[form])


@pytest.mark.usefixtures("chunk_size")
@pytest.mark.parametrize(
    ("read", "text", "line", "cause"),
    [
        (read_qsim, "2\n0 h 0\n\n1 toffoli 0 1\n", 4, "unknown gate 'toffoli'"),
        (read_qsim, "2\n# note\n0 cz 0 2\n", 3, "qubit 2 is out of range"),
        (read_qsim, "2\n0 h -1\n", 2, "qubit -1 is out of range"),
        (read_qsim, "2\n0 cz 1 1\n", 2, "repeated qubit"),
        (read_qsim, "2\n0 h 0\n0 h 0\n", 3, "already has a gate at time 0"),
        (read_qsim, "2\n0 rz 0 1,57\n", 2, "finite number"),
        (read_qsim, CIRCUIT[:-15], 9, "may be cut off"),
        (read_qsim, CIRCUIT[:-23], 9, "may be cut off"),
        (read_qsim, "3", 1, "may be cut off"),
        (read_qsim, SHOTS["bits"], 1, "starts with its number of qubits"),
        (shots_from, SHOTS["bits"] + "011\n", 16, "has 3 bits, but the first has 4"),
        (shots_from, SHOTS["bits"] + "0120\n0110\n", 16, "expected a bitstring"),
        (shots_from, SHOTS["bits"][:-2], 15, "may be cut off"),
        (shots_from, SHOTS["counts"][:-4], 5, "may be cut off"),
        (shots_from, SHOTS["amplitudes"][:-5], 3, "may be cut off"),
        (shots_from, "0110 1.000\n", 1, "a count must be a whole number"),
        (shots_from, "1.10101E+29\n", 1, "spreadsheet"),
        (shots_from, "0110 1 2 3\n", 1, "found 4 fields"),
        (shots_from, "0110 12 0.75\n0001 4 0.25\n", None, "one column holds counts"),
        (shots_from, CIRCUIT, 1, "expected a bitstring"),
        *((read, text, None, "empty") for read in (read_qsim, shots_from) for text in ("", "\n\n", "# nothing\n")),
        *((read, None, None, "no such file") for read in (read_qsim, shots_from)),
    ],
)
def test_an_error_names_file_line_and_cause(path, read, text, line, cause):
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        read(path)
    assert str(caught.value).startswith(f"{path}, line {line}: " if line else f"{path}: ")


def test_bitstrings_must_be_as_long_as_the_circuit_is_wide(path):
    path.write_text("# shots\n" + SHOTS["bits"])
    with pytest.raises(InputError, match=r"input\.txt, line 2: the bitstring has 4 bits, but the circuit has 5 qubits"):
        shots_from(path, n_qubits=5)


@pytest.mark.parametrize("form", ["bits", "amplitudes"])
def test_no_cut_changes_a_shot(path, form):
    text = 2 * SHOTS[form]
    for length in range(len(text) // 2, len(text)):
        path.write_text(text[:length])
        if "\n" in text[length - 1 : length + 1]:
            assert shot_rows(path) == plain_shot_rows(text)[: len(text[:length].splitlines())]
        else:
            with pytest.raises(InputError, match="may be cut off"):
                shots_from(path)


def damaged(text, rng):
    """`text` with a few characters changed, stretches lost or repeated, or its end cut off."""
    pieces = [*"0011 \n\t\r#-+.,e9_x\0\f\x1c\xa0٣²", "nan", "inf", "1e999", "9" * 30, "fs", ""]
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randint(0, len(text)), rng.randint(0, len(text))
        piece = rng.choice(pieces) if rng.random() < 0.8 else text[other : other + 20]
        text = text[:start] + piece + text[start + rng.choice([0, 0, 1, 1, 1, 5, len(text)]) :]
    return text


@FILES
@pytest.mark.usefixtures("chunk_size")
def test_a_damaged_file_is_refused_or_read_as_it_stands(path, text, read, plain):
    rng, accepted, trials = random.Random(0), 0, 600
    for _ in range(trials):
        changed = damaged(text, rng)
        path.write_bytes(changed.encode())
        try:
            result = read(path)
        except InputError as error:
            assert error.path == str(path), changed
            assert error.line is None or 1 <= error.line <= len(re.split(r"\r\n?|\n", changed)), changed
        else:
            assert result == plain(changed), changed
            accepted += 1
    assert 0.02 * trials < accepted < 0.9 * trials


@pytest.mark.parametrize("read", [read_qsim, shots_from])
def test_random_bytes_are_refused(path, read):
    rng = random.Random(0)
    for start in 50 * [b"", b"\xff\xfe", b"\xfe\xff", b"\xff\xfe\0\0"]:
        path.write_bytes(start + rng.randbytes(rng.randint(8, 200)))
        with pytest.raises(InputError):
            read(path)


def test_a_circuit_is_read_back_exactly(path):
    write_qsim(circuit := random_circuit(3, 3, 8), path)
    assert read_qsim(path) == circuit


@pytest.mark.parametrize("bit_order", ["big", "little"])
@pytest.mark.parametrize("n_qubits", [1, 53, 64, 65, 300])
def test_shots_are_read_back_exactly(path, n_qubits, bit_order):
    rng, bare = np.random.default_rng(0), Samples.random(n_qubits, 50)
    strings, counts = bare.strings(), rng.integers(1000, size=50)
    write_shots(Samples(n_qubits, bare.words, counts), path, bit_order=bit_order)
    assert shot_rows(path, bit_order=bit_order) == list(zip(strings, counts, [None] * 50, strict=True))
    amplitudes = rng.normal(size=(50, 2)) @ [1, 1j] * math.sqrt(2.0**-n_qubits)
    write_amplitudes(bare, amplitudes, path, bit_order=bit_order)
    assert shot_rows(path, bit_order=bit_order) == list(zip(strings, bare.counts, amplitudes, strict=True))
    assert shot_rows(path) == shot_rows(path, bit_order=bit_order)
    assert path.read_text().splitlines()[1].split()[0] == (strings[0] if bit_order == "big" else strings[0][::-1])


def test_a_large_file_is_never_held_whole(path):
    write_shots(samples := Samples.random(53, 600_000), path)
    tracemalloc.start()
    try:
        words, peak_bytes = shots_from(path).words, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(words, samples.words)
    assert peak_bytes < path.stat().st_size


@pytest.mark.parametrize("name", ["n12_m14_s0_e0_pEFGH", "n53_m20_s0_e0_pABCDCDAB"])
def test_googles_circuits(data, name):
    path = data / f"sycamore/circuit_{name}.qsim"
    assert read_qsim(path) == plain_circuit(path.read_text())
