/* What the predictive encoder finds out about a block before it fits anything: its range and its background. */
#include "predictive.h"
#include "native.h"

/* The search for a background looks at so many stretches of samples, and needs so many to agree. */
enum { PROBES = 1024, STRETCH = 5, FEWEST_VOTES = 4 };
enum { GROUP = 16 };         /* samples that are loaded together */
enum { BYTES_AHEAD = 2048 }; /* of the prefetch: rows are too short for the processor's own */

/* The samples are ordered as int16 are, once `flip` has been added. `range` gets the least and the largest. */
INLINE void find_range(const block *b, const uint8_t *samples, int16_t flip, int bytes, int range[2]) {
    shorts least = SPLAT(shorts, INT16_MAX), most = SPLAT(shorts, INT16_MIN);
    int64_t last = (b->width - GROUP) * bytes, rows_ahead = MIN(BYTES_AHEAD / (b->width * bytes) + 1, b->height);
    for (int64_t first = 0; first < b->planes * b->depth * b->height; first += b->height) {
        const uint8_t *row = row_at(b, samples, first);
        for (int64_t y = 0; y < b->height; y++, row += b->strides[2]) {
            int64_t ahead = rows_ahead * b->strides[2];
            if (y + rows_ahead >= b->height) ahead += b->strides[1] - b->height * b->strides[2];
            for (int64_t at = 0; at < last + GROUP * bytes; at += GROUP * bytes) {
                const uint8_t *group = row + MIN(at, last);
                __builtin_prefetch((void *)((uintptr_t)group + ahead));
                i16x16 keys = bytes == 1 ? widen8(LOAD(u8x16, group) + (uint8_t)flip) : LOAD(i16x16, group) + flip;
                for (int h = 0; h < GROUP / SHORTS; h++)
                    least = min_shorts(least, HALF(shorts, keys)), most = max_shorts(most, HALF(shorts, keys));
            }
        }
    }
    range[0] = INT16_MAX, range[1] = INT16_MIN;
    for (int i = 0; i < SHORTS; i++) range[0] = MIN(range[0], least[i]), range[1] = MAX(range[1], most[i]);
}

void predictive_find_range(block *b, const void *samples, int is_signed) {
    REQUIRE(b->width >= GROUP && b->sample_size <= 2);
    int range[2];
    if (b->sample_size == 1) {
        int flip = is_signed ? -INT8_MIN : 0;
        find_range(b, samples, flip, 1, range);
        b->base = range[0] - flip;
    } else {
        int flip = is_signed ? 0 : INT16_MIN;
        find_range(b, samples, flip, 2, range);
        b->base = range[0] - flip;
    }
    b->top = range[1] - range[0];
}

INLINE int32_t code_at(const block *b, const uint8_t *row, int64_t x) {
    if (b->sample_size == 1) return (uint8_t)(row[x] - b->base);
    return b->sample_size == 2 ? (uint16_t)(LOAD(uint16_t, row + 2 * x) - b->base) : LOAD(int32_t, row + 4 * x);
}

static uint32_t random_below(uint32_t *state, int64_t limit) {
    *state = *state * 747796405u + 2891336453u;
    return (*state ^ *state >> 15) * (uint64_t)limit >> 32;
}

/* The code of the stretch that starts at `at` in C order, or -1 unless it is flat. */
INLINE int32_t flat_code(const block *b, const void *samples, const uint8_t *missing, uint32_t at) {
    uint32_t row = at / (uint32_t)b->width, x = at - row * b->width;
    const uint8_t *start = row_at(b, samples, row);
    int32_t code = code_at(b, start, x), differences = 0;
    for (int k = 0; k < STRETCH; k++, x++) {
        if (x == b->width) x = 0, start = row_at(b, samples, ++row);
        differences |= (code_at(b, start, x) ^ code) | (missing && missing[at + k]);
    }
    return code | -(differences != 0);
}

int64_t predictive_find_background(const block *b, const void *samples, const uint8_t *missing) {
    int64_t size = b->planes * b->depth * b->height * b->width;
    int32_t flat[PROBES], count = 0, candidate = -1, lead = 0, votes = 0;
    uint32_t random = 0;
    if (size < STRETCH) return -1;
    for (int i = 0; i < PROBES; i++)
        flat[i] = flat_code(b, samples, missing, random_below(&random, size - (STRETCH - 1)));
    for (int i = 0; i < PROBES; i++) flat[count] = flat[i], count += flat[i] >= 0;
    for (int i = 0; i < count; i++) {
        if (!lead) candidate = flat[i];
        lead += flat[i] == candidate ? 1 : -1;
    }
    for (int i = 0; i < count; i++) votes += flat[i] == candidate;
    return votes >= FEWEST_VOTES && 3 * votes > count ? candidate : -1;
}

/* The value that most flat stretches have, by majority vote; -1 if few samples lie in them. */
EXPORT sbc_predictive_background(const block *b, const void *samples, const uint8_t *missing) {
    return predictive_find_background(b, samples, missing);
}
