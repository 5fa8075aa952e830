import pytest

from tests.nodes.view.screen import Screen


@pytest.fixture
def open_page(browser, system):
    """Opens the page, and afterwards checks that it raised no error and asked only its server."""
    screens = []

    def open_page(node, device, home=None, first_script=""):
        page = browser.new_page(**device)
        page.add_init_script(first_script or ";")
        screens.append(Screen(page, node, home or f"http://127.0.0.1:{node.live.view_port}/"))
        return screens[-1]

    yield open_page
    for screen in screens:
        screen.page.close()
        assert not screen.problems
        assert all(url.startswith(screen.home) for url in screen.requests)
