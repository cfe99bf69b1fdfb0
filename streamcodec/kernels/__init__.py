"""The hot loops, in C, and their Python bindings.

Each job has a binding module, which checks its arguments, allocates every array and turns a kernel's refusal
into an exception. The C holds no state between calls and never allocates. It is compiled once for each
instruction set, and all these paths give the same results.

`library` loads the fastest path and declares the kernels' arguments. `kernel.h` has the rules of the C side.
"""
