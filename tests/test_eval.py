"""The paper's two algorithms against `numpy.einsum`, and against what they promise about work and memory."""

from collections import Counter
from itertools import chain
from math import prod

import numpy as np
import pytest
from random_jobs import einsum_reference, random_job

from xebnb.contraction.eval import evaluate
from xebnb.contraction.eval_all import eval_all
from xebnb.contraction.expression import Trace
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.support.errors import InputError

SEEDS = range(150)
both_algorithms = pytest.mark.parametrize("algorithm", [evaluate, eval_all])


def features(network, tree, keys):
    diagram, rows = network.diagram, keys.table().tolist()
    carriers, legs = Counter(chain(*diagram.inputs)), tree.legs(diagram)
    return {
        "all dimensions 2": len(diagram.sizes) > 3 and set(diagram.sizes) == {2},
        "dimensions 1 to 5": set(diagram.sizes) == {1, 2, 3, 4, 5},
        "hyperedge": any(count > 2 for count in carriers.values()),
        "open hyperedge": any(carriers[leg] > 1 for leg in diagram.output),
        "open legs out of order": list(diagram.output) != sorted(diagram.output),
        "dangling summed leg": any(count == 1 and leg not in diagram.output for leg, count in carriers.items()),
        "scalar": () in diagram.inputs,
        "disconnected": not diagram.output and any(not own for own in legs[tree.leaves : tree.root]),
        "one tensor with legs": tree.leaves == 1 and len(diagram.sizes) > 1,
        "1 to 5 values": set(diagram.values) == {1, 2, 3, 4, 5},
        "repeated keys": len(set(map(tuple, rows))) < len(rows),
        "unsorted keys": rows != sorted(rows),
        "one key": len(rows) == 1,
        "no key": not rows,
    }


def test_the_random_jobs_cover_the_corner_cases():
    found = [features(*random_job(seed)) for seed in SEEDS]
    assert [name for name in found[0] if not any(job[name] for job in found)] == []


@pytest.mark.parametrize("seed", SEEDS)
def test_both_algorithms_agree_with_einsum_and_contract_once_per_distinct_key(seed):
    network, tree, keys = random_job(seed)
    expected, table = einsum_reference(network, keys), keys.table()
    inner = range(tree.leaves, tree.root + 1)
    distinct = Counter({node: len(np.unique(table[:, tree.variables(node)], axis=0)) for node in inner})
    for algorithm in (evaluate, eval_all):
        trace = Trace()
        np.testing.assert_allclose(algorithm(network, tree, keys, trace=trace), expected, atol=1e-11, strict=True)
        assert trace.contractions == distinct
        assert len(trace.cache_sizes) == distinct.total()


@pytest.mark.parametrize("seed", range(40))
def test_eval_all_ends_with_only_the_results_and_never_holds_more_than_eval(seed):
    network, tree, keys = random_job(seed, tensors=7, k=30)
    everything, little = Trace(), Trace()
    evaluate(network, tree, keys, trace=everything)
    eval_all(network, tree, keys, trace=little)
    result_size = prod(network.diagram.shape(network.diagram.output))
    assert little.cache_size == len(np.unique(keys.table(), axis=0)) * result_size
    assert 0 <= min(little.cache_sizes) <= max(little.cache_sizes) <= max(everything.cache_sizes)


@both_algorithms
def test_a_larger_job(algorithm):
    network, tree, keys = random_job(1, tensors=16, legs=28, dimension=2, k=20)
    np.testing.assert_allclose(algorithm(network, tree, keys), einsum_reference(network, keys), atol=1e-11)


@both_algorithms
@pytest.mark.parametrize("leaning", [1, -1])
def test_trees_deeper_than_the_python_stack(algorithm, leaning):
    m = 1500
    tensors = (np.array([2.0, 3.0]), *[np.ones(1)] * (m - 2), np.array([5.0, 7.0]))
    network = Network(Diagram(((),) * m, (), (), tuple(map(len, tensors))), tensors)
    tree = Tree(tuple((m + j - 2 if j > 1 else 0, j)[::leaning] for j in range(1, m)))
    keys = Keys.from_table([[1] + [0] * (m - 1), [0] * (m - 1) + [1]], network.diagram.values)
    assert algorithm(network, tree, keys).tolist() == [3 * 5, 2 * 7]


@both_algorithms
@pytest.mark.parametrize(("given", "used"), [("int8", "float64"), ("float32", "float64"), ("complex64", "complex128")])
def test_arithmetic_is_in_double_precision(algorithm, given, used):
    vector = np.array([[127, 101, 2**-10]]).astype(given)
    network = Network(Diagram(((0,), (0,)), (), (3,), (1, 1)), (vector, vector))
    result = algorithm(network, Tree(((0, 1),)), Keys.from_table([[0, 0]], (1, 1)))
    np.testing.assert_array_equal(result, (vector.astype(used) ** 2).sum(axis=1), strict=True)


@both_algorithms
def test_a_key_beyond_the_values_is_refused(algorithm):
    network = Network(Diagram(((),), (), (), (3,)), (np.ones(3),))
    with pytest.raises(InputError, match="key 1 picks value 3 of variable 0"):
        algorithm(network, Tree(()), Keys.from_table([[2], [3]], (4,)))
