"""Exported C as a firmware engineer would use it."""

import subprocess

import numpy as np

import loopwright as lw

STRICT = "-std=c99 -Wall -Wextra -Werror -pedantic -Wdouble-promotion -Wconversion -Wshadow"
SANITIZED = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"


def program(folder, body, *exports, flags=SANITIZED):
    """Build a `main` around some exports. SHOW(x) prints a number."""
    includes = "".join(f'#include "{each.header}"\n' for each in exports)
    show = '#define SHOW(x) printf("%.17g\\n", (double)(x))'
    main = (
        f"#include <math.h>\n#include <stdio.h>\n{includes}{show}\nint main(void) {{\n{body}\n}}\n"
    )
    (folder / "main.c").write_text(main)
    sources = [folder / "main.c", *(each.source for each in exports)]
    command = ["cc", *STRICT.split(), *flags.split(), "-o", folder / "main", *sources, "-lm"]
    subprocess.run(command, check=True)
    return folder / "main"


def shown(folder, body, *exports):
    """The numbers that such a `main` prints."""
    done = subprocess.run(program(folder, body, *exports), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return np.array(done.stdout.split(), dtype=float).tolist()


def assert_faithful(model, folder, share=1e-12, **options):
    """The C code gives the simulator's numbers, to a share of each output's size."""
    found = lw.export_c(model, folder, **options).verify()
    for name, difference in found.differences.items():
        assert difference <= share * np.abs(found.simulated[name]).max(), name
    return found
