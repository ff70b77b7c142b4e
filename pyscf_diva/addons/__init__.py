"""What stands on top of ``DIVA``. Most modules add their methods to the class, as PySCF's do."""

from pyscf_diva.addons import (
    active_space,
    best_estimate,
    entry_points,
    excitations,
    grad,
    handover,
    hessian,
    kohn_sham,
    polarizability,
    scanner,
    solids,
    spin,
    triples,
)

__all__ = [
    "active_space",
    "best_estimate",
    "entry_points",
    "excitations",
    "grad",
    "handover",
    "hessian",
    "kohn_sham",
    "polarizability",
    "scanner",
    "solids",
    "spin",
    "triples",
]
