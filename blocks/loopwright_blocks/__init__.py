"""Loopwright's block library. It is a plugin like any other."""

from loopwright_blocks.arithmetic import Abs, Expression, Gain, Product, Sign, Sum
from loopwright_blocks.discrete import UnitDelay, ZeroOrderHold
from loopwright_blocks.fuzzy import TSKEstimator
from loopwright_blocks.hydraulics import ElectroHydraulicModel, ElectroHydraulicPlant
from loopwright_blocks.integrators import AdaptationIntegrator, DiscreteIntegrator, Integrator
from loopwright_blocks.nonlinear import DeadZone, Saturation
from loopwright_blocks.references import ReferenceFilter, SineReference
from loopwright_blocks.routing import Demux, Mux
from loopwright_blocks.sliding import (
    EquivalentControl,
    GainBounds,
    RobustGain,
    SlidingSurface,
    Switching,
    TrackingError,
)
from loopwright_blocks.sources import Clock, Constant, Ramp, Sine, Step
from loopwright_blocks.transfer_functions import DiscreteTransferFunction, TransferFunction

__all__ = [
    "Abs",
    "AdaptationIntegrator",
    "Clock",
    "Constant",
    "DeadZone",
    "Demux",
    "DiscreteIntegrator",
    "DiscreteTransferFunction",
    "ElectroHydraulicModel",
    "ElectroHydraulicPlant",
    "EquivalentControl",
    "Expression",
    "Gain",
    "GainBounds",
    "Integrator",
    "Mux",
    "Product",
    "Ramp",
    "ReferenceFilter",
    "RobustGain",
    "Saturation",
    "Sign",
    "Sine",
    "SineReference",
    "SlidingSurface",
    "Step",
    "Sum",
    "Switching",
    "TSKEstimator",
    "TrackingError",
    "TransferFunction",
    "UnitDelay",
    "ZeroOrderHold",
]
