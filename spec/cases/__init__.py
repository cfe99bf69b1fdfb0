"""The conformance cases, one module a chapter."""
