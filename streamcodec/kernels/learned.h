/* What the learned codec's wavefront and its training share (spec/learned.md).
 *
 * Both work on a group of 16 lanes at a time. Values, predictions and scales are floats, in sixteenths.
 * Python has checked every model that these kernels are given.
 */
#ifndef SBC_LEARNED_H
#define SBC_LEARNED_H

#include "learned_vector.h"

enum { MAX_FILTERS = 12, MAX_TAPS = 128, MAX_LOCAL = 24, MAX_INPUTS = 96, MAX_HIDDEN = 64 };
/* The network's outputs: the two components' means and sharpnesses, and the odds against two shares. */
enum { MEAN, SHARPNESS = 2, AGAINST_FIRST = 4, AGAINST_BACKGROUND, OUTPUTS };
/* Bits after the point. The hidden units' sums have those of an input and a weight. */
enum { INPUT_BITS = 4, WEIGHT_BITS = 5, HIDDEN_BITS = 9, OUTPUT_BITS = 15 };
enum { MAX_WEIGHT = 63, MAX_OUTPUT_WEIGHT = 511, MAX_BIAS = 1023 };

/* A group as the training sees it. It is followed by the group's inputs, in pairs. */
typedef struct {
    /* The edges of each sample's bin less its prediction, over its scale. */
    f32x8 below[HALVES], above[HALVES];
    i16x16 is_coded, is_background;
} example;

INLINE int64_t example_bytes(int64_t inputs) { return sizeof(example) + inputs / 2 * sizeof(u16x16); }

/* Where in an array of bytes the first vector may lie. */
INLINE void *aligned(const void *memory) { return (void *)(((uintptr_t)memory + 63) & ~(uintptr_t)63); }

/* A number under `limit`, from a linear congruential generator. */
INLINE int64_t random_below(uint64_t *seed, int64_t limit) {
    *seed = *seed * 6364136223846793005u + 1442695040888963407u;
    return (*seed >> 32) * limit >> 32;
}

#endif
