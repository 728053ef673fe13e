import pytest

from tests.support.tools import browser_page


@pytest.fixture(scope="module")
def tab():
    with browser_page(offline=True) as page:
        yield page
