import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PySide6.QtTest import QTest

import loopwright as lw
from driving import LEFT, inlet
from loopwright_gui import preferences
from loopwright_gui.document.recovery import Orphan, orphans

TEXT = """\
format = 1  # mine

[blocks.t]
type = "Clock"

# From a plugin that is not here.
[blocks.odd]
type = "Exotic"
knob = [1, "two"]
inputs = { left = "t" }

[blocks.y]
type = "Outport"
inputs = ["odd.second"]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "mine.toml").write_text(TEXT)
    return tmp_path / "mine.toml"


def test_an_untouched_file_saves_unchanged_and_becomes_recent(user, file):
    user.start(file).click("odd")
    user.press("Ctrl+S")
    assert file.read_text() == TEXT
    assert preferences.recent_files() == [file]


def test_a_placeholder_keeps_its_parameters_and_wires(user, file):
    assert set(user.start(file).scene.wires) == {inlet("odd", "left"), inlet("y")}
    user.canvas.commands.rename("t", "clock")
    user.press("Ctrl+S")
    expected = TEXT.replace("blocks.t]", "blocks.clock]").replace('"t"', '"clock"')
    assert file.read_text().startswith(expected)


def test_what_is_still_being_typed_is_saved(user, file):
    user.start(file).click("t")
    user.window.block_form.fields["period"].editor.setFocus()
    QTest.keyClicks(user.window.block_form.fields["period"].editor, "0.5")
    user.press("Ctrl+S")
    assert lw.load(file, placeholders=True)["t"].period == 0.5


def test_closing_asks_and_a_failed_save_keeps_the_window(user, tmp_path):
    user.start().drop("Gain", (0, 0))
    asked = user.answer("ask", "Cancel")
    assert not user.window.close()
    user.answer("ask", "Save")
    user.answer("choose_save", tmp_path / "no/folder.toml")
    assert not user.window.close()
    assert "was not saved" in user.window.banner.label.text()
    user.answer("choose_save", tmp_path / "a.toml")
    assert user.window.close()
    assert "Untitled" in asked[0][0]
    assert list(lw.load(tmp_path / "a.toml").blocks) == ["gain"]


def test_a_bad_file_leaves_the_diagram_in_place(user, file, tmp_path):
    (tmp_path / "bad.toml").write_text("format = 1\n[blocks")
    assert not user.start(file).window.filing.open(tmp_path / "bad.toml")
    assert "bad.toml" in user.window.banner.label.text()
    assert user.diagram.path == file


def test_a_change_on_disk_is_noticed_and_not_overwritten_unasked(user, file):
    user.start(file).drop("Gain", (0, 200))
    file.write_text("format = 1\ntitle = 'theirs'\n")
    user.wait_for(user.window.banner.isVisible)
    user.answer("ask", "Cancel")
    user.press("Ctrl+S")
    user.window.banner.buttons["Reload, losing my changes"].click()
    assert user.diagram.title == "theirs"


def test_a_subsystem_from_a_file_is_edited_as_that_file(user, tmp_path):
    for name in ("pendulum", "afsmc_controller"):
        shutil.copy(lw.bundled_models()[name], tmp_path)
    user.start(tmp_path / "pendulum.toml").double_click("controller")
    user.set("u", " name", "torque")
    user.press("Ctrl+S")
    assert "torque" in lw.load(tmp_path / "afsmc_controller.toml").blocks
    assert lw.load(tmp_path / "pendulum.toml")["motor"].inputs == ("controller.torque",)
    user.press("Ctrl+Z")
    user.press("Ctrl+S")
    for name in ("pendulum", "afsmc_controller"):
        assert lw.load(tmp_path / f"{name}.toml") == lw.load(name)


def test_a_bundled_model_and_its_subsystem_are_saved_as_copies(user, tmp_path):
    originals = {path: path.read_bytes() for path in lw.bundled_models().values()}
    QTest.mouseClick(user.window.welcome.buttons["Hydraulic servo, known plant"], LEFT)
    user.canvas.enter("controller")
    user.set("robust", "eta", "0.3")
    user.answer("choose_save", tmp_path / "mine.toml")
    user.press("Ctrl+S")
    assert all(path.read_bytes() == data for path, data in originals.items())
    assert lw.check(lw.load(tmp_path / "mine.toml")).evaluated["controller/robust"].eta == 0.3


def test_work_is_recovered_after_a_kill(user, file, tmp_path):
    script = f"""
