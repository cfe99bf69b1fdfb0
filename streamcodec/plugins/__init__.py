"""Adapters to other libraries, one module a library. Each is imported by that library, or on first use."""
