"""Terms that an implementer might hold in too narrow an integer, which Python never does by itself.

Each is given as `ast.unparse` writes it, with the type that is too narrow for it.
"""

TOO_NARROW = {
    "bitplane": {
        "abs(p.low_base)": "int32",
        "(abs(p.low_base) + 2 ** p.low_width) * p.low_step": "uint64",
        "p.step << band.dropped + band.planes": "uint64",
        "(np.array(values, np.int64).reshape(height, width) + p.low_base) * p.low_step": "int32",
        "p.step << s.plane": "uint32",
        "3 * p.step * (2 ** p.bands[s.band].dropped - 1)": "uint32",
        "weight * both": "int32",
        "band * (gain(y, height) * gain(x, width) >> 14)": "int32",
        "total + 2 ** 19": "int32",
        "picture + 2048": "int32",
    },
    "container": {
        "math.prod(tile_shape)": "uint64",
        "entry.offset + FRAMING + entry.length": "uint64",
    },
    "correction": {
        "gap + 1": "uint32",
        "multiple * (2 * tolerance + 1)": "int32",
        "int(flat[place]) + multiple * (2 * tolerance + 1)": "int32",
    },
    "dsapq": {
        "cell * 1024 * 256": "int32",
        "word * part.scale": "int32",
        "levels ** digits - 1": "uint32",
        "bits.read(field_width(levels, digits))": "int32",
    },
    "entropy": {
        "sum(weights)": "int32",
        "w * spare": "int32",
        "so_far * shared": "int32",
    },
    "fsvq": {
        "signed(level) * c.step << shift": "int32",
        "dc * c.step": "int32",
        "np.moveaxis(values, axis, 3) @ np.array(basis)": "int32",
        "((faces >> shift) - (neighbours >> shift)) ** 2": "int16",
        "4096 * math.prod(root_grid(block.shape))": "uint32",
    },
    "labels": {
        "self.span * chance": "uint32",
        "label + 1": "uint32",
        "32 * label + b": "uint32",
        "7 + 8 * first": "uint32",
        "label + 4099 * first": "uint32",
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
    "synthetic_high": {
        "side.mean * 256 * top": "uint32",
        "p.distortion << side.codes[0]": "uint64",
        "isqrt(2 * p.distortion) << allocation": "uint32",
        "isqrt(variance) * LOADING[width]": "uint32",
        "(2 * index + 1 - (1 << width)) * reach": "int32",
        "block[y][x] ** 2": "uint32",
        "matrix.T @ blocks": "int32",
        "columns @ matrix": "int32",
        "gx ** 2 + gy ** 2": "uint32",
        "p.threshold ** 2": "uint32",
        "32 * spreads": "uint32",
        "p.gain * abs(excess)": "uint32",
    },
    "subband_vq": {
        "(codes << coarse) * h.low_step": "int32",
        "words[index] * c.gain": "int32",
        "out + 2 ** 15": "int32",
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
