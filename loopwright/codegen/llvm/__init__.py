"""A `Program` as LLVM IR, scalar or SIMD, and that as machine code in this process."""
