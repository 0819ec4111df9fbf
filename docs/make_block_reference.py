"""Writes blocks.md from the blocks' own declarations. Run it after changing one."""

from itertools import groupby
from pathlib import Path

import loopwright as lw
from loopwright.command.inspect import manual, parameter_rows, ports


def reference() -> str:
    """The page's text."""
    own = [
        k
        for k in lw.block_types().values()
        if k.__module__.startswith(("loopwright.", "loopwright_blocks"))
    ]
    kinds = sorted(own, key=lambda kind: (kind.category, kind.__name__))
    groups = [(name, list(group)) for name, group in groupby(kinds, lambda kind: kind.category)]
    lines = ["# Blocks", "", "Every block also takes `inputs`, `period` and `offset`."]
    lines += ["This page is written by `docs/make_block_reference.py`.", ""]
    lines += ["| category | blocks |", "| --- | --- |"]
    for category, group in groups:
        links = ", ".join(f"[{kind.__name__}](#{kind.__name__.lower()})" for kind in group)
        lines.append(f"| {category} | {links} |")
    for category, group in groups:
        lines += ["", f"## {category}"]
        for kind in group:
            inputs, outputs = ports(kind)
            lines += ["", f"### {kind.__name__}", "", _escaped(manual(kind))]
            lines += ["", f"Inputs: {inputs}. Outputs: {outputs}."]
            if rows := parameter_rows(kind):
                lines += [
                    "",
                    "| parameter | default | unit | meaning |",
                    "| --- | --- | --- | --- |",
                ]
                lines += [
                    f"| `{name}` | {' | '.join(map(_escaped, rest))} |" for name, *rest in rows
                ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return text.replace("|", "\\|").replace("*", "\\*")


if __name__ == "__main__":
    Path(__file__).with_name("blocks.md").write_text(reference(), encoding="utf-8")
