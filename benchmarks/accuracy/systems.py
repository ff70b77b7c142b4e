"""Molecules and lattices, as plain data that a worker turns into a mean field."""

from dataclasses import dataclass

import numpy
from pyscf import diva, gto, scf
from pyscf.data.nist import BOHR

from . import references

# Bond lengths in Å, which the curves multiply.
BONDS = {"H2": 0.741, "HF": 0.917, "H2O": 0.958, "N2": 1.098, "H6": 0.95, "H10": 1.8 * BOHR}
WATER_ANGLE = numpy.radians(104.5)


@dataclass(frozen=True)
class Molecule:
    """``name`` is the key of its stored results. With ``density`` these hold the 1-RDM too."""

    name: str
    atoms: tuple
    basis: str
    spin: int = 0
    density: bool = False
    hydrogen_basis: str = ""  # if it is another
    second_row_basis: str = ""  # likewise, for S and Cl
    states: int = 0  # the excited states that are wanted, with their irreps

    def mean_field(self):
        basis = self.basis
        if self.hydrogen_basis:
            basis = {"default": basis} | dict.fromkeys(("H", "ghost-H"), self.hydrogen_basis)
        if self.second_row_basis:
            basis = {"default": basis} | dict.fromkeys(("S", "Cl"), self.second_row_basis)
        options = {"spin": self.spin, "symmetry": bool(self.states), "verbose": 0}
        mol = gto.M(atom=list(self.atoms), basis=basis, **options)
        return (scf.UHF if self.spin else scf.RHF)(mol)


@dataclass(frozen=True)
class Lattice:
    """A Hubbard model with t = 1 on ``legs`` rows of ``length`` sites, in a harmonic trap."""

    name: str
    length: int
    electrons: int
    U: float
    legs: int = 1
    periodic: bool = False
    trap: float = 0.0
    density = False

    @property
    def sites(self):
        return self.length * self.legs

    def mean_field(self):
        if self.legs == 1:
            h = diva.lattice.chain(self.length, periodic=self.periodic)
        else:
            h = diva.lattice.square(self.length, self.legs, periodic=self.periodic)
        x = numpy.arange(self.sites) // self.legs - (self.length - 1) / 2
        return diva.lattice.hubbard(h + numpy.diag(self.trap * x**2), self.U, self.electrons)


def g2(name, basis):
    """An atom or a molecule of G2/97, at the MP2/6-31G(d) geometry that ASE ships.

    The set is that of Curtiss, Raghavachari, Redfern and Pople, J. Chem. Phys. 106, 1063 (1997).
    """
    from ase.data.g2 import data
    from ase.symbols import string2symbols

    entry = data[name]
    positions = map(tuple, entry["positions"])
    atoms = tuple(zip(string2symbols(entry["symbols"]), positions, strict=True))
    return Molecule(f"{name} {basis}", atoms, basis, spin=round(sum(entry["magmoms"] or [0])))


def atoms_of(text):
    lines = (line.split() for line in text.split(";"))
    return tuple((line[0], tuple(map(float, line[1:]))) for line in lines)


def bh76(name):
    """A reactant or a transition state of data/barriers.json. All are neutral."""
    entry = references.load("barriers")["species"][name]["mol"]
    return Molecule(name, atoms_of(entry["atom"]), entry["basis"], spin=entry["spin"])


def stretched(name, basis, factor, density=False):
    """A molecule of ``BONDS`` with all bonds ``factor`` times as long. H6 and H10 are chains."""
    r = factor * BONDS[name]
    if name == "H2O":
        y, z = r * numpy.sin(WATER_ANGLE / 2), r * numpy.cos(WATER_ANGLE / 2)
        atoms = (("O", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z)))
    else:
        symbols = {"H2": "HH", "HF": "FH", "N2": "NN", "H6": "H" * 6, "H10": "H" * 10}[name]
        atoms = tuple((symbol, (0, 0, i * r)) for i, symbol in enumerate(symbols))
    label = f"{name} {basis} x{factor:g}" + (" density" if density else "")
    return Molecule(label, atoms, basis, density=density)


def diatomic(first, second, length):
    return (first, (0, 0, 0)), (second, (0, 0, length))


def with_helium(molecule):
    """The pair 100 Å apart, the molecule, and the atom."""
    atom = (("He", (100, 0, 0)),)
    basis = molecule.basis
    pair = Molecule(f"He + {molecule.name}", molecule.atoms + atom, basis)
    return pair, molecule, Molecule(f"He {basis}", atom, basis)


def ring(sites, electrons, U):
    return Lattice(f"ring {sites} N={electrons} U={U:g}", sites, electrons, U, periodic=True)


def square(length, electrons, U):
    name = f"square {length}x{length} N={electrons} U={U:g}"
    return Lattice(name, length, electrons, U, legs=length, periodic=True)
