"""The whole form, its jobs and its widgets. tests/book/test_planner.py has a browser too."""

import base64
import json
import re
import socket
import time
import warnings
from datetime import datetime
from unittest.mock import Mock

import pytest
from bs4 import BeautifulSoup

import smartnb as sn
from smartnb.cli import main
from smartnb.common.text import html_text
from smartnb.files.plans import parse_plan, plan_text
from smartnb.planner import limits, markup, planner, results, serve, tasks
from smartnb.planner.draft import Draft, simple_example
from smartnb.planner.form import FAILED, Form
from smartnb.planner.page import ROOT


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """No figures, which the browser's tests draw; and no dependence on the computer's speed."""
    monkeypatch.setattr(markup, "figure", lambda *_, **__: "")
    monkeypatch.setattr(results, "LATE_SECONDS", -1)


class InThisProcess:
    """A job without a new Python, which takes seconds to start. It runs when it is waited for."""

    def __init__(self, task, told, **arguments):
        self._run = lambda: tasks.run(task, arguments, lambda *news: told(self, *news))

    def start(self):
        pass

    def stop(self):
        pass

    def wait(self):
        with warnings.catch_warnings(action="ignore"):
            self._run()


@pytest.fixture
def form(monkeypatch):
    monkeypatch.setattr(results, "Job", InThisProcess)
    return Form()


def run(form, key="find"):
    form.press(key)
    form.results.job.wait()


def page(form):
    """What a form shows."""
    elements = form.page()

    def html(each):
        own = each.value if each.kind == "html" else html_text(each.label)
        return own + " ".join(html(elements[key]) for key in each.children)

    return BeautifulSoup(f"<div>{html(elements[ROOT])}</div>", "html.parser")


def downloaded(form, label):
    return base64.b64decode(page(form).find("a", string=label)["href"].partition(",")[2])


def test_the_form_gives_the_packages_n_and_hides_it_when_an_answer_changes(form, recwarn):
    for key, text in {"trials": "300", "rng": "1234567890123456", "rule.cutoff": "3"}.items():
        form.answer(key, text)
    plan = simple_example().replace(cutoff=3, sizing={"trials": 300, "rng": 1234567890123456})
    assert form.plan == plan
    run(form)
    expected = sn.sample_size(plan)
    *warned, left_over = page(form).select(".sn-answer ~ .sn-caution li")
    assert len(warned) == len({*(str(each.message) for each in recwarn), *plan.doubts})
    assert "Standard deviation at week 0: 4; Standard deviation at week 12: 4.2" in left_over.text
    assert "sn-borrowed" in form.page()["fading.adjacent"].classes
    assert "sn-borrowed" not in form.page()["rule.cutoff"].classes
    assert form.size.table.equals(expected.table)
    assert page(form).select_one(".sn-answer").text == f"N = {expected.n:,}"
    assert f"{expected.n:,} participants" in page(form).blockquote.text
    assert page(form).pre.text == form.code
    form.answer("rule.cutoff", "4")
    assert form.size is None
    assert "Your answers have changed" in page(form).text
    assert not page(form).select(".sn-answer, blockquote")
    form.answer("rule.cutoff", "3")
    assert form.size.n == expected.n


@pytest.mark.filterwarnings("ignore")
def test_a_saved_plan_alone_gives_the_same_n_here_and_in_python(form):
    form.answer("trials", "200")
    form.answer("power", "90%")
    run(form)
    saved, other = downloaded(form, "Download the plan"), Form()
    other.open_file("plan.toml", saved)
    run(other)
    assert other.size.target == 0.9
    assert form.size.n == other.size.n == sn.sample_size(parse_plan(saved)).n


@pytest.mark.filterwarnings("ignore")
def test_a_plan_in_the_papers_model_keeps_its_n_and_each_caution_is_said_once(form):
    plan = simple_example().replace(within="cell", sds={"baseline": 4}, response=sn.AtMost(2))
    form.open_file("old.toml", plan_text(plan).encode())
    form.answer("trials", "300")
    cautions = ["The spread was given at baseline alone", "responders do no better"]
    assert [page(form).text.count(words) for words in cautions] == [1, 1]
    run(form)
    assert form.size.n == sn.sample_size(plan, trials=300, rng=1).n
    under = page(form).select_one(".sn-answer ~ .sn-caution").text
    assert [(page(form).text.count(words), words in under) for words in cautions] == [(1, True)] * 2


