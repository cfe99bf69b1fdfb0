"""The C kernels and their Python bindings, one module a job."""