import os, signal
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication
from loopwright_gui.document import recovery
from loopwright_gui.window import Window
recovery._folder = lambda: recovery.Path({str(tmp_path)!r}, "data/loopwright/recovery")
recovery.AUTOSAVE_MS = 0
application, window = QApplication([]), Window()
window.filing.open({str(file)!r})
window.canvas.commands.add("Gain", (0, 200))
timer = QTimer(interval=20)
saved = lambda: any(recovery._folder().glob("*.json"))
timer.timeout.connect(lambda: saved() and os.kill(os.getpid(), signal.SIGKILL))
timer.start()
application.exec()
"""
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path / "config")}
    assert (
        subprocess.run([sys.executable, "-c", script], env=environment, timeout=120).returncode
        == -9
    )
    (orphan,) = orphans()
    user.window.filing.recover(orphan)
    assert user.window.isWindowModified()
    assert list(orphans()) == []
    user.press("Ctrl+S")
    assert file.read_text().startswith(TEXT)
    assert "gain" in lw.load(file, placeholders=True).blocks
    user.wait_for(lambda: not list((tmp_path / "data/loopwright/recovery").iterdir()))


def test_the_arrangement_of_panels_is_remembered(new_user):
    first = new_user().start()
    first.window.docks["Problems"].close()
    first.window.close()
    assert new_user().start().window.docks["Problems"].isHidden()


@pytest.mark.parametrize(
    ("display", "words"), [({}, "no display"), ({"QT_QPA_PLATFORM": "none"}, "apt install")]
)
def test_with_no_display_the_command_says_what_to_do(display, words):
    environment = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and "QPA" not in k}
    command = [Path(sys.executable).with_name("loopwright"), "gui"]
    done = subprocess.run(
        command, env=environment | display, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_reloading_asks_about_edits_made_since_the_notice(user, file):
    user.start(file)
    file.write_text("format = 1\n")
    user.wait_for(user.window.banner.isVisible)
    user.drop("Gain", (0, 200))
    user.answer("ask", "Cancel")
    user.window.banner.buttons["Reload"].click()
    assert "gain" in user.diagram.blocks


@pytest.mark.parametrize("keys", ["Ctrl+S", "Ctrl+Shift+S"])
def test_a_subsystem_that_changed_on_disk_before_its_edit_is_not_overwritten(user, tmp_path, keys):
    for name in ("pendulum", "afsmc_controller"):
        shutil.copy(lw.bundled_models()[name], tmp_path)
    user.start(tmp_path / "pendulum.toml").window.filing.watcher.look()
    inner = tmp_path / "afsmc_controller.toml"
    inner.write_text(theirs := inner.read_text() + "# theirs\n")
    asked = user.answer("ask", "Cancel")
    user.answer("choose_save", tmp_path / "other.toml")
    user.press("Ctrl+S")
    assert not asked
    user.canvas.enter("controller")
    user.set("robust", "eta", "0.3")
    user.press(keys)
    assert inner.read_text() == theirs
    assert inner.name in asked[0][0]


def test_recovered_work_does_not_overwrite_a_newer_file_unasked(user, file, tmp_path):
    orphan = Orphan(tmp_path / "old.json", lw.load(file, placeholders=True))
    orphan.file.touch()
    os.utime(orphan.file, (0, 0))
    file.write_text("format = 1\n")
    user.window.filing.recover(orphan)
    user.answer("ask", "Cancel")
    assert not user.window.filing.save()
    assert file.read_text() == "format = 1\n"
