import pytest
from matplotlib import pyplot

from tests.support.browser import chromium


@pytest.fixture(scope="package")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")
