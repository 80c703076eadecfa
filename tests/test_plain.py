"""The chapters' plain versions, on networks of every kind."""

import numpy as np
import pytest
from random_jobs import random_diagram, random_tree

from xebnb.planning.bit_sets import anneal_in_numba
from xebnb.planning.plain import anneal_by_recounting, random_moves
from xebnb.planning.updates import anneal_by_updating
from xebnb.support.errors import InputError


@pytest.mark.parametrize("seed", range(20))
def test_the_three_annealers_take_the_same_path(seed):
    rng = np.random.default_rng(seed)
    wide = seed == 0  # more legs than a word has bits
    diagram = random_diagram(
        rng, tensors=40 if wide else 9, legs=70 if wide else 18, dimension=2 if seed < 10 else None
    )
    start = random_tree(rng, diagram)
    moves = random_moves(start, 300, hot=0.5, seed=seed)
    tree, costs = anneal_by_recounting(diagram, start, 30, moves)
    assert tree != start and anneal_by_updating(diagram, start, 30, moves) == (tree, costs)
    if set(diagram.sizes) == {2}:
        fast_tree, fast_costs = anneal_in_numba(diagram, start, 30, moves)
        assert (fast_tree, fast_costs.tolist()) == (tree, costs)
    else:
        with pytest.raises(InputError, match="dimension 2"):
            anneal_in_numba(diagram, start, 30, moves)
