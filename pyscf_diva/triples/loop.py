"""The sum over the strong orbitals, on all threads, with as many slabs at a time as fit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.parallel import for_each
from pyscf_diva.threads import thread_count

Triple = tuple[int, int, int]
# The arrays that belong to one strong orbital.
Slab = tuple[Array, ...]

# The arrays (v, v, v) that one triple needs.
_CUBES = 7
# A slab is at most so many arrays (v, v, n).
_SLAB_ARRAYS = 2
# So many triples for each thread lie between two signs of life.
_IN_A_ROW = 8


class SpinCase(Protocol):
    """The triples of some spins."""

    @property
    def triples(self) -> list[Triple]: ...

    def slab(self, i: int) -> Slab: ...

    def energy(self, slabs: dict[int, Slab], triple: Triple) -> float: ...


def slabs_that_fit(weak: int, size: int, unit: float, held: float, max_memory: float) -> int:
    """Beside so many floats that are ``held``. An element takes this ``unit`` of a float."""
    slab = unit * _SLAB_ARRAYS * weak**2 * size
    held += unit * _CUBES * thread_count() * weak**3
    memory.refuse_large_triples(int(held + 3 * slab), max_memory)
    return int(np.clip((memory.floats_for_orbitals(max_memory) - held) / (slab + 1), 3, 2 * size))


def total_energy(
    cases: Sequence[SpinCase], room: int, elements: int, report: Callable[[int, int], None]
) -> float:
    """There is ``room`` for so many slabs. One triple has so many ``elements``."""
    energy = 0.0
    done, total = 0, sum(len(case.triples) for case in cases)
    in_a_row = _IN_A_ROW * thread_count()
    for case in cases:
        count = len({i for triple in case.triples for i in triple})
        width = 2 * count + 1 if count <= room else room // 3
        groups = defaultdict(list)
        for triple in case.triples:
            groups[tuple(i // width for i in triple)].append(triple)
        slabs: dict[int, Slab] = {}
        for triples in groups.values():
            needed = {i for triple in triples for i in triple}
            slabs = {i: slab for i, slab in slabs.items() if i in needed}
            slabs |= {i: case.slab(i) for i in needed - set(slabs)}
            for start in range(0, len(triples), in_a_row):
                some = triples[start : start + in_a_row]
                energy += sum(for_each(partial(case.energy, slabs), some, len(some) * elements))
                done += len(some)
                report(done, total)
    return energy


def dot(first: Array, second: Array) -> float:
    """The sum over all elements. Only short sums are in single precision."""
    return float(np.einsum("...p,...p->...", first, second).sum(dtype=float))
