"""Every menu that a right click opens, opened and closed twice."""

import pytest
from PySide6.QtCore import QEvent, QPoint, Qt
from PySide6.QtGui import QContextMenuEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu

import loopwright as lw
from building import diagram, out
from loopwright_blocks import Constant, Gain

RIGHT = Qt.MouseButton.RightButton


@pytest.fixture
def user(new_user):
    model = diagram(
        {"stop": 1000, "solver": "rk4", "step": 0.01},
        source=Constant(value=[1, 2]),
        gain=Gain(gain=2, inputs=["source"]),
        y=out("gain"),
        scope=lw.Scope(inputs=["source"]),
    )
    user = new_user().start(model)
    user.settle()
    return user


def labels(menu):
    return [action.text() for action in menu.actions()]


def close_menus():
    while (menu := QApplication.activePopupWidget()) is not None:
        QTest.keyClick(menu, Qt.Key.Key_Escape)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def ask_for_menu(widget, place):
    event = QContextMenuEvent(QContextMenuEvent.Reason.Mouse, place, widget.mapToGlobal(place))
    QApplication.sendEvent(widget, event)


def on_field(user):
    user.click("gain")
    ask_for_menu(user.window.block_form.fields["gain"].editor, QPoint(5, 5))


MENUS = {
    "block": (lambda user: user.click("gain", button=RIGHT), "Align"),
    "wire": (lambda user: user.click(user.on_wire("y"), button=RIGHT), "Carry"),
    "canvas": (lambda user: user.click((-150, -150), button=RIGHT), "Paste"),
    "toolbar": (lambda user: ask_for_menu(user.window.menus.toolbar, QPoint(5, 5)), "Problems"),
    "field": (on_field, "Select All"),
}


@pytest.mark.parametrize("name", MENUS)
def test_a_context_menu_opens_twice_and_leaves_the_run_controls_working(user, name):
    open_menu, entry = MENUS[name]
    menu_bar = [labels(menu) for menu in user.window.menus.editing_menus]
    for _ in range(2):
        open_menu(user)
        assert any(label.startswith(entry) for label in labels(QApplication.activePopupWidget()))
        close_menus()
    assert [labels(menu) for menu in user.window.menus.editing_menus] == menu_bar
    actions = user.window.menus.actions
    actions["Play"].trigger()
    user.wait_for(actions["Pause"].isEnabled)
    actions["Stop"].trigger()
    user.wait_for(lambda: not actions["Stop"].isEnabled())


def test_blocks_are_aligned_from_a_menu_that_was_opened_before(user):
    before = len(user.window.findChildren(QMenu))
    user.click("gain", button=RIGHT)
    close_menus()
    user.click("source", Qt.KeyboardModifier.ShiftModifier)
    user.click("gain", button=RIGHT)
    for key in (Qt.Key.Key_Up, Qt.Key.Key_Right, Qt.Key.Key_Down, Qt.Key.Key_Return):
        QTest.keyClick(QApplication.activePopupWidget(), key)  # Align, and then Centre.
    close_menus()
    assert user.scene.blocks["gain"].at[0] == user.scene.blocks["source"].at[0]
    assert len(user.window.findChildren(QMenu)) == before
