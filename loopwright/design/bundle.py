"""A setup together with the files that it needs, for another machine or to tell it from others."""

from __future__ import annotations

import hashlib
import inspect
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from loopwright.compiler.fmus import fmu_blocks
from loopwright.design.evaluator import Evaluator, Setup
from loopwright.errors import ModelError
from loopwright.fmu.consent import allow_fmu
from loopwright.model.parameters import File


def data_files(evaluator: Evaluator) -> Iterator[tuple[str, Path]]:
    """Each file that a block reads, with the ``path.key`` that names it."""
    for instance, bound in zip(
        evaluator.base.flat.instances, evaluator.base.bound.blocks, strict=True
    ):
        for key, declaration in instance.block.declared.items():
            if bound and isinstance(declaration, File) and bound.values[key] is not None:
                yield f"{instance.path}.{key}", bound.values[key]


def fingerprint(evaluator: Evaluator) -> str:
    """It differs for two evaluators that could give different figures."""
    setup, digest = evaluator.setup, hashlib.sha256(version("loopwright").encode())
    flat = setup.flat
    blocks = [
        (each.path, each.block, each.sources, bound and bound.clock)
        for each, bound in zip(flat.instances, evaluator.base.bound.blocks, strict=True)
    ]
    stated = [
        part and part.setting for each in flat.instances for part in (each.period, each.offset)
    ]
    definitions = [(each.address, each.setting) for each in flat.definitions]
    overrides = evaluator.base.bound.overrides
    digest.update(
        repr((blocks, stated, definitions, flat.simulation, overrides, setup.metrics)).encode()
    )
    sources = set[Path]()
    for kind in {type(each.block) for each in flat.instances}:
        with suppress(TypeError, OSError):
            sources.add(Path(inspect.getfile(kind)))
    for path in [*(path for _, path in data_files(evaluator)), *sorted(sources)]:
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class Bundle(NamedTuple):
    """A flat diagram holds its subsystems already. The classes of single-file plugins go along."""

    release: str
    setup: bytes
    files: dict[str, tuple[str, bytes]]

    @classmethod
    def of(cls, evaluator: Evaluator) -> Bundle:
        """Pack what an evaluator was made from."""
        import cloudpickle

        modules = {type(each.block).__module__ for each in evaluator.setup.flat.instances}
        for name in modules:
            if name.startswith("loopwright_plugin_"):
                cloudpickle.register_pickle_by_value(sys.modules[name])
        files = {key: (path.name, path.read_bytes()) for key, path in data_files(evaluator)}
        return cls(version("loopwright"), cloudpickle.dumps(evaluator.setup), files)

    def unpack(self) -> tuple[Evaluator, tempfile.TemporaryDirectory[str]]:
        """An evaluator, and the folder that must last as long as it does."""
        import cloudpickle

        if (own := version("loopwright")) != self.release:
            raise ModelError(f"a worker has Loopwright {own}, and this machine {self.release}")
        setup: Setup = cloudpickle.loads(self.setup)
        folder, parameters = (
            tempfile.TemporaryDirectory(prefix="loopwright-"),
            dict(setup.parameters),
        )
        for number, (key, (name, data)) in enumerate(self.files.items()):
            parameters[key] = path = Path(folder.name, f"{number}-{name}")
            path.write_bytes(data)
            if key.rpartition("/(")[0] in fmu_blocks(setup.flat):
                allow_fmu(path)  # The sender could not have made the evaluator without consent.
        return Evaluator(replace(setup, parameters=parameters)), folder
