"""The occupations that the angles stand for."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pyscf_diva.orbital_objective import Pairing
from pyscf_diva.solvers.orbital.constraints import PairSums


@given(st.lists(st.floats(-4, 4), min_size=1, max_size=6))
@example([np.pi / 2])
@example([np.pi / 2, 0.2, -np.pi / 2])
def test_the_strong_orbital_has_the_most_even_in_a_wholly_broken_bond(angles):
    """Results list a pair by its occupations, and GNOF gives the first orbital other terms."""
    pairing = Pairing(pairs=1, weak=len(angles), size=len(angles) + 1)
    filling = PairSums(pairing).filling(np.array(angles))
    assert filling.occupations.sum() == pytest.approx(1)
    assert filling.occupations[0] > filling.occupations[1:].max()
    assert filling.holes[0] < filling.holes[1:].min()
