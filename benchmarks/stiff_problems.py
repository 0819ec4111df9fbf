"""Seven stiff problems, each written once for both the ODE block and C.

`rober`, `vdpol`, `hires`, `orego` and `pollu` are from the Test Set for IVP Solvers (F. Mazzia and
C. Magherini, University of Bari; begun by W. Lioen and J. de Swart at CWI).
"""

from collections.abc import Sequence
from typing import NamedTuple

import loopwright as lw
import loopwright_blocks as blocks


class Control(NamedTuple):
    """A sampled PI controller. Its `error` is a formula of `t` and `x`, and its command is `u`."""

    error: str
    kp: float
    ki: float
    period: float


class Problem(NamedTuple):
    """An initial value problem. Its formulas must be C as well, but for slices: so no `^`.

    Attributes:
        equations: The state's derivative, in order. One with slices stands for several.
        floor: The size below which a state's error counts as absolute, so `atol` over `rtol`.
        tridiagonal: Whether CVODE may use its banded solver. Loopwright is not told.
    """

    equations: Sequence[str]
    initial: Sequence[float]
    stop: float
    floor: float
    tridiagonal: bool = False
    control: Control | None = None

    def diagram(self, rtol: float) -> lw.Diagram:
        """It runs under `radau` with no limit on the step, and records `y` at the two ends."""
        settings = lw.Simulation(stop=self.stop, solver="radau", rtol=rtol, atol=rtol * self.floor)
        settings.record = settings.max_step = self.stop
        diagram, inputs = lw.Diagram(simulation=settings), []
        if self.control:
            error, kp, ki, period = self.control
            sampled = {"variables": ["x"], "inputs": ["x"], "period": period}
            diagram.add("e", blocks.Expression(expression=error, **sampled))
            diagram.add("u", blocks.PID(kp=kp, ki=ki, period=period, inputs=["e"]))
            inputs = ["u"]
        ode = {"equations": f"[{', '.join(self.equations)}]", "initial": list(self.initial)}
        diagram.add("x", blocks.ODE(variables=inputs, inputs=inputs, **ode))
        diagram.add("y", lw.Outport(inputs=["x"]))
        return diagram


def rod(nodes: int) -> Problem:
    """Heat in 10 cm of steel at 300 K. One end is held at 1,200 K, and the other radiates."""
    spacing, capacity, last = 0.1 / nodes, 4e6, nodes - 1
    conduction, radiation = 40 / (capacity * spacing**2), 0.8 * 5.67e-8 / (capacity * spacing)
    tip = f"x[{last}]"
    equations = [
        f"{conduction}*(1200 - 2*x[0] + x[1])",
        f"{conduction}*(x[0:{last - 1}] - 2*x[1:{last}] + x[2:{nodes}])",
        # The tip's cell is half as long as the others.
        f"{2 * conduction}*(x[{last - 1}] - {tip})"
        f" - {2 * radiation}*({tip}*{tip}*{tip}*{tip} - {300.0**4})",
    ]
    return Problem(equations, [300] * nodes, stop=600, floor=100, tridiagonal=True)


