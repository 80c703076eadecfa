"""Jobs that fall into many parts, for the tests of checkpoints, shares and clusters."""

from dataclasses import replace
from functools import cache

import numpy as np
from random_jobs import einsum_reference, random_job

import xebnb
from xebnb.api.engine import Task
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.planning.plan import Plan

CIRCUIT, SHOTS = xebnb.random_circuit(4, 4, 10), xebnb.Samples.random(16, 400)


@cache
def sliced_plan(legs):
    """A plan for CIRCUIT and SHOTS with 2^legs slices, whether it needs them or not."""
    plan = xebnb.plan(CIRCUIT, len(SHOTS), steps=20_000, memory="64MiB", objective="cost", progress=False)
    sliced = np.random.default_rng(0).permutation(len(plan.diagram.sizes))[:legs]
    return replace(plan, sliced=tuple(sliced.tolist()), kept=tuple(range(plan.tree.leaves, plan.tree.root)))


def task_of(network, keys, plan):
    return Task(lambda settings: plan, lambda plan: (network, keys))


def random_task(seed):
    """A random network with open legs and hyperedges, sliced at random, and its results."""
    (network, tree, keys), rng = random_job(seed), np.random.default_rng(seed)
    diagram = network.diagram
    closed = [leg for leg in rng.permutation(len(diagram.sizes)).tolist() if leg not in diagram.output]
    kept = tuple(node for node in range(tree.leaves, tree.root) if rng.random() < 0.5)
    plan = Plan(diagram=diagram, tree=tree, k=len(keys), memory_bytes=2**26, precision="double", kept=kept)
    plan = replace(plan, sliced=tuple(closed[: rng.integers(4)]), key_ranges=int(rng.integers(1, len(keys) // 4 + 2)))
    return task_of(network, keys, plan), einsum_reference(network, keys)


def ring_task(sliced=(0,), size=8):
    """The traces of products of three matrices, with no random numbers in them, and their results."""
    diagram = Diagram.from_labels(["ab", "bc", "ca"], "", dict.fromkeys("abc", size), values=[12, 3, 3])
    shapes = [(count, size, size) for count in diagram.values]
    network = Network(diagram, tuple(np.exp(1j * np.arange(np.prod(s)) ** 2 / 7).reshape(s) for s in shapes))
    keys = Keys.from_table(np.argwhere(np.ones(diagram.values))[::-1], diagram.values)
    plan = Plan(diagram=diagram, tree=Tree(((0, 1), (3, 2))), k=len(keys), sliced=sliced, memory_bytes=2**26)
    first, second, third = network.tensors
    return task_of(network, keys, plan), np.einsum("ijac,kca->ijk", first[:, None] @ second, third).ravel()[::-1]


def endless_task(legs):
    """A product of scalars with 2^legs slices."""
    diagram = Diagram.from_labels([[leg] for leg in range(legs)], (), dict.fromkeys(range(legs), 2), [2] * legs)
    tree = Tree(((0, 1), *((legs + i, i + 2) for i in range(legs - 2))))
    plan = Plan(diagram=diagram, tree=tree, k=3, sliced=tuple(range(legs)), memory_bytes=2**26)
    keys = Keys.from_table(np.tri(3, legs, dtype=int), diagram.values)
    return task_of(Network(diagram, tuple(np.ones((legs, 2, 2)))), keys, plan)
