"""Shots and amplitudes in every form that is read, clean and damaged."""

import ast
import base64
import gzip
import io
import json
import os
import random
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from xebnb.circuits.gates import Circuit
from xebnb.circuits.samples import Samples
from xebnb.formats import shots as stages
from xebnb.formats.amplitudes import joined, read_amplitudes
from xebnb.formats.inputs import read_samples
from xebnb.formats.shots.text import write_amplitudes
from xebnb.support import files
from xebnb.support.errors import InputError

STRINGS = ["01101", "00010", "11100", "01101", "10011", "00111"]
COUNTS = [163, 7, 1, 10, 20, 0]
BITS = [[int(bit) for bit in each] for each in STRINGS]
PLAIN = Circuit(5, ())
SPLIT = Circuit(5, (), registers=(("b", 2), ("a", 3)))
GAPPED = Circuit(5, (), registers=(("c", 2), ("meas", 5)), unused_bits=(0, 1))
HEX = [hex(int(each[::-1], 2)) for each in STRINGS]
LITTLE = [each[::-1] for each in STRINGS]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


def table(row, header=""):
    """The shots as lines, with the fields i, s (bits), r (reversed), n, x (hexadecimal), t (tuple) and b (list)."""
    rows = zip(STRINGS, LITTLE, COUNTS, HEX, BITS, strict=True)
    lines = (row.format(i=i, s=s, r=r, n=n, x=x, t=tuple(b), b=b) for i, (s, r, n, x, b) in enumerate(rows))
    return "".join(f"{line}\n" for line in ([header] if header else []) + list(lines))


def spaced(separator, order=range(5)):
    return separator.join(f"{{b[{place}]}}" for place in order)


def saved(save, array, **options):
    save(buffer := io.BytesIO(), array, **options)
    return buffer.getvalue()


def test_a_stage_imports_only_those_before_it():
    order = [
        "expected",
        "files",
        "meanings",
        "tables",
        "roles",
        "results",
        "wrappers",
        "tabular",
        "columns",
        "order",
        "text",
    ]
    folder = Path(stages.__file__).parent
    assert {module.stem for module in folder.glob("*.py")} == {"__init__", *order}
    for place, stage in enumerate(order):
        tree = ast.parse((folder / f"{stage}.py").read_text(encoding="utf-8"))
        imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        own = [node.module for node in imports if node.level == 1 or node.module.startswith(stages.__name__)]
        assert {name.rpartition(".")[2] for name in own} <= set(order[:place]), stage


SHOT_TABLES = [
    *(table(row) for row in ('"{s}"', "'{s}", '="{s}"', "|{s}⟩", "0b{s}", "{t}", "{b}", "{s},", "{i},{s}", "{s} // c")),
    *(table(spaced(separator)) for separator in (" ", ",", ", ", ";", "\t")),
    *(
        table("{s}", header)
        for header in ("bitstring", "SHOTS", "0", "Sycamore, 1000000 shots\n\nBit string", "[run 1]")
    ),
    table("{i},{s}", ",0"),
    table("{i},{s}", "shot,outcome"),
    table(spaced(","), "0,1,2,3,4"),
    table("{i}," + spaced(","), ",0,1,2,3,4"),
    table(spaced(","), "q0,q1,q2,q3,q4"),
    table(spaced(";", [4, 3, 2, 1, 0]), "c[4];c[3];c[2];c[1];c[0]"),
    table("x," + spaced(",", [1, 2, 0, 4, 3]), "note,q1,q2,q0,q4,q3"),
    table('2025-03-01 10:0{i},"a, b",{s}', "time,note,bits"),
    table(spaced(",")).replace("0", "False").replace("1", "TRUE"),
    saved(np.savetxt, BITS).decode(),
    str(np.array(BITS)),
    str(np.array(BITS, dtype=float)),
]
COUNT_TABLES = [
    *(table(f"{{s}}{separator}{{n}}") for separator in (",", ";", "\t", ": ", " , ", " | ")),
    *(
        table(row)
        for row in ('"{s}","{n}"', '"{t}",{n}', "{t} {n}", "{s},{n}.0", "{s} {n:e}", "{s};{n},0", "{i} {s} {n}")
    ),
    *(table(spaced(separator) + ",{n}") for separator in " ,"),
    *(table("{s},{n}", header) for header in ("bits,count", "Ergebnis,Anzahl", ",count", ",0", "0,1", "sep=,\nkey,n")),
    table("{s} {n}", "BITSTRING COUNTS"),
    table("{s},{n}", "Run 7,\nqubits,5\n2025-03-01,\n,\nState,Shots"),
    table("{n},{s}", "count,bits"),
    table("{n},{s}", "count,bits\n-,"),
    table("| {s} | {n} |", "| bits | count |\n|---|---|"),
    table("{n} {s}", "count bits"),
    table("{i},{s},,{n},0.5,", ",bits,,count,probability,"),
    table('H2,"{t}",{n}', "device,outcome,count"),
]


