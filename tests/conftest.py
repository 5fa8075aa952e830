import os
import shutil
from pathlib import Path

# Tests run side by side, and the matrices are small: BLAS threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")

DATA = Path(os.environ.get("ONLINE_WIENER_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the reference data is absent: set ONLINE_WIENER_DATA to its folder")
    return DATA


@pytest.fixture(scope="module")
def browser():
    """Chromium, which can look up no name."""
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
    no_names = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*flags, no_names])
        yield browser
        browser.close()


@pytest.fixture
def cli(capsys):
    """Run `online-wiener` in this process, and return what it printed: errors if it must fail."""
    from online_wiener.__main__ import main

    def run(*arguments, fails=False):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert bool(status) == fails, printed.err
        assert "unexpected" not in printed.err
        return printed.err if fails else printed.out

    return run
