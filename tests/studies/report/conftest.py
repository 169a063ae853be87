import shutil

import pytest

BROWSER_FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="package")
def open_page():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=BROWSER_FLAGS.split())

        def opened(path, width=1280):
            page, troubles = browser.new_page(offline=True, viewport={"width": width, "height": 800}), []
            page.on("pageerror", troubles.append)
            page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
            page.on("request", lambda request: request.url != path.as_uri() and troubles.append(request.url))
            page.goto(path.as_uri(), timeout=120_000)
            page.wait_for_selector("body[data-drawn=all]", timeout=120_000)
            assert not troubles
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            plots = page.locator("main > .panels .plot")
            assert plots.filter(has=page.locator(".trace, .hm")).count() == plots.count() > 0
            assert page.evaluate("window.hit") is None and page.locator("img").count() == 0
            return page

        yield opened
        browser.close()
