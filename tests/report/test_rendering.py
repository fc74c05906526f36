from itertools import combinations

import pytest

from bayes_reopen.report import style
from bayes_reopen.report.rendering import set_margins


@pytest.mark.parametrize(("count", "columns"), [(1, 1), (3, 2), (8, 4)])
@pytest.mark.parametrize("top", [0.003, 7, 2.5e8])
def test_labels_stay_on_the_figure_and_off_each_other(count, columns, top):
    figure, axes = style.panels(count, columns)
    for ax in axes:
        ax.plot([0, top])
        ax.set(xlabel="Days", ylabel="People")
        style.title(ax, "Cases")
        style.count_axis(ax)
    set_margins(figure)
    assert not figure.get_constrained_layout()
    boxes = [ax.get_tightbbox() for ax in axes]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize(
    "long",
    [
        "growth_effect[businesses_reopened]",
        "People released over those first susceptible (HSR)",
        "growth_effect[bars_and_restaurants_reopened_indoors]",
        "very " * 40,
    ],
)
def test_a_long_title_stays_on_the_figure_and_off_the_next_panels(long):
    figure, axes = style.panels(4, 4)
    titles = [long, "own_lasting_share", "a", "b"]
    for ax, text in zip(axes, titles, strict=True):
        style.title(ax, text, 9)
    set_margins(figure)
    first, second = (ax.get_tightbbox() for ax in axes[:2])
    assert not first.overlaps(second)
    assert first.y1 <= figure.bbox.y1


def test_names_of_any_length_are_measured():
    figure, (ax,) = style.panels(1)
    ax.set_yticks([0, 1], ["Prince George's, Maryland", "Utah"])
    set_margins(figure)
    assert figure.get_constrained_layout()
