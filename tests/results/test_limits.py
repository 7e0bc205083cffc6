import math

import numpy as np
import pytest

import replica_tn as rt


@pytest.mark.parametrize(("chi", "parity"), [(2, False), (5, False), (4, True), (6, True)])
def test_limits_are_approached_as_one_over_n(chi, parity):
    limit = rt.thermodynamic_limit(chi, parity)
    expected = [limit.faf_deficit_density, limit.ipr_deviation, limit.frame_potential_deviation]
    values = []
    for n in (400, 800, 1600):
        twirled = rt.twirl(rt.RandomMPS(n, chi, parity))
        deviations = map(twirled.deviation, (rt.IPR(), rt.FramePotential()))
        values.append([1 - twirled.expect(rt.FAF()) / n, *deviations])
    extrapolated = np.array([1, -6, 8]) @ values / 3  # removes the terms 1/N and 1/N²
    np.testing.assert_allclose(extrapolated, expected, rtol=1e-3)
    assert twirled.trace_distance() == pytest.approx(limit.trace_distance, rel=0.04)


@pytest.mark.parametrize(
    ("chi", "parity"), [(1, False), (4, False), (1, True), (2, True), (4, True), (16, True)]
)
def test_entropy_density_is_the_slope_of_the_exact_entropy(chi, parity):
    limit = rt.thermodynamic_limit(chi, parity)
    small, large = (rt.twirl(rt.RandomMPS(n, chi, parity)).page_curve() for n in (400, 800))
    for fraction in (0.1, 0.25, 0.5, 0.75):
        slope = (large[int(800 * fraction)] - small[int(400 * fraction)]) / 400
        assert limit.entropy_density(fraction) == pytest.approx(slope, abs=2e-4)


def test_known_values():
    densities = [rt.thermodynamic_limit(chi).entropy_density() for chi in (1, 2, 4, 16, 64)]
    np.testing.assert_allclose(
        densities, [0.228447, 0.283134, 0.351995, 0.426572, 0.449024], atol=1e-6
    )
    huge = rt.thermodynamic_limit(2**60)
    assert huge.entropy_density() == pytest.approx(2 * math.log2(4 - 2 * math.sqrt(2)), rel=1e-13)
    f = 2.5 / 4**60
    assert huge.ipr_deviation == pytest.approx(f / 2, rel=1e-14, abs=0)
    assert huge.frame_potential_deviation == pytest.approx(f * f / 2, rel=1e-14, abs=0)
    assert huge.trace_distance == pytest.approx(
        f / math.sqrt(2 * math.pi * math.e), rel=1e-14, abs=0
    )
    assert huge.entropy_density(0) == huge.entropy_density(1) == 0


@pytest.mark.parametrize(("chi", "parity"), [(1, False), (1, True), (2, True)])
def test_the_deviations_diverge_at_f_equal_to_one(chi, parity):
    limit = rt.thermodynamic_limit(chi, parity)
    assert (limit.faf_deficit_density, limit.trace_distance) == (1, 1)
    assert limit.ipr_deviation == limit.frame_potential_deviation == math.inf


def shortfall(n, chi, parity):
    own, haar = (
        rt.twirl(rt.RandomMPS(n, dim, parity)).log2_expect(rt.Purity(n // 2)) for dim in (chi, 2**n)
    )
    return 1 - own / haar


@pytest.mark.parametrize("parity", [False, True])
def test_crossover_is_the_least_bond_dimension_within_tolerance(parity):
    step = 1 + parity
    crossover = rt.crossover_bond_dim(8, parity, tolerance=0.01)
    assert crossover == next(
        chi for chi in range(2, 200, step) if shortfall(8, chi, parity) <= 0.01
    )
    crossover = rt.crossover_bond_dim(120, parity)
    assert shortfall(120, crossover, parity) <= 1e-3 < shortfall(120, crossover - step, parity)
    assert rt.crossover_bond_dim(2, parity) == (1 if parity else 2)


def test_bad_parameters():
    cases = {
        "bond_dim must be 1 or even": lambda: rt.thermodynamic_limit(3, parity=True),
        "bond_dim must be an integer": lambda: rt.thermodynamic_limit(0),
        "fraction must be": lambda: rt.thermodynamic_limit(4).entropy_density(1.5),
        "tolerance must be": lambda: rt.crossover_bond_dim(10, tolerance=0),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()
