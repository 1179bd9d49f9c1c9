"""The order of occasions, in long and wide tables, from each kind of evidence."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kept_files import pasted

import smartnb as sn

PEOPLE = 20
# Each outcome tells its person and its true occasion.
Y = 100 * np.arange(1, 5) + np.arange(PEOPLE)[:, None]
POST = ["Baseline", "Post-treatment", "3-month follow-up", "6-month follow-up"]
WEEKS = ["Baseline", "Week 4", "Week 8", "Week 12"]
GERMAN = ["Vorher", "Nachher", "Katamnese 3 Monate", "Katamnese 12 Monate"]


def people():
    columns = {"a1": [1, -1], "r": [0], "a2": [1, 1, -1, -1]}
    return pd.DataFrame(
        {"id": range(PEOPLE)} | {k: np.resize(v, PEOPLE) for k, v in columns.items()}
    )


def long(labels, **columns):
    rows = people().loc[np.repeat(range(PEOPLE), 4)].reset_index(drop=True)
    each = {name: list(values) * PEOPLE for name, values in {"visit": labels, **columns}.items()}
    return rows.assign(**each, y=Y.ravel())


def wide(*names):
    return people().assign(**dict(zip(names, Y.T, strict=True)))


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def right(source, times=None, read=sn.read_trial, **options):
    trial = read(source, **options)
    np.testing.assert_array_equal(trial.y, Y.ravel())
    assert (trial.time.tolist()[:4] if "time" in trial else None) == times
    return " ".join(trial.attrs["reading"])


@pytest.mark.parametrize("read", [sn.read_trial, sn.read_pilot])
@pytest.mark.parametrize(
    "labels",
    [
        POST,
        GERMAN,
        ["Baseline", "End of treatment", "Follow-up 1", "Follow-up 2"],
        ["Screening", "Baseline", "Mid", "Post"],
        ["Pre", "Mid", "Final", "Follow-up"],
        ["Baseline", "Week 6", "Month 3", "Year 1"],
        ["Week 0", "Week 4", "Pre-discharge", "Week 12"],
        ["基线", "治疗后", "3个月", "6个月"],
    ],
)
def test_the_rows_give_the_order_that_the_labels_leave_open(labels, read):
    right(long(labels), read=read)
    right(long(labels).iloc[np.argsort(np.tile(range(4), PEOPLE), kind="stable")], read=read)


def test_rows_may_run_backwards_or_have_one_entered_late():
    right(long(POST).iloc[::-1])
    right(long(POST).iloc[[*range(2, 80), 0, 1]].sort_values("id", kind="stable"))


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (WEEKS, [0, 4, 8, 12]),
        (["BL", "Woche 4", "Woche 8", "Woche 12"], [0, 4, 8, 12]),
        (["Pre", "1 month", "3 months", "12 months"], [0, 1, 3, 12]),
        (["Week -2", "Baseline", "Week 4", "Week 12"], [-2, 0, 4, 12]),
        (["Baseline (week 0)", "Week 4", "Week 8 (end of treatment)", "Week 24"], [0, 4, 8, 24]),
        (["V1 week 0", "V2 week 4", "V3 week 8", "V4 week 24"], [0, 4, 8, 24]),
        (["Baseline", "Visit 2", "Visit 3", "End of study"], None),
        (["Baseline", "Weeks 1-4", "Weeks 5-8", "Weeks 9-12"], [0, 4, 8, 12]),
        (["Baseline", *(f"{n} weeks from baseline" for n in (4, 12, 24))], [0, 4, 12, 24]),
        (["Baseline", *(f"{n} months post-baseline" for n in (1, 3, 6))], [0, 1, 3, 6]),
        (["Baseline", *(f"{n} months post-treatment" for n in (1, 3, 6))], None),
        ([f"{n} months post-treatment" for n in (1, 3, 6, 12)], [1, 3, 6, 12]),
    ],
)
def test_numbers_in_labels_order_shuffled_rows(labels, times):
    right(shuffled(long(labels)), times, baseline=True)
    right(long(labels).sort_values(["id", "visit"]), times, baseline=True)


@pytest.mark.parametrize("labels", [POST, GERMAN, ["Baseline", "Post", "Month 3", "Month 6"]])
@pytest.mark.parametrize("arrange", [shuffled, lambda rows: rows.sort_values(["id", "visit"])])
def test_without_evidence_the_message_has_an_option_that_can_be_pasted(labels, arrange):
    rows = arrange(long(labels))
    with pytest.raises(sn.InputError, match="not plain") as refusal:
        sn.read_trial(rows)
    (guess,) = pasted(refusal, "occasions")
    assert guess == labels or (labels == GERMAN and sorted(guess) == sorted(labels))
    right(rows, occasions=labels)


@pytest.mark.parametrize(
    "labels",
    [["Baseline", "Month 1", "Month 2", "Post"], ["Baseline", "EOT", "Month 3", "Month 6"]],
)
def test_a_likely_order_that_is_also_alphabetical_is_taken_with_a_warning(labels):
    with pytest.warns(UserWarning, match="also alphabetical.*occasions="):
        right(long(labels))


@pytest.mark.parametrize("read", [sn.read_trial, sn.read_pilot])
@pytest.mark.parametrize("end", ["Post", "End of treatment"])
def test_the_end_of_treatment_is_last_only_where_the_table_shows_it(end, read):
    right(long([*WEEKS[:3], end]), read=read)
    for labels in ([*WEEKS[:3], end], ["Baseline", end, *WEEKS[1:3]]):
        for rows in (shuffled(long(labels)), long(labels).sort_values(["id", "visit"])):
            with pytest.raises(sn.InputError, match=r"not plain.*occasions=\["):
                read(rows)
            right(rows, read=read, occasions=labels)


@pytest.mark.parametrize("read", [sn.read_trial, sn.read_pilot])
def test_a_final_visit_is_taken_as_the_last_with_a_warning_unless_the_table_shows_it(read):
    labels = [*WEEKS[:3], "Final visit"]
    right(long(labels), read=read)
    for rows in (shuffled(long(labels)), long(labels).sort_values(["id", "visit"])):
        with pytest.warns(UserWarning, match=r"final visit as the last.*occasions=\["):
            right(rows, read=read)


def test_a_remark_may_start_the_numbers_again():
    labels = ["Baseline", "Week 12 (treatment)", "Week 4 (follow-up)", "Week 8 (follow-up)"]
    with pytest.warns(UserWarning, match="also alphabetical"):
        right(long(labels))
    with pytest.raises(sn.InputError, match="not plain"):
        sn.read_trial(shuffled(long(labels)))
    right(shuffled(long([*WEEKS[:3], "Week 24 (follow-up)"])), [0, 4, 8, 24])


def test_a_remark_that_labels_share_names_a_part_of_the_study():
    labels = ["Week 6 (acute)", "Week 12 (acute)", "Week 4 (maintenance)", "Week 24 (maintenance)"]
    right(long(labels), baseline=False)
    with pytest.raises(sn.InputError, match="not plain"):
        sn.read_trial(long(labels).sort_values(["id", "visit"]))


def test_numbers_may_start_again_in_a_later_part_of_the_study():
    labels = ["Pregnancy week 20", "Pregnancy week 36", "Birth week 1", "Postpartum week 6"]
    right(long(labels), baseline=True)
    with pytest.warns(UserWarning, match="also alphabetical"):
        right(long(["C1D1", "C1D15", "C2D1", "C2D15"]))


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d-%b-%Y"]
)
def test_dates_order_the_labels_whatever_their_column_is_called(form):
    dates = pd.to_datetime(["2024-01-25", "2024-03-01", "2024-06-10", "2025-01-02"]).strftime(form)
    rows = shuffled(long(GERMAN, Datum=dates, born=["1980-02-03"] * 4))
    assert "in the order of the column `Datum`," in right(rows)


def test_a_column_that_numbers_the_visits_must_agree_with_the_rows():
    right(shuffled(long(GERMAN, Besuch=[10, 20, 30, 40])))
    with pytest.raises(sn.InputError, match="differs between the column `Besuch` and the rows"):
        sn.read_trial(long(GERMAN, Besuch=[10, 30, 40, 20]))


def test_a_column_of_stages_is_refused_with_the_way_to_name_the_occasions():
    rows = long([1, 1, 2, 2], week=[0, 4, 8, 12]).rename(columns={"visit": "period"})
    with pytest.raises(sn.InputError, match=r"`period` 1 twice.*`occasion='week'`"):
        sn.read_trial(rows)
    right(rows, [0, 4, 8, 12], occasion="week")


def test_a_last_visit_that_is_coded_99_is_not_a_time_without_a_warning():
    with pytest.warns(UserWarning, match="skips numbers: 0, 4, 8 and 99"):
        sn.read_trial(long([0, 4, 8, 99]))
    right(long([0, 4, 8, 99]), [0, 4, 8, 24], occasions={0: 0, 4: 4, 8: 8, 99: 24})


def test_another_column_orders_the_labels():
    right(shuffled(long(POST, month=[0, 2, 5, 8])), [0, 2, 5, 8])
    right(shuffled(long(GERMAN, monat=[0, 2, 5, 8])), [0, 2, 5, 8], time="monat")
    right(shuffled(long(GERMAN, visit_num=[1, 2, 3, 4])))
    dates = ["2024-01-05", "2024-03-01", "2024-06-10", "2025-01-02"]
    right(shuffled(long(POST, visit_date=dates)))
    rows = shuffled(long(POST))
    assert "categories" in right(rows.astype({"visit": pd.CategoricalDtype(POST, ordered=True)}))


@pytest.mark.parametrize(
    "rows",
    [
        long(WEEKS, week=[0, 8, 4, 12]),
        long([1, 3, 4, 2], week=[0, 4, 8, 12]),
        long(["Baseline", "Week 4", "Final", "Month 6"]),
        long(WEEKS).astype({"visit": pd.CategoricalDtype(WEEKS[::-1], ordered=True)}),
    ],
)
def test_evidence_that_conflicts_is_refused(rows):
    with pytest.raises(sn.InputError, match=r"differs between .*occasions=\["):
        sn.read_trial(rows)


@pytest.mark.parametrize("read", [sn.read_trial, sn.read_pilot])
@pytest.mark.parametrize(
    "labels",
    [
        ["Baseline", "Week 8", "Week 16", "Week 4 (off treatment)"],
        [1, 2, 5, 3],
        [88, 4, 12, 24],
    ],
)
def test_rows_or_columns_that_contradict_the_labels_get_a_warning(labels, read):
    with pytest.warns(UserWarning, match=r"differs from that of the rows.*occasions=\["):
        read(long(labels), baseline=True)
    np.testing.assert_array_equal(read(long(labels), occasions=labels).y, Y.ravel())
    with pytest.warns(UserWarning, match="differs from that of the columns"):
        read(wide("y_0", "y_4", "y_baseline2", "y_12"))


@pytest.mark.parametrize("arranged", [[3, 2, 1, 0], [1, 2, 3, 0], [0, 2, 3, 1], [1, 3, 2, 0]])
def test_rows_that_were_only_reversed_appended_or_sorted_contradict_nothing(arranged):
    rows = long([0, 4, 12, 24])
    right(pd.concat(rows.iloc[at::4] for at in arranged), [0, 4, 12, 24])


def test_a_plain_series_of_labels_may_lie_in_any_order():
    rows = long(WEEKS)
    right(pd.concat(rows.iloc[at::4] for at in (2, 0, 3, 1)), [0, 4, 8, 12])
    right(wide("y0", "y1", "y2", "y3").iloc[:, [0, 1, 2, 3, 6, 4, 7, 5]])


def test_names_for_the_visits_in_another_column_check_their_numbers():
    right(shuffled(long([1, 2, 3, 4], name=WEEKS)))
    encoded = long([1, 3, 4, 2], name=WEEKS).sort_values(["id", "visit"])
    with pytest.warns(UserWarning, match="differs from that of the column `name`"):
        sn.read_trial(encoded)
    right(encoded, [0, 4, 8, 12], occasion="name")


def test_a_list_of_columns_that_contradicts_their_names_gets_a_warning():
    names = ["y0", "y4", "y12", "y24"]
    with pytest.warns(UserWarning, match="follows `y`, but differs from that of their names"):
        sn.read_trial(wide(*names), y=sorted(names))
    right(wide(*names), [0, 4, 12, 24], y=sorted(names), occasions=names)
    right(wide(*sorted(names)), y=sorted(names), occasions=sorted(names))


def labelled(path, rows, order):
    """Save `visit` as codes from 1, in the `order` of its labels."""
    labels = {"visit": dict(enumerate(order, 1))}
    coded = rows.assign(visit=[order.index(label) + 1 for label in rows.visit])
    write = pyreadstat.write_dta if path.suffix == ".dta" else pyreadstat.write_sav
    write(coded, str(path), variable_value_labels=labels)
    return path


@pytest.mark.parametrize("name", ["a.dta", "a.sav"])
def test_codes_count_unless_a_program_numbered_the_labels(name, tmp_path):
    path = tmp_path / name
    right(labelled(path, shuffled(long(WEEKS)), sorted(WEEKS)), [0, 4, 8, 12])
    right(labelled(path, shuffled(long(GERMAN)), GERMAN))
    right(labelled(path, long(POST), sorted(POST)))
    labelled(path, long(POST).sort_values(["id", "visit"]), sorted(POST))
    with pytest.raises(sn.InputError, match="alphabetical"):
        sn.read_trial(path)
    right(path, occasions=POST)
    right(path, occasions=[3, 4, 1, 2])
    with pytest.warns(UserWarning, match="also alphabetical.*occasions="):
        right(
            labelled(
                path,
                long(["Anfang", "Mitte", "Schluss", "Zuletzt"]),
                ["Anfang", "Mitte", "Schluss", "Zuletzt"],
            )
        )


def test_codes_that_are_times_count_although_their_labels_are_alphabetical(tmp_path):
    path, weeks = str(tmp_path / "a.sav"), [0, 8, 12, 24]
    labels = dict(zip(weeks, ["Baseline", "Post", "Week 12", "Week 24"], strict=True))
    pyreadstat.write_sav(shuffled(long(weeks)), path, variable_value_labels={"visit": labels})
    right(path, weeks)


def test_variable_labels_time_and_check_the_columns(tmp_path):
    path, captions = str(tmp_path / "a.sav"), [f"Days in past 30, {week}" for week in WEEKS]
    pyreadstat.write_sav(wide("y1", "y2", "y3", "y4"), path, column_labels=[None] * 4 + captions)
    right(path, [0, 4, 8, 12])
    pyreadstat.write_sav(
        wide("y1", "y2", "y3", "y4"), path, column_labels=[None] * 4 + sorted(captions)
    )
    with pytest.raises(sn.InputError, match="variable labels"):
        sn.read_trial(path)


def test_occasions_finds_its_column_or_labels_numbered_visits():
    right(shuffled(long(POST)).rename(columns={"visit": "Zeitpunkt"}), occasions=POST)
    timed = dict(zip(POST, [0, 2, 5, 8], strict=True))
    right(shuffled(long([1, 2, 3, 4])), [0, 2, 5, 8], occasions=timed)
    with pytest.raises(sn.InputError, match="occasion='Zeitpunkt'"):
        sn.read_trial(long(WEEKS).rename(columns={"visit": "Zeitpunkt"}), occasions=POST)
    right(wide("y0", "y1", "y2", "y3").iloc[:, ::-1], [0, 2, 5, 8], occasions=timed)


def test_occasions_label_or_reorder_the_columns_that_y_lists():
    names = ["d_a", "d_b", "d_c", "d_d"]
    right(wide(*names), [0, 4, 8, 12], y=names, occasions=WEEKS)
    right(wide(*names), [0, 1, 2, 6], y=names[::-1], occasions={"a": 0, "b": 1, "c": 2, "d": 6})
    with pytest.raises(sn.InputError, match="has 3 labels, but the outcome has 4"):
        sn.read_trial(wide(*names), y=names, occasions=WEEKS[1:])


def test_occasions_can_be_timed_and_are_checked():
    rows = shuffled(long(POST))
    reading = right(rows, [0, 2, 5, 8], occasions=dict(zip(POST[::-1], [8, 5, 2, 0], strict=True)))
    assert "(2) 'Post-treatment' at time 2" in reading
    with pytest.warns(UserWarning, match="does not list 'Baseline'.* 20 rows"):
        later = sn.read_trial(rows, occasions=POST[1:], baseline=False)
    assert later.y.tolist() == Y[:, 1:].ravel().tolist()
    for occasions, message in [
        ([*POST[:3], "Later"], "has 'Later', but `visit` has"),
        ([*POST, "baseline"], "twice"),
        ("Baseline", "must list"),
        (dict.fromkeys(POST, 1), "a time of its own"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            sn.read_trial(rows, occasions=occasions)


@pytest.mark.parametrize(
    ("name", "schedule"), [("week", [0, 4, 8, 12]), ("semana", [0, 4, 8, 12]), ("timepoint", POST)]
)
def test_a_count_of_attended_visits_gives_way_to_the_schedule(name, schedule):
    rows = long([1, 2, 3, 4], **{name: schedule}).drop([6, 9, 22])
    rows["visit"] = rows.groupby("id").cumcount() + 1
    expected = np.where(np.isin(range(80), [6, 9, 22]), np.nan, Y.ravel())
    np.testing.assert_array_equal(sn.read_trial(rows).y, expected)
    with pytest.raises(sn.InputError, match=f"counts the visits.*occasion='{name}'"):
        sn.read_trial(rows, occasion="visit")


@pytest.mark.parametrize("dated", [False, True])
def test_the_days_of_the_visits_show_that_they_were_only_counted(dated):
    rows = long([1, 2, 3, 4], study_day=[0, 28, 56, 84])
    rows["study_day"] += rows.id % 7
    if dated:
        rows["seen"] = pd.to_datetime(rows.pop("study_day") + 20 * rows.id, unit="D")

    def counted(*missed):
        kept = rows.drop(list(missed))
        return kept.assign(visit=kept.groupby("id").cumcount() + 1)

    with pytest.raises(sn.InputError, match=r"seems to count.*person 1 \(3 in all\)"):
        sn.read_trial(counted(6, 9, 22))
    with pytest.warns(UserWarning, match="seems to count"):
        sn.read_trial(counted(6))
    dropouts = sn.read_trial(counted(7, 10, 11, 23))
    np.testing.assert_array_equal(dropouts.y.dropna(), np.delete(Y, [7, 10, 11, 23]))


def test_the_week_of_a_late_visit_is_not_a_schedule():
    rows = long([1, 2, 3, 4], week=[0, 4, 8, 12]).drop(7)
    rows["week"] += rows.id % 2 * (rows.visit > 1)
    np.testing.assert_array_equal(sn.read_trial(rows).y.dropna(), np.delete(Y, 7))


@pytest.mark.parametrize(
    ("stem", "names", "times"),
    [
        ("days", "days_pre days_post days_m3 days_m6", None),
        ("days", "days_bl days_w4 days_w8 days_eot", None),
        ("days", "DaysBL DaysMid DaysEOT DaysFU6", None),
        ("days", "bl_days wk4_days wk8_days wk24_days", [0, 4, 8, 24]),
        ("tlfb30", "tlfb30_w0 tlfb30_w4 tlfb30_w12 tlfb30_w24", [0, 4, 12, 24]),
        ("days30d", "days30d_bl days30d_w4 days30d_w8 days30d_w24", [0, 4, 8, 24]),
        ("phq9", "phq9.0 phq9.4 phq9.12 phq9.24", [0, 4, 12, 24]),
        ("days", "baselineDays week4Days week8Days eotDays", None),
        (None, "y-1 y-2 y-3 y-4", None),
        ("tage", "tage_baseline tage_woche4 tage_woche8 tage_woche12", [0, 4, 8, 12]),
        (None, "y_pre y_post y_fu3 y_fu6", None),
    ],
)
def test_columns_that_share_the_stem(stem, names, times):
    right(wide(*names.split()), times, y=stem)
    right(wide(*names.split()), times, y=names.split())
    right(wide(*names.split()), times, sn.read_pilot, y=stem)


def test_a_dash_is_a_sign_where_the_other_names_have_none():
    right(wide("y-2", "y0", "y4", "y12"), [-2, 0, 4, 12])


def test_sorted_columns_are_no_evidence():
    table = wide("days_pre", "days_post", "days_m3", "days_m6").sort_index(axis=1)
    with pytest.raises(sn.InputError, match=r"occasions=\['pre', 'post', 'm3', 'm6'\]"):
        sn.read_trial(table, y="days")
    right(table, y="days", occasions=["pre", "post", "m3", "m6"])
    right(table, [0, 2, 5, 8], y="days", occasions={"days_pre": 0, "post": 2, "m3": 5, "m6": 8})


@pytest.mark.parametrize(
    "other",
    [
        "days_total",
        "days_homeless",
        "days_3_heavy",
        "heavy_days",
        "late_days_24",
        "eotdays",
        "days_heavy_baseline",
        "days_screening",
    ],
)
def test_no_column_that_shares_the_stem_is_passed_over_in_silence(other):
    names = ["days_0", "days_1", "days_2", "days_3"]
    table = wide(*names).assign(**{other: np.resize([100, 300, 300, 100], PEOPLE)})
    with pytest.warns(UserWarning, match=f"`{other}` is named like the outcome"):
        right(table, y="days")
    assert f"Kept as numbers: `{other}`" in right(table, y=names)
    right(table, y="days", covariates=[other])


@pytest.mark.parametrize("read", [sn.read_trial, sn.read_pilot])
def test_an_unknown_name_with_the_values_of_an_occasion_is_not_left_out(read):
    names = ["days_0", "days_4", "days_8", "days_abschluss"]
    table = wide(*names).assign(days_abschluss=Y[:, 3] + np.resize([5, 0], PEOPLE))
    with pytest.raises(sn.InputError, match="may also be in `days_abschluss`") as refusal:
        read(table.iloc[:, ::-1], y="days")
    offered = pasted(refusal, "occasions")
    last = [read(table, y="days", occasions=listed).y.iloc[-1] for listed in offered]
    assert last == [Y[-1, 3], Y[-1, 2]]
    with pytest.warns(UserWarning, match="`days_gesamt` is named like the outcome"):
        read(wide(*names[:3], "days_12").assign(days_gesamt=Y.sum(axis=1)), y="days")


def test_an_unknown_name_among_the_occasions_is_taken_with_a_warning():
    with pytest.warns(UserWarning, match="also read from `d_vorher` and `d_nachher`"):
        right(wide("d_vorher", "d_nachher", "d_m3", "d_m6"), y="d")


@pytest.mark.parametrize("read", [sn.read_trial, sn.read_pilot])
@pytest.mark.parametrize("last", ["tage_katamnese", "tage_gesamt"])
def test_names_that_are_all_unknown_are_taken_with_a_warning(last, read):
    names = ["tage_vorher", "tage_mitte", "tage_nachher", last]
    with pytest.warns(UserWarning, match=f"`{last}`, which may not be visits.*y="):
        right(wide(*names), read=read, y="tage")
    right(wide(*names), read=read, y=names)


def test_a_word_that_starts_with_a_short_stem_gets_a_warning_if_it_has_the_outcomes_values():
    table = wide("y0", "y1", "y2", "y3")
    right(table.assign(years=np.resize([10, 30, 30, 10], PEOPLE)))
    with pytest.warns(UserWarning, match="`yclose` is named like the outcome"):
        right(table.assign(yclose=Y[:, 3] + np.resize([5, 0], PEOPLE)))


def test_a_related_measure_with_the_stem_at_its_end_is_no_occasion():
    table = wide("days_0", "days_4", "days_8", "days_12")
    table["heavy_days"] = Y[:, 0] + np.resize([5, 0], PEOPLE)
    with pytest.warns(UserWarning, match="`heavy_days` is named like the outcome"):
        right(table, [0, 4, 8, 12], y="days")


@pytest.mark.parametrize("labelled", [False, True])
def test_a_redcap_export_with_arms_other_events_and_repeating_forms(labelled):
    rows = long(WEEKS).rename(columns={"id": "screen_no", "visit": "event"})
    enrolment = rows.iloc[::4].assign(event="Enrolment", y=np.nan, age=40)
    repeats = rows.iloc[[1, 1, 5]].assign(y=np.nan, form="adverse_events", instance=[1, 2, 1])
    rows = pd.concat([enrolment, rows.assign(a1=np.nan), repeats]).sort_index(kind="stable")
    arm = (rows.screen_no % 2 + 1).astype(str)
    if labelled:
        rows["event"] += " (Arm " + arm + ": Site)"
        names = ["Event Name", "Repeat Instrument", "Repeat Instance"]
    else:
        rows["event"] = rows.event.str.lower().str.replace(" ", "_") + "_arm_" + arm
        names = ["redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"]
    rows = rows.rename(columns=dict(zip(["event", "form", "instance"], names, strict=True)))
    reading = right(rows, [0, 4, 8, 12])
    assert "23 rows have no outcome" in reading
    assert "Kept as numbers: `age`." in reading


@settings(max_examples=25)
@given(st.permutations(POST), st.randoms())
def test_shuffled_rows_never_give_a_wrong_order(order, random):
    rows = long(POST).astype({"visit": pd.CategoricalDtype(order)})
    rows = rows.iloc[random.sample(range(80), 80)]
    try:
        found = sn.read_trial(rows).y
    except sn.InputError:
        found = sn.read_trial(rows, occasions=POST).y
    np.testing.assert_array_equal(found, Y.ravel())


@pytest.mark.parametrize(
    ("codes", "times"), [([0, 4, 12, 26], [0, 4, 12, 26]), ([10, 20, 30, 40], None)]
)
def test_codes_are_times_only_if_they_keep_in_step_with_their_labels(codes, times, tmp_path):
    labels = dict(zip(codes, ["Baseline", "Week 4", "Week 12", "Month 6"], strict=True))
    path = str(tmp_path / "a.sav")
    pyreadstat.write_sav(long(codes), path, variable_value_labels={"visit": labels})
    right(path, times)


def test_an_occasion_that_may_be_computed_or_copied_gets_a_warning():
    with pytest.warns(UserWarning, match="may have been computed"):
        right(long([*WEEKS[:3], "Endpoint (LOCF)"]))
    with pytest.warns(UserWarning, match="`y2.1`, which may not be a visit"):
        sn.read_trial(wide("y0", "y1", "y2", "y2.1"))


@pytest.mark.parametrize("again", ["Re-baseline", "Stage 2 baseline"])
def test_a_second_baseline_is_not_put_first(again):
    rows = long(["Week 0", "Week 4", again, "Week 12"])
    right(rows)
    with pytest.raises(sn.InputError, match="occasions="):
        sn.read_trial(shuffled(rows))
