/* The part of fast_typed.h for the mappings of floats: grid, ratio and cells. At most `PIECE` samples a call.
 */

/* As many of these floats as a vector has doubles. The arrays here have room for whole vectors. */
#define REALS TYPED(Reals)
typedef FLOAT REALS __attribute__((vector_size(DOUBLES * sizeof(FLOAT))));

INLINE REALS TYPED(values_of)(Doubles codes, int is_ratio, double origin, double spacing) {
    return CONVERT(REALS, is_ratio ? (codes + origin) / spacing : codes * spacing + origin);
}

/* Rounds to a grid or a ratio, and returns whether any sample would not come back as it must. */
INLINE int TYPED(round_floats)(const Mapping *m, int is_ratio, const FLOAT *restrict from, int64_t count,
                               const uint8_t *restrict present, uint16_t *restrict codes) {
    const double origin = is_ratio ? (int64_t)m->base : m->origin, spacing = m->spacing,
                 inverse = 1 / spacing;
    const double whole = 0x1.8p52; /* adding this leaves no bits after the point */
    FLOAT back[PIECE];
    int32_t nearest[PIECE];
    for (int64_t i = 0; i < count; i += DOUBLES) {
        Doubles samples = widen_floats(LOAD(REALS, from + i));
        Doubles places =
            (is_ratio ? samples * spacing - origin : (samples - origin) * inverse) + whole - whole;
        STORE(nearest + i, CONVERT(DoubleInts, places));
        STORE(back + i, TYPED(values_of)(places, is_ratio, origin, spacing));
    }
    const FLOAT bound = m->bound, taboo = m->taboo;
    const uint32_t top = m->top;
    UNSIGNED faults[PIECE], any = 0;
    for (int64_t i = 0; i < count; i++) {
        FLOAT error = back[i] - from[i];
        if (is_ratio) faults[i] = LOAD(UNSIGNED, back + i) ^ LOAD(UNSIGNED, from + i);
        else faults[i] = -(UNSIGNED)((error > bound) | (-error > bound) | (back[i] == taboo));
        any |= faults[i] |= -(UNSIGNED)((uint32_t)nearest[i] > top);
    }
    for (int64_t i = 0; i < count; i++) codes[i] = nearest[i];
    if (any && present) {
        any = 0;
        for (int64_t i = 0; i < count; i++) any |= faults[i] & -(UNSIGNED)(present[i] != 0);
    }
    return any != 0;
}

INLINE void TYPED(restore_floats)(int is_ratio, double origin, double spacing, SAMPLE *to, int64_t count,
                                  const uint16_t *codes) {
    for (int64_t i = 0; i < count; i += DOUBLES)
        STORE(to + i, TYPED(values_of)(widen_codes(codes + i), is_ratio, origin, spacing));
}

#define CELL_SHAPE TYPED(CellShape)
typedef struct {
    SIGNED zeros, mantissa, knee, precision;
    SIGNED least_width; /* of a fraction, from the knee up */
    SIGNED zero_width;  /* in cell 0 */
    int is_even;        /* whether every code's cell is positive, and lies from the knee up */
} CELL_SHAPE;

INLINE CELL_SHAPE TYPED(cell_shape)(const Mapping *m) {
    CELL_SHAPE s = {
        m->zeros, MANTISSA - m->zeros, m->knee, m->precision, MANTISSA - m->zeros - m->precision, 0, 0};
    int64_t exponent = MAX(s.knee - s.precision, 1);
    uint64_t last =
        ((uint64_t)(exponent - 1) << s.mantissa) + (1ull << (s.least_width + s.knee - exponent)) - 1;
    s.zero_width = last ? 64 - __builtin_clzll(last) : 0;
    s.is_even = (int64_t)m->base >= (int64_t)1 << s.precision;
    return s;
}

/* The steps through the stream of fractions wait for each other, so those of float32 go in pairs. An array of
 * fractions or widths has a 0 after its last. */
#define JOINED (64 / BITS)

INLINE uint64_t TYPED(joined_width)(const UNSIGNED *widths, int64_t i) {
    uint64_t both = LOAD(uint64_t, widths + JOINED * i);
    return JOINED == 2 ? (uint32_t)both + (both >> 32) : both;
}

INLINE void TYPED(put_fractions)(Converter *c, const UNSIGNED *fractions, const UNSIGNED *widths,
                                 int64_t count) {
    uint64_t joined[PIECE / JOINED], lengths[PIECE / JOINED], longest = 0;
    count = (count + JOINED - 1) / JOINED;
    for (int64_t i = 0; i < count; i++) {
        uint64_t both = LOAD(uint64_t, fractions + JOINED * i),
                 first = LOAD(uint64_t, widths + JOINED * i) & 63;
        joined[i] = JOINED == 2 ? (uint32_t)both | both >> 32 << first : both;
        longest |= (lengths[i] = TYPED(joined_width)(widths, i)) + 7;
    }
    uint8_t *to = c->extra + c->bit / 8;
    uint64_t used = c->bit % 8, pending = used ? *to : 0;
    for (int64_t i = 0; i < count; i++) {
        uint64_t bits = joined[i], length = lengths[i];
        if (__builtin_expect(longest >= 64 && length > 56, 0)) { /* too long for one step */
            STORE(to, pending | bits << used);
            pending = (pending | (bits & 0xffffffff) << used) >> 32;
            to += 4, bits >>= 32, length -= 32;
        }
        pending |= bits << used;
        STORE(to, pending);
        used += length;
        to += used / 8, pending >>= used & 56, used %= 8;
    }
    c->bit = 8 * (to - c->extra) + used;
}

