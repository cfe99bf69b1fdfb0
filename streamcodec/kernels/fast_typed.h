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

INLINE void TYPED(to_offsets)(const Mapping *m, const SAMPLE *restrict from, int64_t count,
                              uint16_t *restrict codes) {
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

INLINE void TYPED(to_codes)(Converter *c, const SAMPLE *from, int64_t count, const uint8_t *present,
                            uint16_t *codes) {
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

INLINE void TYPED(from_codes)(Converter *c, SAMPLE *restrict to, int64_t count,
                              const uint8_t *restrict present, const uint16_t *restrict codes) {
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

/* Copies the next `count` samples between the array and `piece`. */
static void TYPED(copy)(Cursor *cursor, int64_t count, SAMPLE *piece, int way) {
    const Geometry *g = cursor->geometry;
    const int64_t step = g->step;
    while (count) {
        int64_t n = MIN(count, g->width - cursor->x);
        char *at = cursor->row + cursor->x * step;
        if (step == sizeof(SAMPLE)) {
            if (way == TO_ARRAY) memcpy(at, piece, n * step);
            else memcpy(piece, at, n * step);
        } else if (way == TO_ARRAY) {
            for (int64_t i = 0; i < n; i++) *(SAMPLE *)(at + i * step) = piece[i];
        } else {
            for (int64_t i = 0; i < n; i++) piece[i] = *(SAMPLE *)(at + i * step);
        }
        piece += n, count -= n, cursor->x += n;
        if (cursor->x == g->width) cursor->x = 0, skip_rows(cursor, 1);
    }
}

static void TYPED(load)(Converter *c, int64_t count, uint16_t *codes) {
    UNSIGNED piece[PIECE];
    for (int64_t x = 0; x < count; x += PIECE) {
        int64_t n = MIN(count - x, PIECE);
        TYPED(copy)(&c->cursor, n, piece, FROM_ARRAY);
        TYPED(to_codes)(c, piece, n, c->present, codes + x);
        if (c->present) c->present += n;
    }
}

static void TYPED(store)(Converter *c, int64_t count, const uint16_t *codes) {
    UNSIGNED piece[PIECE];
    for (int64_t x = 0; x < count; x += PIECE) {
        int64_t n = MIN(count - x, PIECE);
        TYPED(from_codes)(c, piece, n, c->present, codes + x);
        TYPED(copy)(&c->cursor, n, piece, TO_ARRAY);
        if (c->present) c->present += n;
    }
}

/* Samples are compared as signed numbers, after `flip`, and for negative floats `mirror`, is XORed in. */
static void TYPED(survey)(Cursor *cursor, int64_t size, uint64_t *survey, uint8_t *restrict present) {
    const UNSIGNED flip = survey[0], mirror = survey[1], largest = survey[2], mark = survey[3],
                   other = survey[4];
    SIGNED low = SIGN - 1, high = -low - 1;
    UNSIGNED used = 0, missing_ones = 0, missing_zeros = 0, piece[PIECE];
    const int64_t rows = (PIECE - 1) / cursor->geometry->width + 1; /* in a piece */
    for (int64_t x = 0; x < size; x += PIECE) {
        int64_t count = MIN(size - x, PIECE);
        TYPED(copy)(cursor, count, piece, FROM_ARRAY);
        Prefetcher ahead = prefetcher_at(cursor);
        ahead.row += rows * ahead.stride;
        for (int64_t row = 0; row < rows; row++) prefetch_row(&ahead);
        if (!present) {
            for (int64_t i = 0; i < count; i++) {
                SIGNED key = piece[i] ^ flip;
                low = MIN(low, key), high = MAX(high, key);
            }
            continue;
        }
        for (int64_t i = 0; i < count; i++) {
            UNSIGNED sample = piece[i];
            int is_special = (SIGNED)(sample & ~SIGN) > (SIGNED)largest;
            UNSIGNED missing = -(UNSIGNED)(is_special | (sample == mark) | (sample == other));
            UNSIGNED key = (sample ^ flip ^ ((SIGNED)sample >> (BITS - 1) & mirror)) & ~missing;
            SIGNED for_low = key | (missing & (SIGN - 1)), for_high = key | (missing & SIGN);
            low = MIN(low, for_low), high = MAX(high, for_high);
            used |= sample & ~missing;
            missing_ones |= sample & missing, missing_zeros |= ~sample & missing;
            present[x + i] = missing + 1;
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
