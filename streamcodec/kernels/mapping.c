/* Sample mapping (spec/mapping.md): floats as cells and fractions, and the distinct values of a tile.
 *
 * A float's magnitude is cut in two: the high part is its cell, which a codec codes, and the low part its
 * fraction, which is stored raw. Distinct values are found with a hash table that probes linearly.
 */
#include "kernel.h"

/* A float's format, less the low bits that are always 0, and how its magnitudes are cut into cells. */
typedef struct {
    int64_t size, zeros, mantissa, knee, precision;
} Cells;

INLINE int bit_length(uint64_t n) { return n ? 64 - __builtin_clzll(n) : 0; }

INLINE uint64_t pattern_at(const void *patterns, int64_t i, int64_t size) {
    REQUIRE(size == 1 || size == 2 || size == 4 || size == 8);
    return size == 1   ? ((const uint8_t *)patterns)[i]
           : size == 2 ? ((const uint16_t *)patterns)[i]
           : size == 4 ? ((const uint32_t *)patterns)[i]
                       : ((const uint64_t *)patterns)[i];
}

/* The least magnitude in a cell other than 0. `width` gets the number of bits in its fractions. */
INLINE uint64_t cell_start(Cells cells, uint64_t cell, int *width) {
    int64_t exponent = MAX(cells.knee - MAX(cells.precision + 1 - bit_length(cell), 0), 1);
    *width = cells.mantissa - cells.precision + cells.knee - exponent;
    return ((uint64_t)(exponent - 1) << cells.mantissa) + (cell << *width);
}

/* The number of bits in the fractions of cell 0. */
INLINE int first_width(Cells cells) {
    REQUIRE(cells.knee > 0 && cells.precision >= 0 && cells.precision <= cells.mantissa);
    int width;
    return bit_length(cell_start(cells, 1, &width) - 1);
}

enum { BATCH = 256 }; /* floats that are cut, in a loop that compilers vectorize, before their fractions are packed */

/* Cuts floats in the arithmetic of their own width, or of 32 bits for float16. */
#define CUT(type, signed_type) \
    for (int64_t i = 0; i < length; i++) { \
        type pattern = pattern_at(patterns, first + i, size), magnitude = (pattern & ~((type)1 << sign_bit)) >> zeros; \
        signed_type exponent = MAX(MIN((signed_type)(magnitude >> mantissa), knee), 1), width = widest - exponent; \
        type cell = \
            (magnitude - ((type)(exponent - 1) << mantissa)) >> MIN(width, (signed_type)(8 * sizeof(type) - 1)); \
        widths[i] = cell ? width : zero_width, magnitudes[i] = magnitude; \
        found[i] = (signed_type)(cell ^ -(pattern >> sign_bit)); \
    }

INLINE int64_t split_floats(const void *patterns, const uint8_t *skipped, int64_t count, Cells cells,
                            void *signed_cells, int64_t cell_size, uint8_t *stream, int64_t *range, int size) {
    const int sign_bit = 8 * size - 1, zero_width = first_width(cells), zeros = cells.zeros, knee = cells.knee;
    const int mantissa = cells.mantissa, widest = mantissa - cells.precision + knee;
    uint64_t at = 0, word = 0, magnitudes[BATCH];
    int64_t low = INT64_MAX, high = INT64_MIN, found[BATCH];
    int32_t widths[BATCH];
    for (int64_t first = 0, length; (length = MIN(BATCH, count - first)) > 0; first += length) {
        if (size == 8) {
            CUT(uint64_t, int64_t)
        } else {
            CUT(uint32_t, int32_t)
        }
        for (int64_t i = 0; i < length; i++) low = MIN(low, found[i]), high = MAX(high, found[i]);
        if (cell_size == 8) memcpy((int64_t *)signed_cells + first, found, 8 * length);
        for (int64_t i = 0; i < length && cell_size == 4; i++) ((uint32_t *)signed_cells)[first + i] = found[i];
        for (int64_t i = 0; i < length; i++) {
            if (skipped && skipped[first + i]) continue;
            /* Append the fraction. What does not fit this word starts the next. */
            uint64_t width = widths[i], fraction = magnitudes[i] & (((uint64_t)1 << width) - 1), used = at % 64;
            word |= fraction << used;
            memcpy(stream + at / 64 * 8, &word, 8);
            uint64_t is_full = -((used + width) >> 6);
            word = (word & ~is_full) | fraction >> 1 >> (63 - used);
            at += width;
        }
    }
    memcpy(stream + at / 64 * 8, &word, 8);
    range[0] = low, range[1] = high;
    return at;
}

/* A signed cell keeps its lowest `cell_size` bytes, 4 or 8, and `range` gets the least and the largest whole. Fractions
 * go into `stream` from the low bit of each word up. It needs `count + 1` words. Returns the number of bits. */
