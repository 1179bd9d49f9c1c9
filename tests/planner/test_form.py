"""The form's widgets and its jobs, without a browser. tests/book/test_planner.py has one."""

import base64
import re
import socket
import time
import warnings
from unittest.mock import Mock

import pytest
from bs4 import BeautifulSoup
from ipywidgets import HTML

import smartnb as sn
from smartnb.cli import main
from smartnb.files.plans import parse_plan, plan_text
from smartnb.planner import form as form_module
from smartnb.planner import limits, planner, results, serve, tasks
from smartnb.planner.draft import simple_example
from smartnb.planner.form import Planner


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Figures take most of a form's time, and the test in the browser draws them."""
    monkeypatch.setattr(form_module.markup, "figure", lambda *_, **__: "")


@pytest.fixture(autouse=True)
def no_late_answers(monkeypatch):
    """So that what an answer does to a job does not depend on the speed of the computer."""
    monkeypatch.setattr(results, "LATE_SECONDS", -1)


class InThisProcess:
    """A job without a new Python, which takes seconds to start. It runs when it is waited for."""

    def __init__(self, task, told, **arguments):
        self._run = lambda: tasks.run(task, arguments, lambda *news: told(self, *news))

    def start(self):
        pass

    def wait(self):
        with warnings.catch_warnings(action="ignore"):
            self._run()


def page(widget):
    """What a widget shows, without the parts that are hidden."""

    def html(each):
        if "sn-hidden" in each._dom_classes:
            return ""
        own = each.value if isinstance(each, HTML) else getattr(each, "description", "")
        return own + " ".join(map(html, getattr(each, "children", ())))

    return BeautifulSoup(f"<div>{html(widget)}</div>", "html.parser")


def downloaded(form, label):
    return base64.b64decode(page(form).find("a", string=label)["href"].partition(",")[2])


def test_the_form_gives_the_packages_n_and_hides_it_when_an_answer_changes(recwarn, monkeypatch):
    monkeypatch.setattr(results, "Job", InThisProcess)
    form = planner()
    form.answer("option.trials", "300")
    form.answer("option.rng", "12345678901234567890")
    form.controls.field("rule.cutoff").value = "3"
    plan = simple_example().replace(cutoff=3)
    assert parse_plan(downloaded(form, "Download the plan").decode()) == form.plan == plan
    form.results.find.click()
    form.results.job.wait()
    expected = sn.sample_size(plan, trials=300, rng=12345678901234567890)
    *warned, left_over = page(form).select(".sn-answer ~ .sn-caution li")
    assert len(warned) == len({*(str(each.message) for each in recwarn), *plan.doubts})
    assert "Standard deviation at week 0: 4; Standard deviation at week 12: 4.2" in left_over.text
    assert "sn-borrowed" in form.controls.field("fading.adjacent")._dom_classes
    assert "sn-borrowed" not in form.controls.field("rule.cutoff")._dom_classes
    assert form.size.table.equals(expected.table)
    assert page(form).select_one(".sn-answer").text == f"N = {expected.n:,}"
    assert f"{expected.n:,} participants" in page(form).blockquote.text
    assert page(form).pre.text == form.code
    assert "sn.sample_size(plan, trials=300, rng=12345678901234567890)" in form.code
    form.controls.field("rule.cutoff").value = "4"
    assert form.size is None
    assert results.OUT_OF_DATE in page(form).text
    assert not page(form).select(".sn-answer, blockquote")
    form.controls.field("rule.cutoff").value = "3"
    assert form.size.n == expected.n


@pytest.mark.filterwarnings("ignore")
def test_a_plan_in_the_papers_model_keeps_its_n_and_each_caution_is_said_once(monkeypatch):
    monkeypatch.setattr(results, "Job", InThisProcess)
    plan = simple_example().replace(within="cell", sds={"baseline": 4}, response=sn.AtMost(2))
    form = planner()
    form.open_file("old.toml", plan_text(plan).encode())
    form.answer("option.trials", "300")
    cautions = ["The spread was given at baseline alone", "responders do no better"]
    assert [page(form).text.count(words) for words in cautions] == [1, 1]
    form.results.find.click()
    form.results.job.wait()
    assert form.size.n == sn.sample_size(plan, trials=300, rng=1).n
    under = page(form).select_one(".sn-answer ~ .sn-caution").text
    assert [(page(form).text.count(words), words in under) for words in cautions] == [(1, True)] * 2


