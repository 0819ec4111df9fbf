"""One run's instance of an FMU."""

from __future__ import annotations

import contextlib
import ctypes
import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from loopwright.errors import ModelError, quoted
from loopwright.fmu.consent import allowed_contents
from loopwright.fmu.interface import Group, Interface, Variable, interface_of
from loopwright.fmu.messages import fmi2_callbacks, log, said
from loopwright.model.parameters import Signal

_DISCARD, _ERROR, _FATAL = 2, 3, 4
_TERMINATED = 3
# FMPy changes the working folder while it loads a library.
_loading = threading.Lock()


class Instance:
    """It has its own copy of the library, so instances share nothing."""

    def __init__(self, path: Path, parameters: Signal) -> None:
        import fmpy

        self._interface: Interface = interface_of(path)
        description, data = self._interface.description, allowed_contents(path)
        self._is_3 = description.fmiVersion.startswith("3")
        self.steps, self.stopped = 0, False
        folder = tempfile.TemporaryDirectory(prefix="loopwright-", ignore_cleanup_errors=True)
        self._endings: list[Callable[[], object]] = []
        """The calls that the standard allows, and asks for, when the run is over."""
        weakref.finalize(self, _release, self._endings, folder)
        with self._reporting(f"cannot start {quoted(path.name)}"):
            fmpy.extract(io.BytesIO(data), folder.name)
            platform = fmpy.platform_tuple if self._is_3 else fmpy.platform
            offered = sorted(each.name for each in Path(folder.name).glob("binaries/*"))
            if platform not in offered:
                others = f", only for {', '.join(offered)}" * bool(offered)
                raise ValueError(
                    f"it has no binary for {platform}{others}; "
                    "`fmpy compile` builds one from C sources"
                )
            with _loading, contextlib.chdir(Path.cwd()):
                self._fmu = _instantiate(folder.name, description, self._is_3)
            self._endings.append(self._fmu.freeInstance)
            starts = [x for each in self._interface.parameters for x in each.start]
            self._parameters = np.array(starts)
            self._tune(parameters, running=False)
            if not self._is_3:
                self._fmu.setupExperiment(startTime=0.0)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()
            self._endings.insert(0, self._fmu.terminate)

    def go_to(self, steps: int, period: float, inputs: Signal, parameters: Signal) -> None:
        """Take the step that ends at this count, with the inputs that it began with."""
        with self._reporting("its step failed"):
            if steps > self.steps and not self.stopped:
                self._set(self._interface.inputs, inputs)
                self.stopped = self._step(self.steps * period, period)
            self.steps = steps
            self._tune(parameters, running=True)

    def read(self, reading: int, inputs: Sequence[Signal]) -> list[Signal]:
        """The outputs of one of the interface's readings, given the inputs that act on them."""
        interface = self._interface
        needs, gives = interface.readings[reading]
        with self._reporting("its outputs cannot be read"):
            if needs and not self.stopped:
                self._set([interface.inputs[k] for k in needs], np.concatenate(inputs))
            ports = (interface.outputs[k].variables for k in gives)
            return [np.array([x for v in port for x in self._get(v)], float) for port in ports]

    def _step(self, time: float, length: float) -> bool:
        """Whether the FMU asks to end the run. Any other step that it discards is a failure."""
        from fmpy.fmi1 import FMICallException

        fmu, ends = self._fmu, ctypes.c_bool()
        try:
            if self._is_3:  # FMPy's `doStep` would drop what comes beside a Discard.
                answers: list[Any] = [ctypes.c_bool(), ends, ctypes.c_bool(), ctypes.c_double()]
                fmu.fmi3DoStep(fmu.component, time, length, True, *map(ctypes.byref, answers))
            else:
                fmu.doStep(time, length)
        except FMICallException as error:
            if error.status == _DISCARD and (ends.value if self._is_3 else self._has_ended()):
                return True
            raise
        return ends.value

    def _has_ended(self) -> bool:
        from fmpy.fmi1 import FMICallException

        with contextlib.suppress(FMICallException):  # An FMU need not offer this status.
            return bool(self._fmu.getBooleanStatus(_TERMINATED))
        return False

    def _tune(self, values: Signal, running: bool) -> None:
        if not np.array_equal(values, self._parameters):
            for variable, place in _places(self._interface.parameters):
                if not np.array_equal(values[place], self._parameters[place]):
                    if running and not variable.tunable:
                        raise ValueError(f"{quoted(variable.name)} cannot change during a run")
                    self._put(variable, values[place])
            self._parameters = values.copy()

    def _set(self, groups: Sequence[Group], values: Signal) -> None:
        for variable, place in _places(groups):
            self._put(variable, values[place])

    def _put(self, variable: Variable, values: Signal) -> None:
        kind, numbers = self._kind(variable), values.tolist()
        if kind == "Boolean":
            numbers = [x != 0 for x in numbers]
        elif "Int" in kind:
            limits = np.iinfo("int32" if kind == "Integer" else kind.lower())
            if any(x % 1 or not limits.min <= x <= limits.max for x in numbers):
                message = f"{quoted(variable.name)} takes {kind} values, not {quoted(numbers)}"
                raise ValueError(message)
            numbers = list(map(int, numbers))
        getattr(self._fmu, f"set{kind}")([variable.reference], numbers)

    def _get(self, variable: Variable) -> Any:
        getter = getattr(self._fmu, f"get{self._kind(variable)}")
        return getter([variable.reference], *[variable.size] * self._is_3)

    def _kind(self, variable: Variable) -> str:
        whole = "Int64" if self._is_3 else "Integer"
        return whole if variable.type == "Enumeration" else variable.type

    @contextlib.contextmanager
    def _reporting(self, failure: str) -> Iterator[None]:
        said.message = ""
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions.
            if (status := getattr(error, "status", 0)) >= _ERROR:
                self._endings[:] = self._endings[-1:] if status < _FATAL else []
            words = f" The FMU said: {quoted(said.message)}" if said.message else ""
            raise ModelError(f"{failure}: {error}{words}") from None


def _instantiate(folder: str, description: Any, is_3: bool) -> Any:
    from fmpy.fmi2 import FMU2Slave
    from fmpy.fmi3 import FMU3Slave

    fmu = (FMU3Slave if is_3 else FMU2Slave)(
        guid=description.guid,
        modelIdentifier=description.coSimulation.modelIdentifier,
        unzipDirectory=folder,
        requireFunctions=False,
    )
    fmu.instantiate(**{"logMessage": log} if is_3 else {"callbacks": fmi2_callbacks()})
    return fmu


def _places(groups: Sequence[Group]) -> Iterator[tuple[Variable, slice]]:
    end = 0
    for group in groups:
        for variable in group.variables:
            yield variable, slice(end, end := end + variable.size)


def _release(endings: list[Callable[[], object]], folder: tempfile.TemporaryDirectory[str]) -> None:
    for ending in endings:
        with contextlib.suppress(Exception):
            ending()
    folder.cleanup()
