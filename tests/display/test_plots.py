import io
import re
from fractions import Fraction
from itertools import combinations

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from example_plans import as_arms
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text
from nbclient import NotebookClient
from scipy import stats

import smartnb as sn
from smartnb.display.plots._outline import Outline
from smartnb.display.uncertainty import power_band

# Small simulations may be warned of short coverage, which is not what these tests are about.
pytestmark = pytest.mark.filterwarnings("ignore:Coverage is")


def labelled(ax):
    return [line for line in ax.lines if not line.get_label().startswith("_")]


def texts(figure):
    return [" ".join(text.get_text().split()) for text in figure.findobj(Text) if text.get_text()]


def pixels(figure):
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3]


def assert_labels_clear(figure):
    """No direct label covers another or leaves the figure."""
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(label) for label in figure.findobj(Annotation)]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def test_plan_shows_each_regimen_mean_in_its_colour(any_plan):
    figure = sn.plot(any_plan)
    (ax,), design = figure.axes, any_plan.design
    single = design.occasions == 1
    lines = [bars.lines[0] for bars in ax.containers] if single else labelled(ax)
    drawn = [line.get_xdata() if single else line.get_ydata() for line in lines]
    np.testing.assert_allclose(np.array(drawn, float), any_plan.regimen_means)
    assert [line.get_color() for line in lines] == list(sn.colors(design).values())
    for regimen in design.regimens:
        assert design.regimen_name(regimen).replace("-", "−") in texts(figure)
    assert_labels_clear(figure)


def test_eight_coinciding_regimens_all_stay_visible_and_labelled():
    design = sn.Design([0, 1, 2], 2, rerandomized="everyone")
    null = sn.Plan(design, sn.Normal(means=5, sds=1), sn.Above(5), sn.AR1(rho=0.3))
    figure = sn.plot(null)
    image, ax = pixels(figure), figure.axes[0]
    (left, up), (right, _) = ax.transData.transform([(1.05, 5), (1.95, 5)])
    along = image[round(len(image) - up), int(left) : int(right)]
    assert set(sn.colors(design).values()) <= {mpl.colors.to_hex(rgb / 255) for rgb in along}
    assert len(set(sn.colors(design).values())) == 8
    assert_labels_clear(figure)


@pytest.mark.parametrize("narrow", [False, True])
def test_diagram_has_every_cell_probability_and_regimen(every_plan, narrow):
    design = every_plan.design
    figure = Outline(design).figure() if narrow else sn.plot(design)
    (ax,), words = figure.axes, texts(figure)
    arms = design.tree if len(design.tree) > 1 else ()
    assert words.count("R") == bool(arms) + len(design.branches)
    chances = [arm.chance for arm in arms] + [c.p_second for c in design.cells if c.randomised]
    shown = [float(Fraction(word)) for word in words if re.fullmatch(r"0\.\d+|\d/\d+", word)]
    assert sorted(shown) == pytest.approx(sorted(chances))
    letter_at = {t.get_position()[1]: t.get_text() for t in ax.texts if t.get_fontsize() == 11}
    joined = {
        line.get_color(): [letter_at[y] for y in line.get_ydata()]
        for line in ax.lines
        if line.get_marker() == "o"
    }
    assert joined == {
        color: [cell.letter for cell in design.cells_of(regimen)]
        for regimen, color in sn.colors(design).items()
    }


def test_the_diagram_of_a_plan_has_each_arms_rule_and_time(plan_named):
    words = texts(sn.plot(plan_named("every kind of arm"), kind="design"))
    assert {"outcome at most 4 at week 1", "40% assumed at week 2", "Not assessed"} <= set(words)
    assert "Response at month 6" in texts(sn.plot(plan_named("adapt-r").design))


@pytest.mark.parametrize("narrow", [False, True])
def test_no_words_of_the_largest_diagram_overlap(largest_plan, narrow):
    figure = (
        Outline(largest_plan.design).figure() if narrow else sn.plot(largest_plan, kind="design")
    )
    assert not narrow or figure.get_figwidth() < 4.5
    figure.set_dpi(50)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
    assert max(box.count_overlaps(boxes) for box in boxes) == 1  # each overlaps only itself
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)


