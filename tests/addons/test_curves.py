"""The scanner leaves a wrong branch, and ``diva.scan`` gives the lowest curve."""

import io
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from pyscf import diva, fci
from support import WATER, molecule, rhf, solve

DISTANCES = [0.7, 2.5, 1.2]


def nitrogen(distance):
    return f"N 0 0 0; N 0 0 {distance}"


def hydrogens(distances=DISTANCES):
    return [f"H 0 0 0; H 0 0 {distance}" for distance in distances]


class CountingPool(ThreadPoolExecutor):
    jobs = 0

    def submit(self, *args):
        self.jobs += 1
        return super().submit(*args)


@pytest.mark.parametrize(
    ("distances", "searches"),
    [
        ([1.5, 1.6], 2),
        ([6, 1.1], 3),
        (np.arange(1.1, 3.05, 0.1), None),
        (np.arange(6, 1, -0.3), None),
    ],
)
@pytest.mark.slow
def test_the_scanner_leaves_a_wrong_branch_and_says_so(distances, searches):
    calc = diva.DIVA(molecule(nitrogen(distances[0])).RHF(), "gnof")
    scanner = calc.set(verbose=2, stdout=io.StringIO()).as_scanner()
    for distance in distances:
        fresh = solve(rhf(nitrogen(distance)), functional="gnof", searches=searches)
        assert scanner(nitrogen(distance)) < fresh.e_tot + 0.01
    if distances[0] < distances[1]:  # on the way in, a minimum can slide into another by itself
        assert "changes branch" in scanner.stdout.getvalue()


@pytest.mark.slow
def test_many_small_steps_add_up_to_a_check():
    scanner = (
        solve(rhf(nitrogen(1.5)), functional="gnof", searches=1).set(searches=None).as_scanner()
    )
    for distance in (1.52, 1.54, 1.56, 1.58, 1.6, 1.62):
        energy = scanner(nitrogen(distance))
    assert energy < solve(rhf(nitrogen(1.62)), functional="gnof", searches=2).e_tot + 0.01


def test_steps_near_equilibrium_take_one_search():
    calc = solve(rhf(WATER), functional="gnof")
    scanner = calc.as_scanner()
    for factor in (1.01, 1.04, 1.08, 1.0):
        scanner(calc.mol.atom_coords(unit="Angstrom") * factor)
        assert scanner.jk_builds < 60
    assert scanner.e_tot == pytest.approx(calc.e_tot, abs=1e-7)


@pytest.mark.slow
def test_a_turned_molecule_is_checked():
    calc = solve(rhf(WATER), functional="gnof")
    turned = calc.mol.atom_coords(unit="Angstrom")[:, [2, 0, 1]]
    assert calc.as_scanner()(turned) == pytest.approx(calc.e_tot, abs=5e-3)


def test_gnofs_curve_of_h2_is_exact_and_the_calculation_stays():
    calc = solve(rhf(), functional="gnof", verbose=3, stdout=io.StringIO())
    before = dict(vars(calc)), dict(vars(rhf()))
    curve = diva.scan(calc, iter(hydrogens()))
    exact = [fci.FCI(rhf(atom)).kernel()[0] for atom in hydrogens()]
    assert curve.e_tot == pytest.approx(exact, abs=1e-7)
    assert curve.converged.all()
    assert [each.sum() for each in curve.mo_occ] == pytest.approx([2] * 3)
    assert "3 of 3" in calc.stdout.getvalue()
    for old, now in zip(before, (calc, rhf()), strict=True):
        assert all(value is vars(now)[name] for name, value in old.items())


@pytest.mark.parametrize(
    "options", [{}, {"functional": diva.Power(0.6)}, {"functional": "gu"}, {"algorithm": "scaling"}]
)
def test_every_kind_of_functional(options):
    geometries = [molecule(hydrogens()[0]), np.array([[0, 0, 0], [0, 0, 2.5]]), hydrogens()[2]]
    curve = diva.scan(diva.DIVA(rhf()).set(**options), geometries)
    expected = [solve(rhf(atom), **options).e_tot for atom in hydrogens()]
    assert curve.e_tot == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_neighbours_pass_their_minimum_on_in_any_order():
    distances = np.array([1.3, 1.7, 2.1, 2.6])
    calc = diva.DIVA(molecule(nitrogen(1)).RHF(), "gnof").set(searches=1)
    curve = diva.scan(calc, map(nitrogen, distances))
    own = [
        solve(molecule(nitrogen(r)).RHF(), functional="gnof", searches=1).e_tot for r in distances
    ]
    assert (curve.e_tot < np.array(own) + 1e-7).all()
    assert (curve.e_tot < np.array(own) - 5e-3).any()
    order = [2, 0, 3, 1]
    shuffled = diva.scan(calc, map(nitrogen, distances[order]))
    assert shuffled.e_tot == pytest.approx(curve.e_tot[order], abs=1e-6)


def test_a_point_that_fails_is_left_out():
    calc = diva.DIVA(rhf(), "gnof").set(verbose=2, stdout=io.StringIO())
    curve = diva.scan(calc, [*hydrogens([1, 0]), "H 0 0 0; Qq 0 0 1", *hydrogens([2])])
    assert curve.converged.tolist() == [True, False, False, True]
    assert np.isnan(curve.e_tot).tolist() == [False, True, True, False]
    assert curve.mo_occ[1] is None
    assert "Point 2 of the scan failed" in calc.stdout.getvalue()


def test_mistakes_that_spoil_every_point_are_raised():
    with pytest.raises(ValueError, match="too many"):
        diva.scan(diva.DIVA(rhf(), diva.PairFunctional("gnof", 9)), hydrogens())
    with pytest.raises(TypeError, match="list of geometries"):
        diva.scan(diva.DIVA(rhf()), hydrogens()[0])
    with pytest.raises(TypeError, match="takes a DIVA"):
        diva.scan(rhf(), hydrogens())


@pytest.mark.parametrize("functional", ["muller", "gnof"])
def test_an_executor_takes_the_points(functional):
    calc = diva.DIVA(molecule().RHF().density_fit(), functional)
    expected = diva.scan(calc, hydrogens()).e_tot
    with CountingPool(2) as pool:
        assert diva.scan(calc.set(executor=pool), hydrogens()).e_tot == pytest.approx(expected)
    assert pool.jobs >= 3


@pytest.mark.slow
def test_a_process_pool_takes_the_points_or_the_searches():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        for mf in (molecule().RHF(), molecule().RHF().density_fit()):
            calc = diva.AC0(mf)
            calc.reference.searches = 2
            expected = diva.scan(calc, hydrogens()).e_tot
            calc.reference.executor = pool
            assert diva.scan(calc, hydrogens()).e_tot == pytest.approx(expected, abs=1e-8)
        with pytest.warns(UserWarning, match="cannot be pickled"):
            diva.scan(diva.DIVA(mf).set(executor=pool), hydrogens([1]))


def test_the_picture():
    curve = diva.scan(diva.DIVA(rhf()).set(max_cycle=1), hydrogens())
    ax = diva.plot.curve(curve, DISTANCES, label="Müller")
    assert ax.lines[0].get_ydata() == pytest.approx(curve.e_tot[[0, 2, 1]])
    assert len(ax.collections[0].get_offsets()) == 3
    with pytest.raises(ValueError, match="each of the 3 points"):
        diva.plot.curve(curve, [1, 2])
