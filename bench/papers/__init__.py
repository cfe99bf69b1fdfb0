"""The papers' figures beside ours: one module a codec, each with a `report()` and `timings()`."""
