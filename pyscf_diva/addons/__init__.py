"""What stands on top of ``DIVA``. Most modules add their methods to the class, as PySCF's do."""

from pyscf_diva.addons import (
    active_space,
    entry_points,
    grad,
    handover,
    hessian,
    polarizability,
    scanner,
    solids,
    spin,
    triples,
)

__all__ = [
    "active_space",
    "entry_points",
    "grad",
    "handover",
    "hessian",
    "polarizability",
    "scanner",
    "solids",
    "spin",
    "triples",
]
