/* The learned codec's local least squares, in int16: each lane corrects the filter by the samples near it.
 *
 * A lane's state is the decayed products of its inputs and its target, and its weights. Each of these numbers
 * has a line of lanes. Lines are updated in place, so groups must go from the last to the first.
 */
#ifndef SBC_LEARNED_LOCAL_H
#define SBC_LEARNED_LOCAL_H

#include "learned.h"

enum { MAX_PRODUCTS = MAX_LOCAL * (MAX_LOCAL + 3) / 2, MOST_LOCAL_INPUT = 8191, MOST_LOCAL_WEIGHT = 127 };
#define LOCAL_UNIT 1024.0f /* what an input of one scale becomes */

typedef struct {
    int count, ridge, decay;
    int64_t stride;
    int16_t *products, *weights;
    /* For the group at hand. Products are in the order (0, 0), (1, 0), (1, 1), (2, 0)...; the target is last. */
    i16x16 inputs[MAX_LOCAL + 1], sums[MAX_PRODUCTS];
} local_fit;

INLINE int count_products(int inputs) { return inputs * (inputs + 3) / 2; }
INLINE int product_of(int i, int j) { return i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i; }

INLINE i32x8 local_input(f32x8 difference, f32x8 factor) {
    return TO_INT(clamp_float(difference * factor, -MOST_LOCAL_INPUT, MOST_LOCAL_INPUT));
}

/* One Gauss-Seidel sweep for the group that starts at lane `y`. Returns the correction, as an input. */
INLINE i16x16 solve_with(local_fit *f, int y, int count) {
    i16x16 weights[MAX_LOCAL], gains[MAX_LOCAL], correction = {0}, *sums = f->sums;
    int64_t stride = f->stride;
    const int16_t *line = f->products + y;
    int16_t *kept = f->weights + y;
#pragma GCC unroll 4
    for (int k = 0; k < count_products(count); k++, line += stride)
        sums[k] = add_saturating(LOAD(i16x16, line), LOAD(i16x16, line - 1));
    for (int i = 0; i < count; i++) {
        weights[i] = (LOAD(i16x16, kept + i * stride) + LOAD(i16x16, kept + i * stride - 1)) * 128;
        /* Floats give the same quotient as integers would, at these sizes. */
        gains[i] = NARROW(TO_INT(0x1p22f / TO_FLOAT(widen(sums[product_of(i, i)], h) + f->ridge)));
    }
#pragma GCC unroll 16
    for (int i = 0; i < count; i++) {
        u16x16 rest = (u16x16)sums[product_of(count, i)];
#pragma GCC unroll 16
        for (int j = i + 1; j < count; j++) rest -= (u16x16)multiply_q15(sums[product_of(j, i)], weights[j]);
#pragma GCC unroll 16
        for (int j = 0; j < i; j++) rest -= (u16x16)multiply_q15(sums[product_of(i, j)], weights[j]);
        i16x16 weight = clamp16(multiply_q15((i16x16)rest, gains[i]), -MOST_LOCAL_WEIGHT, MOST_LOCAL_WEIGHT);
        STORE(kept + i * stride, weight);
        weights[i] = weight * 256;
        correction = add_saturating(correction, multiply_q15(f->inputs[i], weights[i]));
    }
    return correction;
}

/* Adds the group's products to its state. `trust`, in 32768ths, shrinks the inputs as the target was shrunk. */
INLINE void update_with(local_fit *f, int y, i16x16 target, i16x16 trust, int count) {
    i16x16 inputs[MAX_LOCAL + 1], decay = SPLAT(i16x16, f->decay);
    const i16x16 *sum = f->sums;
    int64_t stride = f->stride;
    int16_t *line = f->products + y;
    for (int i = 0; i < count; i++) inputs[i] = multiply_q15(f->inputs[i], trust);
    inputs[count] = target;
#pragma GCC unroll 17
    for (int i = 0; i <= count; i++)
#pragma GCC unroll 16
        for (int j = 0; j < MIN(i + 1, count); j++, line += stride)
            STORE(line, multiply_q15(*sum++, decay) + multiply_q15(inputs[i], inputs[j]));
}

#endif
