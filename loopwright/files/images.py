"""Matplotlib figures as files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from loopwright.errors import ModelError
from loopwright.files.atomic import whole_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_format(path: str | os.PathLike[str]) -> str:
    """The image format that a file's name asks for."""
    from matplotlib.backend_bases import FigureCanvasBase

    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix == "pgf" or suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ModelError("a figure's name must end in .png, .svg or .pdf", file=Path(path))
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    """Write a Matplotlib figure, whole or not at all.

    Args:
        figure: The figure.
        path: The file, or None to write nothing. The suffix chooses the format: .png, .svg, .pdf,
            or another of Matplotlib's except .pgf.

    Returns:
        The same figure.

    Raises:
        ModelError: The suffix is no such format, or the file cannot be written.
    """
    if path is not None:
        image_format = figure_format(path)
        with whole_file(path) as stream:
            figure.savefig(stream, format=image_format, dpi=130)
    return figure