def assert_drawn_by_arm(plan):
    figure, design = sn.plot(plan), plan.design
    figure.set_dpi(50)
    lines = [line for ax in figure.axes for line in labelled(ax)]
    assert [" ".join(ax.get_title("left").split()) for ax in figure.axes] == [
        arm.name for arm in design.tree
    ]
    np.testing.assert_allclose([line.get_ydata() for line in lines], plan.regimen_means)
    assert [line.get_color() for line in lines] == list(sn.colors(design).values())
    assert len(figure.findobj(Annotation)) == len(design.regimens)
    assert_labels_clear(figure)


def test_fifteen_regimens_are_drawn_by_arm():
    assert_drawn_by_arm(sn.read_plan("adapt-r"))


def test_sixty_four_regimens_are_drawn_by_arm(largest_plan):
    assert_drawn_by_arm(largest_plan)


def test_the_papers_colours_hold_for_its_shorthand_for_arms_and_beside_a_control(plan):
    four = ["#0072b2", "#56b4e9", "#d55e00", "#e69f00"]
    assert list(sn.colors(plan.design).values()) == four
    assert list(sn.colors(as_arms(plan).design).values()) == four
    assert list(sn.colors(sn.read_plan("m-bridge").design).values())[1:] == four


def test_the_regimens_of_an_arm_are_told_apart_by_lightness():
    """Lightness survives every kind of colour blindness, and a print in grey."""
    design = sn.read_plan("adapt-r").design
    palette = sn.colors(design)
    assert len(set(palette.values())) == 15
    for arm in design.tree:
        rgb = np.array([mpl.colors.to_rgb(c) for r, c in palette.items() if r[0] == arm.code])
        linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
        lightness = 116 * np.cbrt(linear @ [0.2126, 0.7152, 0.0722]) - 16  # CIE L*
        assert np.diff(lightness).min() > 9
        assert lightness.max() < 80


def test_diagram_puts_each_probability_on_its_own_path():
    design = sn.Design([0, 1, 2], 2, p_second=[0.25, 0.6], second_names=("Call", "Wait"))
    height = {text.get_text(): text.get_position()[1] for text in sn.plot(design).axes[0].texts}
    for letter, chance in {"B": "0.25", "C": "0.75", "E": "0.6", "F": "0.4"}.items():
        assert height[chance] == pytest.approx(height[letter], abs=0.1)
    assert height["Wait (−1)"] == height["F"]


@pytest.mark.parametrize("with_design", [True, False])
def test_trial_shows_each_cell_mean_and_count(any_plan, with_design):
    trial, design = (
        sn.simulate(any_plan, 150, rng=1).sample(frac=1, random_state=1),
        any_plan.design,
    )
    figure = sn.plot(trial, **({"design": design} if with_design else {}))
    facets = [ax for ax in figure.axes if ax.get_visible()]
    for ax, cell in zip(facets, design.cells, strict=True):
        rows = trial[(trial.a1 == cell.a1) & (trial.r == cell.r) & (trial.a2 == cell.a2)]
        (mean,) = labelled(ax)
        np.testing.assert_allclose(mean.get_ydata(), rows.groupby("occasion").y.mean())
        np.testing.assert_allclose(mean.get_xdata(), design.times)
        title = ax.get_title("left")
        assert title.startswith(f"{cell.letter}:")
        assert title.split()[-2] == str(rows.id.nunique())


@pytest.mark.parametrize("with_design", [True, False])
def test_a_trial_of_any_tree_shows_each_cell_and_loses_nobody(plan_named, with_design):
    plan = plan_named("every kind of arm").replace(missing=sn.Dropout(0.2))
    trial = sn.simulate(plan, 300, rng=1)
    figure = sn.plot(trial, **({"design": plan.design} if with_design else {}))
    facets = {" ".join(ax.get_title("left").split()): ax for ax in figure.axes if ax.get_visible()}
    assert sum(int(title.split()[-2]) for title in facets) == 300
    assert sum("unknown" not in title for title in facets) == len(plan.design.cells)
    for words, rows in {
        "control": trial[trial.a1 == "control"],
        "late, responders, stop": trial[(trial.a1 == "late") & (trial.a2 == "stop")],
        "both, call": trial[trial.a2 == "call"],
    }.items():
        (ax,) = (ax for title, ax in facets.items() if f"{words} {rows.id.nunique()} peo" in title)
        np.testing.assert_allclose(labelled(ax)[0].get_ydata(), rows.groupby("occasion").y.mean())


