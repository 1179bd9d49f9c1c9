"""Answers stay with their visits and treatments, whatever is done to those."""

import json
import random
import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planner_cases import answer, treatments, visits

import smartnb as sn
from smartnb.planner.draft import Draft, simple_example

ARM_BY_ARM = ("Kind of design", "Any other design, arm by arm")


class Visitor:
    """Edits a form by its labels alone, and keeps a record of whose each number is.

    No name or time is used twice, so the record needs none of the form's own keys.
    """

    def __init__(self, rng):
        self.rng, self.count = rng, 0
        plan = simple_example()
        outcome = sn.Normal(means=plan.outcome.inputs["means"], sds=4)
        self.draft = Draft(plan.replace(outcome=outcome, response=0.4, dependence=sn.AR1(rho=0.3)))
        self.draft.typed["family"] = (
            "beta-binomial"  # which lacks its limit, so no plan is made yet
        )
        self.owners = {}  # by a number's text: the names of its treatments, and its time
        self.items, self.undo = [], None
        self.read()

    def read(self):
        self.reading = self.draft.read()
        self.items = list(self.reading.sheet.page.walk())

    def pick(self, pattern):
        found = [item for item in self.items if re.fullmatch(pattern, item.label)]
        return self.rng.choice([item for item in found if item.kind != "note"] or [None])

    def type(self, item, text):
        self.draft.typed[item.key] = text
        self.read()

    def fresh(self, kind):
        self.count += 1
        time = f"{self.rng.randrange(20)}.{self.count:02}1"
        return {"name": f"T{self.count}", "time": time, "mean": f"4.{self.count:03}1"}[kind]

    def type_a_mean(self):
        item, text = self.pick("Mean for .*"), self.fresh("mean")
        if item.key in self.draft.typed:
            self.owners.pop(item.text, None)
        self.owners[text] = whose(item)
        self.type(item, text)

    def rename(self):
        item = self.pick(r"(First|Second) treatment( \d)?|Option \d+ for .*")
        if item.key.startswith("aim"):
            return
        arm, old, new = item.label.partition(" to ")[2], item.text, self.fresh("name")
        self.type(item, "")  # as when it is rubbed out first
        self.type(item, new)
        for text, (names, time) in self.owners.items():
            if not arm or arm in names:
                self.owners[text] = {new if name == old else name for name in names}, time

    def retime(self):
        item, new = self.pick(r"Visit \d+"), self.fresh("time")
        for text, (names, time) in self.owners.items():
            self.owners[text] = names, new if time == item.text else time
        self.type(item, new)

    def press(self):
        button = self.pick(r"(Add an?|Remove|Move) (visit|arm|option).*|Swap .*")
        self.draft.typed |= button.sets
        self.undo = button.undo or self.undo
        self.read()
        for item in list(self.items):
            if not item.text and item.style in ("small", "name"):
                self.type(item, self.fresh("time" if item.style == "small" else "name"))

    def take_back(self):
        if self.undo:
            self.undo(self.draft.typed)
            self.read()

    def move_the_decision(self):
        item = self.pick("Second randomisation")
        self.type(item, self.rng.choice([key for key in item.options if key != "?"]))

    def go_arm_by_arm(self):
        self.type(self.pick("Kind of design"), "arms")

    def finish(self):
        """The plan, once the last visit has a spread and every arm a last mean."""
        self.type(self.pick("Kind of outcome"), "normal")
        last = self.reading.design.occasion_name(-1)
        for item in self.items:
            if item.style == "entry" and item.label.endswith(last) and not item.text:
                self.draft.typed[item.key] = "4" * item.label.startswith(("Mean", "Standard"))
        self.read()
        return self.reading.sketch

    def reload(self):
        self.draft = Draft.restored(json.loads(json.dumps(self.draft.saved())))
        self.read()


def whose(item):
    who, time = re.fullmatch(r"Mean for \(?(.*?)\)? at week (.*)", item.label).groups()
    return set(who.split(", ")) - {"everyone"}, time


@settings(max_examples=10)
@given(st.integers(0, 10**6).map(random.Random))
def test_after_any_edits_a_number_is_with_its_own_treatment_and_visit_or_is_said_to_be_gone(rng):
    visitor = Visitor(rng)
    edits = [visitor.type_a_mean, visitor.press] * 3 + [visitor.rename, visitor.retime] * 2
    edits += [visitor.take_back, visitor.move_the_decision, visitor.go_arm_by_arm, visitor.reload]
    for _ in range(20):
        rng.choice(edits)()
        if not visitor.reading.design:  # such as one whose decision was at a visit that has gone
            visitor.move_the_decision()
        if not (design := visitor.reading.design):
            return
        shown = [item for item in visitor.items if item.text in visitor.owners]
        gone = {words.rpartition(": ")[2] for words in visitor.draft.whereabouts.gone}
        assert set(visitor.owners) <= {item.text for item in shown} | gone
        for item in shown:
            (typed_for, typed_at), (now_for, now_at) = visitor.owners[item.text], whose(item)
            # An option that is left alone in its group is not named in its regimen's label.
            alone = {c.second for c in design.cells if not c.randomised and c.first in now_for}
            assert typed_at == now_at
            assert typed_for <= now_for | alone
    if plan := visitor.finish():
        for item, (place, regimen) in product(shown, enumerate(design.regimens)):
            (who, time), cells = whose(item), design.cells_of(regimen)
            if who <= {name for cell in cells for name in (cell.first, cell.second)}:
                mean = plan.regimen_means.iloc[place, design.times.index(float(time))]
                assert mean == pytest.approx(float(item.text))