def test_words_keep_n_and_change_its_text_and_a_report_is_only_for_its_own_format_and_words(
    form, monkeypatch
):
    monkeypatch.setattr(sn, "report", lambda _, path, **__: path.touch() or path)
    form.answer("trials", "100")
    run(form)
    run(form, "write")
    assert page(form).find("a", string="Download the report")["download"] == "report.docx"
    n = form.size.n
    for key, text, back in [("format", ".html", ".docx"), ("title", "PACE", "")]:
        form.answer(key, text)
        assert not page(form).find("a", string="Download the report")
        assert form.size.n == n
        form.answer(key, back)
    form.answer("outcome_name", "Days of gambling")
    assert form.size.n == n
    assert "Days of gambling" in page(form).blockquote.text


@pytest.mark.filterwarnings("ignore")
def test_a_fixed_size_gives_the_packages_power_and_detectable_effect(form, monkeypatch):
    for key, text in {"goal": "power", "n": "300", "trials": "200", "aim.0.scale": "ratio"}.items():
        form.answer(key, text)
    assert form.page()["find"].label == "Find power"
    run(form)
    plan = parse_plan(downloaded(form, "Download the plan"))
    power, effect = sn.power(plan).table["power"][0], sn.detectable(plan).effect
    assert page(form).select_one(".sn-answer").text == f"Power: {power:.0%}"
    assert f"With 300 participants we have {power:.0%} power" in page(form).blockquote.text
    form.answer("goal", "effect")
    shown = page(form).select_one(".sn-answer").text.removeprefix("Detectable ratio: ")
    assert float(shown) == pytest.approx(effect, abs=0.0005)
    assert form.size is None
    monkeypatch.setattr(tasks, "fixed_size", Mock(side_effect=sn.InputError("None was found.")))
    run(form)
    assert page(form).select_one(".sn-fault").text == "None was found."
    form.answer("goal", "power")
    run(form)
    assert page(form).select_one(".sn-answer").text == f"Power: {power:.0%}"


def test_n_is_never_shown_without_its_text(form):
    shown = []
    form.results._changed = lambda: shown.append(len(page(form).select(".sn-answer, blockquote")))
    form.answer("trials", "100")
    run(form)
    assert set(shown) <= {0, 2}
    assert shown[-1] == 2


def test_stop_ends_the_process_and_so_does_a_changed_answer():
    form = Form()
    form.answer("trials", "1000000")
    form.press("find")
    job, deadline = form.results.job, time.monotonic() + 120
    while not re.search(r"[\d,]+ of 1,000,000 trials", page(form).text):
        assert form.results.job
        assert time.monotonic() < deadline
        time.sleep(0.1)
    form.press("stop.find")
    job.wait()
    assert job.process.returncode != 0
    assert "Stopped." in page(form).text
    form.press("find")
    job = form.results.job
    form.answer("fading.adjacent", "0.3")
    assert form.size is None
    job.wait()
    assert job.process.returncode != 0


def test_an_answer_that_arrives_just_after_find_n_starts_the_search_again(monkeypatch):
    monkeypatch.setattr(results, "LATE_SECONDS", 600)
    monkeypatch.setattr(results, "Job", started := Mock())
    form = planner()
    form.widget("fading.adjacent").value = "0.5"
    form.widget("find").click()
    form.widget("fading.adjacent").value = "0.55"
    form.widget("stop.find").click()
    form.widget("fading.adjacent").value = "0.58"
    asked = [call.kwargs["plan"].dependence.adjacent for call in started.call_args_list]
    assert asked == [0.5, 0.55]
    assert started.return_value.stop.call_count == 2


def test_the_widgets_take_every_kind_of_answer():
    form = planner()
    form.widget("visit.1.remove").click()
    choice = form.widget("decision")
    labels = [label for label, _ in choice.options]
    for place in (1, 2):  # a list keeps its places while the arrow keys go down it
        choice.index = place
    assert choice.label == labels[2] == "After week 8"
    form.widget("undo").click()
    form.widget("decision").label = "After week 4"
    form.widget("design.more.button").click()
    form.widget("looks.2").value = True
    assert form.plan.design.decision == (2, 3)
    about = {"type": "", "size": 1, "last_modified": datetime.now()}
    content = memoryview(plan_text(sn.read_plan("drinks")).encode())
    form.widget("upload").value = (about | {"name": "mine.toml", "content": content},)
    assert form.plan == sn.read_plan("drinks")
    assert not form.widget("upload").value


def test_only_a_room_has_a_cap_unless_one_is_asked_for():
    assert limits.cap(None, private=True) is None
    assert limits.cap(None, private=False) == limits.MAX_SECONDS
    assert limits.cap(60, private=True) == limits.cap(60, private=False) == 60