EXPORT sbc_split_floats(const void *patterns, const uint8_t *skipped, int64_t count, const Cells *cells,
                        void *signed_cells, int64_t cell_size, uint8_t *stream, int64_t *range) {
    if (cells->size == 2)
        return split_floats(patterns, skipped, count, *cells, signed_cells, cell_size, stream, range, 2);
    if (cells->size == 4)
        return split_floats(patterns, skipped, count, *cells, signed_cells, cell_size, stream, range, 4);
    return split_floats(patterns, skipped, count, *cells, signed_cells, cell_size, stream, range, 8);
}

/* `stream` has `bits` bits and 16 readable bytes more. Returns the bits used, or -1 if it is too short. */
EXPORT sbc_join_floats(const void *codes, int64_t code_size, const uint8_t *skipped, int64_t count,
                       const Cells *given, int64_t base, const uint8_t *stream, int64_t bits, void *patterns) {
    Cells cells = *given;
    int sign_bit = 8 * cells.size - 1, zero_width = first_width(cells);
    uint64_t at = 0;
    for (int64_t i = 0; i < count; i++) {
        if (skipped && skipped[i]) continue;
        int64_t signed_cell = base + pattern_at(codes, i, code_size), cell = signed_cell ^ signed_cell >> 63;
        int width;
        uint64_t start = cell_start(cells, cell, &width), words[2];
        if (!cell) start = 0, width = zero_width;
        /* A fraction may straddle two words. */
        memcpy(words, stream + at / 64 * 8, sizeof words);
        uint64_t fraction = (words[0] >> at % 64 | words[1] << 1 << (63 - at % 64)) & (((uint64_t)1 << width) - 1);
        if ((at += width) > (uint64_t)bits) return -1;
        uint64_t pattern = (start + fraction) << cells.zeros | (uint64_t)(signed_cell < 0) << sign_bit;
        if (cells.size == 2) ((uint16_t *)patterns)[i] = pattern;
        else if (cells.size == 4) ((uint32_t *)patterns)[i] = pattern;
        else ((uint64_t *)patterns)[i] = pattern;
    }
    return at;
}

enum { RUN = 8 };
/* A table of more bits than this outgrows the cache, so its slots are prefetched so many keys ahead. */
enum { CACHED_BITS = 16, AHEAD = 16 };

INLINE uint64_t first_slot(uint64_t key, int64_t bits) {
    return (key ^ key >> 31) * 0x9E3779B97F4A7C15u >> (64 - bits);
}

/* Whether the RUN keys from `i` on all equal the one before them, as labels mostly do. */
INLINE int continues(const uint8_t *keys, int64_t i, int64_t size) {
    uint64_t differences = 0;
    for (int64_t at = i * size; at < (i + RUN) * size; at += 8) {
        uint64_t here, before;
        memcpy(&here, keys + at, 8), memcpy(&before, keys + at - size, 8);
        differences |= here ^ before;
    }
    return !differences;
}

/* Numbers the distinct keys in the order in which they first occur, and notes where. `slots` is a zeroed
 * table of 2**`bits` entries, more than `limit`. Returns their number, or -1 if it is over `limit`. */
EXPORT sbc_number_keys(const void *keys, int64_t size, int64_t count, uint32_t *slots, int64_t bits,
                       int64_t limit, uint64_t *distinct, uint32_t *firsts, uint32_t *numbers) {
    REQUIRE(bits > 0 && limit < (int64_t)1 << bits); /* a free slot ends every search */
    uint32_t found = 0, number = 0;
    uint64_t last = 0;
    for (int64_t i = 0; i < count; i++) {
        if (i % RUN == 0 && i && i + RUN <= count && continues(keys, i, size)) {
            for (int k = 0; k < RUN; k++) numbers[i + k] = number;
            i += RUN - 1;
            continue;
        }
        uint64_t key = pattern_at(keys, i, size);
        if (key != last || !i) { /* a repeat needs no search */
            if (bits > CACHED_BITS && i + 2 * AHEAD < count) {
                __builtin_prefetch(slots + first_slot(pattern_at(keys, i + 2 * AHEAD, size), bits));
                __builtin_prefetch(distinct + slots[first_slot(pattern_at(keys, i + AHEAD, size), bits)]);
            }
            uint64_t slot = first_slot(key, bits);
            while (slots[slot] && distinct[slots[slot] - 1] != key) slot = (slot + 1) & (((uint64_t)1 << bits) - 1);
            if (!slots[slot]) {
                if (found == limit) return -1;
                distinct[found] = key, firsts[found] = i, slots[slot] = ++found;
            }
            number = slots[slot] - 1, last = key;
        }
        numbers[i] = number;
    }
    return found;
}