@pytest.mark.parametrize("circuit", [None, PLAIN], ids=["alone", "with circuit"])
@pytest.mark.parametrize("text", SHOT_TABLES + COUNT_TABLES)
def test_a_table_is_read_however_it_is_laid_out(path, monkeypatch, text, circuit):
    for content, block in [
        (text.encode(), 29),
        (gzip.compress(text.rstrip().replace("\n", "\r\n").encode("utf-16")), 999),
    ]:
        path.write_bytes(content)
        monkeypatch.setattr(files, "_CHUNK_BYTES", block)
        samples = read_samples(path, circuit=circuit)
        assert samples.strings() == STRINGS
        assert samples.counts.tolist() == (COUNTS if text in COUNT_TABLES else [1] * 6)


@pytest.mark.parametrize(
    ("text", "circuit", "asked", "used"),
    [
        (table("{r}"), PLAIN, "little", "little"),
        (table("{x},{n}", "key,count"), PLAIN, None, "little"),
        (table("{x}").upper(), PLAIN, None, "little"),
        (table("{b[4]}{b[3]}{b[2]} {b[1]}{b[0]}"), SPLIT, "little", "little"),
        (table("{b[2]}{b[3]}{b[4]},{b[0]}{b[1]}", "a,b"), SPLIT, None, "big"),
        (table("{b[4]}{b[3]}{b[2]},{b[1]}{b[0]}", "A,B"), SPLIT, "little", "little"),
        (table(spaced(",", [4, 3, 2, 1, 0]), "q4,q3,q2,q1,q0"), PLAIN, "little", "little"),
        (table("{r} 00"), GAPPED, "little", "little"),
        (table("{s}", "meas"), GAPPED, None, "big"),
        (table("{s}"), GAPPED, None, "big"),
    ],
)
def test_orders_and_registers_in_tables(path, text, circuit, asked, used):
    path.write_text(text)
    samples = read_samples(path, circuit=circuit, bit_order=asked)
    assert (samples.strings(), samples.bit_order) == (STRINGS, used)


def test_tables_with_headers_can_be_joined(path):
    path.write_bytes(2 * table("{s},{n}", "bits,count").encode("utf-8-sig"))
    assert read_samples(path).counts.tolist() == 2 * COUNTS


def ibm_array(array):
    return {"__type__": "ndarray", "__value__": base64.b64encode(zlib.compress(saved(np.save, array))).decode()}


def ibm_result(array):
    bit_array = {"__type__": "BitArray", "__value__": {"array": array, "num_bits": 5}}
    data = {"__type__": "DataBin", "__value__": {"field_names": ["meas"], "shape": [], "fields": {"meas": bit_array}}}
    pub = {"__type__": "SamplerPubResult", "__value__": {"data": data, "metadata": {"circuit_metadata": {}}}}
    return {"__type__": "PrimitiveResult", "__value__": {"pub_results": [pub], "metadata": {"version": 2}}}


