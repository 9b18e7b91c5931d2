"""Both reports in a real browser: `make browser-test`. It needs Chromium on the PATH, or its path in $CHROMIUM."""

import os
import re
import shutil
from pathlib import Path

import pytest
from conftest import QUICK, ROOT
from playwright.sync_api import sync_playwright

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture
def opened():
    """Opens a copy of a page, away from its folder, and fails if that asks for anything else or raises an error."""
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Install Chromium, or set CHROMIUM to its path."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        page, problems = browser.new_page(offline=True), []
        address = Path("alone.html").resolve().as_uri()
        page.on("request", lambda request: request.url == address or problems.append(request.url))
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda problem: problems.append(problem))

        def open_page(path):
            shutil.copy(path, "alone.html")
            page.goto(address)
            return page

        yield open_page
        browser.close()
    assert problems == []


def check_unfolded(page):
    """Every picture is drawn, and nothing is wider than a laptop or a phone."""
    for summary in page.locator("summary").all():
        summary.click()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300 && image.height > 50)")
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_hunts_report(cli, opened):
    ids = ["id", "<script>alert(1)</script>", "<img src=x onerror=alert(2)>", "007", "</table>", "x" * 200, "f", "g"]
    lines = (ROOT / "examples/candidates.csv").read_text().split()
    Path("<b>.csv").write_text("\n".join(f"{name},{line}" for name, line in zip(ids, lines, strict=True)))
    folder = cli("hunt", "events=<b>.csv", "mu_b=1", "protons=6e20", "toys.count=8000", "toys.blocks=2").folder
    page = opened(folder / "report.html")
    assert page.locator("h1").inner_text().startswith("Evidence for an excess at a mass of 1.0")
    assert page.locator("h2").all_inner_texts() == [
        "What this assumes", "Warnings", "The numbers", "Events", "Figures", "To reproduce this"
    ]  # fmt: skip
    assert page.locator("td:nth-child(2)").all_inner_texts() == ids[1:]
    assert "<b>.csv" in page.locator("pre").inner_text() and page.locator("img").count() == 6
    check_unfolded(page)


def test_the_papers_report(cli, opened):
    small = ("study.parts.examples.tries=20", "study.parts.threshold.mu_b=[2]", "methods=[bump,epo]")
    page = opened(cli("evaluate", "study=paper", *small, *QUICK).folder / "report.html")
    assert page.locator("h2").first.inner_text() == "Findings"
    assert page.locator("table").count() > 8 and page.locator("table:visible").count() == 0
    assert page.locator("img").first.bounding_box()["y"] < 1200
    for link in page.locator("li a").all():
        link.click()
        assert page.locator(":target").inner_text() == link.inner_text().removesuffix(".")
    check_unfolded(page)
    assert not [text for text in page.locator("h2, th").all_inner_texts() if re.search("[a-z]_[a-z]", text)]
