"""Starting the editor, and saying what to do when Qt cannot start."""

import gc
import os
import signal
import sys
import threading
import traceback

import loopwright as lw

_LIBRARIES = (
    "Qt needs system libraries that seem to be missing. On Debian or Ubuntu:\n"
    "sudo apt install libegl1 libgl1 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)
_NO_WINDOW = "Qt could not open a window. Check that DISPLAY names a display that is running."
_HEADLESS = "`loopwright run MODEL --plot FILE` needs no display."


def launch(model: str | None) -> None:
    """Run the editor until its last window closes."""
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, displays)):
        raise lw.ModelError(
            f"there is no display to open a window on; use a desktop, or `ssh -X`. {_HEADLESS}"
        )
    os.environ.setdefault("QT_API", "pyside6")
    try:
        from PySide6.QtCore import QtMsgType, qInstallMessageHandler
        from PySide6.QtWidgets import QApplication
    except ImportError as error:
        raise lw.ModelError(f"{error}\n{_LIBRARIES}") from None

    def before_abort(kind: QtMsgType, _context: object, message: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            print(f"error: {_NO_WINDOW}\n{_LIBRARIES}\n{_HEADLESS}", file=sys.stderr, flush=True)
            os._exit(2)
        print(message, file=sys.stderr)

    qInstallMessageHandler(before_abort)
    application = QApplication(["Loopwright"])
    qInstallMessageHandler(None)
    tune_interpreter()
    _open_windows(model)
    # Ending at once leaves the autosave to be recovered.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    application.exec()
    _await_threads()


def tune_interpreter() -> None:
    """Keep Python's own housekeeping from stalling the window."""
    # A call into Qt gives up the GIL, and would wait 5 ms to get it back from a busy thread.
    sys.setswitchinterval(0.0002)
    gc.freeze()


def _open_windows(model: str | None) -> None:
    from PySide6.QtGui import QGuiApplication

    from loopwright_gui import dialogs, preferences
    from loopwright_gui.document.recovery import orphans
    from loopwright_gui.theme import theme
    from loopwright_gui.window import Window

    def follow_preference() -> None:
        theme.choose(str(preferences.settings().value("theme", "system")))

    def report(_kind: object, error: BaseException, _trace: object) -> None:
        traceback.print_exception(error)
        for each in Window.open_windows:
            each.banner.tell(f"The editor met a fault of its own; save your work. {error!r}")

    sys.excepthook = report
    follow_preference()
    QGuiApplication.styleHints().colorSchemeChanged.connect(follow_preference)
    window = Window()
    window.show()
    if model is not None:
        window.filing.open(model)
    gc.freeze()
    for orphan in orphans():
        name = orphan.diagram.path.name if orphan.diagram.path else "an untitled diagram"
        question = f"The editor ended with unsaved changes to {name}. Recover them?"
        answer = dialogs.ask(window, question, ("Recover", "Discard", "Later"))
        if answer == "Discard":
            orphan.discard()
        elif answer == "Recover":
            document = window.document
            same = document.diagram.path == orphan.diagram.path and not document.modified
            heir = window if same or not window.is_editing else Window()
            heir.show()
            heir.filing.recover(orphan)


def _await_threads() -> None:
    """A thread inside LLVM cannot be stopped, and must not see the interpreter torn down."""
    for thread in threading.enumerate():
        if thread.daemon and thread is not threading.current_thread():
            thread.join(0.5)
            if thread.is_alive():
                os._exit(0)
