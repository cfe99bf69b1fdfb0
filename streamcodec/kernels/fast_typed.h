/* The part of fast_samples.c that is compiled once for each width of sample, `BITS`. */

#define UNSIGNED JOIN(JOIN(uint, BITS), _t)
#define SIGNED JOIN(JOIN(int, BITS), _t)
#define SIGN ((UNSIGNED)1 << (BITS - 1))
/* The caller's samples need not be aligned. */
#define SAMPLE TYPED(Sample)
typedef UNSIGNED SAMPLE __attribute__((aligned(1)));

#ifdef FLOAT
#include "fast_floats.h"
#endif

INLINE void TYPED(to_offsets)(const Mapping *m, const SAMPLE *restrict from, int64_t count, uint16_t *restrict codes) {
    UNSIGNED least = m->base - m->margin;
    if (m->stride == 1) {
        for (int64_t i = 0; i < count; i++) codes[i] = (UNSIGNED)(from[i] - least);
        return;
    }
    /* A quotient is half a stride's inverse from a whole number at least, which is more than its error. */
#if BITS <= 16
    typedef float Real;
#else
    typedef double Real;
#endif
    Real half = (Real)(m->stride / 2 - m->margin) + 0.5f, inverse = 1 / (Real)m->stride;
    int32_t top = m->top;
    for (int64_t i = 0; i < count; i++) {
        Real nearest = ((Real)(UNSIGNED)(from[i] - least) + half) * inverse;
#if BITS > 16
        nearest = MIN(nearest, 65536.0); /* a missing sample may lie anywhere */
#endif
        codes[i] = MIN((int32_t)nearest, top);
    }
}

INLINE void TYPED(to_codes)(Converter *c, const SAMPLE *from, int64_t count, const uint8_t *present, uint16_t *codes) {
    const Mapping *m = &c->mapping;
#ifdef FLOAT
    if (m->kind >= GRID) return TYPED(floats_to_codes)(c, from, count, present, codes);
#endif
    TYPED(to_offsets)(m, from, count, codes);
    if (m->kind == TABLE) {
        const uint16_t *ranks = (const uint16_t *)c->extra;
        for (int64_t i = 0; i < count; i++) codes[i] = ranks[codes[i]];
    }
}

INLINE void TYPED(from_codes)(Converter *c, SAMPLE *restrict to, int64_t count, const uint8_t *restrict present,
                              const uint16_t *restrict codes) {
    const Mapping *m = &c->mapping;
    UNSIGNED base = m->base, stride = m->stride, fill = m->fill;
    if (m->kind == OFFSET) {
        for (int64_t i = 0; i < count; i++) to[i] = base + stride * codes[i];
    } else if (m->kind == TABLE) {
        const SAMPLE *table = (const SAMPLE *)c->extra;
        for (int64_t i = 0; i < count; i++) to[i] = table[codes[i]];
    } else {
#ifdef FLOAT
        TYPED(floats_from_codes)(c, to, count, present, codes);
#endif
    }
    if (present)
        for (int64_t i = 0; i < count; i++) {
            UNSIGNED missing = -(UNSIGNED)(present[i] == 0);
            to[i] = (to[i] & ~missing) | (fill & missing);
        }
}

/* The samples side by side: where they are, or else in `piece`. */
INLINE const SAMPLE *TYPED(packed)(const char *from, int64_t step, int64_t count, UNSIGNED *piece) {
    if (step == sizeof(SAMPLE)) return (const SAMPLE *)from;
    for (int64_t i = 0; i < count; i++) piece[i] = *(const SAMPLE *)(from + i * step);
    return piece;
}

static void TYPED(load)(Converter *c, const char *from, int64_t count, const uint8_t *present, uint16_t *codes) {
    int64_t step = c->geometry->step;
    UNSIGNED piece[PIECE];
    for (int64_t x = 0; x < count; x += PIECE) {
        int64_t n = MIN(count - x, PIECE);
        TYPED(to_codes)(c, TYPED(packed)(from + x * step, step, n, piece), n, present ? present + x : NULL, codes + x);
    }
}

static void TYPED(store)(Converter *c, char *to, int64_t count, const uint8_t *present, const uint16_t *codes) {
    int64_t step = c->geometry->step;
    UNSIGNED piece[PIECE];
    for (int64_t x = 0; x < count; x += PIECE) {
        int64_t n = MIN(count - x, PIECE);
        SAMPLE *packed = step == sizeof(SAMPLE) ? (SAMPLE *)(to + x * step) : piece;
        TYPED(from_codes)(c, packed, n, present ? present + x : NULL, codes + x);
        if (step != sizeof(SAMPLE))
            for (int64_t i = 0; i < n; i++) *(SAMPLE *)(to + (x + i) * step) = piece[i];
    }
}

/* Samples are compared as signed numbers, after `flip`, and for negative floats `mirror`, is XORed in. */
static void TYPED(survey)(const Geometry *g, char *samples, uint64_t *survey, uint8_t *restrict present) {
    const UNSIGNED flip = survey[0], mirror = survey[1], largest = survey[2], mark = survey[3], other = survey[4];
    SIGNED low = SIGN - 1, high = -low - 1;
    UNSIGNED used = 0, missing_ones = 0, missing_zeros = 0, piece[PIECE];
    Walk walk = start_walk(samples, g);
    for (int64_t row = 0; row < g->depth * g->height; row++) {
        const char *start = take_row(&walk, g);
        for (int64_t x = 0; x < g->width; x += PIECE) {
            int64_t count = MIN(g->width - x, PIECE);
            const SAMPLE *restrict from = TYPED(packed)(start + x * g->step, g->step, count, piece);
            if (!present) {
                for (int64_t i = 0; i < count; i++) {
                    SIGNED key = from[i] ^ flip;
                    low = MIN(low, key), high = MAX(high, key);
                }
                continue;
            }
            for (int64_t i = 0; i < count; i++) {
                UNSIGNED sample = from[i];
                int is_special = (SIGNED)(sample & ~SIGN) > (SIGNED)largest;
                UNSIGNED missing = -(UNSIGNED)(is_special | (sample == mark) | (sample == other));
                UNSIGNED key = (sample ^ flip ^ ((SIGNED)sample >> (BITS - 1) & mirror)) & ~missing;
                SIGNED for_low = key | (missing & (SIGN - 1)), for_high = key | (missing & SIGN);
                low = MIN(low, for_low), high = MAX(high, for_high);
                used |= sample & ~missing;
                missing_ones |= sample & missing, missing_zeros |= ~sample & missing;
                present[i] = missing + 1;
            }
            present += count;
        }
    }
    survey[0] = (UNSIGNED)(low ^ (low >> (BITS - 1) & mirror) ^ flip);
    survey[1] = (UNSIGNED)(high ^ (high >> (BITS - 1) & mirror) ^ flip);
    survey[2] = used, survey[3] = missing_ones, survey[4] = missing_zeros, survey[5] = low <= high;
}

#undef UNSIGNED
#undef SIGNED
#undef SIGN
#undef SAMPLE
#undef BITS
#undef FLOAT
#undef MANTISSA