def test_trial_with_dropout_loses_nobody(plan):
    trial = sn.simulate(plan.replace(missing=sn.Dropout(0.4)), 200, rng=1)
    assert trial.r.isna().any()
    titles = [ax.get_title("left") for ax in sn.plot(trial, design=plan.design).axes]
    assert sum(int(title.split()[-2]) for title in titles if title) == 200
    assert any("cell unknown" in title for title in titles)


def test_fit_shows_estimates_and_intervals(plan):
    fit = sn.fit(sn.simulate(plan, 300, rng=1), plan.design)
    figure = sn.plot(fit)
    (ax,), means = figure.axes, fit.means
    np.testing.assert_allclose(
        np.ravel([line.get_ydata() for line in labelled(ax)]), means.estimate
    )
    ends = np.concatenate([bars.lines[2][0].get_segments() for bars in ax.containers])[..., 1]
    np.testing.assert_allclose(ends.T, stats.norm.interval(0.95, means.estimate, means.se))
    assert_labels_clear(figure)


@pytest.mark.parametrize("n", [[300, 100, 200], 200])
def test_power_draws_a_line_for_each_aim(plan, n):
    result = sn.power(plan, n=n, trials=200, rng=1)
    figure = sn.plot(result, target=0.9)
    lines = labelled(figure.axes[0])
    assert [line.get_label() for line in lines] == ["End of study", "AUC"]
    for line, (_, rows) in zip(lines, result.table.groupby("aim", sort=False), strict=True):
        np.testing.assert_allclose(line.get_xydata(), rows.sort_values("n")[["n", "power"]])
    assert [0.9, 0.9] in [list(line.get_ydata()) for line in figure.axes[0].lines]
    assert_labels_clear(figure)


def test_many_long_aims_keep_their_labels_apart():
    plan = sn.read_plan("adapt-r")
    regimens = list(plan.design.regimens)
    aims = [sn.Compare(regimens[3:9], regimens[9:])]
    aims += [sn.Compare(regimen, regimens[0]) for regimen in regimens[9:]]
    figure = sn.plot(sn.power(plan, aims, n=[600, 900], trials=20, rng=1))
    assert any(text.startswith("Aim 1, average of (text, keep") for text in texts(figure))
    assert_labels_clear(figure)


@pytest.mark.parametrize("successes", [0, 37, 200])
def test_power_band_is_wilsons_interval(successes):
    wilson = stats.binomtest(successes, 200).proportion_ci(method="wilson")
    assert power_band(successes / 200, 200) == pytest.approx(tuple(wilson))


def test_sample_size_marks_where_each_curve_meets_the_target(plan):
    result = sn.sample_size(plan, trials=300, rng=1)
    figure = sn.plot(result)
    for line, row in zip(labelled(figure.axes[0]), result.table.itertuples(), strict=True):
        assert f"N = {row.n:,} ({row.low:,} to {row.high:,})" in line.get_label()
        assert np.interp(0.8, line.get_ydata(), line.get_xdata()) == pytest.approx(row.n, abs=1.1)
    assert_labels_clear(figure)


def test_user_text_is_never_a_formula(plan):
    odd = r"$\oops{ $5"
    named = plan.replace(
        first_names=(odd, "b"), second_names=("c", odd), outcome_name=odd, time_unit=odd
    )
    trial = sn.simulate(named, 100, rng=1)
    results = [sn.fit(trial, named.design), sn.power(named, n=200, trials=50, rng=1)]
    things = [named, named.design, *results, sn.sample_size(named, trials=100, rng=1)]
    figures = [sn.plot(thing) for thing in things]
    figures += [sn.plot(thing, ax=plt.subplots()[1]).figure for thing in things]
    figures.append(sn.plot(sn.sweep({odd: named, "b": named}, n=200, trials=50, rng=1)))
    figures.append(sn.plot(sn.assurance([named, named], n=200, trials=50, rng=1)))
    for figure in [*figures, sn.plot(trial, design=named.design)]:
        figure.savefig(io.BytesIO(), dpi=30)  # as a formula, it would not parse
        assert any(odd in text for text in texts(figure))


