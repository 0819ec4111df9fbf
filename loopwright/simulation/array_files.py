"""Recorded signals as NumPy and MATLAB files."""

import re
import unicodedata
import zipfile
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

_INDEX = "signal_names"
_MATLAB_WORDS = """
    break case catch classdef continue else elseif end for function global if otherwise parfor
    persistent return spmd switch try while
"""


def write_npz(stream: BinaryIO, arrays: Mapping[str, NDArray[np.float64]]) -> None:
    """Like ``numpy.savez``, which cannot take a signal that is called `file`."""
    with zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)


def write_mat(stream: BinaryIO, arrays: Mapping[str, NDArray[np.float64]]) -> None:
    """A name that MATLAB would not take is changed as little as will do."""
    from scipy.io import savemat

    variables: dict[str, str] = {}
    for name in sorted(arrays, key=lambda name: _identifier(name) != name):
        variable, number = _identifier(name), 1
        while variable in variables or variable in (_INDEX, *_MATLAB_WORDS.split()):
            variable = f"{_identifier(name)[:56]}_{(number := number + 1)}"
        variables[variable] = name
    contents = {variable: arrays[name] for variable, name in variables.items()}
    index = np.array(list(variables.items()), dtype=object)
    savemat(stream, {**contents, _INDEX: index}, oned_as="column")


def _identifier(name: str) -> str:
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    word = re.sub(r"[^A-Za-z0-9_]", "_", letters)
    return (word if word[:1].isalpha() else f"x{word}")[:63]
