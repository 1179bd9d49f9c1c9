import codecs
import dataclasses
import re
from pathlib import Path

import pytest
from example_plans import plans
from hypothesis import given, settings
from hypothesis import strategies as st
from planner_cases import whole_plans
from scipy import stats

import smartnb as sn
from smartnb.files.plans import examples, parse_plan, plan_text, read_protocol
from smartnb.model.aims import AIMS
from smartnb.model.outcomes import FAMILIES

ENGAGE = sn.read_plan("engage")
TEXT = plan_text(ENGAGE)
FROZEN = Path(__file__).with_name("format-1.toml")


def test_engage_is_the_papers_scenario_7():
    assert ENGAGE.effects.effect.tolist() == pytest.approx([0.28 * 7, 0.7035 * 7])
    assert ENGAGE.response_rates == pytest.approx({1: 0.4, -1: 0.4})
    assert ENGAGE.rho == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("name", examples())
def test_examples_load_anywhere_and_round_trip(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = sn.read_plan(name)
    assert "hypothetical" in plan.title
    assert f'"{name}"' in sn.read_plan.__doc__
    sn.write_plan(plan, "mine.toml")
    assert sn.read_plan("mine.toml") == plan


def test_a_file_comes_before_an_example_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sn.write_plan(ENGAGE.replace(tau=0.1), "engage")
    assert sn.read_plan("engage").tau == 0.1
    with pytest.raises(sn.InputError, match="Did you mean `abstinence`"):
        sn.read_plan("abstinance")


def test_format_1_still_opens():
    design = sn.Design(
        [0, 1.5, 4],
        2,
        rerandomized="everyone",
        p_first=0.6,
        p_second=[0.5, 0.7, 0.5, 0.7],
        first_names=["Phone", "50%"],
        second_names=[["a", "b"], ["c", "d"], ["e", "f"], ["g", "h"]],
        time_unit="week",
    )
    means = [[10, 8, 4], [10, 8, 4], [10, 8, 7], [10, 8, 8], *[[10, 9, 9]] * 4]
    plan = sn.Plan(
        design,
        sn.BetaBinomial(size=28, means=means, zeros=[0.1, 0.2, 0.25]),
        sn.Between(0, 3),
        sn.Exchangeable(rho=0.4),
        missing=sn.MAR(cutoff=5, intercept=1.5, baseline=-0.5, treatment=0.25, interaction=0.1),
        aims=[
            sn.Compare((1, 1, -1), (-1, 1, 1), [0, 0.5, 1], alternative="less", margin=0.5),
            sn.FirstStage("auc"),
            sn.SecondStage(among="non-responders"),
            sn.AllEqual(),
            sn.PickBest(better="lower", within=0.25),
        ],
        title='Days <b>dry</b> & "more", für alle',
        outcome_name="Days",
    )
    assert sn.read_plan(FROZEN) == plan
    assert parse_plan(plan_text(plan)) == plan
    assert {type(aim) for aim in plan.aims} == set(AIMS.values()) - {sn.SetOfBest}


def test_a_file_can_hold_every_field_of_a_plan():
    held = "design outcome response dependence within missing aims analysis covariate icc ceiling"
    held += " title outcome_name strata sizing"
    assert [field.name for field in dataclasses.fields(sn.Plan)] == held.split()


# The keys of format 1 that exclude those in the frozen file.
OUTCOMES = {
    'family = "negative-binomial"\nmeans = 3\nvariances = 9': sn.NegativeBinomial(
        means=3, variances=9
    ),
    'family = "negative-binomial"\nmeans = 3\ndispersions = 2': sn.NegativeBinomial(
        means=3, dispersions=2
    ),
    'family = "beta-binomial"\nsize = 7\nmeans = 3\ndispersions = 0': sn.BetaBinomial(
        size=7, means=3, dispersions=0
    ),
    'family = "poisson"\nmeans = 1.5': sn.Poisson(means=1.5),
    'family = "binary"\nmeans = 0.3': sn.Binary(means=0.3),
    'family = "normal"\nmeans = -0.0\nsds = 2': sn.Normal(means=-0.0, sds=2),
    'family = "gamma"\nmeans = 1\nsds = 2': sn.Gamma(means=1, sds=2),
}
OTHERS = [
    ("at_most = 0.5", sn.AtMost(0.5), "mcar", sn.MCAR(0.2)),
    ("above = 0.5", sn.Above(0.5), "dropout", sn.Dropout(0.2)),
    ("rates = [0.4, 0.5]", sn.Rates(0.4, 0.5), "mcar", sn.MCAR(0.2)),
]


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(("rule", "response", "mechanism", "missing"), OTHERS)
def test_the_other_keys_of_format_1(outcome, rule, response, mechanism, missing):
    text = (
        f"format = 1\n\n[design]\ntimes = [0, 1, 2]\ndecision = 2\n\n[outcome]\n{outcome}\n\n"
        f'[response]\n{rule}\n\n[dependence]\nstructure = "ar1"\ntau = 0.1\n\n'
        f'[missing]\nmechanism = "{mechanism}"\nshare = 0.2\n'
    )
    parts = (sn.Design([0, 1, 2], 2), OUTCOMES[outcome], response, sn.AR1(tau=0.1))
    assert parse_plan(text) == sn.Plan(*parts, missing=missing)
    assert plan_text(parse_plan(text)) == text
    assert set(map(type, OUTCOMES.values())) == set(FAMILIES.values())


@given(st.floats(1, 50), st.floats(0, 0.99), st.text(st.characters(codec="utf-8"), max_size=30))
def test_any_numbers_and_words_round_trip(tmp_path_factory, mean, rho, words):
    plan = ENGAGE.replace(means=mean, rho=rho, title=words, outcome_name=words, time_unit=words)
    path = tmp_path_factory.mktemp("plan") / "plan.toml"
    sn.write_plan(plan, path)
    assert sn.read_plan(path) == plan


def test_equal_plans_have_one_text():
    other = ENGAGE.replace(means=ENGAGE.means.to_numpy(), zeros=[0.4] * 6, cutoff=0.0)
    assert plan_text(other) == TEXT
    assert plan_text(ENGAGE.replace(tau=0.32 + 1e-15)) != TEXT


def test_a_family_of_ones_own():
    class Waiting(sn.Family):
        def distribution(self, means):
            return stats.nbinom(1, 1 / (1 + means))

    plan = ENGAGE.replace(outcome=Waiting(means=2))
    assert parse_plan(plan_text(plan)) == plan
    with pytest.raises(sn.InputError, match="Define it in Python"):
        parse_plan(plan_text(plan).replace("Waiting", "Unknown"))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("zeros = 0.4", "zeros\xa0= “40%”"),
        lambda text: text.replace("negative-binomial", "Negative Binomial").replace("ar1", "AR(1)"),
        lambda text: text.replace("decision = 2", 'decision = "2"'),
        lambda text: f"```toml\n{text}```",
    ],
)
def test_plans_as_people_save_them(save, saved):
    plan = ENGAGE.replace(title="Étude à Zürich")
    assert sn.read_plan(saved(save(plan_text(plan)), "plan.toml")) == plan


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("decision", "descision", "unknown key, `descision`. Did you mean `decision`"),
        ("zeros", "zeroes", "Did you mean `zeros`"),
        ("at_most", "atmost", "Did you mean `at_most`"),
        ("[dependence]", "[dependance]", "Did you mean `dependence`"),
        ("family", "famly", "Is `famly` meant"),
        ("negative-binomial", "negbinomial", "Did you mean `negative-binomial`"),
        ("tau = 0.32", 'tau = 0.32\ntitle = "x"', "belongs at the top"),
        ("format = 1", "format = 2\nnovelty = 1", "Install a newer release"),
        ("format = 1", "format = 0", "must be 1"),
        ("decision = 2\n", "", "design needs `decision`"),
        ("[response]\nat_most = 0", "", "[response] is missing"),
        ("at_most = 0", "at_most = 0\nabove = 1", "exactly one of"),
        ("at_most = 0", "between = 3", "[low, high]"),
        ("zeros = 0.4", "zeros = 40", "write 0.4"),
        ("zeros = 0.4", "zeros = 40%", '"40%"'),
        ("zeros = 0.4", "zeros = 0,4", "with a point"),
        ("zeros = 0.4", 'zeros = "many"', "must be a number or a table"),
        ("zeros = 0.4", 'zeros = "absent.csv"', "There is no file"),
        ("zeros = 0.4", "zeros = " + "9" * 400, "over 18 digits"),
        ("zeros = 0.4", "zeros = " + "[" * 9 + "]" * 9, "nested too deeply"),
        ("tau = 0.32", "tau = 0.32\n[[aim]]\nfirst = [1, 1]", "[[aim]] number 1 needs `second`"),
    ],
)
def test_faults_are_named(old, new, message, saved):
    with pytest.raises(sn.InputError, match=f"^plan.toml: .*{re.escape(message)}"):
        sn.read_plan(saved(TEXT.replace(old, new), "plan.toml"))


