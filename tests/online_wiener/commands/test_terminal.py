"""Names from files cannot steer the terminal."""

import pytest

from online_wiener.commands.progress import progress


def test_an_error_shows_no_escape(cli):
    printed = cli("merge", "a\x1b]0;title\x07", "b", "--out", "c", fails=True)
    assert "a?]0;title?" in printed


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_stage_is_neither_markup_nor_an_escape(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr("rich.console.Console.is_terminal", is_terminal)
    monkeypatch.setattr("sys.stderr.isatty", lambda: is_terminal)
    with progress() as report:
        report("[/b] :smile: \x1b[2J", 1.0)
    assert "[/b] :smile: ?[2J" in capsys.readouterr().err
