"""Fuzzy inference."""

import numpy as np

from loopwright import Block, Icon, ModelError, OptionalNumber, Signal, Text


class TSKEstimator(Block):
    """estimate = weightsᵀ·basis, with basis_j = w_j(input) / Σw.

    A zero-order Takagi-Sugeno-Kang system with one rule a membership function w_j. Triangles peak
    at each centre and reach 0 at its neighbours, and the outer two stay at 1 outwards. Explicit
    shapes may leave gaps: where no rule fires, the basis and the estimate are 0.
    """

    category = "Sliding mode"
    input_ports = ("input", "weights")
    output_ports = ("estimate", "basis")

    centres: OptionalNumber = OptionalNumber(
        "The rules' centres, rising.", default=None, example=[-1, 0, 1]
    )
    shape: Text = Text(
        "The memberships' shape.", default="triangle", choices=("triangle", "gaussian", "explicit")
    )
    widths: OptionalNumber = OptionalNumber(
        "Gaussian: the standard deviations. Without them, half the way to the nearest centre.",
        default=None,
        above=0,
    )
    corners: OptionalNumber = OptionalNumber(
        "Explicit: one row a rule, [foot, peak, foot] or [foot, shoulder, shoulder, foot]. "
        "An open end is -inf or inf in both its corners.",
        default=None,
        shape="matrix",
        infinite=True,
    )

    def check(self) -> None:
        for key, shape in (("widths", "gaussian"), ("corners", "explicit")):
            if getattr(self, key) is not None and self.shape != shape:
                raise ModelError(f'is for shape = "{shape}", not "{self.shape}"', key=key)
        if self.shape == "explicit":
            return self._check_corners()
        if self.centres is None:
            raise ModelError("must be given (the rules' centres, rising)", key="centres")
        if np.any(np.diff(np.ravel(self.centres)) <= 0):
            raise ModelError("must rise from each to the next", key="centres")
        if self.widths is not None and self.widths.size not in (1, self.centres.size):
            message = f"has {self.widths.size} numbers for {self.centres.size} centres"
            raise ModelError(message, key="widths")
        return None

    def _check_corners(self) -> None:
        corners = self.corners
        if corners is None or corners.ndim != 2 or corners.shape[1] not in (3, 4):
            raise ModelError("must hold one row of 3 or 4 corners a rule", key="corners")
        if np.any(corners[:, 1:] < corners[:, :-1]):
            raise ModelError("must not fall along a row", key="corners")
        if np.any(np.isinf(corners[:, [0, -1]]) != np.isinf(corners[:, [1, -2]])):
            raise ModelError("an open end needs both its corners infinite", key="corners")

    def basis(self, x: Signal) -> Signal:
        """The normalised memberships at one value of the input."""
        if self.corners is not None:
            return _trapezoids(x, self.corners)
        assert self.centres is not None
        centres = np.ravel(self.centres)
        if len(centres) == 1:
            return np.ones(1)
        return (
            _triangles(x, centres) if self.shape == "triangle" else _bells(x, centres, self.widths)
        )

    def output(self, input: Signal, weights: Signal) -> tuple[Signal, Signal]:
        if len(input) != 1:
            raise ModelError(f"the input must be a scalar, not of width {len(input)}", key="inputs")
        basis = self.basis(input)
        if len(weights) not in (1, len(basis)):
            raise ModelError(f"{len(basis)} rules have {len(weights)} weights", key="inputs")
        return np.atleast_1d(np.sum(weights * basis)), basis

    def icon(self) -> Icon:
        given = self.centres if self.corners is None else self.corners
        assert given is not None
        knees = given[np.isfinite(given)]
        margin = np.ptp(knees) / 5 or 1.0
        xs = np.union1d(np.linspace(knees.min() - margin, knees.max() + margin, 80), knees)
        rules = np.array([self.basis(np.array([x])) for x in xs]).T
        return Icon(
            curve=[p for rule in rules for p in (*zip(xs, rule, strict=True), (np.nan, np.nan))]
        )


def _triangles(x: Signal, centres: Signal) -> Signal:
    """Each is the difference of two ramps, so they add up to 1 with no division."""
    ramps = np.clip((x - centres[:-1]) * (1 / np.diff(centres)), 0, 1)
    return -np.diff(np.concatenate([np.ones(1), ramps, np.zeros(1)]))


def _bells(x: Signal, centres: Signal, widths: Signal | None) -> Signal:
    if widths is None:
        gaps = np.diff(centres)
        widths = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1])) / 2
    exponents = 0.5 * ((x - centres) / widths) ** 2
    # Scaled so that the strongest is 1: far from all centres, every bell would round to 0.
    strengths = np.exp(np.min(exponents) - exponents)
    basis: Signal = strengths / np.sum(strengths)
    return basis


def _trapezoids(x: Signal, corners: Signal) -> Signal:
    start, top, end_of_top, end = (corners[:, k] for k in (0, 1, -2, -1))

    def flank(distance: Signal, foot: Signal, shoulder: Signal) -> Signal:
        sloped = (foot < distance) & (distance < shoulder)
        foot = np.where(sloped, foot, 0.0)
        rise = (distance - foot) / (np.where(sloped, shoulder, 1.0) - foot)
        return np.where(sloped, rise, distance >= shoulder)

    strengths = np.minimum(flank(x, start, top), flank(-x, -end, -end_of_top))
    total = np.sum(strengths)
    return strengths / np.where(total > 0, total, 1.0)
