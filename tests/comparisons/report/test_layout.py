"""Nothing in a report overlaps, and users' text stays text."""

import html
import itertools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from comparisons.harness.methods import METHODS
from comparisons.report import page
from em_sgas import StableMixture

pytestmark = pytest.mark.renders

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--window-size=900,700", "--dump-dom"),
]
MEASURE = """<script id="measure">addEventListener("load", () => {
  const all = selector => [...document.querySelectorAll(selector)], root = document.documentElement;
  all("details").forEach(each => each.open = true);
  const boxes = all("body > :not(script)").map(each => each.getBoundingClientRect());
  document.body.textContent = JSON.stringify({
    text: document.body.innerText,
    headings: all("h2").map(each => each.innerText),
    pictures: all("img").map(each => each.naturalWidth),
    foreign: all("script:not(#measure), b, a, [onerror]").length,
    overflowing: [root, ...all("p, td, th")].filter(e => e.scrollWidth > e.clientWidth + 1).length,
    overlapping: boxes.filter((box, i) => i && box.top < boxes[i - 1].bottom - 1).length,
  });
})</script>"""
NAME, GROUP = "<b>$a^$</b><img src=x onerror=f()>", "<script>$_$</script>"


@pytest.fixture
def figures(monkeypatch):
    seen, encode = [], page._encode
    monkeypatch.setattr(page, "_encode", lambda figure: seen.append(figure) or encode(figure))
    return seen


def write_table(dim, count, rng):
    groups = np.arange(max(150, 25 * count)) % count
    centres = 12 * rng.normal(size=(count, dim))
    centres[:, 0] = 30 * np.arange(count)
    X = (centres[groups] + rng.normal(size=(len(groups), dim))) * 10.0 ** rng.integers(-5, 8, dim)
    names = [NAME, *("W" * 40 * (j % 2) + f"m{j}" for j in range(1, dim))]
    table = pd.DataFrame(X, columns=names).assign(kind=[f"{GROUP}{j}" for j in groups])
    table.to_csv("mine.csv", index=False)


def check_figure(figure):
    renderer, parts = FigureCanvasAgg(figure).get_renderer(), []
    figure.draw(renderer)
    for ax in figure.axes:
        if legend := ax.get_legend():
            parts.append(legend)
            looks = [
                (str(h.get_facecolor()), h.get_hatch(), str(getattr(h, "get_paths", list)()))
                if hasattr(h, "get_facecolor")
                else (str(h.get_color()), h.get_linestyle(), h.get_marker())
                for h in legend.legend_handles
            ]
            assert len(set(looks)) == len(looks)
            box = legend.get_window_extent(renderer)
            assert not [other for other in figure.axes if other.axison and box.overlaps(other.bbox)]
        for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
            ticks = [tick for tick in ticks if low <= tick.get_loc() <= high]
            labels = [label for tick in ticks for label in (tick.label1, tick.label2)]
            parts += [t for t in (axis.label, *labels) if t.get_visible() and t.get_text()]
        parts += ax.texts
    boxes = [(part, part.get_window_extent(renderer)) for part in parts]
    outside = [p for p, box in boxes if figure.bbox.padded(2).count_contains(box.corners()) < 4]
    assert outside == []
    upright = [(p, box) for p, box in boxes if getattr(p, "get_rotation", int)() % 90 == 0]
    pairs = itertools.combinations(upright, 2)
    assert [(a, b) for (a, one), (b, other) in pairs if one.padded(-1).overlaps(other)] == []


def in_browser(folder):
    if BROWSER is None:
        pytest.skip("Chromium is not on PATH; the pictures themselves were checked.")
    copy = Path("measured.html").resolve()
    copy.write_text(Path(folder, "report.html").read_text("utf-8") + MEASURE, "utf-8")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*FLAGS, f"--user-data-dir={copy.parent / 'profile'}", *["--no-sandbox"] * is_root]
    dom = subprocess.run(
        [BROWSER, *flags, copy.as_uri()], capture_output=True, check=True, timeout=180
    ).stdout.decode()
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (found["foreign"], found["overflowing"], found["overlapping"]) == (0, 0, 0)
    assert min(found["pictures"]) > 500
    assert NAME in found["text"]
    return found


@pytest.mark.parametrize(
    ("dim", "count", "method"),
    [(1, 1, "em"), (1, 24, "em"), (2, 3, "sem"), (3, 3, "gibbs"), (34, 24, "em"), (500, 3, "em")],
)
def test_the_report_of_a_fit(sgas, figures, rng, dim, count, method, monkeypatch):
    # The pictures need so many clusters, but not the best ones, so one start will do.
    def brief(count, seed, effort):
        return StableMixture(count, n_init=1, random_state=seed)

    monkeypatch.setitem(METHODS, "em", METHODS["em"]._replace(build=brief))
    write_table(dim, count, rng)
    options = ["--labels", "kind", "--components", count, "--method", method, "--no-intervals"]
    options += ["--shapes", "auto", "--no-stability"] * (count > 3)
    options += ["--draws", "100", "--tune", "100", "--chains", "2", "--jobs", "1", "--out", "out"]
    assert sgas("fit", "mine.csv", *options)[0] == 0
    for figure in figures:
        check_figure(figure)
    found = in_browser("out")
    assert len(found["pictures"]) == len(figures)
    assert (found["headings"][0], found["headings"][-1]) == ("Findings", "Methods")
    assert ("Which rows go together" in found["headings"]) == (method == "gibbs")
    assert GROUP in found["text"]


def test_known_groups_names_stay_text(sgas, figures, rng):
    write_table(3, 3, rng)
    sgas("fit", "mine.csv", "--known-labels", "kind", "--components", "3", "--out", "out")
    for figure in figures:
        check_figure(figure)
    assert f"{GROUP}2" in in_browser("out")["text"]


def test_the_report_of_a_comparison(sgas, figures, rng):
    write_table(4, 3, rng)
    options = ["--labels", "kind", "--components", "3", "--folds", "2", "--jobs", "1"]
    sgas("compare", "mine.csv", *options, "--methods", "em,sem,normal", "--out", "out")
    for figure in figures:
        check_figure(figure)
    assert [ax.get_xlabel() for ax in figures[1].axes] == ["coordinate 1"] * 3
    found = in_browser("out")
    assert found["headings"][0] == "Outcome"
    assert "All are the same." in found["text"]


@pytest.mark.parametrize(("value", "cell"), [(999.4, "999"), (999.6, "1,000"), (-999.6, "-1,000")])
def test_a_cell_that_rounds_up_to_a_thousand_has_no_exponent(value, cell):
    assert page.format_cell(value) == cell
