import dataclasses
import re
from html.parser import HTMLParser

import pytest

import bayes_reopen as br
from bayes_reopen.report.page import report_page


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.addresses = []
        self.links = []
        self.text = []
        self.feed(re.sub(r"<(style|title)>.*?</\1>", "", html, flags=re.S))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name == "src"]
        self.links += [value for name, value in attributes if name == "href"]

    def handle_data(self, data):
        if data.strip():
            self.text.append(data.strip())


def test_the_report_leads_with_the_answer_and_needs_nothing_else(qsir_fit):
    html = report_page(qsir_fit).render()
    page, shown = Parsed(html), Parsed(html.partition("<details")[0])
    assert " ".join(page.text[1:3]) == qsir_fit.answer
    assert page.text[3:5] == ["Did the sampler converge?", "Yes"]
    assert {"Fit to the data", "Assumptions"} <= set(shown.text) and len(shown.addresses) == 2
    assert {"Residuals", "Priors and posteriors"} <= set(page.text) - set(shown.text)
    assert all(address.startswith("data:image/png") for address in page.addresses)
    assert "prior for β" in " ".join(shown.text) and "`" not in "".join(page.text)


@pytest.mark.parametrize("method", ["nuts", "svi", "point"])
def test_a_hostile_name_stays_text_and_a_failure_comes_first(seir, outbreak, method):
    name = r"<script>alert(1)</script> $\frac$ {{ 7 * 7 }}"
    counts = dataclasses.replace(outbreak.counts, region=name, source=name)
    fit = br.fit(
        seir, counts, reopen=outbreak.reopen, method=method, draws=20 if method == "nuts" else None
    )
    page = Parsed(report_page(fit).render())
    assert "script" not in page.tags
    assert name in fit.answer
    assert fit.answer in " ".join(page.text)
    assert page.text[0].startswith("NOT CONVERGED") == (not fit.converged)
    assert "<script>" not in fit._repr_html_()


def test_figures_are_returned_not_kept(qsir_fit):
    import matplotlib.pyplot as plt

    titles = [ax.get_title("left") for ax in br.plot(qsir_fit, "rates").axes]
    assert titles[:2] == [
        "Growth rate of infections, per day",
        "R(t), from growth and the generation interval",
    ]
    assert not plt.get_fignums()
    with pytest.raises(br.InputError, match="Choose from predictive"):
        br.plot(qsir_fit, "trace")
