"""The thermal model against an outside package, the printed equations and closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from gridbound.data import load_case
from gridbound.hybrid import solve
from gridbound.physics import evaluate
from gridbound.physics.transformer.thermal import Cooling, hot_spot_cycle_c, loading_limit_pu
from judges.transformers import Judge, hot_spots_c, one_substation, plan_table

COOLING = Cooling(40.0, 60.0, 15.0)


@pytest.mark.parametrize("steps", [24, 96])
def test_fixed_time_constant_matches_transformer_thermal_model(steps):
    pytest.importorskip("transformer_thermal_model")
    from transformer_thermal_model.cooler import CoolerType
    from transformer_thermal_model.model import Model
    from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
    from transformer_thermal_model.transformer import PowerTransformer

    loads_pu, days = np.random.default_rng(steps).uniform(0.2, 1.4, steps), 6
    specifications = UserTransformerSpecifications(
        load_loss=3672,
        no_load_loss=702,
        nom_load_sec_side=100,
        amb_temp_surcharge=0,
        time_const_oil=150,
        time_const_windings=1e-6,
        top_oil_temp_rise=60,
        winding_oil_gradient=15,
        hot_spot_fac=1,
        oil_const_k11=1,
        winding_const_k21=1,
        winding_const_k22=1,
        oil_exp_x=0.8,
        winding_exp_y=1.6,
    )
    times = pd.date_range("2020-01-01", periods=days * steps, freq=pd.Timedelta(hours=24 / steps))
    profile = InputProfile.create(times, 100 * np.tile(loads_pu, days), np.full(len(times), 40.0))
    theirs_c = Model(profile, PowerTransformer(specifications, CoolerType.ONAN)).run().hot_spot_temp_profile

    fixed = COOLING._replace(load_dependent=False)
    ours_c = hot_spot_cycle_c(loads_pu, 1.0, np.full(steps, 24 / steps), 3672 / 702, 2.5, fixed)
    assert ours_c == pytest.approx(theirs_c.to_numpy()[-steps:], abs=1e-9, rel=0)


@pytest.mark.parametrize("oil_h", [0.5, 2.5, 60.0])
def test_load_dependent_time_constant_matches_the_printed_equations(oil_h):
    rng = np.random.default_rng(1)
    loads_pu, steps_h = rng.uniform(0, 1.6, 30), 24 * rng.dirichlet(np.ones(30))
    expected_c = hot_spots_c(loads_pu, steps_h, 5.2, oil_h, 40, 60, 15)
    assert hot_spot_cycle_c(loads_pu, 1.0, steps_h, 5.2, oil_h, COOLING) == pytest.approx(expected_c, abs=1e-7, rel=0)


def test_steady_rated_load_gives_the_rated_rises():
    assert hot_spot_cycle_c(np.ones(24), 1.0, np.ones(24), 5.0, 2.5, COOLING) == pytest.approx(np.full(24, 115.0))


@pytest.mark.parametrize("seed", range(8))
def test_the_loading_limit_divides_the_cool_loads_from_the_hot(seed):
    rng = np.random.default_rng(seed)
    steps = int(rng.choice([2, 4, 24, 96]))
    unit = (np.full(steps, 24 / steps), rng.uniform(1, 12), rng.uniform(0.3, 10), COOLING)
    profile_pu = rng.uniform(0, 1, steps)
    limit_pu = loading_limit_pu(profile_pu, *unit, 120.0)
    peaks_c = np.array([hot_spot_cycle_c(profile_pu, load, *unit).max() for load in limit_pu * np.linspace(0, 2, 201)])
    assert (np.diff(peaks_c) > 0).all()
    assert peaks_c[100] == pytest.approx(120, abs=2e-6)


def test_loading_limits_that_are_not_numbers():
    assert loading_limit_pu(np.zeros(24), np.ones(24), 5.0, 2.5, COOLING, 120.0) == math.inf
    assert loading_limit_pu(np.ones(24), np.ones(24), 5.0, 2.5, COOLING, 45.0) == -math.inf


def test_a_hot_spot_at_its_limit_passes_and_ages_at_the_normal_rate():
    flat = pd.DataFrame({"hour": [0], "flat": [1.0]})
    case = one_substation(250, 0, "flat", sizes="250", profiles=flat, ambient_c=35, hot_spot_limit_c=110)
    years = solve(case, threads=1).tables["years"]
    assert years["hot_spot_c"].tolist() == pytest.approx([110] * 30)
    assert years["ageing"].tolist() == pytest.approx([1] * 30)
    assert not evaluate(case.replace(hot_spot_limit_c=109.999), plan_table(("A", 1, 250))).feasible


def test_reported_hot_spots_match_the_judge():
    case = one_substation(existing_kva=160, existing_age_years=3)
    years, judge = solve(case, threads=1).tables["years"], Judge(case)
    expected_c = [
        judge.hot_spot_c("A", size, year) for size, year in zip(years["size_kva"], years["year"], strict=True)
    ]
    assert years["hot_spot_c"].tolist() == pytest.approx(expected_c, abs=1e-6)


@pytest.mark.parametrize("hours", [[0, 8, 18], [1, 9, 19], [0, 8, 18, 24, 32, 42]])
def test_uneven_and_longer_profiles_weigh_each_step_by_its_length(hours):
    loads = [0.3, 1.0, 0.6]
    profiles = pd.DataFrame({"hour": hours, "p": loads * (len(hours) // 3)})
    years = solve(one_substation(200, 0, "p", sizes="250", profiles=profiles, years=1), threads=1).tables["years"]
    cycle_c = hot_spots_c([0.8 * load for load in loads], [8, 10, 6], 3.672 / 0.702, 2.5, 40, 60, 15)
    load_factor = (8 * 0.3 + 10 * 1.0 + 6 * 0.6) / 24
    assert years["hot_spot_c"][0] == pytest.approx(max(cycle_c))
    assert years["loss_cost"][0] == pytest.approx(8760 * 0.054 * 1.037 * (0.702 + 3.672 * (0.8 * load_factor) ** 2))


def test_a_catalog_without_time_constants_gets_the_usual_ones():
    greek = load_case("greek16")  # its constants are 3.5 h up to 200 kVA and 2.5 h above
    bare = greek.replace(catalog=greek.catalog.drop(columns="oil_time_constant_h"))
    pd.testing.assert_frame_equal(*(solve(case, threads=1).tables["withstand"] for case in (greek, bare)))


def test_withstand_years_meet_the_papers_table_1_within_a_year_but_for_one():
    printed = {
        "N2": {160: 5, 250: 16, 300: 21, 400: 28, 500: 30},
        "N9": {160: 4, 250: 14, 300: 18, 400: 25, 500: 30},
        "N13": {160: 8, 250: 18, 300: 23, 400: 28, 500: 30},
        "N22": {160: 3, 250: 14, 300: 19, 400: 26, 500: 30},
        "N21": {160: 0, 250: 10, 300: 15, 400: 22, 500: 28, 630: 30},
    }
    greek = load_case("greek16")
    withstand = solve(greek.replace(substations=greek.substations.drop(columns="sizes")), threads=1).tables["withstand"]
    ours = withstand.set_index(["substation", "size_kva"])["withstand_years"]
    missed = [
        (name, size) for name in printed for size in printed[name] if abs(ours[name, size] - printed[name][size]) > 1
    ]
    assert missed == [("N2", 160)]


def test_under_a_falling_load_a_size_carries_the_late_years_only():
    case = one_substation(400, -0.05)
    row = solve(case, threads=1).tables["withstand"].set_index("size_kva").loc[160]
    first_cool_year = next(year for year in range(1, 31) if Judge(case).hot_spot_c("A", 160, year) <= 120)
    assert (row["withstand_years"], row["first_year"]) == (0, first_cool_year)
