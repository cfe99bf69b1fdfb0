/* What the predictive codec's fit and its wavefront share (spec/predictive.md). */
#ifndef SBC_PREDICTIVE_H
#define SBC_PREDICTIVE_H

#include "vector.h"

enum {
    MAX_PAIRS = 32,
    CLASSES = 8,            /* of sample, each with its own weights: four of activity by two of direction */
    MAX_MODELS = 16,
    UNIT = 4096,            /* a weight of 1 */
    MAX_WEIGHT_SUM = 65535, /* of their sizes, so that a weighted sum fits 32 bits */
    BLENDS = 5,
    LOSSLESS_STEP = 16,
    PAIR_CODES = 3 * 3 * 6 * 6,
};

/* `Parameters` in predictive.py fills this in as an array of int64. */
typedef struct {
    int64_t planes, depth, height, width, top;
    int64_t background; /* negative if there is none */
    int64_t step;       /* in sixteenths */
    int64_t states, precision, blend[BLENDS];
    /* The samples in memory: the bytes of one, the bit pattern of code 0, and the bytes from a plane, a slice and
     * a row to the next. Wide samples, and those beside a mask of missing ones, are contiguous codes. */
    int64_t sample_size, base, strides[3];
} block;

/* How hard the fit works. `Plan` in predictive.py fills this in. */
typedef struct {
    int64_t pairs, classes;
    int64_t scouts;   /* samples that choose the pairs */
    int64_t spots;    /* samples that fit the weights */
    int64_t rounds;   /* of reweighting towards least absolute error */
    int64_t min_gain; /* that a pair must bring, in millionths of the error */
    int64_t time_price; /* what two neighbours, or classes, must bring in the whole fit to be kept, in the same unit */
} plan;

/* A neighbour so many planes and slices back, and its own neighbour to the left. */
typedef struct {
    int dp, dz, dy, dx;
} pair;

INLINE int pair_code(pair a) { return ((a.dp * 3 + a.dz) * 6 + a.dy + 3) * 6 + a.dx + 3; }
INLINE pair pair_of(int code) { return (pair){code / 108, code / 36 % 3, code / 6 % 6 - 3, code % 6 - 3}; }

/* Up to eight planes have models of their own. Of more, all from the third on share theirs. */
INLINE int plane_groups(int planes) { return planes > 8 ? 3 : planes; }

/* The first byte of a row, which is counted through all planes and slices. */
INLINE const uint8_t *row_at(const block *b, const void *samples, uint32_t row) {
    uint32_t slice = row / (uint32_t)b->height, plane = slice / (uint32_t)b->depth;
    return (const uint8_t *)samples + plane * b->strides[0] + (slice - plane * b->depth) * b->strides[1] +
           (row - slice * b->height) * b->strides[2];
}

/* predictive_survey.c. Sets `base` and `top` by the range of integers of up to 16 bits, in rows of 16 or more. */
void predictive_find_range(block *b, const void *samples, int is_signed);

/* predictive_survey.c and predictive_fit.c: what sbc_predictive_background and sbc_predictive_fit give. */
int64_t predictive_find_background(const block *b, const void *samples, const uint8_t *missing);
int64_t predictive_fit(const block *b, const plan *plan, const void *samples, const uint8_t *missing, void *scratch,
                       uint32_t *numbers);

/* Hands out a scratch array in pieces; with no array, it only adds up their sizes. */
typedef struct {
    uint8_t *base;
    int64_t used;
} arena;

INLINE void *take(arena *a, int64_t bytes) {
    int64_t at = a->used;
    a->used += (bytes + 63) & -64;
    return a->base ? a->base + (-(uintptr_t)a->base & 63) + at : NULL;
}

#endif
