"""Reduced density matrix functional theory for PySCF. Import it as ``pyscf.diva``.

The names in ``__all__`` are public, with those of ``lattice`` and ``plot``. All other
modules are private, and may change.
"""

from pyscf import lib as _lib
from pyscf import scf as _scf

from pyscf_diva import addons, lattice, plot  # noqa: F401 (addons extends DIVA)
from pyscf_diva.addons.ac0 import AC0
from pyscf_diva.addons.curve import scan
from pyscf_diva.addons.kohn_sham import kohn_sham
from pyscf_diva.functionals import (
    Functional,
    OrbitalFunctional,
    PairFunctional,
    Power,
    RangeSeparated,
)
from pyscf_diva.method import DIVA
from pyscf_diva.run.inversion import invert
from pyscf_diva.run.workbench import check_gradient, decompose

__version__ = "0.5.0"
__all__ = [
    "AC0",
    "DIVA",
    "Functional",
    "OrbitalFunctional",
    "PairFunctional",
    "Power",
    "RangeSeparated",
    "check_gradient",
    "decompose",
    "invert",
    "kohn_sham",
    "lattice",
    "plot",
    "scan",
]

_scf.hf.SCF.DIVA = _lib.class_as_method(DIVA)