_SPECIES = "NO2 NO O3P O3 HO2 OH HCHO CO ALD MEO2 C2O3 CO2 PAN CH3O HNO3 O1D SO2 SO4 NO3 N2O5"
_AT_FIRST = {"NO": 0.2, "O3": 0.04, "HCHO": 0.1, "CO": 0.3, "ALD": 0.01, "SO2": 0.007}
_REACTIONS = (
    ("NO2", "NO O3P", 0.35),
    ("NO O3", "NO2", 26.6),
    ("HO2 NO", "NO2 OH", 1.23e4),
    ("HCHO", "HO2 HO2 CO", 8.6e-4),
    ("HCHO", "CO", 8.2e-4),
    ("HCHO OH", "HO2 CO", 1.5e4),
    ("ALD", "MEO2 HO2 CO", 1.3e-4),
    ("ALD OH", "C2O3", 2.4e4),
    ("C2O3 NO", "NO2 MEO2 CO2", 1.65e4),
    ("C2O3 NO2", "PAN", 9e3),
    ("PAN", "C2O3 NO2", 0.022),
    ("MEO2 NO", "CH3O NO2", 1.2e4),
    ("CH3O", "HCHO HO2", 1.88),
    ("NO2 OH", "HNO3", 1.63e4),
    ("O3P", "O3", 4.8e6),
    ("O3", "O1D", 3.5e-4),
    ("O3", "O3P", 0.0175),
    ("O1D", "OH OH", 1e8),
    ("O1D", "O3P", 4.44e11),
    ("SO2 OH", "SO4 HO2", 1240.0),
    ("NO3", "NO", 2.1),
    ("NO3", "NO2 O3P", 5.78),
    ("NO2 O3", "NO3", 0.0474),
    ("NO3 NO2", "N2O5", 1780.0),
    ("N2O5", "NO3 NO2", 3.12),
)
"""What each uses, what it makes, and its rate constant."""


def _pollu() -> Problem:
    """The chemistry of polluted air, by the law of mass action."""
    species = _SPECIES.split()
    sums = dict.fromkeys(species, "")
    for used, made, constant in _REACTIONS:
        rate = "*".join([str(constant), *(f"x[{species.index(name)}]" for name in used.split())])
        for sign, names in (("-", used), ("+", made)):
            for name in names.split():
                sums[name] += f" {sign} {rate}"
    equations = [terms.removeprefix(" +").strip() for terms in sums.values()]
    return Problem(equations, [_AT_FIRST.get(name, 0) for name in species], stop=60, floor=1e-6)


PROBLEMS = {
    "rober": Problem(
        [
            "1e4*x[1]*x[2] - 0.04*x[0]",
            "0.04*x[0] - 1e4*x[1]*x[2] - 3e7*x[1]*x[1]",
            "3e7*x[1]*x[1]",
        ],
        initial=[1, 0, 0],
        stop=1e11,
        floor=1e-8,
    ),
    "vdpol": Problem(["x[1]", "1e6*((1 - x[0]*x[0])*x[1] - x[0])"], [2, 0], stop=2, floor=1),
    "hires": Problem(
        [
            "0.0007 - 1.71*x[0] + 0.43*x[1] + 8.32*x[2]",
            "1.71*x[0] - 8.75*x[1]",
            "0.43*x[3] + 0.035*x[4] - 10.03*x[2]",
            "8.32*x[1] + 1.71*x[2] - 1.12*x[3]",
            "0.43*x[5] + 0.43*x[6] - 1.745*x[4]",
            "0.69*x[3] + 1.71*x[4] - 0.43*x[5] + 0.69*x[6] - 280*x[5]*x[7]",
            "280*x[5]*x[7] - 1.81*x[6]",
            "1.81*x[6] - 280*x[5]*x[7]",
        ],
        initial=[1, 0, 0, 0, 0, 0, 0, 0.0057],
        stop=321.8122,
        floor=1e-4,
    ),
    "orego": Problem(
        [
            "77.27*(x[1] + x[0]*(1 - 8.375e-6*x[0] - x[1]))",
            "(x[2] - (1 + x[0])*x[1])/77.27",
            "0.161*(x[0] - x[2])",
        ],
        initial=[1, 2, 3],
        stop=360,
        floor=1,
    ),
    "pollu": _pollu(),
    # The current and speed of a DC motor that drives a fan. Each of 5,000 samples is a restart.
    "sampled motor": Problem(
        ["(u - 2*x[0] - 0.05*x[1])/1e-5", "(0.05*x[0] - 1e-5*x[1] - 1e-6*x[1]*x[1])/5e-5"],
        initial=[0, 0],
        stop=5,
        floor=1,
        control=Control("200 + 100*sin(4*t) - x[1]", kp=0.05, ki=1, period=0.001),
    ),
    "rod": rod(100),
}
