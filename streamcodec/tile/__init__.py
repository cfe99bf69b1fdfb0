"""One tile, from samples of any dtype to a payload and back.

A tile is folded to `(plane, z, y, x)`. Missing samples are set aside, and a mapping turns the others into
unsigned integers, the codes. A codec codes those, and a correction mends what it leaves beyond a bound.
Each step leaves named substreams, which together are the payload.

`stages` holds the steps as the spec fixes them, `encode` what an encoder is free to choose, and `decode`
runs the stages backwards. `direct`, `window` and `palette` are short ways to the same samples.
"""
