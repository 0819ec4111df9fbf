"""From the graph to native code.

`schedule` writes the simulation loop as a `program`, a small imperative form that belongs to no
target. `llvm` prints it as LLVM IR and `native` compiles that.
"""
