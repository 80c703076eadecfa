"""Describes the public interface of the xebnb that can be imported: `python tests/interface.py` prints it as JSON.

A release puts such a description in tests/fixtures, and test_released.py holds later code to it.
"""

import csv
import inspect
import io
import json
import re
import typing
from contextlib import chdir, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import xebnb
import xebnb.analysis
import xebnb.design
from xebnb.circuits.state_vector import noisy_samples
from xebnb.cli import main
from xebnb.formats.qsim import write_qsim

SHOWN_IN_THE_MANUAL = {
    "xebnb.formats.qsim": ["write_qsim"],
    "xebnb.formats.amplitudes": ["joined"],
    "xebnb.circuits.gates": ["Circuit"],
    "xebnb.circuits.state_vector": ["noisy_samples", "state_vector"],
}


def parameters(function):
    """[name, kind, default] of each parameter, with `**options` spelled out. The default of a required one is None."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        if typing.get_origin(each.annotation) is typing.Unpack:
            listed += [[name, "KEYWORD_ONLY", "?"] for name in typing.get_args(each.annotation)[0].__annotations__]
        else:
            default = None if each.default is each.empty else re.sub(r" at 0x\w+", "", repr(each.default))
            listed.append([each.name, each.kind.name, default])
    return listed


def members(thing):
    """Each public member, with its parameters if it is a method."""
    names = [name for name in dir(thing) if not name.startswith("_") or name in ("__len__", "_repr_html_")]
    found = {name: getattr(thing, name) for name in names}
    return {name: parameters(each) if inspect.ismethod(each) else None for name, each in found.items()}


def key_paths(value, path=""):
    """The way to every key of some JSON."""
    if isinstance(value, dict):
        return {each for key, inner in value.items() for each in {f"{path}/{key}", *key_paths(inner, f"{path}/{key}")}}
    return {each for inner in value for each in key_paths(inner, path)} if isinstance(value, list) else set()


def printed(command):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        assert main(command.split()) == 0, command
    return output.getvalue()


def flags():
    """The options of each command, each with its choices or with whether it takes a value."""
    commands = re.findall(r"(?m)^    (\w+)\s", printed("--help"))
    usages = {command: printed(f"{command} --help").partition("\n\n")[2] for command in commands}
    option = r"(?m)^  ((?:-[-\w]+(?: [A-Z{]\S*)?(?:, )?)+)(?:  |$)"
    lines = {command: re.findall(option, usage) for command, usage in usages.items()}
    found = {command: set() for command in commands}
    for command, options in lines.items():
        for spellings in (line.split(", ") for line in options):
            value = spellings[-1].partition(" ")[2]
            values = value.strip("{}").split(",") if value.startswith("{") else ["VALUE" * bool(value)]
            found[command] |= {f"{each.split()[0]} {value}".strip() for each in spellings for value in values}
    return {command: sorted(options) for command, options in found.items()}


def write_experiment():
    halves = [(row, column) for row in range(2) for column in (0, 1, 3, 4)]
    circuits = {f"m{m}_s{s}": xebnb.random_circuit(2, 3, m, seed=s) for m in (8, 16) for s in (0, 1)}
    Path("set").mkdir()
    for name, circuit in (circuits | {"patch": xebnb.random_circuit(2, 5, 12, sites=halves)}).items():
        write_qsim(circuit, f"set/circuit_{name}.qsim")
        shots = noisy_samples(circuit, 3000, fidelity=0.995 ** len(circuit.gates))
        Path(f"set/measurements_{name}.txt").write_text("\n".join(shots.strings()))


def outputs():
    """The keys of all JSON, and the columns of all tables, that the commands write."""
    one, rates = "set/circuit_m8_s0.qsim set/measurements_m8_s0.txt", "--error-model kind=pauli,two_qubit=0.01"
    commands = {
        "verify": f"verify {one} {rates}",
        "verify in patches": "verify set/circuit_patch.qsim set/measurements_patch.txt",
        "verify a set": f"verify set --no-store {rates} -o circuits.csv --groups groups.csv",
        "verify a mirror": "verify set/measurements_m8_s0.txt --ideal 010101",
        "plan": f"plan {one} --steps 1000 -o plan.json",
        "plan a set": "plan set --steps 1000",
    }
    keys = {name: key_paths(json.loads(printed(f"{command} --json"))) for name, command in commands.items()}
    keys["plan file"] = set(json.loads(Path("plan.json").read_text()))
    for name in ("circuits.csv", "groups.csv"):
        keys[name] = set(next(csv.reader(Path(name).read_text(encoding="utf-8-sig").splitlines())))
    return {name: sorted(each) for name, each in keys.items()}


def results():
    """One of each kind of object that the public functions return."""
    circuit = xebnb.read_circuit("set/circuit_patch.qsim")
    result = xebnb.verify(circuit, samples := xebnb.read_samples("set/measurements_patch.txt"))
    experiment, plan = xebnb.verify_all("set", match="m*", store=False), result.plan
    return {
        "Circuit": circuit,
        "Gate": circuit.gates[0],
        "Samples": samples,
        "ErrorModel": xebnb.analysis.SYCAMORE,
        "InputError": xebnb.InputError("cause", "path", 1),
        "Plan": plan,
        "Plan.diagram": plan.diagram,
        "Plan.tree": plan.tree,
        "sample()": xebnb.sample(circuit, 10),
        "verify()": result,
        "verify().linear": result.linear,
        "verify().porter_thomas": result.porter_thomas,
        "verify().patches[0]": result.patches[0],
        "verify().profile": (profile := xebnb.verify(xebnb.random_circuit(3, 3, 12), ["0" * 9]).profile),
        "verify().profile.chains[0]": profile.chains[0],
        "verify_all()": experiment,
        "pool()": xebnb.analysis.pool(experiment.circuits),
        "fit_decay()": xebnb.analysis.fit_decay(experiment.circuits),
        "mirrored()": xebnb.design.mirrored(circuit),
        "price_by_depth()": xebnb.design.price_by_depth(circuit, 100, depths=[2], seconds=0.01),
    }


def describe():
    packages = (xebnb, xebnb.analysis, xebnb.design)
    modules = {package.__name__: package.__all__ for package in packages} | SHOWN_IN_THE_MANUAL
    things = {
        f"{module}.{name}": getattr(import_module(module), name) for module in modules for name in modules[module]
    }
    with TemporaryDirectory() as folder, chdir(folder):
        write_experiment()
        found = {f"{kind}.{name}": value for kind, each in results().items() for name, value in members(each).items()}
        names = {name: parameters(thing) if callable(thing) else None for name, thing in things.items()}
        return {"names": names | found, "flags": flags(), "keys": outputs()}


if __name__ == "__main__":
    parts = {
        part: ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
        for part, entries in describe().items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{lines}\n}}' for part, lines in parts.items()) + "}")
