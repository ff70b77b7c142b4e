"""The functionals, one to a file, and their names. They know no solver."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from functools import partial
from typing import Any

from pyscf_diva.functionals.base import Functional
from pyscf_diva.functionals.pair import PairFunctional
from pyscf_diva.functionals.pair_terms import VARIANTS
from pyscf_diva.functionals.power import Power
from pyscf_diva.functionals.tows_pastor import TowsPastor

_BY_NAME: dict[str, Callable[[], Functional]] = {
    **dict.fromkeys(("muller", "mueller", "mbb"), partial(Power, 0.5)),
    **dict.fromkeys(("towspastor", "toewspastor", "tp"), TowsPastor),
    **dict.fromkeys(("hf", "hartreefock"), partial(Power, 1.0)),
    **{name: partial(PairFunctional, name) for name in VARIANTS},
}


def resolve(functional: str | Functional) -> Functional:
    """The functional for a name, whose case, accents and separators do not count."""
    if isinstance(functional, Functional):
        return functional
    if isinstance(functional, type) and issubclass(functional, Functional):
        raise TypeError(f"Pass an instance, {functional.__name__}(...), not the class.")
    letters = unicodedata.normalize("NFKD", str(functional)).lower()
    name = "".join(filter(str.isalnum, letters))
    if not isinstance(functional, str) or name not in _BY_NAME:
        raise ValueError(
            f'Unknown functional {functional!r}. Use "muller", "tows-pastor", "hf", '
            '"gnof", "gnofm", "pnof5", "pnof7", "pnof7s", '
            "diva.Power(alpha), or an instance of a subclass of diva.Functional."
        )
    return _BY_NAME[name]()


def _built_in() -> dict[str, type[Functional]]:
    return {kind.__name__: kind for kind in (type(make()) for make in _BY_NAME.values())}


def recipe(functional: Functional) -> list[Any] | None:
    """The class and the arguments of a built-in functional, for a chkfile."""
    name = next((name for name, kind in _built_in().items() if isinstance(functional, kind)), None)
    return [name, list(functional._arguments)] if name else None


def from_recipe(stored: list[Any]) -> Functional:
    return _built_in()[stored[0]](*stored[1])
