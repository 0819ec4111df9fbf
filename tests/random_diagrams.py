"""Seeded random diagrams with feedback, vectors, jumps and several rates."""

import random

import loopwright as lw
import loopwright_blocks as blocks


def random_diagram(seed):
    """Each signal has width 1 or 3. Feedback comes only from states, so no loop is algebraic."""
    rng = random.Random(seed)

    def number():
        return rng.choice([round(rng.uniform(-1, 1), 3), "a", "a*b"])

    def vector():
        return rng.choice([number(), [number() for _ in range(3)]])

    def clock(chance):
        if rng.random() > chance:
            return {}
        return {"period": rng.choice([0.1, 0.04, "1/30"]), "offset": rng.choice([0, 0, 0.03])}

    def static():
        pair = {"inputs": [wire(), wire()], **clock(0.3)}
        one = pair | {"inputs": pair["inputs"][:1]}
        return rng.choice(
            [
                blocks.Gain(gain=vector(), **one),
                blocks.Sum(signs=rng.choice(["+-", "--"]), **pair),
                blocks.Product(ops="**", **pair),
                blocks.Abs(**one),
                blocks.Saturation(lower=-0.4, upper=0.6, **one),
                blocks.DeadZone(left=-0.1, right=0.2, right_slope=number(), **one),
                blocks.Switching(function="tanh", **one),
                blocks.Expression(
                    variables=["p", "q"], expression="sin(p + t)*b - max(p, q)", **pair
                ),
                blocks.Mux(**pair | {"inputs": [f"{wire()}[0]" for _ in range(3)]}),
                blocks.ZeroOrderHold(initial=number(), **one | clock(1)),
            ]
        )

    def wire():
        return rng.choice([*made, *states])

    states = [f"state{k}" for k in range(rng.randint(1, 4))]
    made = {
        "sine": blocks.Sine(amplitude=vector(), omega=7, **clock(0.3)),
        "step": blocks.Step(time=rng.choice([0.2, 0.137]), after=vector()),
        "ramp": blocks.Ramp(slope=number(), start=0.25),
    }
    for k in range(rng.randint(3, 14)):
        made[f"block{k}"] = static()
    for name in states:
        fed = {"initial": number(), "inputs": [wire()]}
        made[name] = rng.choice(
            [
                blocks.Integrator(**fed),
                blocks.Integrator(lower=-1, upper=1, **fed),
                blocks.UnitDelay(**fed, **clock(1)),
                blocks.DiscreteIntegrator(**fed, **clock(1)),
            ]
        )
    outports = {f"{name}_out": lw.Outport(inputs=[name]) for name in made}
    solver = rng.choice(["euler", "heun", "rk4"])
    return lw.Diagram(
        simulation=lw.Simulation(
            stop=0.5, solver=solver, step=0.02, record=rng.choice([None, 0.04])
        ),
        parameters={"a": 0.7, "b": "a - 1"},
        blocks=made | outports,
    )