@pytest.mark.parametrize(
    ("seconds", "job", "words"),
    [(30, InThisProcess, "this server accepts up to 10"), (0.01, results.Job, "this server")],
)
def test_work_beyond_the_cap_is_refused(seconds, job, words, monkeypatch):
    monkeypatch.setattr(results, "Job", job)
    form = Form(seconds=seconds)
    form.answer("trials", "1000000")
    run(form)
    assert words in page(form).select_one(".sn-fault").text
    assert form.size is None


def test_a_fault_stops_find_n_and_is_named(form):
    form.answer("fading.adjacent", "high")
    form.press("find")
    assert form.results.job is None
    assert "Step 3, “Correlation of neighbouring visits”: “high” is not a number" in page(form).text
    with pytest.raises(sn.InputError, match="Correlation of neighbouring visits"):
        _ = form.plan


def test_answers_that_break_the_form_leave_no_old_plan_to_download(form, monkeypatch):
    monkeypatch.setattr(Draft, "read", Mock(side_effect=KeyError))
    form.answer("rule.cutoff", "3")
    assert FAILED in page(form).text
    assert not page(form).select("a, pre")
    assert form.page()["rule.cutoff"].value == "3"


def test_a_plan_file_is_opened_but_cannot_name_the_servers_files(form, tmp_path):
    plan = sn.read_plan("m-bridge")
    form.open_file("mine.toml", plan_text(plan).encode("utf-16"))
    assert form.plan == plan
    assert "Kept from the opened plan" in page(form).text
    (tmp_path / "means.csv").write_text("t1,t2,t3,t4\n" + "7.25,7.25,7.25,7.25\n" * 6)
    named = f'means = "{(tmp_path / "means.csv").as_posix()}"\n'
    text = re.sub(r"(regimen_means.*\n)+responders.*\n", named, plan_text(simple_example()))
    with pytest.warns(UserWarning, match="response rate needs values"):
        assert parse_plan(text, tmp_path).regimen_means.iloc[0, 0] == pytest.approx(7.25)
    for content, words in [
        (text.encode(), "must hold its tables itself"),
        (b"\x89PNG\r\n\x1a\n\0\0", "was not opened"),
        (plan_text(plan.replace(aims=plan.aims * 11)).encode(), "the form holds 20"),
        (b"#" * (10**6 + 1), "up to 1 MB"),
    ]:
        form.open_file("other.toml", content)
        assert words in page(form).select_one(".sn-fault").text
        assert form.plan == plan


def test_a_worksheet_is_opened(form, tmp_path):
    assert main(["show", "drinks", "--out", str(tmp_path / "x.xlsx")]) == 0
    content = (tmp_path / "x.xlsx").read_bytes()
    form.open_file("x.xlsx", content[:500])
    assert "x.xlsx was not opened" in page(form).select_one(".sn-fault").text
    form.open_file("x.xlsx", content)
    assert form.plan == sn.read_plan("drinks")


def test_names_stay_text(form):
    form.answer("arm.0.name", "<b>$5</b>")
    form.answer("arm.1.name", "<img src=x>")
    form.press("visit.3.remove")
    assert "<b>$5</b>" in page(form).text
    assert not page(form).select("b, img")


def test_starting_again_opening_a_file_and_removing_an_arm_are_undone_in_turn(form):
    form.answer("shape", "arms")
    mine = form.plan
    form.press("arm.0.remove")
    form.answer("title", "Typed since")
    form.answer("start", "engage")
    form.press("again")
    form.open_file("mine.toml", plan_text(sn.read_plan("drinks")).encode())
    form.answer("title", "Typed in the file")
    form.press("undo")
    assert form.plan == sn.read_plan("engage")
    form.press("redo")
    assert form.plan.title == "Typed in the file"
    for _ in range(3):
        form.press("undo")
    assert form.plan == mine.replace(title="Typed since")
    assert "undo" not in form.page()


def test_a_half_filled_draft_is_restored_and_one_that_cannot_be_read_changes_nothing(form):
    form.answer("start", "a blank form")
    form.press("again")
    form.answer("visit.1", "six")
    saved, other = json.loads(json.dumps(form.draft.saved())), Form()
    for wrong in (saved | {"format": 2}, saved | {"typed": {"visit": "x"}}, [], None):
        other.restore(wrong, undoable=False)
        assert "could not be read" in page(other).select_one(".sn-fault").text
        assert other.plan == simple_example()
    other.restore(saved, undoable=False)
    assert [other.page()[key].value for key in ("visit.0", "visit.1")] == ["", "six"]


def test_bad_arguments_are_refused():
    with pytest.raises(sn.InputError, match="`plan`"):
        planner(3)
    with pytest.raises(sn.InputError, match="`max_seconds`"):
        serve(max_seconds=0)
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(sn.InputError, match="--port"),
    ):
        serve(port=taken.getsockname()[1], browser=False)
