"""A `Program` as machine code, or as C."""
