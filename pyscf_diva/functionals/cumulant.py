"""The two functionals of amplitudes. ``pyscf_diva.cumulant`` has their formulas."""

from __future__ import annotations

from pyscf_diva.cumulant.links import KeepingTheTrace, PartialTrace
from pyscf_diva.functionals.kinds import FunctionalOfAmplitudes


class Cumulant(FunctionalOfAmplitudes):
    """Our own. It keeps the number of electrons, and is perfect pairing for broken bonds."""

    link = KeepingTheTrace()
    keeps_the_trace = True


class ODC12(FunctionalOfAmplitudes):
    """A. Yu. Sokolov and H. F. Schaefer, J. Chem. Phys. 139, 204110 (2013)."""

    link = PartialTrace()
    keeps_the_trace = False
