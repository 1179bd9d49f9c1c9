"""Tables that would give a wrong number: repeats, rivals for a role, and gaps in disguise."""

import numpy as np
import pandas as pd
import pytest
from kept_files import PEOPLE, N, Y, long, pasted, right, wide, without

import smartnb as sn

RNG = np.random.default_rng(2)
ITEMS = RNG.integers(0, 2, (3, N))
GAPS = without(*((person, slice(2 + person % 2, None)) for person in range(0, N, 4)))
FILLED = [np.where(np.isnan(GAPS), RNG.poisson(9, Y.shape), Y) for _ in range(5)]
CARRIED = pd.DataFrame(GAPS).ffill(axis=1).to_numpy()


def test_the_refusal_of_a_repeat_has_the_where_to_paste(read):
    drinks = long().assign(PARAMCD="DRINKS", ANL01FL="Y")
    others = [drinks.assign(PARAMCD="CRAVING", y=5), drinks[5:50:7].assign(ANL01FL=None, y=0)]
    rows = pd.concat([drinks, *others]).sort_values(["id", "week"], kind="stable")
    with pytest.raises(sn.InputError, match="told apart by `PARAMCD` and `ANL01FL`") as caught:
        read(rows)
    where = {"PARAMCD": "DRINKS", "ANL01FL": "Y"}
    assert where in pasted(caught, "where")
    right(read(rows, where=where))


@pytest.mark.parametrize("shape", [wide, long])
@pytest.mark.parametrize("labels", [("self", "partner"), (1, 2)])
def test_any_column_may_tell_the_rows_apart(shape, labels, read):
    rows = pd.concat([shape().assign(rater=labels[0]), shape(y=Y[::-1]).assign(rater=labels[1])])
    with pytest.raises(sn.InputError, match="`rater`") as caught:
        read(rows)
    right(read(rows, where=pasted(caught, "where")[0]))


def test_a_repeat_is_named_where_only_the_rows_give_the_order(read):
    rows = long().assign(week=["Baseline", "Month 1", "End of treatment", "Month 4"] * N)
    rows = pd.concat([rows.assign(measure="drinks"), rows.assign(measure="craving", y=1)])
    with pytest.raises(sn.InputError, match="told apart by `measure`") as caught:
        read(rows)
    right(read(rows, where=pasted(caught, "where")[0]))


def test_a_row_that_was_entered_twice_is_named():
    with pytest.raises(sn.InputError, match=r"Person 3 .*row 3 and row 101\. Keep one"):
        sn.read_trial(pd.concat([wide(), wide()[2:3]]))


def replicated(rows):
    responders = rows[rows.r == 1]
    copies = [responders.assign(a2=option, weight=2) for option in (1, -1)]
    return pd.concat([rows[rows.r == 0].assign(weight=4), *copies]).sort_values("id", kind="stable")


@pytest.mark.parametrize(
    "rows",
    [
        replicated(wide()),
        replicated(long()),
        replicated(wide()).drop(columns="id"),
        replicated(wide()).assign(id=lambda rows: range(len(rows))),
        replicated(wide()).assign(a2=lambda rows: rows.a2.mask(rows.r == 1)),
    ],
)
def test_data_that_are_replicated_already(rows, read):
    with pytest.raises(sn.InputError, match="replicated already"):
        read(rows)


@pytest.mark.parametrize("name", ["_Imputation_", ".imp", "_mi_m", "copy"])
@pytest.mark.parametrize("ids", ["kept", "long", "none", "new"])
def test_stacked_imputations(name, ids, read):
    shape = long if ids == "long" else wide
    rows = pd.concat([shape(y=y).assign(**{name: at}) for at, y in enumerate(FILLED, 1)])
    rows = {"none": rows.drop(columns="id"), "new": rows.assign(id=range(len(rows)))}.get(ids, rows)
    with pytest.raises(sn.InputError, match=f"5 copies.*`{name}`"):
        read(rows)


def test_the_original_among_stacked_imputations_is_offered():
    rows = pd.concat([wide(y=y).assign(imp=at) for at, y in enumerate([GAPS, *FILLED])])
    with pytest.raises(sn.InputError, match="stacked imputations") as caught:
        sn.read_trial(rows)
    right(sn.read_trial(rows, where=pasted(caught, "where")[0]), GAPS)


def test_groups_of_equal_size_are_not_copies():
    right(sn.read_trial(wide().assign(imp=[1, 2] * 50, cohort=np.repeat(range(5), 20))))


def test_the_account_names_the_column_of_each_role():
    names = {"id": "Subject", "a1": "trt1", "r": "Responder", "a2": "tx2", "y": "Outcome"}
    account = right(sn.read_trial(long().rename(columns=names)))
    assert all(f"`{name}`" in account for name in [*names.values(), "week"])


