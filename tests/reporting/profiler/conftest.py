import json

import pytest

from robustmix.reporting.scripts import linked

MODULES = (
    "data.js",
    "formatting.js",
    "rounding.js",
    "profiler/special.js",
    "profiler/program.js",
    "profiler/response.js",
    "profiler/giving_way.js",
    "profiler/hull.js",
    "profiler/model.js",
)


@pytest.fixture(scope="session")
def script(browser):
    """Calls a function in Chromium, with these modules' exports as globals. Its arguments go as JSON."""
    page = browser.new_page()
    for module in MODULES:
        page.evaluate(f"void Object.assign(window, {linked(module)})")

    def call(function, *arguments):
        # One string each way is many times quicker than Playwright's own encoding. NaN comes back as None.
        wrapped = f"text => JSON.stringify(({function})(...decoded(JSON.parse(text))))"
        return json.loads(page.evaluate(wrapped, json.dumps(arguments)))

    yield call
    page.close()
