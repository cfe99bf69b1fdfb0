/* The part of fast_typed.h for the mappings of floats: grid, ratio and cells. At most `PIECE` samples a call. */

#define REAL TYPED(Real)
typedef FLOAT REAL __attribute__((aligned(1)));

/* The code nearest to `place`. A missing sample's may be anything, NaN included. */
INLINE int32_t TYPED(nearest_code)(double place, int32_t top) {
    /* Adding 1.5 * 2**52 leaves the rounded number in the low bits. */
    double shifted = place + 0x1.8p52;
    int32_t code = (int32_t)LOAD(int64_t, &shifted);
    return MIN(MAX(code, 0), top);
}

INLINE FLOAT TYPED(value_of)(int32_t code, int is_ratio, double origin, double spacing) {
    return is_ratio ? (code + origin) / spacing : code * spacing + origin;
}

/* Rounds to a grid or a ratio, and returns whether any sample would not come back as it must. */
INLINE int TYPED(round_floats)(const Mapping *m, int is_ratio, const REAL *restrict from, int64_t count,
                               const uint8_t *restrict present, uint16_t *restrict codes) {
    double origin = is_ratio ? (int64_t)m->base : m->origin, spacing = m->spacing, inverse = 1 / spacing;
    double bound = m->bound;
    FLOAT taboo = m->taboo;
    int32_t top = m->top;
    UNSIGNED faults[PIECE], any = 0;
    for (int64_t i = 0; i < count; i++) {
        FLOAT sample = from[i];
        int32_t code = TYPED(nearest_code)(is_ratio ? sample * spacing - origin : (sample - origin) * inverse, top);
        FLOAT back = TYPED(value_of)(code, is_ratio, origin, spacing);
        if (is_ratio) faults[i] = LOAD(UNSIGNED, &back) ^ LOAD(UNSIGNED, &sample);
        else faults[i] = !(__builtin_fabs((double)back - sample) <= bound) | (back == taboo);
        any |= faults[i];
        codes[i] = code;
    }
    if (any && present) {
        any = 0;
        for (int64_t i = 0; i < count; i++) any |= faults[i] & -(UNSIGNED)(present[i] != 0);
    }
    return any != 0;
}

#define CELL_SHAPE TYPED(CellShape)
typedef struct {
    SIGNED zeros, mantissa, knee, precision;
    SIGNED least_width; /* of a fraction, from the knee up */
    SIGNED zero_width;  /* in cell 0 */
    int is_even;        /* whether every code's cell is positive, and lies from the knee up */
} CELL_SHAPE;

INLINE CELL_SHAPE TYPED(cell_shape)(const Mapping *m) {
    CELL_SHAPE s = {m->zeros, MANTISSA - m->zeros, m->knee, m->precision, MANTISSA - m->zeros - m->precision, 0, 0};
    int64_t exponent = MAX(s.knee - s.precision, 1);
    uint64_t last = ((uint64_t)(exponent - 1) << s.mantissa) + (1ull << (s.least_width + s.knee - exponent)) - 1;
    s.zero_width = last ? 64 - __builtin_clzll(last) : 0;
    s.is_even = (int64_t)m->base >= (int64_t)1 << s.precision;
    return s;
}

INLINE void TYPED(put_fractions)(Converter *c, const UNSIGNED *fractions, const UNSIGNED *widths, int64_t count) {
    uint8_t *to = c->extra + c->bit / 64 * 8;
    uint64_t used = c->bit % 64, pending = used ? LOAD(uint64_t, to) : 0;
    /* Two fractions of a float32 are joined first, which halves the steps that wait for each other. */
    enum { JOINED = 64 / BITS };
    for (int64_t i = 0; i < count; i += JOINED) {
        uint64_t bits = fractions[i], width = widths[i];
        if (JOINED == 2) bits |= (uint64_t)fractions[i + 1] << width, width += widths[i + 1];
        pending |= bits << used;
        STORE(to, pending);
        uint64_t spilled = bits >> 1 >> (63 - used), is_full = (used + width) / 64;
        pending = (pending & (is_full - 1)) | spilled;
        to += 8 * is_full;
        used = (used + width) % 64;
    }
    STORE(to, pending);
    c->bit = 8 * (to - c->extra) + used;
}

INLINE void TYPED(to_cells)(Converter *c, const SAMPLE *restrict from, int64_t count, const uint8_t *restrict present,
                            uint16_t *restrict codes) {
    const CELL_SHAPE s = TYPED(cell_shape)(&c->mapping);
    const UNSIGNED base = c->mapping.base;
    UNSIGNED fractions[PIECE + 1], widths[PIECE + 1];
    if (s.is_even) {
        UNSIGNED first = ((UNSIGNED)(s.knee - 1) << s.precision) + base, low = ((UNSIGNED)1 << s.least_width) - 1;
        for (int64_t i = 0; i < count; i++) {
            codes[i] = (from[i] >> (s.zeros + s.least_width)) - first;
            fractions[i] = from[i] >> s.zeros & low, widths[i] = s.least_width;
        }
    } else {
        for (int64_t i = 0; i < count; i++) {
            UNSIGNED magnitude = (from[i] & ~SIGN) >> s.zeros;
            SIGNED exponent = MIN(MAX((SIGNED)(magnitude >> s.mantissa), 1), s.knee);
            SIGNED width = MIN(s.least_width + s.knee - exponent, BITS - 1);
            UNSIGNED cell = (magnitude - ((UNSIGNED)(exponent - 1) << s.mantissa)) >> width;
            width = cell ? width : s.zero_width;
            codes[i] = (cell ^ (SIGNED)from[i] >> (BITS - 1)) - base;
            fractions[i] = magnitude - (magnitude >> width << width), widths[i] = width;
        }
    }
    if (!c->extra) return;
    if (present)
        for (int64_t i = 0; i < count; i++) {
            UNSIGNED kept = -(UNSIGNED)(present[i] != 0);
            fractions[i] &= kept, widths[i] &= kept;
        }
    fractions[count] = widths[count] = 0;
    TYPED(put_fractions)(c, fractions, widths, count);
}

