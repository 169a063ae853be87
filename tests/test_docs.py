"""The manual's examples run, its links lead somewhere, and its Python reference is current."""

import re

import pytest

from studies.sweep.cluster import local_cluster
from tests.manual import python_page
from tests.manual.examples import BLOCK, DOCS, ROOT, examples, run_examples
from tests.scenarios.folders.made_up import DAYS, write_folder

PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
CLUSTER, RTS_GMLC = DOCS / "how-to/cluster.md", DOCS / "how-to/rts-gmlc.md"
SELF_CONTAINED = [page for page in PAGES if examples(page.read_text("utf-8")) and page not in (CLUSTER, RTS_GMLC)]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", SELF_CONTAINED, ids=lambda page: page.name)
def test_examples_run(page):
    run_examples(page)


def test_the_cluster_how_to_runs_on_a_local_scheduler():
    with local_cluster(1, 1) as client:
        run_examples(CLUSTER, {"tcp://HOST:8786": client.scheduler.address})


def test_the_rts_gmlc_how_to_runs_on_a_small_folder_of_that_layout(tmp_path):
    write_folder(tmp_path / "RTS-GMLC")
    run_examples(RTS_GMLC, {"2020-07-05": str(DAYS[0].date())})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_python_reference_matches_the_docstrings():
    written = python_page.PAGE.read_text("utf-8").split(python_page.MARK)[1]
    assert written == python_page.reference(), "run: python -m tests.manual.python_page"