@pytest.mark.parametrize("value", ["true", '"x"', "[]", "[[1]]", "{}", "{ a = 1 }", "2024-01-01"])
def test_a_value_of_the_wrong_type_is_refused_or_read_but_never_crashes(value):
    lines = FROZEN.read_text(encoding="utf-8").splitlines()
    refused = 0
    for at, line in enumerate(lines):
        if " = " in line:
            changed = [*lines[:at], f"{line.partition(' = ')[0]} = {value}", *lines[at + 1 :]]
            try:
                parse_plan("\n".join(changed))
            except sn.InputError:
                refused += 1
    assert refused >= "\n".join(lines).count("\n[") * 3


@settings(max_examples=10)
@given(plans())
def test_any_design_round_trips(plan):
    arms = (plan.design.tree[0].name, [arm.name for arm in plan.design.tree[1:]])
    aims = [sn.FirstStage(arms=arms), sn.Compare(plan.design.regimens[1:], plan.design.regimens[0])]
    for each in (plan.replace(aims=aims), plan.replace(means=sn.ByRegimen(plan.regimen_means))):
        assert parse_plan(plan_text(each)) == each


@pytest.mark.parametrize("name", ["50%", "B", 'a "big", (new) one', "1", "at_most", "baseline"])
def test_any_name_round_trips(name):
    arms = [sn.Arm(name, non_responders={name: 2, "other": 1}), sn.Arm("x", responders=["y"])]
    means = sn.ByRegimen({(name, name): [3, None, 2], (name, "other"): 2.5, "x": 4}, responders=0.5)
    plan = sn.Plan(
        sn.Design([0, 1, 2], 2, arms=arms),
        sn.NegativeBinomial(means=means, sds={0: 3}, zeros={2: 0.4}),
        {name: sn.AtMost(1), "x": 0.3},
        sn.AR1(rho=0.2),
        aims=[sn.SecondStage(options=(name, "other"), among=name)],
        ceiling=100,
    )
    again = parse_plan(plan_text(plan))
    assert again == plan
    assert again.replace(response=0.2) == plan.replace(response=0.2)
    whole = plan.replace(**plan.inputs)
    assert parse_plan(plan_text(whole)) == whole


