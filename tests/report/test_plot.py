"""`plot`: every view, narrow figures, given axes, overlays and rcParams."""

import re
from itertools import pairwise

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.figure import Figure

import bayes_reopen as br
from bayes_reopen.report.page import report_page
from bayes_reopen.report.views import views_of
from tests.conftest import ROOT

COLUMN = 3.5  # inches
# Neither of these one-region results has a file of policies.
NOTHING_TO_SHOW = {"one region": {"policies"}}


@pytest.fixture(scope="module")
def delays(seir_fit):
    return [br.counterfactual(seir_fit, delay=days, paths=100) for days in (14, 28)]


@pytest.fixture
def make(request, trial):
    """Return a function that makes a result of some kind."""
    fixture = request.getfixturevalue
    makers = {
        "one region": lambda: fixture("qsir_fit"),
        "panel": lambda: fixture("panel_fit"),
        "counterfactual": lambda: fixture("delays")[0],
        "forecast": lambda: br.forecast(fixture("panel_fit")),
        "placebos": lambda: br.placebo(fixture("panel_fit"), 2),
        "robustness": lambda: br.robustness(fixture("panel_fit")),
        "power": lambda: br.power(
            br.load_set(data=trial.counts), trial.policies, ratios=[0.7, 0.5], simulations=5
        ),
        "checks": lambda: br.check(fixture("seir_fit"), 0),
        "plan": lambda: br.plan(fixture("panel_fit"), {"new_cases": 400}, until="2020-08-27"),
        "pooled": lambda: br.pool(dict.fromkeys(["North", "South", "West"], fixture("seir_fit"))),
        "sensitivity": lambda: br.sensitivity(fixture("seir_fit"), samples=64),
        "family": lambda: br.scenarios(fixture("seir_fit"), paths=20)["reopening"],
    }
    return lambda kind: makers[kind]()


def tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    return [label for place, label in ticks if low <= place <= high and label.get_text()]


def assert_legible(figure, view):
    """All text is on the figure and large enough, and no panel or tick label covers another."""
    figure.draw_without_rendering()
    assert figure.get_figwidth() == COLUMN
    room = figure.bbox.padded(1)
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    for ax in figure.axes:
        if not ax.axison:
            continue
        texts += [ax._left_title, ax.xaxis.label, ax.yaxis.label]
        for axis in (ax.xaxis, ax.yaxis):
            texts += tick_labels(axis)
        boxes = [label.get_window_extent() for label in tick_labels(ax.xaxis)]
        assert not any(left.overlaps(right) for left, right in pairwise(boxes)), view
        if ax.get_label() != "<colorbar>":
            assert ax.bbox.width > figure.dpi, view
    for text in texts:
        if text.get_text():
            assert text.get_fontsize() >= 7, (view, text)
            assert room.count_contains(text.get_window_extent().corners()) == 4, (view, text)


def assert_shows_its_data(figure, view):
    """No running total falls, and no report lies outside its axes."""
    for ax in figure.axes:
        bottom, top = ax.get_ylim()
        for line in ax.get_lines():
            values = np.asarray(line.get_ydata(), float)
            if line.get_label().startswith("Reported"):
                assert ((bottom <= values) & (values <= top)).all(), view
            elif line.get_transform() is ax.transData and ax.get_title("left").startswith("Total"):
                assert (np.diff(values) >= 0).all(), view


KINDS = (
    "one region,panel,counterfactual,forecast,placebos,robustness,power,checks,plan,pooled,"
    "sensitivity,family"
)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS.split(","))
def test_every_view_is_documented_and_legible_in_a_journals_column(make, kind):
    result = make(kind)
    manual = (ROOT / "docs" / "figures.md").read_text()
    for view in views_of(result).keys() - NOTHING_TO_SHOW.get(kind, set()):
        assert f"`{re.sub('^(cases|deaths)-', 'SERIES-', view)}`" in manual
        figure = br.plot(result, view, width=COLUMN)
        assert_legible(figure, view)
        assert_shows_its_data(figure, view)


