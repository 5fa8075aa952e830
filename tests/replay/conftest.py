import pytest

from online_wiener.survey.export import folder


@pytest.fixture
def no_picture(monkeypatch):
    """Leave out map.png, which takes most of the time of a small replay."""
    monkeypatch.setattr(folder, "draw_map", lambda *arguments: None)
