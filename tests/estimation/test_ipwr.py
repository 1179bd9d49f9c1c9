"""The closed-form fit against statsmodels, and against a slow version written from the formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from example_plans import DESIGNS, WORKINGS, scenario, uneven, wide
from hypothesis import given
from hypothesis import strategies as st

import smartnb as sn


def mean_names(design, regimen):
    """Equation 1: which mean a regimen has at each occasion."""
    return [
        f"{regimen} {j}" if j >= design.decision else f"{regimen[0]} {j}" if j else "baseline"
        for j in range(design.occasions)
    ]


def slow_fit(copies, working):
    """Generalised least squares with a sandwich, from (person, group, weight, x, y) copies."""
    groups, occasions = {copy[1] for copy in copies}, len(copies[0][4])
    lag = np.abs(np.subtract.outer(range(occasions), range(occasions)))

    def solve(blocks):
        inverse = {group: np.linalg.inv(block) for group, block in blocks.items()}
        bread = np.linalg.inv(sum(w * x.T @ inverse[g] @ x for _, g, w, x, _ in copies))
        beta = bread @ sum(w * x.T @ inverse[g] @ y for _, g, w, x, y in copies)
        scores = {}
        for person, g, w, x, y in copies:
            scores[person] = scores.get(person, 0) + w * x.T @ inverse[g] @ (y - x @ beta)
        return beta, bread @ sum(np.outer(s, s) for s in scores.values()) @ bread

    def products(beta, among):
        some = [(w, y - x @ beta) for _, g, w, x, y in copies if g in among]
        total = sum(w * np.outer(e, e) for w, e in some) / sum(w for w, _ in some)
        sd = np.sqrt(np.diag(total))
        return np.outer(sd, sd), total / np.outer(sd, sd)

    beta, covariance = solve(dict.fromkeys(groups, np.eye(occasions)))
    if working == "independence":
        return beta, covariance
    if working == "ar1-by-regimen":
        scales = {g: products(beta, {g})[0] for g in groups}
        beta, _ = solve({g: np.diag(np.diag(scale)) for g, scale in scales.items()})
        return solve(
            {g: scales[g] * products(beta, {g})[1][lag == 1].mean() ** lag for g in groups}
        )
    scale, correlation = products(beta, groups)
    correlation = {
        "unstructured": correlation,
        "ar1": correlation[lag == 1].mean() ** lag,
        "exchangeable": np.where(lag, correlation[lag > 0].mean(), 1),
    }[working]
    return solve(dict.fromkeys(groups, scale * correlation))


def copies_of(trial, design, weight_in, names):
    """One copy of each person for each group in which their cell has a weight."""
    people, y = wide(trial)
    cells = [design.cells[c] for c in design.locate(*people.to_numpy().T)]
    columns = sorted({name for row in names.values() for name in row})
    x = {group: np.equal.outer(row, columns).astype(float) for group, row in names.items()}
    return x, [
        (person, group, weight_in(group, cell), x[group], y[person])
        for person, cell in enumerate(cells)
        for group in names
        if weight_in(group, cell)
    ]


def regimen_copies(trial, design):
    names = {regimen: mean_names(design, regimen) for regimen in design.regimens}
    return copies_of(trial, design, lambda r, c: c.weight * (c in design.cells_of(r)), names)


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize("who", DESIGNS)
@pytest.mark.parametrize("decision", [0, 1, 2, 3])
def test_every_working_covariance_equals_the_slow_fit(decision, who, working):
    trial = sn.simulate(uneven("negative-binomial", who), 150, rng=1)
    design = uneven("poisson", who).replace(means=3, response=sn.Rates(0.5, 0.5), decision=decision)
    design = design.design
    x, copies = regimen_copies(trial, design)
    beta, covariance = slow_fit(copies, working)
    fit, stacked = sn.fit(trial, design, working=working), np.vstack(list(x.values()))
    np.testing.assert_allclose(fit.means["estimate"], stacked @ beta, atol=1e-9)
    np.testing.assert_allclose(fit.means["se"] ** 2, np.diag(stacked @ covariance @ stacked.T))
    first, second = design.regimens[0], design.regimens[1]
    contrast = np.array([0.5, 1.5, 1.5, 0.5]) @ (x[first] - x[second])
    found = fit.compare(sn.Compare(first, second, on="auc"))
    assert (found.estimate, found.se**2) == pytest.approx(
        (contrast @ beta, contrast @ covariance @ contrast)
    )


@pytest.mark.parametrize("working", WORKINGS)
@pytest.mark.parametrize("who", DESIGNS)
def test_main_effects_equal_the_slow_fit(who, working):
    plan = uneven("gamma", who)
    trial, design = sn.simulate(plan, 150, rng=2), plan.design
    by_arm = {a: ["0", f"{a} 1", f"{a} 2", f"{a} 3"] for a in (1, -1)}
    by_second = {a: ["0", "1", f"{a} 2", f"{a} 3"] for a in (1, -1)}
    for aim, names, weight_in in (
        (sn.FirstStage(), by_arm, lambda a, c: (c.a1 == a) / c.p_first),
        (sn.SecondStage(), by_second, lambda a, c: (c.a2 == a) / c.p_second),
    ):
        x, copies = copies_of(trial, design, weight_in, names)
        (beta, covariance), contrast = slow_fit(copies, working), x[1][-1] - x[-1][-1]
        found = sn.fit(trial, design, working=working).compare(aim)
        assert (found.estimate, found.se**2) == pytest.approx(
            (contrast @ beta, contrast @ covariance @ contrast)
        )


def test_independence_equals_statsmodels_gee_with_a_log_link():
    plan = scenario()
    trial = sn.simulate(plan, 200, rng=1)
    rows = pd.concat(
        trial[(trial["a1"] == a1) & trial["a2"].isin([0, a2])].assign(d1=a1, d2=a2)
        for a1, a2 in plan.design.regimens
    ).sort_values("id", kind="stable")
    terms = {"intercept": np.ones(len(rows))}
    for a1 in (1, -1):
        terms[f"({a1:+d}) at occasion 2"] = (rows["d1"] == a1) & (rows["occasion"] == 2)
    for a1, a2 in plan.design.regimens:
        for j in range(3, 7):
            chosen = (rows["d1"] == a1) & (rows["d2"] == a2) & (rows["occasion"] == j)
            terms[f"({a1:+d},{a2:+d}) at occasion {j}"] = chosen
    x, weights = np.column_stack(list(terms.values())), np.where(rows["r"], 2.0, 4.0)
    gee = sm.GEE(
        rows["y"].to_numpy(),
        x,
        rows["id"].to_numpy(),
        family=sm.families.Poisson(),
        weights=weights,
    ).fit(ctol=1e-12)
    fit = sn.fit(trial, plan.design, working="independence")
    assert list(fit.coefficients.index) == list(terms)
    assert len(terms) == 4 * 6 - 2 * 2 - 1
    np.testing.assert_allclose(fit.coefficients["estimate"], gee.params, atol=1e-8)
    np.testing.assert_allclose(fit.covariance, gee.cov_params(), atol=1e-8)


@given(st.sampled_from(WORKINGS), st.floats(-1e4, 1e4), st.floats(1e-3, 1e3), st.integers(0, 99))
def test_a_fit_follows_the_outcomes_unit_and_ignores_ids_and_row_order(working, level, unit, seed):
    plan = scenario()
    trial = sn.simulate(plan, 120, rng=seed)
    other = trial.assign(y=level + unit * trial["y"], id="p" + (-trial["id"]).astype(str))
    fit, moved = (
        sn.fit(data, plan.design, working=working).means
        for data in (trial, other.sample(frac=1, random_state=seed))
    )
    np.testing.assert_allclose((moved["estimate"] - level) / unit, fit["estimate"], atol=1e-6)
    np.testing.assert_allclose(moved["se"] / unit, fit["se"], atol=1e-6)


@pytest.mark.parametrize("working", ["unstructured", "exchangeable"])
def test_a_baseline_that_is_the_same_for_all_takes_no_part(working):
    trial = sn.simulate(scenario(), 200, rng=1)
    trial.loc[trial["occasion"] == 1, "y"] = 7
    design = scenario().design
    names = {regimen: mean_names(design, regimen)[1:] for regimen in design.regimens}
    x, copies = copies_of(
        trial[trial["occasion"] > 1],
        design,
        lambda r, c: c.weight * (c in design.cells_of(r)),
        names,
    )
    means = sn.fit(trial, design, working=working).means.query("occasion > 1")
    expected = np.vstack(list(x.values())) @ slow_fit(copies, working)[0]
    np.testing.assert_allclose(means["estimate"], expected)
