/* Samples to codes and back, for each mapping and type. The loops are plain, and compilers vectorize them. */
#include "fast_samples.h"

#include "fast_vector.h"

/* Samples are converted so many at a time, side by side in a buffer. */
enum { PIECE = 512 };
enum { FROM_ARRAY, TO_ARRAY };

enum { DOUBLES = LANES / 4 };
typedef double Doubles __attribute__((vector_size(8 * DOUBLES)));
typedef int32_t DoubleInts __attribute__((vector_size(4 * DOUBLES)));

/* Compilers convert these in halves, or lane by lane, unless they are told. */
#if defined __AVX2__
#define widen_floats(a) \
    (sizeof(a) == 16 ? (Doubles)_mm256_cvtps_pd(({ \
        __auto_type a_ = a; \
        LOAD(__m128, &a_); \
    })) \
                     : CONVERT(Doubles, a))
INLINE Doubles widen_codes(const uint16_t *codes) {
    return _mm256_cvtepi32_pd(_mm_cvtepu16_epi32(_mm_loadl_epi64((const __m128i *)codes)));
}
#else
#define widen_floats(a) CONVERT(Doubles, a)
INLINE Doubles widen_codes(const uint16_t *codes) {
    return CONVERT(Doubles, ((DoubleInts){codes[0], codes[1]}));
}
#endif

/* The fractions from the next one's byte on, of which `size` bytes can be read; past their end, in `tail`. */
INLINE const uint8_t *next_fractions(const Converter *c, uint8_t *tail, int64_t size) {
    int64_t first = MIN((int64_t)(c->bit / 8), c->extra_size), left = c->extra_size - first;
    if (left >= size) return c->extra + first;
    memset(tail, 0, size);
    return memcpy(tail, c->extra + first, left);
}

/* Reads fractions that all have one width, if the processor has a quick way for that. Eight take `width`
 * bytes. */
static int take_even_fractions(Converter *c, int width, int64_t count, const uint8_t *present,
                               uint16_t *words) {
#if defined __AVX2__ || defined __aarch64__
    if (width > 16) return 0;
    uint8_t tail[2 * PIECE + 64], order[16];
    const uint8_t *from = next_fractions(c, tail, sizeof tail);
    u16x8 powers; /* that shift a fraction's first bit to bit 7 */
    for (int i = 0; i < 8; i++) {
        int bit = c->bit % 8 + i * width;
        order[2 * i] = bit / 8, order[2 * i + 1] = bit / 8 + 1;
        powers[i] = 128 >> bit % 8;
    }
    uint16_t packed[PIECE + LANES], *to = present ? packed : words, mask = (1 << width) - 1;
    for (int64_t i = 0; i < count; i += 8, from += width) {
        u16x8 low = (u16x8)shuffle_bytes(LOAD(u8x16, from), order),
              high = (u16x8)shuffle_bytes(LOAD(u8x16, from + 1), order);
        STORE(to + i, ((low & 255) * powers >> 7 | high * (powers + powers)) & mask);
    }
    int64_t taken = count;
    if (present) {
        uint8_t flags[PIECE + LANES];
        memset((uint8_t *)memcpy(flags, present, MIN((uint64_t)count, PIECE)) + count, 0, LANES);
        taken = 0;
        for (int64_t i = 0; i < count; i += LANES) {
            unsigned bits = lanes_to_bits((Words)(load_bytes(flags + i) != 0));
            STORE(words + i, spread_words(packed + taken, bits));
            taken += count_ones(bits);
        }
    }
    c->bit += taken * width;
    return 1;
#else
    return 0;
#endif
}

/* The exponent of each code's cell, held to the knee. Cell 0 gets that of cell 1. */
static void find_exponents(const Mapping *m, int64_t count, const uint16_t *restrict codes,
                           int32_t *restrict exponents) {
    const int64_t base = m->base;
    const int32_t knee = m->knee, shortest = m->precision + 1; /* length of a cell from the knee up */
    if (base >= INT32_MIN && base + m->top <= INT32_MAX) {
        for (int64_t i = 0; i < count; i++) {
            int32_t cell = (int32_t)base + codes[i];
            cell ^= cell >> 31;
            /* A float's exponent is the length, once the bit that could round it up is cleared. */
            float rounded = (cell & ~(cell >> 1)) | 1;
            exponents[i] = (LOAD(int32_t, &rounded) >> 23) - 126;
        }
    } else {
        for (int64_t i = 0; i < count; i++)
            exponents[i] = 64 - __builtin_clzll(((base + codes[i]) ^ (base + codes[i]) >> 63) | 1);
    }
    for (int64_t i = 0; i < count; i++) exponents[i] = MAX(knee - MAX(shortest - exponents[i], 0), 1);
}

#define JOIN_(name, bits) name##bits
#define JOIN(name, bits) JOIN_(name, bits)
#define TYPED(name) JOIN(name, BITS)

#define BITS 8
#include "fast_typed.h"
#define BITS 16
#include "fast_typed.h"
#define BITS 32
#define FLOAT float
#define MANTISSA 23
#include "fast_typed.h"
#define BITS 64
#define FLOAT double
#define MANTISSA 52
#include "fast_typed.h"

#define BY_ITEMSIZE(itemsize, name, ...) \
    ((itemsize) == 2   ? name##16(__VA_ARGS__) \
     : (itemsize) == 1 ? name##8(__VA_ARGS__) \
     : (itemsize) == 4 ? name##32(__VA_ARGS__) \
                       : name##64(__VA_ARGS__))

void fast_load_codes(Converter *c, int64_t count, uint16_t *codes) {
    BY_ITEMSIZE(c->cursor.geometry->itemsize, load, c, count, codes);
}

void fast_store_codes(Converter *c, int64_t count, const uint16_t *codes) {
    BY_ITEMSIZE(c->cursor.geometry->itemsize, store, c, count, codes);
}

/* Finds the range of the samples, and which are missing: see `Survey` in fast.py. `present` may be NULL for
 * integers, and then none is. */
EXPORT sbc_fast_survey(const Geometry *g, int64_t address, uint64_t *survey, uint8_t *present) {
    Cursor cursor = cursor_at(g, address, 0, 0);
    BY_ITEMSIZE(g->itemsize, survey, &cursor, g->depth * g->height * g->width, survey, present);
    return 0;
}

/* Sets `seen[code]` for each code that occurs. */
EXPORT sbc_fast_mark_codes(const Geometry *g, int64_t address, const Mapping *mapping, uint8_t *seen) {
    Converter c = {.cursor = cursor_at(g, address, 0, 0), .mapping = *mapping};
    uint16_t codes[PIECE];
    for (int64_t left = g->depth * g->height * g->width; left > 0; left -= PIECE) {
        int64_t count = MIN(left, PIECE);
        fast_load_codes(&c, count, codes);
        for (int64_t i = 0; i < count; i++) seen[codes[i]] = 1;
    }
    return 0;
}

/* Copies `runs` runs of `length` samples from all over the tile, and for each the run in the row beside it.
 */
EXPORT sbc_fast_pick_runs(const Geometry *g, int64_t address, int64_t runs, int64_t length, uint8_t *to) {
    for (int64_t run = 0; run < 2 * runs; run++, to += length * g->itemsize) {
        int64_t row = scattered(run / 2, g->depth * g->height, 0);
        if (run % 2 && g->height > 1) row += row % g->height ? -1 : 1;
        Cursor cursor = cursor_at(g, address, row, scattered(run / 2, g->width - length + 1, 1));
        BY_ITEMSIZE(g->itemsize, copy, &cursor, length, (void *)to, FROM_ARRAY);
    }
    return 0;
}