PUBLISHED = """format = 1
within = "regimen"

[design]
times = [0, 2, 4, 8]
decision_time = [2, 4]
first_names = ["app", "coach"]

[outcome]
family = "gamma"
regimen_means = { baseline = 8, app = 6, coach = 5 }
sds = { baseline = 3, 8 = 4 }

[response]
RULE

[dependence]
structure = "ar1"
tau = 0.5

[missing]
mechanism = "dropout"
share = "20%"
odds_ratio = 1.5
"""


@pytest.mark.parametrize(
    ("keys", "response"),
    [
        ('falls_share = "25%"', sn.Falls(share=0.25)),
        ("falls_points = 2\nrate = 0.3", sn.Falls(points=2, rate=0.3)),
        ("rises_share = 0.1", sn.Rises(share=0.1)),
        ("rises_points = 1", sn.Rises(points=1)),
        ('rate = "30%"\nat_most = 5', sn.AtMost(5, rate=0.3)),
        (
            "app.above = 5\napp.rate = 0.3\ncoach.rate = 0.4",
            {"app": sn.Above(5, rate=0.3), "coach": 0.4},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The expected response rate")
def test_the_keys_of_a_plan_from_published_numbers(keys, response):
    plan = sn.Plan(
        sn.Design([0, 2, 4, 8], [2, 3], first_names=["app", "coach"]),
        sn.Gamma(means=sn.ByRegimen({"baseline": 8, "app": 6, "coach": 5}), sds={0: 3, 8: 4}),
        response,
        sn.AR1(tau=0.5),
        within="regimen",
        missing=sn.Dropout(0.2, odds_ratio=1.5),
    )
    assert parse_plan(PUBLISHED.replace("RULE", keys)) == plan == parse_plan(plan_text(plan))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('within = "regimen"', "", "several looks"),
        ('"regimen"', '"arm"', "`within` is 'arm'"),
        ("tau = 0.5", 'tau = 0.5\nwithin = "cell"', "belongs at the top"),
        (", 8 = 4", "", "nothing at any follow-up"),
        ("falls_share = 0.25", "falls_share = 25", "write 0.25"),
        ("falls_share = 0.25", "falls_share = 0.25\nfalls_points = 2", "exactly one of"),
        ("falls_share = 0.25", "rates = [0.3, 0.4]\nrate = 0.3", "exactly one of"),
        ('"dropout"', '"mcar"', "unknown key, `odds_ratio`"),
    ],
)
def test_their_faults_are_named(old, new, message):
    with pytest.raises(sn.InputError, match=re.escape(message)):
        parse_plan(PUBLISHED.replace("RULE", "falls_share = 0.25").replace(old, new))


@pytest.mark.filterwarnings("ignore:`responders` is", "ignore:The expected response rate")
@settings(max_examples=10)
@given(whole_plans())
def test_any_plan_from_published_numbers_round_trips(plan):
    assert parse_plan(plan_text(plan)) == plan


def test_a_file_may_hold_only_a_design(saved):
    text = '[design]\ntimes = [0, 1]\ndecision = 1\n[[arm]]\nname = "a"\neveryone = ["x", "y"]'
    assert read_protocol(saved(text, "plan.toml")).regimens == (("a", "x"), ("a", "y"))
