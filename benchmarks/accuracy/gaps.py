"""Singlet–triplet gaps against FCI or NEVPT2."""

from dataclasses import dataclass
from itertools import product

import numpy

from .systems import Molecule
from .thermochemistry import table_of_each


@dataclass(frozen=True)
class Gap:
    """The singlet less the triplet. ``triplet`` holds its atoms if they are not the singlet's."""

    name: str
    basis: str
    reference: str
    singlet: tuple
    triplet: tuple = ()

    @property
    def reaction(self):
        label = f"{self.name} {self.basis}"
        singlet = Molecule(f"singlet {label}", self.singlet, self.basis)
        triplet = Molecule(f"triplet {label}", self.triplet or self.singlet, self.basis, spin=2)
        return {singlet: 1, triplet: -1}


def methylene(bond, degrees):
    half = numpy.radians(degrees) / 2
    y, z = bond * numpy.sin(half), bond * numpy.cos(half)
    return ("C", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z))


def square_cyclobutadiene(side, to_hydrogen):
    corner = side / numpy.sqrt(2)
    return tuple(
        (symbol, (radius * x, radius * y, 0))
        for symbol, radius in (("C", corner), ("H", corner + to_hydrogen))
        for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))
    )


def methods(plan):
    return (*plan.leading_methods, "cumulant, by a flip")


def gap_cases(plan):
    return [
        case for gap in plan.gaps for case in product(gap.reaction, (gap.reference, *methods(plan)))
    ]


def gap_table(plan, store):
    columns = {f"{gap.name}, {gap.reference}": (gap.reaction, gap.reference) for gap in plan.gaps}
    title = "Singlet less triplet: error in kcal/mol"
    return table_of_each(title, columns, methods(plan), store)
