import pytest
from PySide6.QtCore import QSettings

from driving import User
from loopwright_gui import dialogs
from loopwright_gui.document import recovery
from loopwright_gui.theme import theme
from loopwright_gui.window import Window


@pytest.fixture
def new_user(qtbot, tmp_path, monkeypatch):
    """Opens windows whose settings and autosaves stay in a temporary folder."""
    QSettings.setPath(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path / "config")
    )
    monkeypatch.setattr(recovery, "_folder", lambda: tmp_path / "data/loopwright/recovery")
    if not hasattr(theme, "chosen_for_tests"):
        theme.choose("light")
        theme.chosen_for_tests = True
    yield lambda: User(qtbot, monkeypatch)
    monkeypatch.setattr(dialogs, "ask", lambda *_: "Discard")
    for window in list(Window.open_windows):
        window.close()


@pytest.fixture
def user(new_user):
    return new_user()