PACKED = np.array([[int(each, 16)] for each in HEX], dtype=np.uint8)
# Each with its circuit, the order that has to be given, and the order that is used.
JSON_SHOTS = [
    (BITS, PLAIN, None, "big"),
    ([[bool(bit) for bit in row] for row in BITS], PLAIN, None, "big"),
    (STRINGS, PLAIN, "big", "big"),
    (HEX, PLAIN, None, "little"),
    (Counter(LITTLE), PLAIN, "little", "little"),
    (Counter(f"{each[:3]} {each[3:]}" for each in LITTLE), SPLIT, "little", "little"),
    (Counter(f"{each} 00" for each in LITTLE), GAPPED, "little", "little"),
    (Counter(HEX), PLAIN, None, "little"),
    (Counter(hex(4 * int(each, 16)) for each in HEX), GAPPED, None, "little"),
    (Counter(str(int(each, 2)) for each in STRINGS), PLAIN, "big", "big"),
    (Counter(str(tuple(row)) for row in BITS), PLAIN, None, "big"),
    (Counter(str(tuple(row)) for row in np.array(BITS, dtype=np.uint8)), PLAIN, None, "big"),
    (Counter(str(tuple(row)) for row in np.array(BITS, dtype=bool)), PLAIN, None, "big"),
    (Counter(STRINGS).most_common(), PLAIN, "big", "big"),
    ({"c": LITTLE}, PLAIN, "little", "little"),
    ({"meas": LITTLE, "c": ["00"] * 6}, GAPPED, "little", "little"),
    (
        {"status": "done", "results": {"a": [s[:3] for s in LITTLE], "b": [s[3:] for s in LITTLE]}},
        SPLIT,
        "little",
        "little",
    ),
    ({"a": [row[2:] for row in BITS], "b": [row[:2] for row in BITS]}, SPLIT, None, "big"),
    ({"shots": 6, "qubits": [0, 1, 2, 3, 4], "meta": {"a": 1}, "counts": Counter(HEX)}, PLAIN, None, "little"),
    ({"measurements": BITS, "measuredQubits": [0, 1, 2, 3, 4]}, PLAIN, None, "big"),
    ({"bit_order": "little", "samples": LITTLE}, PLAIN, None, "little"),
    ({"counts": [2, 1, 1, 1, 1], "bitstrings": list(Counter(STRINGS))}, PLAIN, "big", "big"),
    ([{"id": 7, "device": "H2", "state": s, "count": n} for s, n in Counter(STRINGS).items()], PLAIN, "big", "big"),
    ({"results": [{"data": {"meas": {"samples": HEX, "num_bits": 5}}, "metadata": {}}]}, GAPPED, None, "little"),
    (ibm_result(ibm_array(PACKED)), GAPPED, None, "little"),
]


def histogram(samples):
    return Counter(np.repeat(samples.strings(), samples.counts).tolist())


@pytest.mark.parametrize(("value", "circuit", "asked", "used"), JSON_SHOTS)
def test_json_and_the_same_value_in_python(path, value, circuit, asked, used):
    for text in (json.dumps(value), "// saved by hand\n" + json.dumps(value, indent=1, sort_keys=True)):
        path.write_text(text, encoding="utf-16")
        for source in (path, value):
            samples = read_samples(source, circuit=circuit, bit_order=asked)
            assert (histogram(samples), samples.bit_order) == (Counter(STRINGS), used)
        later = read_samples(read_samples(path, bit_order=asked), circuit=circuit)
        assert (histogram(later), later.bit_order) == (Counter(STRINGS), used)
    if asked:
        with pytest.raises(InputError, match=r"--bit-order.*'little'.*Qiskit.*Quantinuum.*'big'.*Cirq"):
            read_samples(path, circuit=circuit and replace(circuit, bare_order=None))


ARRAYS = [
    *(np.array(BITS, dtype=dtype) for dtype in (bool, "u1", ">i4", float, "U1", "S1")),
    *(np.array(STRINGS, dtype=dtype) for dtype in ("U5", ">U5", "U9", "S5")),
    np.asfortranarray(BITS),
    np.array(BITS)[:, None, :],
]


@pytest.mark.parametrize("array", ARRAYS)
def test_arrays_and_their_files(path, array):
    path.write_bytes(gzip.compress(saved(np.save, array)))
    for source in (array, path, array.tolist(), iter(array)):
        assert read_samples(source, circuit=PLAIN).strings() == STRINGS
    assert read_samples(path, bit_order="little").strings() == LITTLE


def test_a_pickle_is_never_opened(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "opened"),)

    path.write_bytes(saved(np.save, np.array([Trap()])))
    with pytest.raises(InputError, match="never unpickled"):
        read_samples(path)
    assert not (tmp_path / "opened").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
