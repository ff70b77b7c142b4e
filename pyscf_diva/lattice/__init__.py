"""Hubbard models as PySCF mean fields, and the exact results for the infinite chain."""

from pyscf_diva.lattice.bethe import balda_energy, balda_v_xc, bethe_energy, bethe_v_xc
from pyscf_diva.lattice.models import chain, hubbard, square

__all__ = [
    "balda_energy",
    "balda_v_xc",
    "bethe_energy",
    "bethe_v_xc",
    "chain",
    "hubbard",
    "square",
]
