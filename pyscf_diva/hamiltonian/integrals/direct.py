"""J and K in one pass over integrals that are computed on the fly.

PySCF's driver hands out blocks of 64 AOs to its threads, so in a small basis one thread
has nearly all the work. There we cut the cube of shell quartets into nested layers,
[0, stop)⁴ without [0, start)⁴. Each keeps all eight symmetries, and is one thread's task.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from pyscf import lib
from pyscf.scf import _vhf

from pyscf_diva.density import Array, transpose
from pyscf_diva.factors import Factors
from pyscf_diva.hamiltonian.integrals import cholesky
from pyscf_diva.hamiltonian.integrals.base import Integrals
from pyscf_diva.hamiltonian.mean_field import MeanField, is_customised
from pyscf_diva.threads import all_at_once

# With more AOs than this, PySCF has blocks enough to share the work itself.
_FEW_BLOCKS = 128
# Layers of equal volume differ in cost, so each thread takes several.
_LAYERS_PER_THREAD = 4


class _Layer:
    """The shell quartets whose highest shell lies in [start, stop)."""

    def __init__(self, mf: MeanField, start: int, stop: int) -> None:
        self._mol = mf.mol
        if stop < mf.mol.nbas:
            self._mol = mf.mol.copy(deep=False)
            self._mol._bas = mf.mol._bas[:stop]
        self._excluded = (0, start) * 4 if start else None
        self._screen = mf.init_direct_scf(self._mol) if mf.direct_scf else None

    def __call__(self, matrices: Array) -> Array:
        """This layer's part of J of the first matrix, and of K of the others."""
        mol = self._mol
        size = mol.nao_nr()
        scripts = ["ji->s2kl"] + ["li->s2kj"] * (len(matrices) - 1)
        lower = np.zeros_like(matrices)
        lower[:, :size, :size] = _vhf.direct_bindm(
            intor=mol._add_suffix("int2e"),
            aosym="s8",
            jkdescript=scripts,
            dms=matrices[:, :size, :size].copy(),
            ncomp=1,
            atm=mol._atm,
            bas=mol._bas,
            env=mol._env,
            vhfopt=self._screen,
            shls_excludes=self._excluded,
        )
        return np.tril(lower) + transpose(np.tril(lower, -1))


class Direct(Integrals):
    """Builds J and K incrementally: for the change since the last call, screening drops more."""

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        self._threads = lib.num_threads()
        self._last: tuple[Array, Array] | None = None

    @cached_property
    def _layers(self) -> list[_Layer]:
        mf = self._mf
        count = 1
        # A user's own screening is made for the whole molecule, so it allows only one layer.
        own_screening = is_customised(mf, "init_direct_scf")
        if self._threads > 1 and mf.mol.nao <= _FEW_BLOCKS and not own_screening:
            count = _LAYERS_PER_THREAD * self._threads
        volumes = np.linspace(0, 1, count + 1)
        edges = np.unique(np.round(mf.mol.nbas * volumes**0.25).astype(int))
        return [_Layer(mf, start, stop) for start, stop in pairwise(edges.tolist())]

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        matrices = np.concatenate([dm_j[None], dm_k])
        if self._last is None or self._last[0].shape != matrices.shape:
            self._last = np.zeros_like(matrices), np.zeros_like(matrices)
        last_matrices, last_fields = self._last
        parts = all_at_once(lambda layer: layer(matrices - last_matrices), self._layers)
        fields = last_fields + np.sum(parts, axis=0)
        self._last = matrices, fields
        return fields[0], fields[1:]

    def factors(self, coefficients: Array, max_memory: float) -> list[Factors]:
        return cholesky.of_molecule(self._mf.mol, coefficients, max_memory)
