"""One run's instance of an FMU."""

from __future__ import annotations

import contextlib
import io
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from loopwright.errors import ModelError, quoted
from loopwright.fmu.consent import allowed_contents
from loopwright.fmu.interface import Group, Interface, Variable, interface_of
from loopwright.model.parameters import Signal

_DISCARD, _TERMINATED = 2, 3
# FMPy changes the working folder while it loads a library.
_loading = threading.Lock()
_said = threading.local()


def _log(*arguments: Any) -> None:
    """FMPy keeps one logger for all instances, so this one is never freed."""
    _said.message = (arguments[-1] or b"").decode(errors="replace")


class Instance:
    """It has its own copy of the library, so instances share nothing."""

    def __init__(self, path: Path, parameters: Signal) -> None:
        import fmpy

        self._interface: Interface = interface_of(path)
        description, data = self._interface.description, allowed_contents(path)
        self._is_3 = description.fmiVersion.startswith("3")
        self.steps, self.stopped = 0, False
        folder = tempfile.TemporaryDirectory(prefix="loopwright-", ignore_cleanup_errors=True)
        loaded: list[Any] = []
        weakref.finalize(self, _release, loaded, folder)
        with self._reporting(f"cannot start {quoted(path.name)}"):
            fmpy.extract(io.BytesIO(data), folder.name)
            if fmpy.platform not in (offered := fmpy.supported_platforms(folder.name)):
                raise ValueError(
                    f"it has no binary for {fmpy.platform}, only {', '.join(offered) or 'none'}; "
                    "`fmpy compile` builds one from C sources"
                )
            with _loading, contextlib.chdir(Path.cwd()):
                loaded.append(_instantiate(folder.name, description))
            self._fmu = loaded[0]
            self._parameters = np.array(
                [x for each in self._interface.parameters for x in each.start]
            )
            self._tune(parameters, running=False)
            if not self._is_3:
                self._fmu.setupExperiment(startTime=0.0)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()

    def go_to(self, steps: int, period: float, inputs: Signal, parameters: Signal) -> None:
        """Take the step that ends at this count, with the inputs that it began with."""
        from fmpy.fmi1 import FMICallException

        with self._reporting("its step failed"):
            if steps > self.steps and not self.stopped:
                self._set(self._interface.inputs, inputs)
                try:
                    outcome = self._fmu.doStep(self.steps * period, period)
                    self.stopped = bool(outcome and outcome[1])
                except FMICallException as error:
                    self.stopped = error.status == _DISCARD and self._wants_to_stop()
                    if not self.stopped:
                        raise
            self.steps = steps
            self._tune(parameters, running=True)

    def read(self, reading: int, inputs: Sequence[Signal]) -> list[Signal]:
        """The outputs of one of the interface's readings, given the inputs that act on them."""
        interface = self._interface
        needs, gives = interface.readings[reading]
        with self._reporting("its outputs cannot be read"):
            if needs and not self.stopped:
                self._set([interface.inputs[k] for k in needs], np.concatenate(inputs))
            return [
                np.array(
                    [x for each in interface.outputs[k].variables for x in self._get(each)], float
                )
                for k in gives
            ]

    def _wants_to_stop(self) -> bool:
        """FMPy drops what FMI 3.0 says beside a Discard, after which no step can follow anyway."""
        return self._is_3 or bool(self._fmu.getBooleanStatus(_TERMINATED))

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
                raise ValueError(
                    f"{quoted(variable.name)} takes {kind} values, not {quoted(numbers)}"
                )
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
        _said.message = ""
        try:
            yield
        except Exception as error:  # FMPy raises plain exceptions.
            said = f" The FMU said: {quoted(_said.message)}" if _said.message else ""
            raise ModelError(f"{failure}: {error}{said}") from None


def _instantiate(folder: str, description: Any) -> Any:
    import fmpy

    return fmpy.instantiate_fmu(
        folder, description, "CoSimulation", logger=_log, require_functions=False
    )


def _places(groups: Sequence[Group]) -> Iterator[tuple[Variable, slice]]:
    end = 0
    for group in groups:
        for variable in group.variables:
            yield variable, slice(end, end := end + variable.size)


def _release(loaded: list[Any], folder: tempfile.TemporaryDirectory[str]) -> None:
    for fmu in loaded:
        for ending in (fmu.terminate, fmu.freeInstance):
            with contextlib.suppress(Exception):
                ending()
    folder.cleanup()
