"""The solvers. The command, the editor, sweeps and export all go by this list."""

from loopwright.solvers.fixed_step import FixedStep
from loopwright.solvers.solver import Solver
from loopwright.solvers.stiff_steps import AutoStep, HostStep, RadauStep
from loopwright.solvers.tableaux import BOGACKI_SHAMPINE, DORMAND_PRINCE, EULER, HEUN, RK4
from loopwright.solvers.variable_step import VariableStep

_ALL = (
    Solver("auto", AutoStep, DORMAND_PRINCE, "variablestepauto"),
    Solver("dopri5", VariableStep, DORMAND_PRINCE, "ode45 ode113"),
    Solver("bs3", VariableStep, BOGACKI_SHAMPINE, "ode23"),
    Solver("radau", RadauStep, EULER, "ode15s ode23s ode23t ode23tb"),
    Solver("bdf", HostStep, DORMAND_PRINCE),
    Solver("lsoda", HostStep, DORMAND_PRINCE),
    Solver("rk5", FixedStep, DORMAND_PRINCE, "ode5"),
    Solver("rk4", FixedStep, RK4, "ode4"),
    Solver("rk3", FixedStep, BOGACKI_SHAMPINE, "ode3"),
    Solver("heun", FixedStep, HEUN, "ode2"),
    Solver("euler", FixedStep, EULER, "ode1"),
)
SOLVERS = {solver.name: solver for solver in _ALL}
DEFAULT, DEFAULT_FIXED = SOLVERS["auto"], SOLVERS["rk4"]
