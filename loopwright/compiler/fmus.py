"""The FMUs that a diagram would run."""

from collections.abc import Iterator
from pathlib import Path

from loopwright.compiler.bind import Bound
from loopwright.compiler.flatten import Flat, flatten
from loopwright.errors import ModelError, Problem, placed
from loopwright.fmu.consent import allowed_contents
from loopwright.fmu.inside import FMUOutputs
from loopwright.model.diagram import Diagram


def fmus_to_allow(diagram: Diagram) -> list[Path]:
    """Find the FMUs that need consent before a diagram can run. None of them is run.

    Args:
        diagram: The diagram, which is searched at every depth.

    Returns:
        The files that `allow_fmu` has not been given as they are now. One that cannot be read as an
        FMU is left out; `check` reports it.
    """
    flat = flatten(diagram, [])
    files = dict.fromkeys(flat.instances[index].file for index in fmu_blocks(flat).values())
    return [file for file in files if file is not None and _refusal(file)]


def fmu_blocks(flat: Flat) -> dict[str, int]:
    """The path of each FMU block, with one of the instances that call it."""
    return {
        each.path.rpartition("/")[0]: index
        for index, each in enumerate(flat.instances)
        if isinstance(each.block, FMUOutputs)
    }


def lacking_consent(flat: Flat, bound: Bound) -> Iterator[Problem]:
    """A problem for each FMU block that may not run."""
    for path, index in fmu_blocks(flat).items():
        if (block := bound.blocks[index]) and (error := _refusal(block.values["file"])):
            yield from placed(error, file=flat.file, block=path)


def _refusal(file: Path) -> ModelError | None:
    try:
        allowed_contents(file)
    except ModelError as error:
        return error
    return None
