import pickle

import numpy as np
import pytest
from scipy import optimize

import sweeps
from alignment.nmr.fit_kernel import functional_square
from alignment.nmr.model import Model
from alignment.nmr.polish import Polish
from alignment.nmr.problem import NmrProfile
from benchmarks.nmr import rebuilt
from sweeps.errors import InputError


@pytest.fixture(scope="module")
def search():
    return NmrProfile(offset=0.0).load()


def genomes(search, count=12):
    return search.initial_population(np.random.default_rng(1), count)


def test_the_functional_norm_shortens_triangles_that_cross_zero():
    # 2 has a whole left triangle (1) and a cut right one (4/3/2); -1 has 1/3/2 and 1/2.
    assert functional_square(np.array([0, 2.0, -1.0, 0])) == pytest.approx(
        (5 / 3) ** 2 + (2 / 3) ** 2
    )
    assert functional_square(np.array([0, 3.0, 0, 4.0, 0])) == pytest.approx(25)


@pytest.mark.parametrize(("distance", "targets"), [("euclidean", "all"), ("functional", "paper")])
def test_fitness_is_scipys_non_negative_fit(distance, targets):
    search = NmrProfile(distance=distance, targets=targets, offset=0.003).load()
    expected = [rebuilt(search, genome, distance == "functional") for genome in genomes(search)]
    np.testing.assert_allclose(search.evaluate(genomes(search)), expected, rtol=1e-8)


def test_fixed_amounts_are_held_and_the_rest_fit_around_them():
    options = {"fixed": {"Ala": 3, "lactate": 0}, "reference_concentration": 2, "offset": 0.0}
    search = NmrProfile(**options).load()
    amounts, shifts = search.solve(genomes(search)[1])
    rows, free = search.signatures(shifts), np.isnan(search.fixed)
    alanine = search.targets.names.index("alanine")
    expected, _ = optimize.nnls(
        rows[free].T, search.targets.spectrum.corrected - 1.5 * rows[alanine]
    )
    assert list(amounts[~free]) == [1.5, 0]
    np.testing.assert_allclose(amounts[free], expected, atol=1e-7)


def test_the_warm_start_changes_no_bit(search):
    batch = genomes(search, 60)
    alone = [search.evaluate(genome)[0] for genome in batch]
    assert list(search.evaluate(batch)) == alone
    assert list(pickle.loads(pickle.dumps(search)).evaluate(batch[::-1]))[::-1] == alone


def test_wild_genes_are_held_at_the_bounds(search):
    wild = np.repeat([[np.inf], [1e300], [-np.inf], [np.nan]], search.dimension, axis=1)
    bounds = [search.upper, search.upper, search.lower, search.lower]
    assert list(search.evaluate(wild)) == list(search.evaluate(bounds))


def test_a_ga_beats_plain_targeted_profiling(search):
    best = sweeps.minimize(search, sweeps.GA(population_size=200, mutation_rate=0.02))
    plain = NmrProfile(window=0, offset=0.0).load()
    assert not plain.upper.any()
    errors = [s.measures(g) for s, g in ((search, best.best_genome), (plain, plain.upper))]
    assert errors[0]["median_relative_error"] < errors[1]["median_relative_error"] / 2
    spectrum, fit = search.picture(best.best_genome).curves
    assert np.corrcoef(spectrum.y, fit.y)[0, 1] > 0.9


def test_only_groups_that_follow_ph_get_wide_windows(search):
    wide = {search.targets.names[t] for t in search.targets.target_of[search.upper > 0.01]}
    assert wide == {"citrate", "cysteine", "histidine"}


@pytest.mark.parametrize(
    ("name", "moves"), [("glutamine", [0, 0, 0, 0, 0]), ("DSS", [-0.02, 0, 0])]
)
def test_the_polish_draws_lines_of_mixed_states_where_they_lie(name, moves):
    # Glutamine's pairs trade flips, and so moved, DSS's middle group is halfway between the others.
    targets = NmrProfile(targets=["glutamine"], frequency=600, offset=0.0).load().targets
    model, target = Model(targets, 0.01), targets.names.index(name)
    vector = np.zeros(model.size)
    vector[model.at.widths] = width = 2.0
    vector[model.at.moves[:-1][targets.target_of == target]] = moves
    (part,) = (part for part in targets.parts if part.target == target)
    ppm, intensity, _ = part.system.transitions(600, vector[model.at.moves][part.group_of_site])
    hertz = 600 * (targets.spectrum.ppm[:, None] - ppm)
    expected = 2 / (np.pi * width) / (1 + (2 * hertz / width) ** 2) @ intensity
    drawn = model.signatures(vector)[target]
    np.testing.assert_allclose(drawn, expected, atol=0.01 * expected.max())


def test_the_polish_has_the_models_true_derivatives():
    search = NmrProfile(targets=["glutamine", "lactate"], offset=0.0).load()
    polish = Polish(search, np.array([1.0, 2.0, 0.0]), np.zeros(search.dimension), 0.01)
    model, vector = Model(search.targets, 0.01), polish.vector
    slopes = np.zeros((model.size, len(search.targets.spectrum.ppm)))
    for parameter, patch in model.derivatives(vector):
        patch.add_to(slopes[parameter])
    absent = model.at.amounts[2]  # DSS
    for parameter in set(range(model.at.baseline[3])) - {absent}:
        step = 1e-7 * np.eye(model.size)[parameter]
        slope = (model.spectrum(vector + step) - model.spectrum(vector)) / 1e-7
        # Glutamine's five groups come first; their effect on intensities is left out.
        allowed = 0.3 if parameter in model.at.moves[:5] else 0.02
        assert np.linalg.norm(slopes[parameter] - slope) <= allowed * np.linalg.norm(slope) + 1e-5


@pytest.mark.parametrize("entry", ["alanine", "alanine=-1", "alanine=nan", "=2", "DSS=1"])
def test_a_bad_fixed_concentration_is_explained(entry):
    with pytest.raises(InputError, match="fixed: "):
        NmrProfile(fixed=[entry]).load()


def test_only_problems_that_a_correction_changes_have_a_new_version(tmp_path, shared_data):
    (tmp_path / "own.toml").write_text("[caffeine]\nshifts = [3.3]")
    same = [{}, {"file": shared_data / "nmr/dmem"}]
    same.append({"targets": "all", "library": tmp_path / "own.toml"})
    changed = [{"targets": "all"}, {"fixed": ["caffeine=1"]}]
    changed.append({"file": shared_data / "nmr/leucine_900"})
    assert [NmrProfile(**options).version for options in same + changed] == [1, 1, 1, 2, 2, 2]
