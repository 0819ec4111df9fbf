"""The numerical methods. Each writes its steps into a `Program`; `registry` lists the solvers."""
