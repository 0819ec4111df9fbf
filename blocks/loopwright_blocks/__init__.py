"""Loopwright's block library. It is a plugin like any other."""

from loopwright_blocks.arithmetic import Abs, Expression, Gain, Product, Sign, Sum
from loopwright_blocks.continuous import ODE, Delay, FilteredDerivative
from loopwright_blocks.conversion import from_system
from loopwright_blocks.discrete import SampleDelay, UnitDelay, ZeroOrderHold
from loopwright_blocks.fuzzy import TSKEstimator
from loopwright_blocks.hydraulics import ElectroHydraulicModel, ElectroHydraulicPlant
from loopwright_blocks.hysteresis import Backlash, RateLimiter, Relay
from loopwright_blocks.integrators import (
    AdaptationIntegrator,
    DiscreteIntegrator,
    Integrator,
    ResetIntegrator,
)
from loopwright_blocks.logic import Compare, Logic, MinMax, Switch
from loopwright_blocks.lookup import Lookup1D, Lookup2D
from loopwright_blocks.nonlinear import (
    CoulombFriction,
    DeadZone,
    Quantiser,
    Saturation,
    StribeckFriction,
)
from loopwright_blocks.pid import PID
from loopwright_blocks.promises import ErrorBound, SlidingReport, error_bounds, sliding_report
from loopwright_blocks.references import ReferenceFilter, SineReference
from loopwright_blocks.rivals import DeadZoneInverse, RobustDifferentiator, SuperTwisting
from loopwright_blocks.routing import Demux, Mux, Selector
from loopwright_blocks.sequences import DataFile, RepeatingSequence
from loopwright_blocks.sinks import Assertion, Display, Stop
from loopwright_blocks.sliding import (
    EquivalentControl,
    GainBounds,
    RobustGain,
    SlidingSurface,
    Switching,
    TrackingError,
)
from loopwright_blocks.sources import Chirp, Clock, Constant, Noise, Pulse, Ramp, Sine, Step
from loopwright_blocks.state_space import DiscreteStateSpace, StateSpace
from loopwright_blocks.transfer_functions import (
    Butterworth,
    DiscreteTransferFunction,
    TransferFunction,
    ZeroPoleGain,
)

__all__ = [
    "ODE",
    "PID",
    "Abs",
    "AdaptationIntegrator",
    "Assertion",
    "Backlash",
    "Butterworth",
    "Chirp",
    "Clock",
    "Compare",
    "Constant",
    "CoulombFriction",
    "DataFile",
    "DeadZone",
    "DeadZoneInverse",
    "Delay",
    "Demux",
    "DiscreteIntegrator",
    "DiscreteStateSpace",
    "DiscreteTransferFunction",
    "Display",
    "ElectroHydraulicModel",
    "ElectroHydraulicPlant",
    "EquivalentControl",
    "ErrorBound",
    "Expression",
    "FilteredDerivative",
    "Gain",
    "GainBounds",
    "Integrator",
    "Logic",
    "Lookup1D",
    "Lookup2D",
    "MinMax",
    "Mux",
    "Noise",
    "Product",
    "Pulse",
    "Quantiser",
    "Ramp",
    "RateLimiter",
    "ReferenceFilter",
    "Relay",
    "RepeatingSequence",
    "ResetIntegrator",
    "RobustDifferentiator",
    "RobustGain",
    "SampleDelay",
    "Saturation",
    "Selector",
    "Sign",
    "Sine",
    "SineReference",
    "SlidingReport",
    "SlidingSurface",
    "StateSpace",
    "Step",
    "Stop",
    "StribeckFriction",
    "Sum",
    "SuperTwisting",
    "Switch",
    "Switching",
    "TSKEstimator",
    "TrackingError",
    "TransferFunction",
    "UnitDelay",
    "ZeroOrderHold",
    "ZeroPoleGain",
    "error_bounds",
    "from_system",
    "sliding_report",
]
