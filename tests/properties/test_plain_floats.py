"""The compiled engine against the timing rules, carried out slowly on the blocks' plain floats."""

import inspect
from fractions import Fraction

import numpy as np
import pytest

import loopwright as lw
from loopwright_blocks import DiscreteIntegrator, Integrator, UnitDelay
from random_diagrams import random_diagram


class Interpreter:
    def __init__(self, model):
        numbers = {"a": 0.7, "a*b": -0.21}

        def plain(value):
            return (
                [plain(v) for v in value] if isinstance(value, list) else numbers.get(value, value)
            )

        self.blocks = {}
        for name, block in model.blocks.items():
            settings = {key: plain(value) for key, value in block.settings.items()}
            if "expression" in settings:
                settings["expression"] = settings["expression"].replace("*b", "*(-0.3)")
            self.blocks[name] = block.replace(**settings)
        self.clocks = {
            name: (Fraction(str(b.period)), Fraction(str(b.offset)))
            for name, b in self.blocks.items()
            if b.period
        }
        kinds = (Integrator, UnitDelay, DiscreteIntegrator)
        self.states = {n: b.initial for n, b in self.blocks.items() if isinstance(b, kinds)}
        self.held = {name: getattr(self.blocks[name], "initial", 0.0) for name in self.clocks}
        self.flowing = [name for name in self.states if name not in self.clocks]

    def call(self, name, method, t, states, due, jump_time):
        block = self.blocks[name]
        function = getattr(block, method)
        asked = inspect.signature(function).parameters
        context = {"t": jump_time if name == "step" else t, "state": states.get(name)}
        if name in self.clocks:
            context["period"] = float(self.clocks[name][0])
        arguments = [context[key] for key in asked if key in context]
        if len(arguments) < len(asked):
            arguments += [self.signal(wire, t, states, due, jump_time) for wire in block.inputs]
        value = function(*arguments)
        return np.atleast_1d(value[0] if isinstance(value, tuple) else value)

    def signal(self, wire, t, states, due, jump_time):
        name, _, index = wire.partition("[")
        if name in self.clocks and name not in due:
            value = np.atleast_1d(self.held[name])
        else:
            value = self.call(name, "output", t, states, due, jump_time)
        return value[:1] if index else value

    def limited(self, name, value):
        return np.clip(value, *self.blocks[name].state_limits())

    def integrate(self, solver, start, h):
        def moved(slopes, fraction):
            new = {
                n: self.limited(n, self.states[n] + fraction * h * slopes[n]) for n in self.flowing
            }
            return self.states | new

        def f(fraction, states):
            t = start + fraction * h
            return {n: self.call(n, "derivative", t, states, (), start) for n in self.flowing}

        slope = k1 = f(0, self.states)
        if solver == "heun":
            k2 = f(1, moved(k1, 1))
            slope = {n: (k1[n] + k2[n]) / 2 for n in k1}
        elif solver == "rk4":
            k2 = f(0.5, moved(k1, 0.5))
            k3 = f(0.5, moved(k2, 0.5))
            k4 = f(1, moved(k3, 1))
            slope = {n: (k1[n] + 2 * k2[n] + 2 * k3[n] + k4[n]) / 6 for n in k1}
        self.states = moved(slope, 1)

    def rows(self, settings):
        stop, step = Fraction(str(settings.stop)), Fraction(str(settings.step))
        instants = {Fraction(str(self.blocks["step"].settings["time"])), Fraction(1, 4)}
        for period, offset in [(step, 0), *self.clocks.values()]:
            instants |= {offset + k * period for k in range(int((stop - offset) / period) + 1)}
        instants = sorted(instants)
        for now, following in zip(instants, [*instants[1:], stop], strict=True):
            t = float(now)
            due = [n for n, (p, o) in self.clocks.items() if now >= o and (now - o) % p == 0]
            at = t, self.states, due, t
            values = {name: self.signal(name, *at) for name in self.blocks}
            if settings.record is None or now % Fraction(str(settings.record)) == 0:
                yield t, values
            updates = {
                n: self.limited(n, self.call(n, "update", *at)) for n in due if n in self.states
            }
            self.held |= {name: values[name] for name in due}
            self.states = self.states | updates
            self.integrate(settings.solver, t, float(following - now))


@pytest.mark.parametrize("seed", range(40))
def test_compiled_results_equal_the_blocks_plain_float_results(seed):
    model = random_diagram(seed)
    result, rows = lw.Simulator(model).run(), list(Interpreter(model).rows(model.simulation))
    assert list(result.time) == [t for t, _ in rows]
    for row, (_, values) in enumerate(rows):
        for name in result:
            ours, plain = np.broadcast_arrays(result[name][row], values[name])
            np.testing.assert_allclose(ours, plain, rtol=1e-11, atol=1e-13, err_msg=name)
