"""Terms that an implementer might hold in too narrow an integer, which Python never does by itself.

Each is given as `ast.unparse` writes it, with the type that is too narrow for it.
"""

TOO_NARROW = {
    "container": {
        "math.prod(tile_shape)": "uint64",
        "entry.offset + FRAMING + entry.length": "uint64",
    },
    "correction": {
        "gap + 1": "uint32",
        "multiple * (2 * tolerance + 1)": "int32",
        "int(flat[place]) + multiple * (2 * tolerance + 1)": "int32",
    },
    "entropy": {
        "sum(weights)": "int32",
        "w * spare": "int32",
        "so_far * shared": "int32",
    },
    "mapping": {
        "(top + 1) * 2 ** width": "uint64",
        "stride * int(codes.max())": "uint64",
        "base + stride * int(codes.max())": "uint64",
        "keys[-1] + gap + 1": "uint64",
        "max(base, 0) + int(codes.max())": "uint64",
        "base + int(codes.max())": "int64",
    },
    "predictive": {
        "weights[2 * k] * value(dy, dx, back)": "int32",
        "steps * self.step": "int32",
    },
    "wavelet": {
        "3 * echo + 5 * blurred >> 3": "int16",
        "3 * echo + 5 * blurred": "int16",
        "np.arange(length) * echo.shape[axis]": "int32",
        "step * centroid": "int32",
        "step * ratio": "int32",
        "x[odd] * factor": "int32",
        "sums[parity::2] * factor": "int32",
        "planes * u": "int32",
        "dot * u": "int32",
    },
}
