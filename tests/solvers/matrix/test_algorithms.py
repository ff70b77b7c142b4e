"""SOFT-DIVA from the paper's start, the other algorithms, and the paper's ray."""

import numpy as np
import pytest
from pyscf import diva
from support import (
    MOLECULES,
    WATER,
    assert_pks_holds,
    cases,
    entry,
    lda,
    molecule,
    molecule_of,
    partly_slow,
    rhf,
    solve,
)


@pytest.mark.parametrize("row", MOLECULES["soft_cycles"], ids=lambda row: row["atom"][-3:])
def test_the_papers_first_cycles(row):
    mf = molecule_of(row).RKS(xc=row["xc"])
    history = diva.DIVA(mf).run(init_potential="scf", max_cycle=3).history
    for cycle, expected in zip(history, row["cycles"], strict=True):
        assert cycle.inner
        for key, value in expected.items():
            assert cycle[key] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize("row", cases(map(entry, ["H2 4.0", "LiH", "H2O", "N2 stretched", "OH"])))
@pytest.mark.slow
def test_both_starts_agree(row):
    mf = lda(molecule_of(row))
    direct, paper = solve(mf), solve(mf, init_potential="scf")
    assert paper.cycles > 2
    assert paper.e_tot == pytest.approx(row["e_tot"], abs=1e-7)
    assert paper.v_hxc == pytest.approx(direct.v_hxc, abs=1e-4)
    assert_pks_holds(paper)


def test_an_array_as_first_potential():
    calc = solve(rhf(), init_potential=[0.3, 0.0, 0.1, 0.2])
    assert calc.history[0].v_hxc.tolist() == [0.3, 0.0, 0.1, 0.2]
    assert calc.e_tot == pytest.approx(entry("H2 1.0")["e_tot"], abs=1e-7)


@pytest.mark.parametrize("row", cases([*MOLECULES["h2_curve"], *map(entry, ["H2O", "H", "Li"])]))
@pytest.mark.parametrize("algorithm", ["mono", "multi"])
def test_mono_and_multi(row, algorithm):
    calc = solve(molecule_of(row).HF(), algorithm=algorithm)
    assert calc.e_tot == pytest.approx(row["e_tot"], abs=1e-7)
    assert np.diff([cycle.e_tot for cycle in calc.history]).max() < 1e-10
    assert_pks_holds(calc)


@pytest.mark.parametrize(
    "options",
    partly_slow([{"algorithm": "mono"}, {"algorithm": "multi"}, {}, {"init_potential": "scf"}], 3),
    ids=str,
)
def test_the_ray_reaches_the_minimum_of_h2(options):
    calc = solve(rhf(), trial="ray", **options)
    assert calc.e_tot == pytest.approx(entry("H2 1.0")["e_tot"], abs=1e-7)


@pytest.mark.parametrize("algorithm", ["mono", "multi", "soft"])
def test_the_ray_jams_on_water(algorithm):
    calc = diva.DIVA(rhf(WATER, "cc-pvdz"), algorithm=algorithm).run(trial="ray")
    minimum = entry("H2O")["e_tot"]
    assert (calc.converged, calc.stop_reason) == (False, "jammed")
    assert calc.e_lower_bound < minimum < calc.e_tot - 0.1


@pytest.mark.parametrize("trial", ["model", "ray"])
@pytest.mark.parametrize("algorithm", ["mono", "multi"])
def test_every_iterate_is_representable(algorithm, trial):
    calc, spectra = diva.DIVA(rhf(WATER, "sto-3g"), algorithm=algorithm), []
    root = np.linalg.cholesky(calc._scf.get_ovlp())
    calc.callback = lambda _: spectra.append(np.linalg.eigvalsh(root.T @ calc.make_rdm1() @ root))
    calc.run(trial=trial)
    assert len(spectra) == calc.cycles > 1
    assert abs(np.array(spectra) - 1).max() < 1 + 1e-12
    assert np.sum(spectra, axis=1) == pytest.approx(10, abs=1e-10)


@pytest.mark.parametrize("trial", ["model", "ray"])
def test_multi_exposes_its_ansatz(trial):
    calc = solve(rhf(), algorithm="multi", trial=trial)
    assert calc.weights.min() >= 0
    assert calc.weights.sum() == pytest.approx(1)
    mixture = np.tensordot(calc.weights, calc.trial_matrices, axes=1)
    assert mixture == pytest.approx(calc.make_rdm1(), abs=1e-10)


@pytest.mark.parametrize("kind", ["RHF", "UHF"])
def test_scaling_only_shrinks_the_off_diagonal(kind):
    mf = getattr(molecule(charge=kind == "UHF", spin=kind == "UHF"), kind)().run()
    calc = solve(mf, algorithm="scaling")
    root = np.linalg.inv(calc.oao_coeff)
    start, end = (
        (root @ dm @ root).reshape(-1, 4, 4)[0] for dm in (mf.make_rdm1(), calc.make_rdm1())
    )
    factor = end[0, 1] / start[0, 1]
    assert 0 < factor < 1
    assert end == pytest.approx(factor * start + (1 - factor) * np.diag(start.diagonal()))
    assert calc.e_lower_bound < solve(mf).e_tot < calc.e_tot < mf.e_tot
