import numpy as np
import pytest
from pyscf import diva
from support import LATTICES

lattice = diva.lattice
PAIRS = [(lattice.bethe_energy, lattice.bethe_v_xc), (lattice.balda_energy, lattice.balda_v_xc)]


@pytest.mark.parametrize("row", LATTICES["thermodynamic_limit"], ids=lambda r: f"{r['U']}-{r['n']}")
def test_reference_values(row):
    for energy, potential in PAIRS:
        assert energy(row["n"], row["U"]) == pytest.approx(row[energy.__name__], abs=1e-6)
        assert potential(row["n"], row["U"]) == pytest.approx(
            row.get(potential.__name__, 0), abs=1e-4
        )


@pytest.mark.parametrize(("energy", "potential"), PAIRS)
@pytest.mark.parametrize("n", [0.05, 0.99, 1.3])
def test_the_potential_is_the_slope_of_the_energy(energy, potential, n):
    slope = np.diff(energy([n - 1e-4, n + 1e-4], 6))[0] / 2e-4
    assert potential(n, 6) == pytest.approx(slope + 2 * np.cos(np.pi * n / 2) - 3 * n, abs=1e-6)


@pytest.mark.parametrize(("energy", "potential"), PAIRS)
def test_limits(energy, potential):
    n = np.array([[0, 0.4], [1, 1.7]])
    assert energy(n, 0) == pytest.approx(-4 / np.pi * np.sin(np.pi * n / 2))
    assert potential(n, 0) == pytest.approx(0, abs=1e-12)
    assert energy([0, 2], 4) == pytest.approx([0, 4])
    assert energy(0.4, 1e7) == pytest.approx(-2 / np.pi * np.sin(0.4 * np.pi), abs=1e-6)
    assert isinstance(energy(0.5, 4), float)


def test_weak_coupling_follows_perturbation_theory():
    """The second order at half filling is −7ζ(3)U²/16π³."""
    U, zeta = 0.02, 1.2020569032
    expected = -4 / np.pi + U / 4 - 7 * zeta * U**2 / (16 * np.pi**3)
    assert lattice.bethe_energy(1, U) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("n", "U"), [(-0.1, 4), (2.1, 4), (np.nan, 4), (1, -1), (1, np.nan)])
def test_bad_input(n, U):
    with pytest.raises(ValueError, match="must"):
        lattice.bethe_energy(n, U)
