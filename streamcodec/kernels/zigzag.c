/* Adaptive transform coding along the zig-zag of 16x16 blocks (spec/synthetic-high.md). Each coefficient's
 * width in bits depends on those before it, so both directions walk a block the same way. */
#include "kernel.h"

enum { SIDE = 16, AREA = 256, SENT = 5, MAX_WIDTH = 22, TEXTURE_BITS = 2, NEIGHBOURS = 4, WEIGHT_ONE = 20 };
#define LARGEST ((int64_t)1 << 25) /* of a decoded coefficient, so that sums of squares stay exact */

/* The tables of zigzag.py, in zig-zag order. */
typedef struct {
    int64_t place, is_low, weight, count, neighbours[NEIGHBOURS];
} Step;

/* Mirrored by `Walk` in zigzag.py. */
typedef struct {
    int64_t distortion, sends_allocations, loading[MAX_WIDTH + TEXTURE_BITS + 1];
    Step steps[AREA];
} Walk;

typedef struct {
    const uint8_t *bytes;
    int64_t size, *cursors, stride; /* the cursor of width n is cursors[n * stride] */
} Source;

/* Exact up to 2**52, because IEEE 754 rounds a square root correctly. */
INLINE int64_t root(int64_t value) { return (int64_t)__builtin_sqrt((double)value); }

/* A coefficient's variance: a weighted mean of the last variance and of its neighbours' squares. */
INLINE int64_t estimate(const Step *step, const int64_t *squares, int64_t variance) {
    int64_t sum = 0;
    for (int i = 0; i < step->count; i++) sum += squares[step->neighbours[i]];
    sum = step->weight * step->count * variance + (WEIGHT_ONE - step->weight) * sum;
    return (uint64_t)sum / (uint64_t)(WEIGHT_ONE * step->count);
}

/* The index of `width` bits, or -1 past the end. */
INLINE int64_t take(const Source *source, int width) {
    REQUIRE(width > 0 && width <= MAX_WIDTH + TEXTURE_BITS);
    int64_t *cursor = source->cursors + width * source->stride, end = *cursor + width, window = 0;
    if (end > 8 * source->size) return -1;
    for (int64_t byte = *cursor >> 3; 8 * byte < end; byte++) window = window << 8 | source->bytes[byte];
    *cursor = end;
    return window >> (-end & 7) & ((1 << width) - 1);
}

/* `start` holds a block's five allocations, or its first variance. Indices come from `source` if there is
 * one, with `block` all zero, and else from quantizing `block`. It ends up as the decoder's coefficients.
 * With a source, `widths` and `indices` may be NULL, and must otherwise come in as zeros. */
INLINE int walk_block(const Walk *walk, const int64_t *start, int textured, int32_t *block,
                      const Source *source, uint8_t *widths, uint32_t *indices) {
    int64_t squares[AREA], variance = start[0], last_diagonal = 0;
    for (int k = 1; k < AREA; k++) {
        const Step *step = walk->steps + k;
        /* The width is sent, or follows from the variance: a bit for each factor of four. */
        int sent = walk->sends_allocations && k <= SENT, width = 0;
        if (!sent && k > 1) variance = estimate(step, squares, variance);
        if (sent) width = start[k - 1];
        else while (width < MAX_WIDTH && variance >> (2 * width + 1) >= walk->distortion) width++;
        if (textured && step->is_low) width += TEXTURE_BITS;
        int64_t value = 0, index = 0, diagonal = step->place / SIDE + step->place % SIDE;
        /* No neighbour is over two diagonals back, so from here on the variance can only fall. */
        if (source && !width && !step->is_low && diagonal > last_diagonal + 2) break;
        if (width) {
            last_diagonal = diagonal;
            /* A uniform quantizer from -reach to reach. */
            int64_t reach = sent ? root(2 * walk->distortion) << start[k - 1]
                                 : root(variance) * walk->loading[width] >> 8;
            reach = MAX(1, MIN(reach, 32 * LARGEST));
            if (source) index = take(source, width);
            else index = MIN(MAX(block[step->place] + reach, 0), 2 * reach - 1) * (1 << (width - 1)) / reach;
            if (index < 0) return -1;
            value = ((2 * index + 1 - (1 << width)) * reach + (1 << (width - 1))) >> width;
            value = MAX(-LARGEST, MIN(value, LARGEST));
        }
        block[step->place] = value;
        squares[k] = value * value;
        if (widths) widths[k - 1] = width, indices[k - 1] = index;
        if (sent && k == SENT) variance = (squares[1] + squares[2] + squares[3] + squares[4]) >> 2;
    }
    return 0;
}

/* Quantizes `count` blocks in place, and gives the width and the index of each coefficient but DC. */
EXPORT sbc_zigzag_encode(const Walk *walk, int64_t count, const int64_t *starts, const uint8_t *textured,
                         int32_t *blocks, uint8_t *widths, uint32_t *indices) {
    for (int64_t i = 0; i < count; i++)
        walk_block(walk, starts + i * SENT, textured[i], blocks + i * AREA, NULL, widths + i * (AREA - 1),
                   indices + i * (AREA - 1));
    return 0;
}

/* `stride` is 1 if each width has its own cursor, and 0 if they share one. Returns -1 if the bytes run out.
 * Unless they are NULL, `widths` and `indices` come in as zeros and get what the encoder gives. */
EXPORT sbc_zigzag_decode(const Walk *walk, int64_t count, const int64_t *starts, const uint8_t *textured,
                         int32_t *blocks, const uint8_t *bytes, int64_t size, int64_t *cursors,
                         int64_t stride, uint8_t *widths, uint32_t *indices) {
    REQUIRE(stride == 0 || stride == 1);
    Source source = {bytes, size, cursors, stride};
    for (int64_t i = 0; i < count; i++)
        if (walk_block(walk, starts + i * SENT, textured[i], blocks + i * AREA, &source,
                       widths ? widths + i * (AREA - 1) : NULL, widths ? indices + i * (AREA - 1) : NULL))
            return -1;
    return 0;
}
