"""The functionals, one to a file, and their names. They know no solver."""

from __future__ import annotations

import unicodedata
from typing import Any

from pyscf_diva.functionals.base import Functional
from pyscf_diva.functionals.bbc import BBC
from pyscf_diva.functionals.csanyi import CsanyiArias, CsanyiGoedeckerArias
from pyscf_diva.functionals.cumulant import ODC12, Cumulant
from pyscf_diva.functionals.from_coefficients import FromCoefficients
from pyscf_diva.functionals.from_interaction import FromInteraction
from pyscf_diva.functionals.goedecker_umrigar import GoedeckerUmrigar
from pyscf_diva.functionals.kinds import (
    AnyFunctional,
    FunctionalOfAmplitudes,
    FunctionalOfMatrix,
    FunctionalOfOrbitals,
)
from pyscf_diva.functionals.marques_lathiotakis import MarquesLathiotakis
from pyscf_diva.functionals.orbital import OrbitalFunctional
from pyscf_diva.functionals.pair import PairFunctional
from pyscf_diva.functionals.pair_terms import VARIANTS
from pyscf_diva.functionals.power import Power
from pyscf_diva.functionals.range_separated import RangeSeparated
from pyscf_diva.functionals.tows_pastor import TowsPastor
from pyscf_diva.functionals.valence_pairs import ValencePairs

__all__ = [
    "AnyFunctional",
    "Functional",
    "FunctionalOfAmplitudes",
    "FunctionalOfMatrix",
    "FunctionalOfOrbitals",
    "OrbitalFunctional",
    "PairFunctional",
    "Power",
    "RangeSeparated",
    "ValencePairs",
]

# Users' programs may rely on what ``isinstance`` says of these classes.
Functional.register(OrbitalFunctional)
Functional.register(PairFunctional)
Power.register(RangeSeparated)

# What the option ``functional`` takes.
Choice = str | Functional | OrbitalFunctional | AnyFunctional

# The class and its arguments.
_BY_NAME: dict[str, tuple[Any, ...]] = {
    "cumulant": (Cumulant,),
    "odc12": (ODC12,),
    "muller": (Power, 0.5),
    "tows-pastor": (TowsPastor,),
    "hf": (Power, 1.0),
    **{name: (PairFunctional, name) for name in VARIANTS},
    "range-separated": (RangeSeparated,),
    "gu": (GoedeckerUmrigar,),
    "ca": (CsanyiArias,),
    "cga": (CsanyiGoedeckerArias,),
    "bbc1": (BBC, 1),
    "bbc2": (BBC, 2),
    "ml": (MarquesLathiotakis, False),
    "ml-sic": (MarquesLathiotakis, True),
}
_SPELLINGS = {
    **{name.replace("-", ""): name for name in _BY_NAME},
    "mueller": "muller",
    "mbb": "muller",
    "toewspastor": "tows-pastor",
    "tp": "tows-pastor",
    "hartreefock": "hf",
}
_CLASSES = {kind.__name__: kind for kind, *_ in [*_BY_NAME.values(), (ValencePairs,)]}


class NotStored(AnyFunctional):
    """Stands for a user's own functional in results from a chkfile, which cannot hold it."""

    def __repr__(self) -> str:
        return "a custom one"


def resolve(functional: Choice) -> AnyFunctional:
    """The functional for an object, or for a name whose case, accents and separators are free."""
    if isinstance(functional, AnyFunctional):
        return functional
    if isinstance(functional, OrbitalFunctional):
        return FromCoefficients(functional)
    if isinstance(functional, Functional):
        return FromInteraction(functional)
    if isinstance(functional, type) and issubclass(functional, Functional):
        raise TypeError(f"Pass an instance, {functional.__name__}(...), not the class.")
    letters = unicodedata.normalize("NFKD", str(functional)).lower()
    name = "".join(filter(str.isalnum, letters))
    if not isinstance(functional, str) or name not in _SPELLINGS:
        names = ", ".join(f'"{name}"' for name in _BY_NAME)
        raise ValueError(
            f"Unknown functional {functional!r}. Use {names}, diva.Power(alpha), or an instance "
            "of a subclass of diva.Functional or diva.OrbitalFunctional."
        )
    kind, *arguments = _BY_NAME[_SPELLINGS[name]]
    return resolve(kind(*arguments))


def recipe(functional: AnyFunctional) -> list[Any] | None:
    """The class and the ``arguments`` of a built-in functional, for a chkfile. Else None."""
    for kind in type(functional.given).__mro__:
        # With another link it is another functional, and nothing in the file would show that.
        has_its_link = getattr(functional, "link", None) is getattr(kind, "link", None)
        if kind in _CLASSES.values() and has_its_link:
            return [kind.__name__, list(getattr(functional.given, "arguments", ()))]
    return None


def name_of(functional: AnyFunctional) -> str:
    """The name that the option takes for it, if it has one, and else its ``repr``."""
    for name in _BY_NAME:
        if repr(resolve(name)) == repr(functional):
            return name
    return repr(functional)


def from_recipe(stored: list[Any] | None) -> AnyFunctional:
    if stored is None:
        return NotStored()
    name, arguments = stored
    return resolve(_CLASSES[name](*arguments))