@pytest.mark.parametrize("content", [table("{s}").encode(), json.dumps(BITS).encode(), saved(np.save, BITS)])
def test_a_pipe_is_recognised_and_read_in_one_go(path, content):
    os.mkfifo(path)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(path.write_bytes, gzip.compress(content))
        assert read_samples(path).strings() == STRINGS


@pytest.mark.parametrize("n_qubits", [1, 2, 3, 16, 64, 65, 300])
def test_every_width_in_every_spelling(path, n_qubits):
    circuit, strings = Circuit(n_qubits, ()), Samples.random(n_qubits, 400, seed=n_qubits).strings()
    rows = [list(map(int, each)) for each in strings]
    for text in (
        "\n".join(strings),
        "\n".join(f"{each},1" for each in strings),
        "\n".join(map(" ".join, strings)),
        "\n".join(f"{','.join(each)},1" for each in strings),
        "\n".join(hex(int(each[::-1], 2)) for each in strings),
        json.dumps(rows),
        json.dumps([hex(int(each[::-1], 2)) for each in strings]),
    ):
        path.write_text(text)
        samples = read_samples(path, circuit=circuit)
        assert (samples.strings(), samples.shots) == (strings, 400)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("bits\n1101\n10\n11100\n", 2, "dropped the leading zeros"),
        ("11100,3\n1101,5\n", 2, "dropped the leading zeros"),
        ("1101.0\n10.0\n", 1, "dropped the leading zeros"),
        ('{"11100": 3,\n"1101": 5}', 2, "dropped the leading zeros"),
        ("1.01E+29,5\n", 1, "spreadsheet seems to have rounded"),
        ("bits;count\n1,01E+29;5\n", 2, "spreadsheet seems to have rounded"),
        ('11100\n"1,01E+29"\n', 2, "spreadsheet seems to have rounded"),
        ("01101,5\n#VALUE!,7\n", 2, "#VALUE!"),
        ("bits,count\nN/A,7\n01101,5\n", 2, "N/A"),
        ("O1101\n01101\n11100\n", 1, "O1101"),
        ("0 1 x 0 1\n0 1 1 0 1\n", 1, "bit"),
        ("shot,bits\n0,01101\n1,\n2,11100\n", 3, "expected a bitstring"),
        ("bits,count\n01101,5\nTotal,5\n", 3, "Total"),
        ("bits,count\n01101,\n", 2, "header asks for 2 fields"),
        ('01101,7\n11100,"1,234"\n', 2, "separate thousands"),
        ("01101;1,234\n", 1, "whole number"),
        ("0,1,1,0,1,1\n1,1,0,0,1,0\n", 1, "6 bits, but the circuit has 5"),
        ("0110 1\n1110 1\n", 1, "4 bits, but the circuit has 5"),
        ("bits,seen\n01101,5\n", 2, "is the column 'seen'"),
        ("bits,number\n01101,5\n", 2, "is the column 'number'"),
        ("bits,\n01101,5\n", 2, "is the column ''"),
        ("bits,probability\n01101,0.5\n", None, "no counts"),
        ("12 01101\n7 00010\n", 1, "header"),
        ("0x1f\n0x20\n", 2, "too large"),
        ("bits,count\n", 1, "only text"),
        ('{"01101": 1,\n"01101": 2}', 2, "occurs twice"),
        ('{"01101": 1,\n"shots": 1}', 2, "shots"),
        ('{"01101": 1,\n"11100": 0.5}', 2, "probabilities"),
        ('{"(0, 1, 1, 0, 1)": 1,\n"01101": 1}', 2, "01101"),
        ('{"(0, 1, 1, 0, 1)": 1,\n"(0, 1, 1, 0, 2)": 1}', 2, "expected a bitstring"),
        ('{"01101": 1,\n', 1, "cut off"),
        ('{"first": {"0x1": 1}, "second": {"0x1": 1}}', None, "one at a time"),
        ('{"samples": ["0x1"], "num_bits": 1000000000}', None, "from 1 to 100,000 bits"),
        ("[" * 100_000, None, "nested"),
        ('{"data":' * 100 + "[]" + "}" * 100, None, "layers"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_file_line_and_cause(path, text, line, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        read_samples(path, circuit=PLAIN, bit_order="big")
    assert (caught.value.path, caught.value.line) == (str(path), line)


def test_a_header_that_promises_a_terabyte_reserves_nothing(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (10**12, 5)})
    with pytest.raises(InputError, match="cut off"):
        read_samples(path)


VALUES = {"01101": 0.003 + 0.001j, "00010": -0.25j, "11100": 0.5 + 0j, "10011": -1e-30 - 2e-7j, "00111": 0j}
TUPLES = {str(tuple(map(int, bits))): value for bits, value in VALUES.items()}
AMPLITUDE_FILES = [
    "".join(f"{bits} {v.real:e} {v.imag:e}\n" for bits, v in VALUES.items()) * 2,
    "".join(f"{bits};{v.real};{v.imag}\n" for bits, v in VALUES.items()).replace(".", ","),
    "".join(f"{bits} {v}\n" for bits, v in VALUES.items()),
    "Im,Re,State,count\n" + "".join(f"{v.imag},{v.real},{bits},4\n" for bits, v in VALUES.items()),
    "key,amplitude\n" + "".join(f'"{bits}",{v}\n' for bits, v in TUPLES.items()),
    json.dumps({bits: str(v) for bits, v in TUPLES.items()}),
    json.dumps({bits: [v.real, v.imag] for bits, v in TUPLES.items()}),
    json.dumps({"n": 5, "amplitudes": {bits: {"re": v.real, "im": v.imag} for bits, v in TUPLES.items()}}),
]


@pytest.mark.parametrize("text", AMPLITUDE_FILES)
def test_amplitudes_are_joined_by_bitstring(path, text):
    path.write_text(text)
    values = joined(Samples.from_strings(STRINGS), path)
    assert values.dtype == np.complex128 and values.tolist() == [VALUES[each] for each in STRINGS]


def test_probabilities_stay_real_and_orders_are_kept_apart(path):
    shots, chances = read_samples(LITTLE, bit_order="little"), {bits: abs(v) ** 2 for bits, v in VALUES.items()}
    path.write_text("".join(f"{bits[::-1]} {p}\n" for bits, p in chances.items()))
    for source in (path, {b[::-1]: p for b, p in chances.items()}, {tuple(map(int, b)): p for b, p in chances.items()}):
        values = joined(shots, source, bit_order="little")
        assert values.dtype == np.float64 and values.tolist() == [chances[each] for each in STRINGS]
    with pytest.raises(InputError, match="--bit-order"):
        joined(shots, chances)


@pytest.mark.parametrize("n_qubits", [20, 64, 65, 300])
def test_a_join_agrees_with_a_dictionary(path, n_qubits):
    rng, known = np.random.default_rng(0), Samples.from_strings(sorted(set(Samples.random(n_qubits, 500).strings())))
    values, rows = rng.normal(size=(len(known), 2)) @ [1e-3, 1e-3j], rng.integers(len(known), size=2000)
    write_amplitudes(known, values, path)
    strings = np.array(known.strings())[rows].tolist()
    np.testing.assert_array_equal(joined(Samples.from_strings(strings), path), values[rows])
    numbers = read_samples([hex(int(each[::-1], 2)) for each in strings])
    np.testing.assert_array_equal(joined(numbers, path), values[rows])
    with pytest.raises(InputError, match=f"no value for the shot {'1' * n_qubits}$"):
        joined(Samples.from_strings([*strings, "1" * n_qubits]), path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01101\n", "only shots"),
        ("01101 163\n", "cannot be a probability"),
        ("01101 -0.1\n", "cannot be a probability"),
        ("0110 0.1\n", "4 bits, but the shots have 5"),
        ("01101 0.1 0\n01101 -0.1 0\n", "01101 is listed twice"),
        ('{"(0, 1, 1, 0, 1)": "nan"}', "finite number"),
        ('{"(0, 1, 1, 0, 1)": "2**-1"}', "finite number"),
        ("[0.1, 0.2]", "for each bitstring"),
    ],
)
def test_impossible_values_are_refused(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        read_amplitudes(path, n_qubits=5)
    assert caught.value.path == str(path)


PIECES = [
    *"0011 \n\t#,;:\"'()[]{}|=.-+ejx_/\\\0\f\x1c\x85٣²é",
    "0x",
    "0b",
    "nan",
    "null",
    "true",
    "1e999",
    "9" * 30,
    "",
    "",
]
JUNK = [
    None,
    True,
    -1,
    0,
    1,
    2.5,
    10**30,
    float("nan"),
    "",
    " ",
    "01",
    "0x",
    "\ud800",
    [],
    {},
    [[]],
    [None],
    {"0x1": 1},
]
NAMES = ["counts", "data", "num_bits", "samples", "array", "packed_digits", "header", "records", "a", "b", "0", ""]


def damaged_bytes(content, rng):
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randint(0, rng.choice([20, len(content)])), rng.randint(0, len(content))
        piece = rng.choice(PIECES).encode() if rng.random() < 0.8 else content[other : other + 20]
        content = content[:start] + piece + content[start + rng.choice([0, 0, 1, 1, 1, 5, len(content)]) :]
    return content


def damaged_value(value, rng):
    if rng.random() < 0.15 or not value or not isinstance(value, dict | list | tuple):
        return rng.choice([rng.choice(JUNK), [value], {rng.choice(NAMES): value}])
    if not isinstance(value, dict):
        place = rng.choice([0, rng.randrange(len(value))])
        return [*value[:place], damaged_value(value[place], rng), *value[place + 1 :]]
    key = rng.choice(list(value))
    return {**value, (key if rng.random() < 0.8 else rng.choice(NAMES)): damaged_value(value[key], rng)}


FUZZED = {
    "tables": [text.encode() for text in SHOT_TABLES + COUNT_TABLES],
    "json": [json.dumps(value).encode() for value, *_ in JSON_SHOTS],
    "npy": [saved(np.save, array) for array in ARRAYS],
    "gzip": [gzip.compress(table("{s}").encode(), mtime=0)],
    "amplitudes": [text.encode() for text in AMPLITUDE_FILES],
    "values": [value for value, *_ in JSON_SHOTS] + [json.loads(text) for text in AMPLITUDE_FILES[-3:]],
}


@pytest.mark.filterwarnings("error", "ignore::UserWarning")
@pytest.mark.parametrize("kind", FUZZED)
def test_fuzzing_ends_in_a_result_or_in_our_own_error(path, kind):
    rng, outcomes = random.Random(0), Counter()
    for _ in range(int(os.environ.get("XEBNB_FUZZ_TRIALS", 600))):
        sound = rng.choice(FUZZED[kind])
        content = json.dumps(damaged_value(sound, rng)).encode() if kind == "values" else damaged_bytes(sound, rng)
        path.write_bytes(content)
        circuit, order = rng.choice([None, PLAIN, SPLIT, GAPPED]), rng.choice([None, "big", "little"])
        try:
            if kind == "amplitudes" or (kind == "values" and rng.random() < 0.2):
                read_amplitudes(path, n_qubits=circuit and 5, bit_order=order)
            else:
                samples = read_samples(path, circuit=circuit, bit_order=order)
                assert circuit is None or samples.n_qubits == 5
            outcomes["read"] += 1
        except InputError as error:
            assert error.path == str(path), content
            assert error.line is None or 1 <= error.line <= 1 + content.count(b"\n"), content
            outcomes["refused"] += 1
        except Exception as error:
            raise AssertionError((content, circuit and circuit.registers, order)) from error
    assert outcomes["refused"] and (outcomes["read"] or kind == "gzip")


@pytest.mark.parametrize("name", ["ions_n12_d8", "ions_n20_d10"])
def test_the_counts_and_amplitudes_of_trapped_ions(data, name):
    counts, amplitudes = data / f"formats/{name}_counts.json", data / f"formats/{name}_amplitudes.txt"
    plain = {"".join(filter(str.isdigit, key)): n for key, n in json.loads(counts.read_text()).items()}
    known = {
        bits: complex(float(re), float(im)) for bits, re, im in map(str.split, amplitudes.read_text().splitlines())
    }
    samples = read_samples(counts)
    assert list(zip(samples.strings(), samples.counts, strict=True)) == list(plain.items())
    assert joined(samples, amplitudes).tolist() == [known[bits] for bits in plain]


def test_googles_amplitudes_are_joined_to_their_own_shots(data):
    samples = read_samples(path := data / "sycamore/amplitudes_n30_m14_s0_e0_pEFGH.txt")
    assert 2**30 * np.mean(np.abs(joined(samples, path)) ** 2) - 1 == pytest.approx(0.076179, abs=1e-6)
