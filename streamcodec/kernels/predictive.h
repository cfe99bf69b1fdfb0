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
} block;

/* A neighbour so many planes and slices back, and its own neighbour to the left. */
typedef struct {
    int dp, dz, dy, dx;
} pair;

INLINE int pair_code(pair a) { return ((a.dp * 3 + a.dz) * 6 + a.dy + 3) * 6 + a.dx + 3; }
INLINE pair pair_of(int code) { return (pair){code / 108, code / 36 % 3, code / 6 % 6 - 3, code % 6 - 3}; }

INLINE int sample_bytes(const block *b) {
    if (b->top < 256) return 1;
    return b->top < 65536 ? 2 : 4;
}

/* Up to eight planes have models of their own. Of more, all from the third on share theirs. */
INLINE int plane_groups(int planes) { return planes > 8 ? 3 : planes; }

INLINE int32_t get_sample(const void *samples, int64_t at, int bytes) {
    if (bytes == 1) return ((uint8_t *)samples)[at];
    if (bytes == 2) return ((uint16_t *)samples)[at];
    return ((int32_t *)samples)[at];
}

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
