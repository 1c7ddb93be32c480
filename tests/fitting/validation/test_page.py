import base64
import dataclasses
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from phasestream import Categorical, Clock, Column, Exponential, GaussianModel, Normal
from phasestream_fitting import as_trace, validate

MARKUP = '<script>alert("x")</script><img src=//x> $\\frac{ &amp; 長さ'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    @property
    def plots(self):
        images = [attributes for tag, attributes in self.elements if tag == "img"]
        return {
            image["alt"]: ElementTree.fromstring(base64.b64decode(image["src"].split(",")[1]))
            for image in images
        }


def written(models, trace, folder):
    validate(models, trace).write_report(folder / "report.html")
    return Page(folder / "report.html")


@pytest.fixture(scope="module")
def awkward(bursty, tmp_path_factory):
    """A report in which every name is markup."""
    size = Column(MARKUP, bursty.columns[1].marginal, unit=MARKUP)
    place = Column("x" * 200, Categorical([0.5, 0.5], labels=[MARKUP, "\x1b[2J"]))
    model = GaussianModel([bursty.columns[0], size, place])
    rows = np.column_stack([bursty.sample(3000, seed=1), np.arange(3000) % 5 == 0])
    trace = dataclasses.replace(
        as_trace(rows, names=["gap", MARKUP, "x" * 200]),
        labels=((), (), place.labels),
        units=(MARKUP,) * 3,
        files=(MARKUP,),
    )
    result = validate({MARKUP: model, "other\n": model}, trace)
    path = tmp_path_factory.mktemp("page") / "report.html"
    result.write_report(path)
    return result, path


def test_the_page_opens_with_the_verdict_and_has_every_part(bursty, tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):  # a user's settings must not matter
        page = written(
            {"iid": GaussianModel(bursty.columns)}, bursty.sample(5000, seed=1), tmp_path
        )
    parts = ["iid misses the trace's queues", "Arrivals against time", "Distances from the trace\n"]
    parts += ["Queue distance", "Loss", "Moments", "Likelihood"]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    kinds = ("Distribution", "Tail", "Q-Q", "Autocorrelation", "Variance")
    expected = {f"{kind} of {name}" for kind in kinds for name in ("gap", "size")} | {
        "The whole trace",
        "Single arrivals, as tall as their size",
        "Load 0.8, 4 servers, buffer size 50, service by work",
        "Cross-correlation of gap with later size",
        "Cross-correlation of size with later gap",
        "Load 0.8, buffer size 500, service by work",
        "Load 0.5, buffer size 10, deterministic service",
        "Load 0.8, buffer size 50, exponential service",
    }
    assert {f"Plot: {caption}" for caption in expected} <= set(page.plots)
    assert next(iter(page.plots)) == "Plot: The whole trace"
    for plot in page.plots.values():
        assert "#0072b2" in ElementTree.tostring(plot, "unicode")  # the model is drawn


def test_a_weekly_clock_gets_plots_by_hour_of_arrivals_and_of_the_number_in_service(tmp_path):
    columns = [Column("gap", Exponential(1), unit="s"), Column("stay", Exponential(1), unit="h")]
    model = Clock([4, 4, 4, 4, 4, 1, 0], period="week", per="h", inner=GaussianModel(columns))
    plots = written(model, model.sample(1500, seed=1), tmp_path).plots
    for subject in "Arrivals", "Number in service (stay)":
        assert {f"Plot: {subject} by hour of the {span}" for span in ("day", "week")} <= set(plots)


def test_names_stay_text_and_the_page_needs_nothing_else(awkward):
    result, path = awkward
    page = Page(path)
    assert f"{MARKUP} misses" in page.text
    assert f"Plot: Tail of {MARKUP} ({MARKUP})" in page.plots
    assert not {tag for tag, _ in page.elements} & {"script", "iframe", "object", "a"}
    for _, attributes in page.elements:
        assert attributes.get("src", attributes.get("href", "data:")).startswith("data:")
    assert not re.search(r"https?:|url\(|@import", path.read_text(encoding="utf-8"))
    assert "\\x1b[2J" in page.text
    assert "other\\n misses" in str(result)
    assert "\x1b" not in page.text + str(result)
    assert json.loads(result.to_json())["models"][0]["name"] == MARKUP


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "rows",
    [[[1.0, 2.0]], [[1.0, 5.0], [0.5, 5.0]], [[0.0, 0.0]] * 40, [[1.0, -1.0], [3.0, 1e-9]] * 40],
    ids=["one row", "two rows", "zeros", "periodic and negative"],
)
def test_degenerate_traces_get_a_page_without_warnings(rows, tmp_path):
    model = GaussianModel([Column("gap", Exponential(1)), Column("level", Normal(0, 1))])
    page = written(model, np.array(rows), tmp_path)
    assert "Moments" in page.text
    assert not re.search(r"\bnan\b", page.text)


def test_of_many_columns_the_worst_are_plotted(tmp_path):
    model = GaussianModel([Column(f"c{i}", Normal(0, 1)) for i in range(16)])
    rows = model.sample(400, seed=1)
    rows[:, 15] = rows[:, 14] + 3
    plots = written(model, rows, tmp_path).plots
    assert {"Plot: Tail of c15", "Plot: Cross-correlation of c14 with later c15"} <= set(plots)
    assert len(plots) == 6 * 12


def test_the_same_validation_gives_the_same_page(awkward, tmp_path):
    result, path = awkward
    result.write_report(tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == path.read_bytes()


PROBE = """<iframe src="report.html" width="360"></iframe><iframe src="report.html" width="1280">
</iframe><script>onload = () => document.body.textContent = JSON.stringify(
  Array.from(frames, ({document: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    plots: Array.from(page.images, image => image.naturalWidth > 0 && image.clientWidth > 280),
    scripts: page.scripts.length})))</script>"""


def test_a_browser_shows_every_plot_without_sideways_scrolling(awkward, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    shutil.copy(awkward[1], tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += [f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, (tmp_path / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    seen = json.loads(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1])
    plots = [True] * len(Page(awkward[1]).plots)
    assert seen == [{"overflow": 0, "plots": plots, "scripts": 0}] * 2
