"""Draws docs/pictures by following the how-tos: python -m tests.manual.pictures RTS_DATA

It needs the `figures` and `test` extras, Chromium, and the RTS_Data folder of RTS-GMLC.
"""

import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

import gridhorizon
from studies.sweep.cluster import local_cluster
from tests.manual.examples import DOCS, run_examples
from tests.studies.report.conftest import BROWSER_FLAGS

# For each how-to: the folders that it writes, and the figure of their report that it shows.
FIGURES = {
    "outage": (["trip"], "network"),
    "battery": (["sizes"], "net_benefit_by_scale"),
    "horizon": (["study"], "map"),
    "forecast-error": (["errors"], "differences"),
    "feeder": (["feeder"], "dispatch"),
    "rts-gmlc": (["rts"], "commitment"),
    "cluster": (["four-days"], "energy"),
    "controller": (["built-in", "price-rule"], "energy"),
}


def keep_small(name, width):
    with Image.open(f"{name}.png") as image:
        smaller = image.convert("RGB").resize((width, image.height * width // image.width), Image.Resampling.LANCZOS)
    smaller.quantize(256, Image.Quantize.MAXCOVERAGE).save(DOCS / "pictures" / f"{name}.png", optimize=True)


def draw(name):
    gridhorizon.save_figure(*FIGURES[name], f"{name}.png")
    keep_small(name, 900)


def photograph_report(folder):
    """The README shows the top of a report, down to the end of its map."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=BROWSER_FLAGS.split())
        page = browser.new_page(viewport={"width": 1280, "height": 845})
        page.goto(Path(folder, "report.html").absolute().as_uri())
        page.wait_for_selector("body[data-drawn=all]")
        page.screenshot(path="report.png")
    keep_small("report", 1280)


def main(rts_data):
    with local_cluster(1, 1) as client:
        stand_ins = {
            "rts-gmlc": {"RTS-GMLC/RTS_Data": rts_data.as_posix()},
            "cluster": {"tcp://HOST:8786": client.scheduler.address},
        }
        for name in FIGURES:
            with TemporaryDirectory() as folder, chdir(folder):
                run_examples(DOCS / "how-to" / f"{name}.md", stand_ins.get(name))
                draw(name)
                if name == "outage":
                    photograph_report("base")


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