@pytest.mark.parametrize("kind", ["one region", "panel"])
def test_every_figure_of_a_report_is_the_view_of_its_name(make, kind):
    fit = make(kind)
    page = report_page(fit)
    names = {name for name, block in page._named_blocks().items() if block.figure}
    assert len(names) >= 7 and names <= set(views_of(fit))


def test_it_draws_into_given_axes_and_leaves_the_others_alone(delays):
    figure = Figure((7, 3))
    left, middle, right = figure.subplots(1, 3)
    assert br.plot(delays[0], ax=[middle, left], panel=["per day", "total cases"]) is figure
    assert [left.get_title("left"), middle.get_title("left")] == [
        "Total cases",
        "New cases per day",
    ]
    median = delays[0].paths["cases"].sel(arm="counterfactual").median("path")
    np.testing.assert_allclose(left.get_lines()[1].get_ydata(), median[1:])
    assert middle.get_legend() and not figure.legends and not right.has_data()
    assert figure.get_size_inches().tolist() == [7, 3] and len(figure.axes) == 3


def test_an_overlay_has_each_results_curve_and_draws_what_they_share_once(delays):
    (ax,) = br.plot(delays, panel="Total cases").axes
    lines = [line for line in ax.get_lines() if not line.get_label().startswith("_")]
    labels = ["As fitted", "Reopening 14 days later", "Reopening 28 days later", "Reported"]
    assert [line.get_label() for line in lines] == labels
    assert len({line.get_color() for line in lines}) == 4
    for line, result in zip(lines[1:], delays, strict=False):
        total = result.paths["cases"].sel(arm="counterfactual").isel(date=-1).median()
        assert line.get_ydata()[-1] == pytest.approx(total)


def test_fits_of_different_models_are_overlaid_under_their_own_names(seir_fit, qsir_fit):
    figure = br.plot({"$EIR$": seir_fit, "QSIR": qsir_fit}, width=COLUMN)
    assert [text.get_text() for text in figure.legends[0].texts][:2] == [r"\$EIR\$", "QSIR"]
    assert_legible(figure, "overlay")


def test_it_follows_rcparams_and_changes_none(delays):
    settings = {
        "figure.figsize": (5, 4),
        "font.family": "serif",
        "axes.titlesize": 13,
        "xtick.labelsize": 6,
        "lines.linewidth": 3,
        "axes.prop_cycle": mpl.cycler(color=["black", "purple"]),
    }
    with mpl.rc_context(settings):
        before = mpl.rcParams.copy()
        figure = br.plot(delays[0], panel=0)
        assert dict.__eq__(mpl.rcParams, before)
    # The figure keeps its look when it is drawn after the settings have gone.
    (ax,) = figure.axes
    fitted, scenario = ax.get_lines()[:2]
    assert same_color([fitted.get_color(), scenario.get_color()], ["black", "purple"])
    assert figure.get_figwidth() == 5 and fitted.get_linewidth() == 3
    assert (ax._left_title.get_fontsize(), ax._left_title.get_fontfamily()) == (13, ["serif"])
    assert ax.get_xticklabels()[0].get_fontsize() == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"panel": "nothing"}, "Choose from 0: Total cases"),
        ({"view": "trace"}, "Choose from arms, compartments"),
        ({"width": 0.5}, "Give 2 to 50 inches"),
        ({"width": "wide"}, "`width`"),
        ({"panel": 1.5}, "`panel`"),
        ({"ax": "left"}, "must be Matplotlib axes"),
        ({"ax": Figure().subplots(), "width": 3}, "Leave out either"),
        ({"ax": Figure().subplots(), "panel": [0, 1]}, "1 axes for 2 panels"),
    ],
)
def test_a_wrong_argument_gets_the_remedy(delays, arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.plot(delays[0], **arguments)


def test_results_that_cannot_be_overlaid_are_refused(seir_fit):
    with pytest.raises(br.InputError, match="Give a dict with a name for each"):
        br.plot([seir_fit, seir_fit])
    with pytest.raises(br.InputError, match="draw each result into its own `ax`"):
        br.plot({"a": seir_fit, "b": seir_fit}, "residuals")
