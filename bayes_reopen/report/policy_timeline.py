"""The policies of a fit as a timeline, so that a misread file is seen at a glance.

A spell is one stretch of days in which a region has a policy, at some level of strength.
"""

import datetime as dt
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.dates import date2num

from bayes_reopen.data.policies import Spell, policy_names
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing

_INCHES_A_ROW = 0.2
_INCHES_FOR_AXIS_AND_TITLE = 0.8
_MOST_INCHES_A_PANEL = 6.0
_LONGEST_LABEL = 28
_SMALLEST_LABEL = 7  # points
_PALEST = 0.25  # the share of full colour in a bar whose level is nearly zero


def policy_timeline(
    spells: Sequence[Spell], regions: Sequence[str], first: dt.date, last: dt.date
) -> Chart:
    """Return a bar for each spell from `first` to `last`, paler where the level is lower.

    One region gets a row for each policy. Many get a panel for each policy, with a row for each
    region in the order in which they took it up.
    """
    policies = policy_names(spells)
    by_policy = {
        policy: [spell for spell in spells if spell.policy == policy] for policy in policies
    }
    if len(regions) == 1:
        panels = {"Policies in force": by_policy}
    else:
        panels = {policy: _by_region(by_policy[policy], regions) for policy in policies}
    n_rows = max(len(rows) for rows in panels.values())
    rows_height = min(_INCHES_A_ROW * n_rows, _MOST_INCHES_A_PANEL)
    drawings = [
        Drawing(title, partial(_draw_panel, rows, first, last, rows_height), has_named_rows=True)
        for title, rows in panels.items()
    ]
    return Chart(drawings, height=rows_height + _INCHES_FOR_AXIS_AND_TITLE)


def _draw_panel(
    rows: dict[str, list[Spell]], first: dt.date, last: dt.date, inches: float, ax: Axes
) -> None:
    _draw_rows(ax, rows, last)
    # Where the names would be too small to read, only some of the rows have one.
    points_per_row = style.POINTS_PER_INCH * inches / len(rows)
    stride = int(_SMALLEST_LABEL // points_per_row) + 1
    labels = [style.literal(style.shortened(name, _LONGEST_LABEL)) for name in rows]
    size = min(style.font_size(9), 0.9 * stride * points_per_row)
    ax.set_yticks(range(len(rows))[::stride], labels[::stride], fontsize=size)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    style.date_axis(ax)
    ax.set_xlim(date2num(first), date2num(last))


def _by_region(spells: Sequence[Spell], regions: Sequence[str]) -> dict[str, list[Spell]]:
    rows: dict[str, list[Spell]] = {}
    for spell in sorted(spells, key=lambda spell: spell.start):
        rows.setdefault(spell.region, []).append(spell)
    return rows | {region: [] for region in regions if region not in rows}


def _draw_rows(ax: Axes, rows: dict[str, list[Spell]], last: dt.date) -> None:
    highest = max((abs(spell.value) for spells in rows.values() for spell in spells), default=1)
    for row, spells in enumerate(rows.values()):
        # A later spell is drawn over one with no end, as it also overrides it in the model.
        spells = sorted(spells, key=lambda spell: spell.start)
        bars = []
        for spell in spells:
            end = spell.end or max(last, spell.start)
            bars.append((date2num(spell.start), (end - spell.start).days))
        colours = [_colour(spell.value / (highest or 1)) for spell in spells]
        ax.broken_barh(bars, (row - 0.35, 0.7), facecolors=colours, linewidth=0)


def _colour(share_of_highest: float) -> tuple[float, ...]:
    """Return blue for a positive level and orange for a negative one, mixed with white."""
    strength = _PALEST + (1 - _PALEST) * abs(share_of_highest) if share_of_highest else 0.0
    full = to_rgb(style.themed(style.BLUE if share_of_highest > 0 else style.ORANGE))
    return tuple(1 - strength * (1 - channel) for channel in full)
