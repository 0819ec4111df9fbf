"""Polynomials as lists of coefficients, in falling powers."""

from typing import Any

import numpy as np

from loopwright import Signal

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def trimmed(coefficients: Signal) -> Signal:
    """Without leading zeros. Only an exact zero counts: a tiny coefficient is a coefficient."""
    coefficients = np.ravel(coefficients)
    while len(coefficients) > 1 and coefficients[0] == 0:
        coefficients = coefficients[1:]
    return coefficients


def spelt(setting: Any, variable: str) -> str:
    """A setting as a textbook writes it, such as ``2s² + s − 1``."""
    if not isinstance(setting, list):
        return f"{setting}({variable})" if isinstance(setting, str) else f"{setting:g}"
    terms = []
    for power, coefficient in zip(range(len(setting) - 1, -1, -1), setting, strict=True):
        factor = variable * (power > 0) + str(power).translate(_RAISED) * (power > 1)
        if isinstance(coefficient, str):
            simple = coefficient.isidentifier() or not factor
            terms.append(
                (coefficient if simple else f"({coefficient})") + "·" * (power > 0) + factor
            )
        elif coefficient:
            number = f"{coefficient:.4g}"
            terms.append((number[:-1] if factor and abs(coefficient) == 1 else number) + factor)
    return " + ".join(terms).replace("+ -", "− ") or "0"
