"""Nothing that changes a number is hidden: it is an argument, a field or a column."""

import inspect
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import smartnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:Coverage")
PLAN = sn.read_plan("engage")
DESIGN, AIM = sn.Design(range(6), 2), sn.FirstStage()


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


HANDLING = {
    "merge": lambda t: t.merge(pd.DataFrame({"id": t["id"].unique(), "age": 40}), on="id"),
    "concat": lambda t: pd.concat([pd.DataFrame(t[:60].to_dict()), t[60:]]),
    "shuffle": lambda t: t.sample(frac=1, random_state=1),
    "save and load": through_csv,
    "save and read": lambda t: sn.read_trial(through_csv(t)),
    "pickle": lambda t: pickle.loads(pickle.dumps(t)),
}


def with_role(role):
    if role == "cluster":
        plan = PLAN.replace(cluster_size=5, icc=0.2, response=0.4)
        raw = sn.simulate(plan, 40, rng=1).rename(columns={"cluster": "q"})
    else:
        raw = sn.simulate(PLAN, 200, rng=1)
        raw["q"] = np.where(raw["a1"] == 1, 7, 14) + raw.index % 13
    return raw, sn.read_trial(raw, **{role: "q"})


@pytest.mark.parametrize("handling", HANDLING)
@pytest.mark.parametrize("role", ["exposure", "cluster"])
def test_a_role_survives_what_people_do_to_a_table(role, handling):
    raw, trial = with_role(role)
    fit = sn.fit(HANDLING[handling](trial), DESIGN)
    assert getattr(fit, role) == "q"
    expected = sn.fit(raw, DESIGN, **{role: "q"}).compare(AIM)
    assert fit.compare(AIM).p_value == pytest.approx(expected.p_value)


@pytest.mark.parametrize("role", ["exposure", "cluster"])
def test_a_role_is_never_lost_in_silence(role):
    _, trial = with_role(role)
    with pytest.raises(sn.InputError, match=f"`{role}_column` holds 'q'"):
        sn.fit(trial.rename(columns={"q": "other"}), DESIGN)
    with pytest.warns(UserWarning, match="has since lost the column"):
        assert getattr(sn.fit(trial.drop(columns=f"{role}_column"), DESIGN), role) == "q"
    assert getattr(sn.fit(trial, DESIGN, **{role: False}), role) is None


@pytest.mark.parametrize("handling", HANDLING)
def test_words_that_became_codes_keep_their_treatments(handling):
    raw = sn.simulate(PLAN, 200, rng=1)
    expected = sn.fit(raw, DESIGN).compare(AIM).estimate
    with pytest.warns(UserWarning, match="'app' is taken as \\+1"):
        trial = sn.read_trial(raw.assign(a1=raw["a1"].map({1: "coach", -1: "app"})))
    trial = HANDLING[handling](trial)
    with pytest.raises(sn.InputError, match="wrong names"):
        sn.fit(trial, DESIGN.replace(first_names=["coach", "app"]))
    arms = [sn.Arm(name, non_responders=[+1, -1]) for name in ("coach", "app")]
    assert sn.fit(trial, sn.Design(range(6), 2, arms=arms)).compare(AIM).estimate == expected


CHOSEN = {"working": "exchangeable", "test": "t", "correction": "holm", "alpha": 0.1}
QUICK = {"trials": 100, "rng": 1}


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("power", {"n": 200, **QUICK}),
        ("sample_size", QUICK),
        ("sweep", {"n": 200, "workers": 1, **QUICK}),
        ("assurance", {"n": 200, **QUICK}),
    ],
)
def test_passing_the_displayed_defaults_changes_nothing(name, given):
    function, plan = getattr(sn, name), PLAN.replace(analysis=CHOSEN)
    _, *others = inspect.signature(function).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in others}
    found = function([plan] if name == "assurance" else plan, **defaults | given)
    assert {option: getattr(found.settings, option) for option in CHOSEN} == CHOSEN


def test_a_fit_records_the_analysis_that_repeats_it():
    trial, plan = sn.simulate(PLAN, 200, rng=1), PLAN.replace(analysis=CHOSEN)
    _, _, *others = inspect.signature(sn.fit).parameters.values()
    planned = sn.fit(trial, plan, **{parameter.name: parameter.default for parameter in others})
    assert (planned.working, planned.test, planned.compare().alpha) == ("exchangeable", "t", 0.1)
    assert sn.fit(trial, plan, correction="none").compare().correction is None
    plain = sn.fit(trial, DESIGN)
    assert type(plain.working) is str
    with pytest.raises(sn.InputError, match="cannot be used with"):
        sn.fit(trial, DESIGN, working=plain.working, test="skew")
    skew = sn.fit(trial, DESIGN, test="skew")
    assert sn.fit(trial, DESIGN, working=skew.working).working == "unstructured"
    with pytest.raises(sn.InputError, match=r"`alpha` is 0\.95"):
        plain.compare(AIM, alpha=0.95)


@pytest.mark.parametrize("marginal", [None, True, False])
def test_a_fits_coefficients_give_its_means(marginal):
    fit = sn.fit(sn.simulate(PLAN, 300, rng=1), DESIGN, covariates=["y0"], marginal=marginal)
    estimate = fit.coefficients["estimate"]
    last = np.exp(estimate["intercept"] + estimate["(+1,+1) at occasion 6"])
    assert last == pytest.approx(fit.means["estimate"][5])


def test_a_name_changes_no_option_of_pandas():
    before = pd.get_option("display.html.use_mathjax")
    plan = PLAN.replace(first_names=["$5 voucher", "$10 voucher"])
    sn.read_trial(sn.simulate(plan, 50, rng=1).assign(**{"$": 1}))
    assert pd.get_option("display.html.use_mathjax") == before is True


@pytest.mark.parametrize(
    ("other", "advised"),
    [(sn.FirstStage(), True), (sn.AllEqual(), False), (sn.FirstStage([0, -1, 0, 0, 0, 1]), False)],
)
def test_the_skew_test_is_advised_only_if_it_would_be_accepted(other, advised):
    zeros = {"baseline": 0.2, +1: 0.2, -1: 0.6}
    plan = PLAN.replace(zeros=zeros, aims=[PLAN.aims[1], other])
    with pytest.warns(UserWarning, match="Coverage") as caught:
        sn.power(plan, n=60, trials=2000, rng=1)
    assert ('try test="skew"' in " ".join(str(each.message) for each in caught)) == advised
