"""Which column is which, the option that says so, and shots that are integers."""

import json
import os
import random
import re
import zipfile
from collections import Counter

import numpy as np
import pytest

import xebnb
from xebnb.circuits.gates import Circuit, gate
from xebnb.cli.program import main
from xebnb.formats.inputs import read_samples
from xebnb.support.errors import InputError
from xebnb.support.files import check_writable

THREE = Circuit(3, ())
SPLIT = Circuit(5, (), registers=(("b", 2), ("a", 3)))


@pytest.fixture
def read(tmp_path):
    """Reads a text from its file, or else a value, into pairs of a bitstring and its count."""

    def read(source, circuit=None, columns=None, bit_order="big"):
        if isinstance(source, str):
            (tmp_path / "shots").write_text(source.replace("/", "\n") + "\n")
            source = tmp_path / "shots"
        samples = read_samples(source, circuit=circuit, bit_order=bit_order, columns=columns)
        return list(zip(samples.strings(), samples.counts.tolist(), strict=True))

    return read


def rows(text):
    return [(each.partition(":")[0], int(each.partition(":")[2] or 1)) for each in text.split()]


def records(**columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


BITS = ["011", "100", "110"]
# The source, the circuit, and what it is read as under each answer that the question offers.
QUESTIONS = [
    ("0 1 1/1 0 1/" * 3, None, {"bits": "011 101 " * 3, "bits,count": "01 10 " * 3}),
    ("01 1/10 1/01 1", None, {"bits": "011 101 011", "bits,count": "01 10 01"}),
    ("01 1/10 0", None, {"bits": "011 100", "bits,count": "01 10:0"}),
    ("01 10/11 11", None, {"bits": "0110 1111", "bits,count": "01:10 11:11"}),
    ("01 1 0/11 0 1", None, {"bits": "0110 1101", "bits,count": "011:0 110", "bits,real,imag": "01 11"}),
    ("01 1/10 1", THREE, {"bits": "011 101"}),
    ("12 011/7 100", THREE, {"count,bits": "011:12 100:7", "skip,bits": "011 100"}),
    ("n,bits/1,011/2,100/3,110", None, {"n=count": "011 100:2 110:3", "n=skip": "011 100 110"}),
    ("bits;Shots/011;7/100;8/110;9/011;11", None, {"Shots=skip": "011 100 110 011"}),
    ("bits,num_shots/011,50/100,50", None, {"num_shots=count": "011:50 100:50", "num_shots=skip": "011 100"}),
    ("number,bits/50,011/7,100", None, {"number=count": "011:50 100:7", "number=skip": "011 100"}),
    ("bits,seen/011,none/100,7", None, {"seen=skip": "011 100"}),
    ("bits,n,shots/011,5,9/100,4,9", None, {"n=count": "011:5 100:4"}),
    ("state,result/011,100/100,110", None, {"state=bits": "011 100", "result=bits": "100 110"}),
    ("bits;count/011;1.200/100;800", None, {"bits,thousands": "011:1200 100:800"}),
    ("011\t1,200,300/100\t800", None, {"bits,thousands": "011:1200300 100:800"}),
    ('bits,count/011,"1,000"/100,"2,000"', None, {"bits,thousands": "011:1000 100:2000"}),
    ('011,800/100,"1,200"', None, {"bits,thousands": "011:800 100:1200"}),
    ("3 5/4 2", THREE, {"integer,count": "011:5 100:2", "count,integer": "101:3 010:4", "skip,integer": "101 010"}),
    (",0/3,5/4,2", THREE, {"integer,count": "011:5 100:2", "skip,integer": "101 010"}),
    ("counts/3/4", THREE, {"integer": "011 100"}),
    ("10/11/1", Circuit(4, ()), {"integer": "1010 1011 0001"}),
    ("a/3/4", SPLIT, {"a=integer": "00011 00100"}),
    (records(n=[0, 1, 2], bits=BITS), None, {"n=skip": "011 100 110"}),
    (records(bits=BITS, shots=[9, 9, 9]), None, {"shots=count": "011:9 100:9 110:9", "shots=skip": "011 100 110"}),
    (records(bits=BITS, weight=[1, 1, 1]), None, {"weight=count": "011 100 110"}),
    (records(bits=BITS, seen=[None, 4, 2]), THREE, {"seen=skip": "011 100 110"}),
    ({"a": [3, 4], "b": [2, 0], "seen": [5, 7]}, SPLIT, {"seen=count": "10011:5 00100:7"}),
    ({"a": [3, 4]}, SPLIT, {"a=integer": "00011 00100"}),
    ({"011": "1,200", "100": "800"}, None, {"bits,thousands": "011:1200 100:800"}),
    ([["011", "10"], ["100", "11"]], None, {"bits,count": "011:10 100:11", "bits": "01110 10011"}),
    ([(3, 50), (4, 7)], THREE, {"integer,count": "011:50 100:7"}),
    (np.array([[0, 1, 1, 50], [1, 0, 0, 7]]), THREE, {"bits,count": "011:50 100:7"}),
    ([0, 1, 1], THREE, {"bits": "011", "integer": "000 001 001"}),
    ([10, 11], None, {"integer": "1010 1011"}),
    (np.array([3, 1] + 62 * [0]), Circuit(6, ()), {"integer": "000011 000001" + 62 * " 000000"}),
]


@pytest.mark.parametrize(("source", "circuit", "answers"), QUESTIONS, ids=lambda value: str(value)[:30])
def test_two_readings_are_a_question_that_the_option_answers(read, source, circuit, answers):
    with pytest.raises(InputError, match=r"--columns.*columns=") as caught:
        read(source, circuit)
    for columns, expected in answers.items():
        assert repr(columns) in str(caught.value)
        assert read(source, circuit, columns) == rows(expected)


@pytest.mark.parametrize(
    ("source", "circuit", "expected"),
    [
        ("0 1 1/1 0 1/" * 9, THREE, "011 101 " * 9),
        ("0 1 1/1 0 1/" * 9, Circuit(2, ()), "01 10 " * 9),
        ("0 1,1/1 0,1", None, "01 10"),
        ("011: 10/100: 11", None, "011:10 100:11"),
        ("011 1/100 1", None, "011 100"),
        ("011,100/100,100", None, "011:100 100:100"),
        ("0 1 1/" * 400 + "1 0 2", None, "01 " * 400 + "10:2"),
        ("bits,shots/" + "011,2/" * 400 + "100,1", None, "011:2 " * 400 + "100"),
        ("bits,count/011,1/100,2/110,3", None, "011 100:2 110:3"),
        ("n,bits,count,shots/1,011,5,9/2,100,4,9", None, "011:5 100:4"),
        ('note,bits,count/x,011,"1,200"/y,100,800', None, "011:1200 100:800"),
        ("outcome,count/3,50/4,7", THREE, "011:50 100:7"),
        (",0/0,3/1,4", THREE, "011 100"),
        (",a,b/0,1,1/1,0,0", SPLIT, "01001 00000"),
        (records(bits=BITS, count=["500", "10", "1"]), None, "011:500 100:10 110"),
        (records(state=["11", "10"], counts=["10", "11"], id=["7", "9"]), None, "11:10 10:11"),
        ([{"bits": "011", "count": 5}, {"bits": "100", "count": 2, "note": "cold"}], None, "011:5 100:2"),
        ([["011", "500"], ["100", "40"]], None, "011:500 100:40"),
        ({"samples": [3, 4], "counts": [5, 2]}, THREE, "011:5 100:2"),
        ({"a": [[0, 1], [1, 0]], "b": [1, 0]}, None, "011 100"),
        ([0, 1], THREE, "000 001"),
        ("note;shot/ok;011/cold;100", None, "011 100"),
        ("sample,count,id/011,5,100/100,2,101", None, "011:5 100:2"),
        ({"counts": [["01", 7], ["00", 6]], "qubits": [0, 1]}, None, "01:7 00:6"),
        ({"results": ["011", "100", "110"], "measured_qubits": [4, 5, 9]}, None, "011 100 110"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_one_reading_needs_no_option(read, source, circuit, expected):
    assert read(source, circuit) == rows(expected)


@pytest.mark.parametrize(
    ("source", "columns", "expected"),
    [
        ("H2,011,5/H2,100,2", "skip,bits,count", "011:5 100:2"),
        ("x,y,z/5,a b,011/2,c,100", ["count", "skip", "bits"], "011:5 100:2"),
        ('"q(0, 1)",z/3,5/4,2', {"q(0, 1)": "integer", "z": "count"}, "011:5 100:2"),
        ('"q(0, 1)",z/3,5/4,2', "q(0, 1)=integer, z=count", "011:5 100:2"),
        ("bits,count,x/011,1,5/100,1,2", "x=count", "011:5 100:2"),
        ({"data": [0.5], "x": [3, 4], "y": [5, 2]}, "x=integer,y=count", "011:5 100:2"),
        ({"0": 5, "1": 2}, "integer,count", "000:5 001:2"),
    ],
)
def test_the_ways_to_name_columns(read, source, columns, expected):
    assert read(source, THREE, columns) == rows(expected)


@pytest.mark.parametrize(
    ("source", "columns", "cause"),
    [
        *((records(bits=BITS, count=[bad, 4, 2]), None, "count of '011'") for bad in ("-", "", None, [], True, "0x")),
        (json.dumps([{"bits": "011"}, {"bits": "100", "count": 4}]), None, "count of '011'.*not None"),
        ([("011", "lost"), ("100", 4)], None, "not 'lost'"),
        ("bits,count/011,lost/100,4", None, "line 2.*not 'lost'"),
        (records(bits=BITS, p=[0.5, 0.25, 0.25]), None, "probabilities but no counts"),
        ({"counts": [5, 0, 0, 0, 0, 0, 0, 3]}, None, "no shots to go with them"),
        ("3/4/8", None, "line 3: 8 is too large: it has 4 bits, but the circuit has 3"),
        ("3/4/-2", None, "line 3.*negative"),
        ("3/4/2.5", None, "line 3.*whole number"),
        ("3/4/2.3E+05", None, "line 3.*all its digits"),
        ("110/120/100", None, "line 2: expected a bitstring"),
        (np.array([110, 11]), None, "row 1.*dropped the leading zeros"),
        (np.array([3, -4]), None, "row 2.*negative"),
        (np.array([3, np.nan]), None, "whole number.*nan"),
        (np.array([2.0**60, 1]), None, "rounded"),
        (np.array([2.0**30, 1], np.float32), None, "rounded"),
        ([3, None], None, "not None"),
        ([[1, -1, 1]], None, "row 1 has -1"),
        ([[1, 0, 1], [0, None, 1]], None, "row 2 has None"),
        ("011 5", "bits,weight", "role of a column must be one of"),
        ("011 5", "count,count", "every column"),
        ("011 5", "bits,count,skip", "lists 3 roles"),
        ("011 5", "n=count", "have no names"),
        ("bits,x/011,5", "n=count", "no column is named 'n'"),
        ("011 5", 7, "columns must be like"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_names_the_true_cause(read, source, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(source, THREE, columns)


def test_integers_need_their_order_and_in_text_their_width(read):
    for source in ("3/4", [3, 4], np.array([[3], [4]]), {"m": [3, 4]}):
        with pytest.raises(InputError, match="--bit-order"):
            read(source, THREE, bit_order=None)
    with pytest.raises(InputError, match="give the circuit"):
        read("3/4")
    later = read_samples(read_samples([1, 2], bit_order="little"), circuit=THREE)
    assert later.strings() == ["100", "010"]


def test_integers_that_a_spreadsheet_has_rounded_are_refused(read):
    with pytest.raises(InputError, match="spreadsheet"):
        read("/".join(str((2**52 + 977 * row) // 10 * 10) for row in range(20)), Circuit(53, ()))


@pytest.mark.parametrize("width", [2, 7, 53, 63, 64, 65, 300])
def test_integers_of_every_width_in_every_container(read, tmp_path, width):
    rng, circuit = random.Random(width), Circuit(width, (), registers=(("m", width),))
    numbers = [2**width - 1, 0, *(rng.getrandbits(width) for _ in range(30))]
    sources = [numbers, iter(numbers), {"m": numbers}, records(m=numbers), [[each] for each in numbers]]
    sources += [json.dumps(numbers), json.dumps(list(map(str, numbers))), "/".join(map(str, numbers))]
    sources += [",m/" + "/".join(f"{row},{each}" for row, each in enumerate(numbers)), np.array(numbers, object)]
    if width <= 64:
        array = np.array(numbers, np.uint64)
        np.save(tmp_path / "a.npy", array.astype(">u8"))
        np.save(tmp_path / "b.npy", np.rec.fromarrays([np.arange(32), array], names="index,m"))
        np.savez(tmp_path / "c.npz", array)
        np.savez_compressed(tmp_path / "d.npz", m=array, seed=7, qubits=np.arange(width), nothing=[])
        sources += [array, array[:, None], *tmp_path.glob("*.np?")]
    if width <= 53:
        sources += [array.astype(float), "/".join(f"{each:.18e}" for each in numbers)]
    for source in sources:
        step = rng.choice([1, -1])
        found = read(source, circuit, bit_order="big" if step == 1 else "little")
        assert found == [(f"{each:0{width}b}"[::step], 1) for each in numbers], source


def test_what_cirq_and_pandas_make_of_a_result(tmp_path):
    cirq = pytest.importorskip("cirq")
    qubits, rng = cirq.GridQubit.rect(2, 36), np.random.default_rng(0)
    parts = [cirq.measure(*qubits[:66], key="z"), cirq.measure(*qubits[66:69]), cirq.measure(qubits[69], key="n")]
    circuit = xebnb.read_circuit(cirq.Circuit(*parts, cirq.measure(*qubits[70:], key="a")))
    bits = rng.integers(2, size=(20, 72), dtype=np.int8)
    keys = ["z", cirq.measurement_key_name(parts[1]), "n", "a"]
    measurements = dict(reversed(list(zip(keys, np.split(bits, [66, 69, 70], axis=1), strict=True))))
    frame = cirq.ResultDict(measurements=measurements).data
    frame.to_csv(tmp_path / "a.csv")
    frame.to_csv(tmp_path / "b.csv", index=False, sep=";")
    (tmp_path / "c.json").write_text(json.dumps(frame.to_dict("records")))
    histograms = [frame.value_counts(), frame.value_counts().reset_index(), frame.groupby(keys).size()]
    for source in (frame, frame[::-1], *histograms, *tmp_path.iterdir()):
        samples = read_samples(source, circuit=circuit, bit_order="big")
        assert sorted(samples.bits().repeat(samples.counts, axis=0).tolist()) == sorted(bits.tolist())
    pair, column = Circuit(2, ()), frame["a"]
    for source in (column, column[::-1], column.value_counts(), column.value_counts().to_frame(), frame[["a"]]):
        samples = read_samples(source, circuit=pair, bit_order="big")
        assert Counter(np.repeat(samples.bits() @ [2, 1], samples.counts)) == Counter(column)
    with pytest.raises(InputError, match="--columns"):
        read_samples(type(column)({3: 2, 1: 3}), circuit=pair, bit_order="big")


def test_archives(read, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "opened"),)

    path = tmp_path / "shots.npz"
    np.savez(path, bitstrings=["110", "001"], counts=[5, 2], bit_order="little")
    assert read(path, THREE, bit_order=None) == rows("011:5 100:2")
    sound, rng = path.read_bytes(), random.Random(0)
    for _ in range(150):
        place = rng.randrange(4, len(sound))
        path.write_bytes(sound[:place] + rng.randbytes(1) + sound[place + rng.choice([1, 1, len(sound)]) :])
        try:
            assert read(path, THREE, bit_order=None) == rows("011:5 100:2")
        except InputError as error:
            assert error.path == str(path)
    for arrays, cause in [
        ({"bits": np.array([Trap()])}, "never unpickled"),
        ({"arr_0": [3], "arr_1": [5]}, "no names"),
    ]:
        np.savez(path, **arrays)
        with pytest.raises(InputError, match=cause):
            read(path)
    assert not (tmp_path / "opened").exists()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="spreadsheet"):
        read(path)


def test_odd_tables_are_read_or_refused_and_never_crash(tmp_path):
    pairs = np.empty(2, object)
    pairs[:] = [("011", 5), ("100", 2)]
    assert read_samples(pairs, bit_order="big", columns="bits,count").counts.tolist() == [5, 2]
    with pytest.raises(InputError, match="no column is named like the shots"):
        read_samples({"counts": [3], "seen": [1]}, columns="seen=count")
    (path := tmp_path / "shots.txt").write_text("011 5 0.1 0.2\n100 2\n")
    with pytest.raises(InputError, match="line 2: this line has 2 fields, but the first has 4"):
        read_samples(path, columns="bits,count,real,imag")


def test_an_archive_may_not_fill_the_memory(read, tmp_path, monkeypatch):
    monkeypatch.setattr("xebnb.support.files._FREE_EXPANSION_BYTES", 1000)
    np.savez_compressed(tmp_path / "shots.npz", np.zeros((100_000, 3), np.uint8))
    with pytest.raises(InputError, match="100 times its size"):
        read(tmp_path / "shots.npz")


def test_the_option_reaches_every_entry_point(tmp_path, capsys):
    circuit, shots = tmp_path / "circuit_a.qsim", tmp_path / "samples_a.csv"
    circuit.write_text("2\n0 x 0\n0 h 1\n")
    shots.write_text("n,bits\n1,10\n2,11\n3,10\n")
    given = Circuit(2, (gate("x", 0), gate("h", 1)))
    assert len(xebnb.amplitudes(given, shots, columns="n=skip", backend="numpy")) == 3
    for columns, total in (("n=skip", 3), ("n=count", 6)):
        assert xebnb.verify(given, shots, columns=columns, backend="numpy").shots == total
        found = xebnb.verify_all(tmp_path, columns=columns, backend="numpy", store=tmp_path / ".store")
        assert [row["shots"] for row in found.circuits] == [total]
    for source in ([circuit, shots], [tmp_path]):
        assert main(["verify", *map(str, source), "--columns", "n=count", "--backend", "numpy", "--json"]) == 0
        assert re.search(r'"shots": 6\b', capsys.readouterr().out)
        assert main(["plan", *map(str, source), "--columns", "n=count", "--steps", "10"]) == 0
    out = str(tmp_path / "out")
    assert main(["amplitudes", str(circuit), str(shots), "-o", out, "--columns", "n=skip", "--backend", "numpy"]) == 0


@pytest.mark.skipif(os.name != "posix", reason="Windows allows such names")
@pytest.mark.parametrize("use", [read_samples, xebnb.read_circuit, xebnb.verify_all, check_writable])
def test_a_path_that_no_file_can_have(use):
    with pytest.raises(InputError) as caught:
        use("shots\ud800.txt")
    assert str(caught.value).encode()
