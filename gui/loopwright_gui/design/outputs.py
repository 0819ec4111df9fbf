"""The views of what a tool gave: a figure, a table of numbers, and text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor, QFontDatabase
from PySide6.QtWidgets import QHeaderView, QPlainTextEdit, QTableView, QVBoxLayout, QWidget

import loopwright as lw
from loopwright_gui.theme import theme

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ICONS = {"Home": "fit-to-screen-outline", "Pan": "cursor-move", "Zoom": "magnify-plus-outline"}


class FigureView(QWidget):
    """A Matplotlib figure that can be zoomed and panned."""

    def __init__(self) -> None:
        super().__init__()
        self.figure: Figure | None = None
        self._parts: list[QWidget] = []
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(0)
        self.setMinimumSize(620, 400)

    def show_figure(self, figure: Figure | None) -> None:
        """Take the place of the one before."""
        for part in self._parts:
            part.hide()
            part.deleteLater()
        self.figure, self._parts = figure, []
        if figure is None:
            return
        from matplotlib.backends import backend_qtagg

        backend: Any = backend_qtagg
        canvas = backend.FigureCanvasQTAgg(figure)
        bar = backend.NavigationToolbar2QT(canvas, self)
        bar.setIconSize(bar.iconSize() * 0.7)
        for action in bar.actions():
            if action.text() in _ICONS:
                action.setIcon(theme.icon(_ICONS[action.text()]))
            elif action.text() or action.isSeparator():
                bar.removeAction(action)
        self._parts = [canvas, bar]
        self._column.addWidget(canvas, 1)
        self._column.addWidget(bar)


class Words(QPlainTextEdit):
    """A report, which can be copied."""

    def __init__(self) -> None:
        super().__init__(readOnly=True)
        self.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))


class _Rows(QAbstractTableModel):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.take(None)

    def take(self, sweep: lw.Sweep | None) -> None:
        self.beginResetModel()
        self._columns = () if sweep is None else (*sweep.parameters, *sweep.metrics)
        self._table = np.empty((0, 0)) if sweep is None else sweep.table
        self._failures = {} if sweep is None else sweep.failures
        self.order = np.arange(len(self._table))
        self.endResetModel()

    def rowCount(self, parent: _Index | None = None) -> int:
        return len(self._table)

    def columnCount(self, parent: _Index | None = None) -> int:
        return len(self._columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if role != _Role.DisplayRole:
            return None
        across = orientation == Qt.Orientation.Horizontal
        return self._columns[section] if across else str(self.order[section])

    def data(self, index: _Index, role: int = 0) -> Any:
        row = int(self.order[index.row()])
        value, failure = self._table[row, index.column()], self._failures.get(row)
        answers: dict[int, Any] = {
            _Role.DisplayRole: "failed" if math.isnan(value) else f"{value:.6g}",
            _Role.TextAlignmentRole: Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter,
            _Role.ToolTipRole: failure,
            _Role.ForegroundRole: failure and QColor(theme.colours.error),
        }
        return answers.get(role)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        if 0 <= column < len(self._columns):
            sign = 1 if order == Qt.SortOrder.AscendingOrder else -1
            self.order = np.argsort(sign * self._table[:, column], kind="stable")
        self.endResetModel()


class Table(QTableView):
    """The rows of a sweep, however many. A click on a heading sorts them."""

    def __init__(self) -> None:
        super().__init__(sortingEnabled=True)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableView.SelectionMode.SingleSelection)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self._rows = _Rows(self)
        self.setModel(self._rows)
        self._rows.modelReset.connect(self._select_first)

    def show_sweep(self, sweep: lw.Sweep | None) -> None:
        """Begin in the sweep's own order, at its first row."""
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self._rows.take(sweep)

    def _select_first(self) -> None:
        self.selectRow(0)

    @property
    def chosen(self) -> int | None:
        """The sweep's row that is selected."""
        index = self.currentIndex()
        return int(self._rows.order[index.row()]) if index.isValid() else None
