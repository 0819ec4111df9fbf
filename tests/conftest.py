import os
import signal

import pytest

from loopwright.codegen.llvm import jit
from loopwright.compiler import pipeline
from loopwright.export import c_files
from loopwright.fmu import consent
from loopwright.ir.verifier import verify_graph, verify_program, verify_system
from loopwright.model import registry
from loopwright.schedule.loop import SimulationLoop

os.environ["QT_QPA_PLATFORM"] = "offscreen"

# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def _then(owner, name, verify):
    """Have every test verify what a stage gives, or what it was given and has changed."""
    stage = getattr(owner, name)

    def verified(*arguments, **options):
        result = stage(*arguments, **options)
        verify(result, *arguments)
        return result

    setattr(owner, name, verified)


_then(pipeline, "trace", lambda traced, *_: verify_graph(traced.tape))
_then(pipeline, "link", lambda linked, *_: verify_graph(linked.graph))
_then(SimulationLoop, "__init__", lambda _, loop, *others: verify_system(loop.routines.system))
_then(jit, "llvm_ir", lambda _, program, *others: verify_program(program))
_then(c_files.CFiles, "__init__", lambda _, c, *others: verify_program(c.stepping.program, False))


@pytest.fixture(autouse=True)
def _nothing_stays_loaded_or_allowed():
    yield
    consent._allowed.clear()
    if registry._from_files:
        registry._from_files.clear()
        registry._installed.cache_clear()
        registry.block_types.cache_clear()
