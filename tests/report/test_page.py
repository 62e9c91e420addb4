"""Plots, and the HTML page in a real browser."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import colors, image

from blockprec import __version__, report
from blockprec.errors import InputError
from blockprec.report.figures import COLOURS


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def pixels_of(colour, path):
    picture = image.imread(path)[..., :3]
    return np.count_nonzero(abs(picture - colors.to_rgb(colour)).max(axis=-1) < 0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_plot_has_a_line_for_each_solve(comparison, tmp_path):
    report.write_plot(comparison, tmp_path / "plot.PNG")
    assert all(pixels_of(colour, tmp_path / "plot.PNG") > 500 for colour in COLOURS[:2])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_every_kind_of_spectrum_can_be_plotted(spectra, tmp_path):
    report.write_plot(spectra, tmp_path / "all.svg")
    source = (tmp_path / "all.svg").read_text(encoding="utf-8")
    for label in ("share of the eigenvalues", "Ritz value", "imaginary part", "C2", "C4"):
        assert label in source
    report.write_plot(spectra[0], tmp_path / "one.pdf")
    assert (tmp_path / "one.pdf").read_bytes().startswith(b"%PDF")


def test_an_unknown_plot_format(comparison, tmp_path):
    with pytest.raises(InputError, match=".png, .pdf or .svg"):
        report.write_plot(comparison, tmp_path / "plot.doc")
    assert not list(tmp_path.iterdir())


def test_the_page_stands_alone_and_keeps_text_as_text(spectra, name, tmp_path):
    report.write_html(spectra[0], tmp_path / "page.html", command="blockprec spectrum '<i>'")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not {"script", "b", "i"} & set(page.tags)
    assert (page.tags.count("table"), page.tags.count("img")) == (1, 1)
    assert all(link.startswith("data:") for link in page.links)
    assert {"blockprec spectrum '<i>'", spectra[0].verdict} <= set(page.texts)
    assert any(text.startswith(name) for text in page.texts)
    assert any(f"blockprec {__version__}" in text and "numpy" in text for text in page.texts)


@pytest.mark.slow
def test_the_page_in_a_browser(comparison, name, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    page, picture = tmp_path / "page.html", tmp_path / "page.png"
    report.write_html(comparison, page)
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1100,2600", f"--screenshot={picture}", "--dump-dom",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]  # fmt: skip
    done = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr
    shown = Page(done.stdout.decode())
    assert {"Preconditioners compared", name} <= set(shown.texts)
    assert not {"script", "b"} & set(shown.tags)
    assert (shown.tags.count("table"), shown.tags.count("img")) == (3, 3)
    assert pixels_of(COLOURS[1], picture) > 300  # only a plot that was drawn has this colour
