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

/* Fractions go into `stream` from the low bit of each word up. It needs `count + 1` words.
 * Returns the number of bits. */
EXPORT sbc_split_floats(const void *patterns, const uint8_t *skipped, int64_t count, const Cells *given,
                        int64_t *signed_cells, uint64_t *stream) {
    Cells cells = *given;
    int sign_bit = 8 * cells.size - 1, zero_width = first_width(cells);
    uint64_t at = 0, word = 0;
    for (int64_t i = 0; i < count; i++) {
        uint64_t pattern = pattern_at(patterns, i, cells.size);
        uint64_t magnitude = (pattern & ~((uint64_t)1 << sign_bit)) >> cells.zeros;
        int64_t exponent = MAX(MIN((int64_t)(magnitude >> cells.mantissa), cells.knee), 1);
        int64_t width = cells.mantissa - cells.precision + cells.knee - exponent;
        uint64_t cell = (magnitude - ((uint64_t)(exponent - 1) << cells.mantissa)) >> MIN(width, 63);
        width = cell ? width : zero_width;
        signed_cells[i] = cell ^ -(pattern >> sign_bit);
        if (skipped && skipped[i]) continue;
        /* Append the fraction. What does not fit this word starts the next. */
        uint64_t fraction = magnitude & (((uint64_t)1 << width) - 1);
        word |= fraction << at % 64;
        stream[at / 64] = word;
        word = at % 64 + width >= 64 ? fraction >> 1 >> (63 - at % 64) : word;
        at += width;
    }
    stream[at / 64] = word;
    return at;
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
            uint64_t slot = (key ^ key >> 31) * 0x9E3779B97F4A7C15u >> (64 - bits);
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