/* Gives each fraction with any bits above it. */
INLINE void TYPED(take_fractions)(Converter *c, UNSIGNED *restrict fractions, const UNSIGNED *restrict widths,
                                  int64_t count) {
    uint8_t tail[PIECE * sizeof(UNSIGNED) + 16];
    int64_t first = MIN((int64_t)(c->bit / 8), c->extra_size), left = c->extra_size - first;
    const uint8_t *from = c->extra + first;
    if (left < (int64_t)sizeof tail) {
        memset(tail, 0, sizeof tail);
        from = memcpy(tail, from, left);
    }
    uint64_t bit = c->bit % 8;
#pragma GCC unroll 4
    for (int64_t i = 0; i < count; i++) {
        uint64_t bits = LOAD(uint64_t, from + bit / 8) >> bit % 8;
        if (BITS == 64) bits |= (uint64_t)from[bit / 8 + 8] << 1 << (63 - bit % 8);
        fractions[i] = bits;
        bit += widths[i];
    }
    c->bit += bit - c->bit % 8;
}

INLINE void TYPED(from_cells)(Converter *c, SAMPLE *restrict to, int64_t count, const uint8_t *restrict present,
                              const uint16_t *restrict codes) {
    const CELL_SHAPE s = TYPED(cell_shape)(&c->mapping);
    const SIGNED base = c->mapping.base;
    UNSIGNED starts[PIECE], fractions[PIECE], widths[PIECE];
    if (s.is_even) {
        UNSIGNED first = ((UNSIGNED)(s.knee - 1) << s.precision) + base;
        for (int64_t i = 0; i < count; i++)
            starts[i] = (first + codes[i]) << (s.zeros + s.least_width), widths[i] = s.least_width;
    } else {
        for (int64_t i = 0; i < count; i++) {
            SIGNED negative = (base + codes[i]) >> (BITS - 1);
            UNSIGNED cell = (base + codes[i]) ^ negative;
#if BITS == 32
            /* A float's exponent is the length, once the bit that could round it up is cleared. */
            float rounded = (SIGNED)(cell & ~(cell >> 1));
            SIGNED length = (LOAD(SIGNED, &rounded) >> 23) - 126;
#else
            SIGNED length = 64 - __builtin_clzll(cell | 1);
#endif
            SIGNED exponent = MAX(s.knee - MAX(s.precision + 1 - MAX(length, 1), 0), 1);
            SIGNED width = s.least_width + s.knee - exponent;
            UNSIGNED start = ((UNSIGNED)(exponent - 1) << s.mantissa) + (cell << width);
            starts[i] = (cell ? start : 0) << s.zeros | (negative & SIGN);
            widths[i] = cell ? width : s.zero_width;
        }
    }
    if (present)
        for (int64_t i = 0; i < count; i++) widths[i] &= -(UNSIGNED)(present[i] != 0);
    TYPED(take_fractions)(c, fractions, widths, count);
    if (s.is_even) {
        UNSIGNED low = ((UNSIGNED)1 << s.least_width) - 1;
        for (int64_t i = 0; i < count; i++) to[i] = starts[i] + ((fractions[i] & low) << s.zeros);
    } else {
        for (int64_t i = 0; i < count; i++)
            to[i] = starts[i] + ((fractions[i] - (fractions[i] >> widths[i] << widths[i])) << s.zeros);
    }
}

static void TYPED(floats_to_codes)(Converter *c, const SAMPLE *from, int64_t count, const uint8_t *present,
                                   uint16_t *codes) {
    const Mapping *m = &c->mapping;
    if (m->kind == CELLS) TYPED(to_cells)(c, from, count, present, codes);
    else if (m->kind == RATIO) c->has_failed |= TYPED(round_floats)(m, 1, (const REAL *)from, count, present, codes);
    else c->has_failed |= TYPED(round_floats)(m, 0, (const REAL *)from, count, present, codes);
}

static void TYPED(floats_from_codes)(Converter *c, SAMPLE *restrict to, int64_t count, const uint8_t *present,
                                     const uint16_t *restrict codes) {
    const Mapping *m = &c->mapping;
    double numerator = (int64_t)m->base, origin = m->origin, spacing = m->spacing;
    if (m->kind == CELLS) TYPED(from_cells)(c, to, count, present, codes);
    else if (m->kind == RATIO)
        for (int64_t i = 0; i < count; i++) ((REAL *)to)[i] = TYPED(value_of)(codes[i], 1, numerator, spacing);
    else
        for (int64_t i = 0; i < count; i++) ((REAL *)to)[i] = TYPED(value_of)(codes[i], 0, origin, spacing);
}

#undef REAL
#undef CELL_SHAPE
