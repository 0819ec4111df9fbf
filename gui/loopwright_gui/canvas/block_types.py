"""The block types that can be put on the canvas: their help, their pictures, and a search."""

import inspect
from functools import cache

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPixmap

import loopwright as lw
from loopwright_gui.canvas import painting
from loopwright_gui.canvas.commands import new_block
from loopwright_gui.canvas.geometry import Face
from loopwright_gui.document.checker import icon_of
from loopwright_gui.theme import Colours, theme

BLOCK_MIME = "application/x-loopwright-block-type"


def manual(kind: type[lw.Block]) -> str:
    """A block type's docstring, with each paragraph on one line."""
    paragraphs = inspect.cleandoc(kind.__doc__ or "").replace("`", "").split("\n\n")
    return "\n".join(paragraph.replace("\n", " ") for paragraph in paragraphs)


def matching_types(text: str) -> list[str]:
    """The types that a search finds, best first."""
    wanted = _bare(text)

    def rank(name: str) -> int:
        kind, folded = lw.block_types()[name], name.casefold()
        initials = "".join(filter(str.isupper, name)).casefold()
        described = text.strip().casefold() in f"{kind.category} {manual(kind)}".casefold()
        elsewhere = any(_bare(other).startswith(wanted) for other in kind.also_called)
        begins = folded.startswith(wanted)
        tests = begins, wanted == initials, wanted in folded, elsewhere, described
        return tests.index(True) if any(tests) else -1

    ranked = sorted((rank(name), len(name) * bool(wanted), name) for name in lw.block_types())
    return [name for place, _, name in ranked if place >= 0]


def _bare(text: str) -> str:
    return text.casefold().replace(" ", "").replace("-", "").replace("_", "")


def type_icon(name: str) -> QIcon:
    """A small picture of a new block of this type."""
    return _picture(name, id(lw.block_types()[name]), theme.colours)


@cache
def _picture(name: str, _version: int, colours: Colours) -> QIcon:
    block = new_block(name)
    icon = icon_of(block) or lw.Block.icon(block)
    if max(map(len, icon.text.split("\n"))) > 7:
        icon = lw.Icon("1.23" if icon.live else "".join(filter(str.isupper, name))[:3])
    face = Face(icon, ("u",) * len(icon.marks), ())
    pixmap = QPixmap(120, 84)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.translate(60, 42)
        scale = min(112 / face.size[0], 76 / face.size[1], 2)
        painter.scale(scale, scale)
        painter.setPen(painting.pen(colours.ink, 3 / scale))
        painter.setBrush(QColor(colours.ink if face.shape == "bar" else colours.block))
        painter.drawPath(painting.outline(face))
        painting.paint_inside(painter, face, colours)
    return QIcon(pixmap)