INLINE void TYPED(to_cells)(Converter *c, const SAMPLE *restrict from, int64_t count,
                            const uint8_t *restrict present, uint16_t *restrict codes) {
    const CELL_SHAPE s = TYPED(cell_shape)(&c->mapping);
    const UNSIGNED base = c->mapping.base;
    UNSIGNED fractions[PIECE + 1], widths[PIECE + 1];
    if (s.is_even) {
        UNSIGNED first = ((UNSIGNED)(s.knee - 1) << s.precision) + base,
                 low = ((UNSIGNED)1 << s.least_width) - 1;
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
    const uint8_t *from = next_fractions(c, tail, sizeof tail);
    uint64_t joined[PIECE / JOINED], lengths[PIECE / JOINED], longest = 0, bit = c->bit % 8;
    count = (count + JOINED - 1) / JOINED;
    for (int64_t i = 0; i < count; i++) longest |= (lengths[i] = TYPED(joined_width)(widths, i)) + 6;
    if (longest < 64) { /* one load holds 57 bits */
#pragma GCC unroll 4
        for (int64_t i = 0; i < count; bit += lengths[i++])
            joined[i] = LOAD(uint64_t, from + bit / 8) >> bit % 8;
    } else {
        for (int64_t i = 0; i < count; bit += lengths[i++])
            joined[i] = LOAD(uint64_t, from + bit / 8) >> bit % 8 | (uint64_t)from[bit / 8 + 8]
                                                                        << 1 << (63 - bit % 8);
    }
    for (int64_t i = 0; i < count; i++) {
        uint64_t first = LOAD(uint64_t, widths + JOINED * i) & 63;
        STORE(fractions + JOINED * i,
              JOINED == 2 ? (uint32_t)joined[i] | joined[i] >> first << 32 : joined[i]);
    }
    c->bit += bit - c->bit % 8;
}

INLINE void TYPED(from_cells)(Converter *c, SAMPLE *restrict to, int64_t count,
                              const uint8_t *restrict present, const uint16_t *restrict codes) {
    const CELL_SHAPE s = TYPED(cell_shape)(&c->mapping);
    const SIGNED base = c->mapping.base;
    UNSIGNED starts[PIECE], fractions[PIECE], widths[PIECE + 1];
    if (s.is_even) {
        UNSIGNED first = ((UNSIGNED)(s.knee - 1) << s.precision) + base;
        uint16_t words[PIECE + LANES];
        if (take_even_fractions(c, s.least_width, count, present, words)) {
            for (int64_t i = 0; i < count; i++)
                to[i] = ((first + codes[i]) << s.least_width | words[i]) << s.zeros;
            return;
        }
        for (int64_t i = 0; i < count; i++)
            starts[i] = (first + codes[i]) << (s.zeros + s.least_width), widths[i] = s.least_width;
    } else {
        int32_t exponents[PIECE];
        find_exponents(&c->mapping, count, codes, exponents);
        for (int64_t i = 0; i < count; i++) {
            SIGNED negative = -(SIGNED)(base + codes[i] < 0);
            UNSIGNED cell = (base + codes[i]) ^ negative, exponent = (uint32_t)exponents[i];
            UNSIGNED width = s.least_width + s.knee - exponent, is_zero = -(UNSIGNED)(cell == 0);
            UNSIGNED start = ((exponent - 1) << s.mantissa) + (cell << width);
            starts[i] = (start & ~is_zero) << s.zeros | (negative & SIGN);
            widths[i] = (width & ~is_zero) | (s.zero_width & is_zero);
        }
    }
    if (present)
        for (int64_t i = 0; i < count; i++) widths[i] &= -(UNSIGNED)(present[i] != 0);
    widths[count] = 0;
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
    else if (m->kind == RATIO)
        c->has_failed |= TYPED(round_floats)(m, 1, (const FLOAT *)from, count, present, codes);
    else c->has_failed |= TYPED(round_floats)(m, 0, (const FLOAT *)from, count, present, codes);
}

static void TYPED(floats_from_codes)(Converter *c, SAMPLE *restrict to, int64_t count, const uint8_t *present,
                                     const uint16_t *restrict codes) {
    const Mapping *m = &c->mapping;
    if (m->kind == CELLS) TYPED(from_cells)(c, to, count, present, codes);
    else if (m->kind == RATIO) TYPED(restore_floats)(1, (int64_t)m->base, m->spacing, to, count, codes);
    else TYPED(restore_floats)(0, m->origin, m->spacing, to, count, codes);
}

#undef JOINED
#undef REALS
#undef CELL_SHAPE