def test_the_maths_on_a_users_own_axes_stays_maths(plan):
    ax = plt.subplots()[1]
    title = ax.set_title(r"$\alpha$")
    ax.set_yscale("log")
    sn.plot(plan, ax=ax)
    assert all(text.get_parse_math() for text in [title, *ax.get_yticklabels(minor=True)])


def test_plot_changes_no_global_style_and_style_does(plan):
    with mpl.rc_context():
        plt.figure()
        before = dict(mpl.rcParams)
        assert isinstance(sn.plot(plan), Figure)
        assert dict(mpl.rcParams) == before
        sn.style()
        assert tuple(plt.figure().get_size_inches()) == (7, 3.8)
        assert mpl.rcParams["text.parse_math"]


def test_ax_is_drawn_on_and_returned(plan):
    figure, (left, right) = plt.subplots(1, 2)
    assert sn.plot(plan, ax=left) is left
    assert (len(labelled(left)), len(right.lines)) == (4, 0)
    assert plt.get_fignums() == [figure.number]


def test_refusals_name_the_way_out(plan):
    trial = sn.simulate(plan, 50, rng=1)
    for thing, options, message in [
        ("engage", {}, "given a str, but draws a design"),
        (plan, {"axes": None}, "no option `axes`.*Did you mean `ax`"),
        (plan, {"ax": "left"}, "`ax` is 'left'"),
        (trial, {"ax": plt.gca()}, "no option `ax`"),
        (trial.drop(columns="a1"), {}, "needs the columns"),
        (trial.assign(y=np.nan), {}, "nothing to draw"),
        (trial, {"design": plan}, "`design` is a Plan"),
    ]:
        with pytest.raises(sn.InputError, match=message):
            sn.plot(thing, **options)


@pytest.mark.slow
def test_a_figure_shows_exactly_once_in_a_notebook(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = [
        "import smartnb as sn\ndesign = sn.Design([0, 1, 2], 2)\nsn.plot(design)",
        "figure = sn.plot(design)",
        "sn.plot(design);",
        "import matplotlib.pyplot as plt\nplt.plot([1, 2]);",
        "_, ax = plt.subplots()\nsn.plot(design, ax=ax)",
        "figure",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in notebook.cells:
        images = [out for out in cell.outputs if "image/png" in out.get("data", {})]
        assert len(images) == 1, cell.source


@pytest.mark.filterwarnings("ignore:Coverage is", "ignore:.*could not be fitted")
def test_every_figure_of_a_cluster_trial_counts_clusters(plan_named):
    plan, options = plan_named("clusters").replace(missing=None), {"trials": 100, "rng": 1}
    plans, grid = sn.draw_plans(plan, 3, icc=(0.02, 0.1), rng=1), {"icc": [0.02, 0.1]}
    for result in [
        sn.power(plan, n=[30, 40], **options),
        sn.sample_size(plan, **options),
        sn.tornado(plan, icc=(0.02, 0.1), **options),
        sn.assurance(plans, n=40, **options),
        sn.assurance(plans, n=[30, 40], **options),
        sn.sweep(plan, n=40, grid=grid, **options),
        sn.sweep(plan, n=[30, 40], grid=grid, **options),
        sn.sweep(plan, power=0.8, grid=grid, **options),
        plan.design,
    ]:
        words = " ".join(text.get_text() for text in sn.plot(result).findobj(plt.Text)).lower()
        assert "clusters" in words
        assert "people" not in words


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "95% Wald intervals"),
        ({"test": "t"}, "95% t intervals"),
        ({"test": "skew"}, "95% skew-aware intervals"),
        ({"bootstrap": 200, "rng": 1}, "95% bootstrap intervals"),
    ],
)
def test_a_fit_has_the_intervals_of_its_test_or_says_what_it_has(plan, options, words):
    fit = sn.fit(sn.simulate(plan, 200, rng=1), plan.design, **options)
    (ax,) = sn.plot(fit).axes
    assert " ".join(ax.get_ylabel().split()).endswith(words)
    ends = np.array([bars.lines[2][0].get_segments() for bars in ax.containers])[..., 1]
    expected = [fit.means[name].to_numpy().reshape(4, -1) for name in ("low", "high")]
    np.testing.assert_allclose(np.moveaxis(ends, -1, 0), expected, rtol=1e-6)