def test_an_item_of_a_questionnaire_is_not_the_treatment(read):
    table = wide().rename(columns={"a1": "treatment"}).assign(A1=ITEMS[0])
    with pytest.warns(UserWarning, match=r"Which is it.*'treatment'"):
        read(table)
    table = table.assign(A3=ITEMS[1], A4=ITEMS[2])
    with pytest.raises(sn.InputError, match=r"Which is it.*'treatment'"):
        read(table)
    right(read(table, **{"a1" if read is sn.read_trial else "arm": "treatment"}))
    with pytest.warns(UserWarning, match="item of a questionnaire"):
        read(table.rename(columns={"treatment": "allocated"}))


@pytest.mark.parametrize(
    ("rival", "role"),
    [
        ({"responder": ITEMS[0]}, "r"),
        ({"second_treatment": ITEMS[0]}, "a2"),
        ({"outcome": Y[:, 0]}, "y"),
        ({"subject": np.arange(N) // 2}, "id"),
    ],
)
def test_a_rival_for_a_role_is_a_question(rival, role):
    table = PEOPLE.assign(y=Y[:, 3], **rival)
    with pytest.warns(UserWarning, match=f"Which is it.*`{role}='{next(iter(rival))}'`"):
        sn.read_trial(table)
    right(sn.read_trial(table, **{role: role}), Y[:, 3:])


def test_a_column_that_restates_a_role_is_no_rival():
    right(
        sn.read_trial(wide().assign(arm=PEOPLE.a1.map({1: "App", -1: "Coach"}), pid=PEOPLE.id + 7))
    )


@pytest.mark.parametrize("mark", [{"DTYPE": "LOCF"}, {"source": "previous visit"}])
def test_values_that_are_marked_as_carried_forward(mark, read):
    ((name, word),) = mark.items()
    rows = long(CARRIED).assign(**{name: np.where(np.isnan(GAPS).ravel(), word, "")})
    with pytest.warns(UserWarning, match=f"`{name}` is '{word}'.*carried forward") as caught:
        read(rows)
    right(read(rows, where=pasted(caught, "where")[0]), GAPS)


@pytest.mark.parametrize(
    ("name", "marks"),
    [("DTYPE", ["AVERAGE", ""]), ("y_imputed", [1, 0]), ("status", ["imputed", "not imputed"])],
)
def test_values_that_are_marked_as_filled_in(name, marks):
    rows = long(FILLED[0]).assign(**{name: np.where(np.isnan(GAPS).ravel(), *marks)})
    with pytest.warns(UserWarning, match=f"In 50 rows, `{name}`") as caught:
        sn.read_trial(rows)
    right(sn.read_trial(rows, where=pasted(caught, "where")[0]), GAPS)


def test_unscheduled_visits_do_not_become_an_occasion_in_silence():
    rows = long().assign(week=["Baseline", "Week 4", "Week 8", "Week 12"] * N)
    with pytest.warns(UserWarning, match="'Unscheduled' in only 34 of the rows"):
        sn.read_trial(pd.concat([rows, rows[1::12].assign(week="Unscheduled")]))


@pytest.mark.parametrize("shape", [wide, long])
def test_values_that_were_carried_forward_without_a_mark(shape, read):
    with pytest.warns(UserWarning, match="carried forward"):
        read(shape(y=CARRIED))


@pytest.mark.parametrize("shape", [wide, long])
def test_a_count_with_gaps_and_no_zeros(shape, read):
    counts = Y // 4
    with pytest.warns(UserWarning, match="gaps and no zeros"):
        read(shape(y=np.where(counts == 0, np.nan, counts)))
    right(read(shape(y=GAPS // 4)), GAPS // 4)


@pytest.mark.parametrize(
    "descriptions",
    [
        ["Your number,First group,Responded?,Second group,Visit 0,Visit 1,Visit 2,Visit 3"],
        [",,,,drinks,drinks,drinks,drinks"],
        ["Number,1 or -1,1 = yes,1 or -1,A,B,C,D", ",".join(f'"{{""Id"":{n}}}"' for n in range(8))],
    ],
)
def test_rows_of_descriptions_are_passed_over(descriptions, read, saved, tmp_path):
    header, *rows = wide().to_csv(index=False).splitlines()
    path = saved("\n".join([header, *descriptions, *rows]))
    pd.read_csv(path).to_excel(tmp_path / "trial.xlsx", index=False)
    for source in (path, pd.read_csv(path), tmp_path / "trial.xlsx"):
        assert "passed over" in right(read(source))


def test_a_first_person_with_words_for_outcomes_is_not_a_description():
    table = wide().assign(id="P" + PEOPLE.id.astype(str)).astype(object)
    table.iloc[0, 1:] = "withdrew"
    with pytest.raises(sn.InputError, match="person P1"):
        sn.read_trial(table)