def test_a_report_is_offered_only_in_the_format_that_is_chosen(monkeypatch):
    monkeypatch.setattr(results, "Job", InThisProcess)
    monkeypatch.setattr(sn, "report", lambda _, path, **__: path.touch() or path)
    form = planner()
    form.answer("option.trials", "100")
    for button in (form.results.find, form.results.write):
        button.click()
        form.results.job.wait()
    assert page(form).find("a", string="Download the report")["download"] == "report.docx"
    form.results.kind.value = ".html"
    assert not page(form).find("a", string="Download the report")


def test_stop_ends_the_process_and_so_does_a_changed_answer():
    form = planner()
    form.answer("option.trials", "1000000")
    form.results.find.click()
    job, deadline = form.results.job, time.monotonic() + 120
    while not re.search(r"[\d,]+ of 1,000,000 trials", page(form).text):
        assert form.results.job
        assert time.monotonic() < deadline
        time.sleep(0.1)
    form.results.stop["size"].click()
    job.wait()
    assert job.process.returncode != 0
    assert "Stopped." in page(form).text
    form.results.find.click()
    job = form.results.job
    form.answer("fading.adjacent", "0.3")
    job.wait()
    assert job.process.returncode != 0
    assert form.size is None


def test_an_answer_that_arrives_just_after_find_n_starts_the_search_again(monkeypatch):
    monkeypatch.setattr(results, "LATE_SECONDS", 600)
    monkeypatch.setattr(results, "Job", started := Mock())
    form = planner()
    form.answer("fading.adjacent", "0.5")
    form.results.find.click()
    form.answer("fading.adjacent", "0.55")
    form.results.stop["size"].click()
    form.answer("fading.adjacent", "0.58")
    assert [call.kwargs["plan"].dependence.adjacent for call in started.call_args_list] == [
        0.5,
        0.55,
    ]
    assert started.return_value.stop.call_count == 2


def test_a_list_keeps_its_places_while_the_arrow_keys_go_down_it():
    form = planner()
    form.controls.field("times").value = "0, 3, 6, 12"
    choice = form.controls.field("decision")
    labels = [label for label, _ in choice.options]
    for place in (1, 2):
        choice.index = place
    assert choice.label == labels[2] == "After week 3"
    assert form.plan.design.decision == 2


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
    form = Planner(seconds=seconds)
    form.answer("option.trials", "1000000")
    form.results.find.click()
    form.results.job.wait()
    assert words in page(form).select_one(".sn-fault").text
    assert form.size is None


def test_a_fault_stops_find_n_and_is_named():
    form = planner(simple_example())
    form.controls.field("fading.adjacent").value = "high"
    form.results.find.click()
    assert form.results.job is None
    assert "Step 3, “Correlation of neighbouring visits”: “high” is not a number" in page(form).text
    with pytest.raises(sn.InputError, match="Correlation of neighbouring visits"):
        _ = form.plan


def test_a_plan_file_is_opened_but_cannot_name_the_servers_files(tmp_path):
    form, plan = planner(), sn.read_plan("m-bridge")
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


def test_a_worksheet_is_opened(tmp_path):
    assert main(["show", "drinks", "--out", str(tmp_path / "x.xlsx")]) == 0
    form, content = planner(), (tmp_path / "x.xlsx").read_bytes()
    form.open_file("x.xlsx", content[:500])
    assert "x.xlsx was not opened" in page(form).select_one(".sn-fault").text
    form.open_file("x.xlsx", content)
    assert form.plan == sn.read_plan("drinks")


def test_names_stay_text_and_another_example_can_be_started():
    form = planner()
    form.controls.field("first").value = "<b>$5</b>, <img src=x>"
    assert "<b>$5</b>" in page(form).text
    assert not page(form).select("b, img")
    assert "the example's invented values" in page(form).text
    form.start.value = "engage"
    form.again.click()
    assert form.plan == sn.read_plan("engage")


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
