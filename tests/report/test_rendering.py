import subprocess

import pytest

from bayes_reopen.report import rendering, style
from bayes_reopen.report.rendering import _helper, begin, png, pngs, with_helper


def figure(slope):
    made, (ax,) = style.panels(1)
    ax.plot([0, slope])
    style.count_axis(ax)
    return made


@pytest.mark.parametrize("fault", [None, "helper dies", "cannot be pickled"])
def test_a_helper_paints_the_same_or_is_done_without(monkeypatch, fault):
    started, real = [], subprocess.Popen
    monkeypatch.setattr(rendering, "cores", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(real(*a, **k)) or started[0]
    )
    expected, ours = png(figure(2)), figure(2)
    with with_helper():
        if fault == "helper dies":
            started[0].kill()
        elif fault:
            ours.unpicklable = lambda: None
        begin(ours)
        jobs = list(_helper.get()[1].values())
        assert [job.exception() is None for job in jobs].count(True) == (fault is None)
        assert pngs([ours]) == {ours: expected}
    assert started[0].returncode is not None
