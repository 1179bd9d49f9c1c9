import pytest
from example_plans import END, scenario

import smartnb as sn

PLAN = scenario().replace(first_names=["Phone call", "App"], second_names=["Visit", "Text"])
TRIAL = sn.simulate(PLAN, 150, rng=1)
WORDS = {"a1": {+1: "phone_call", -1: "APP"}, "a2": {+1: "Visit", -1: "Text"}}
LABELLED = TRIAL.assign(**{stage: TRIAL[stage].map(words) for stage, words in WORDS.items()})


@pytest.mark.parametrize("stage", WORDS)
def test_labels_read_against_the_designs_names_are_refused(stage):
    coding = {name: words[-1 if name == stage else +1] for name, words in WORDS.items()}
    with pytest.raises(sn.InputError, match=f"`{stage}` was read with .* wrong names"):
        sn.fit(sn.read_trial(LABELLED, coding=coding), PLAN.design)


def test_labels_taken_in_alphabetical_order_cannot_reverse_an_effect():
    with pytest.warns(UserWarning, match="does not say which treatment"):
        trial = sn.read_trial(LABELLED)
    with pytest.raises(sn.InputError, match="'Phone call' as \\+1"):
        sn.fit(trial, PLAN.design)


def test_labels_in_the_designs_order_give_the_coded_trials_result():
    trial = sn.read_trial(LABELLED, coding={"a1": {+1: "phone_call"}, "a2": {+1: "Visit"}})
    found, coded = (sn.fit(data, PLAN.design).compare(END) for data in (trial, TRIAL))
    assert (found.estimate, found.se) == pytest.approx((coded.estimate, coded.se))


def test_a_missing_value_code_is_named_once_with_or_without_the_reader():
    trial = TRIAL.assign(y=TRIAL["y"].mask(TRIAL.index == 5, -99))
    for read in (lambda data: data, sn.read_trial):
        with pytest.warns(UserWarning, match="-99 for person 1") as told:
            sn.fit(read(trial), PLAN.design)
        assert len(told) == 1