def test_the_means_of_a_visit_that_is_removed_go_to_no_other():
    draft = Draft(simple_example(), example=True)
    reading = answer(draft, ("Add a visit",), ("Visit 5", "24"))
    assert "nothing for (App, Augment) at week 24" in reading.sheet.faults["means"]
    late = [(f"Mean for ({who}) at week 24", "2") for who in ("App, Switch", "Coach, Augment")]
    assert answer(draft, *late, ("Remove visit 5",)).plan == simple_example()
    assert draft.whereabouts.gone == [f"{label}: {text}" for label, text in late]
    assert "means" in answer(draft, ("Add a visit",), ("Visit 5", "24")).sheet.faults


def test_a_list_of_times_in_one_field_can_be_made_into_visits():
    draft = Draft(simple_example())
    assert "visit.2" in answer(draft, ("Visit 3", "6, 8, 10")).sheet.faults
    assert answer(draft, ("Make 3 visits of these times",)).design.times == (0, 4, 6, 8, 10, 12)


def test_values_and_shares_follow_their_treatments_when_those_change_places():
    plan = simple_example().replace(response={"App": sn.AtMost(2), "Coach": sn.AtMost(3)})
    seconds = [["Augment", "Switch"], ["Augment", "Stop"]]
    plan = plan.replace(second_names=seconds, p_first=0.6, p_second=[0.7, 0.4])
    plan = plan.replace(aims=[*plan.aims, sn.FirstStage()])

    def by_name(each):
        table = each.means.assign(weight=[cell.weight for cell in each.design.cells])
        return table.set_axis([cell.name for cell in each.design.cells]).sort_index()

    draft = Draft(plan)
    for change in [
        ("Swap the first treatments",),
        ("Swap the second treatments for non-responders to App",),
        ARM_BY_ARM,
        ("Move arm 2 up",),
        ("Move option 2 for non-responders to Coach up",),
    ]:
        now = answer(draft, change).plan
        assert now.effects["effect"].tolist() == pytest.approx(plan.effects["effect"].tolist())
        np.testing.assert_allclose(by_name(now), by_name(plan))
        assert draft.whereabouts.gone == []


@pytest.mark.parametrize("edits", [treatments("Coach", "App"), visits(0, 4, 12, 16)])
def test_a_name_or_a_time_that_is_typed_into_another_row_is_pointed_out(edits):
    draft = Draft(simple_example())
    answer(draft, *edits)
    told = " ".join(draft.whereabouts.relabelled)
    assert "4.5 was typed as “Mean for (App, Switch) at week 12”" in told
    draft.whereabouts.accept()
    draft.read()
    assert draft.whereabouts.relabelled == []


def test_an_arms_mean_goes_to_all_its_regimens_when_the_decision_moves_earlier():
    draft = Draft(simple_example())
    reading = answer(
        draft,
        ("Second randomisation", "After week 8"),
        ("Mean for App at week 8", "4.2"),
        ("Second randomisation", "After week 4"),
    )
    entries = [item for item in reading.sheet.page.walk() if item.label.endswith(") at week 8")]
    assert [item.text for item in entries] == ["4.2", "4.2", "", ""]
    assert draft.whereabouts.gone == []


def test_another_way_to_give_the_treatments_starts_from_what_is_there():
    draft = Draft(simple_example())
    plan = answer(draft, ("Second treatment 1", "Boost"), ("Share who get Boost", "70%")).plan
    assert answer(draft, ("The second treatments are", "Different for each group")).plan == plan
    arms = answer(draft, ARM_BY_ARM).plan
    two = ("Kind of design", "Two arms; non-responders are randomised again")
    assert answer(Draft(arms), two).design == plan.design


def test_looks_and_weights_stay_at_their_visits():
    plan = simple_example().replace(decision_time=[4, 8], response=sn.AtMost(2))
    plan = plan.replace(aims=[sn.FirstStage(on=[0, 0, 1, 2])])
    plan = answer(Draft(plan), ("Visit 3", "9"), ("Add a visit",), ("Visit 5", "6")).plan
    assert (plan.design.decision, plan.aims[0].on) == ((2, 4), (0, 0, 0, 1, 2))


def test_an_aim_is_asked_again_once_its_treatment_has_gone_or_changed_places():
    draft = Draft(simple_example())
    assert list(answer(draft, ARM_BY_ARM, ("Remove arm 1",)).sheet.faults) == ["aim.0.compare.1"]
    draft = Draft(simple_example().replace(aims=[sn.SecondStage(alternative="less")]))
    assert "aim.0.second-stage.0" in answer(draft, ("Swap the second treatments",)).sheet.faults


def test_another_kind_of_outcome_says_which_answers_it_does_not_use():
    draft = Draft(simple_example(), example=True)
    poisson = ("Kind of outcome", "A count whose variance equals its mean (Poisson)")
    answer(draft, ("Standard deviation at week 12", "5"), poisson)
    assert draft.whereabouts.gone == ["Standard deviation at week 12: 5"]


def test_what_an_opened_plan_has_by_position_is_refused_for_other_visits_or_another_order():
    plan = sn.read_plan("bestfit")
    arm = plan.design.tree[0].name
    renamed = answer(Draft(plan), (f"Option 1 for non-responders to {arm}", "food")).plan
    assert renamed.effects["effect"].tolist() == pytest.approx(plan.effects["effect"].tolist())
    moved = answer(Draft(plan), (f"Move option 2 for non-responders to {arm} up",))
    assert "another order" in moved.sheet.faults["means"]
    matrix = simple_example().replace(dependence=sn.Unstructured(rho=0.6 * np.eye(4) + 0.4))
    other = answer(Draft(matrix), ("Remove visit 3",), ("Add a visit",), ("Visit 4", "6"))
    assert "made for other visits" in other.sheet.faults["dependence.faults"]
