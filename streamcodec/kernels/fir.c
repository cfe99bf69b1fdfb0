/* The QMF bank's filters, for analysis and for synthesis (spec/subband-vq.md).
 *
 * Each phase has 16 integer taps with 16 fraction bits. Both kernels come down to `correlate`, one flat loop
 * whose taps lie a stride apart, so that it serves any axis. Synthesis takes STRIP columns at a time.
 */
#include "vector.h"

enum { TAPS = 16, FRACTION = 16, STRIP = 32 };

typedef double f64x4 __attribute__((vector_size(32)));

/* Every sum is a whole number under 2**51, so doubles are exact, and they vectorize well. Starting from
 * 1.5 * 2**52 leaves the sum in the low bits of the mantissa. */
static const double START = 0x1.8p52 + (1 << (FRACTION - 1));

INLINE void correlate(const double *restrict in, int64_t length, int64_t stride, const double *restrict taps,
                      int32_t *restrict out) {
    int64_t i = 0;
    /* Eight vectors of sums at a time, then the rest one by one. */
    for (; i + 32 <= length; i += 32) {
        f64x4 sums[8];
        for (int j = 0; j < 8; j++) sums[j] = SPLAT(f64x4, START);
        for (int k = 0; k < TAPS; k++)
            for (int j = 0; j < 8; j++) sums[j] += taps[k] * LOAD(f64x4, in + i + k * stride + 4 * j);
        for (int j = 0; j < 32; j++) out[i + j] = (int32_t)(LOAD(uint64_t, (double *)sums + j) >> FRACTION);
    }
    for (; i < length; i++) {
        double sum = START;
        for (int k = 0; k < TAPS; k++) sum += taps[k] * in[i + k * stride];
        out[i] = (int32_t)(LOAD(uint64_t, &sum) >> FRACTION);
    }
}

/* `in` is [runs][length + 15 * stride] and `out` is [runs][length]; the taps lie `stride` apart. */
EXPORT sbc_fir(const double *in, int64_t runs, int64_t length, int64_t stride, const double *taps,
               int32_t *out) {
    REQUIRE(length >= 0 && stride >= 0);
    for (int64_t run = 0; run < runs; run++)
        correlate(in + run * (length + (TAPS - 1) * stride), length, stride, taps, out + run * length);
    return 0;
}

/* One phase of `width` columns. The even phase filters low + high and the odd one low - high; beyond
 * each end lies the mirror image, in which the high band changes its sign. */
INLINE void interpolate(const int32_t *restrict low, const int32_t *restrict high, int64_t length,
                        int64_t stride, int64_t width, int phase, const double *taps, double *restrict wide,
                        int32_t *restrict sums, int32_t *restrict out) {
    const int64_t margin = TAPS / 2 - phase;
    const double sign = phase ? -1 : 1;
    for (int64_t i = 0; i < length; i++)
        for (int64_t c = 0; c < width; c++)
            wide[(margin + i) * width + c] = low[i * stride + c] + sign * high[i * stride + c];
    /* The margins. A short band is mirrored more than once. */
    for (int64_t k = 0; k < TAPS - 1; k++) {
        int64_t row = k < margin ? k : length + k, i = row - margin;
        double flip = sign;
        for (; i < 0 || i >= length; flip = -flip) i = (i < 0 ? 0 : 2 * length) - 1 - i;
        for (int64_t c = 0; c < width; c++)
            wide[row * width + c] = low[i * stride + c] + flip * high[i * stride + c];
    }
    /* Filter, and put the results in every other row. */
    correlate(wide, length * width, width, taps + phase * TAPS, sums);
    for (int64_t i = 0; i < length; i++)
        for (int64_t c = 0; c < width; c++) out[(2 * i + phase) * stride + c] = sums[i * width + c];
}

/* The bands are [runs][length][stride], `out` is [runs][2 * length][stride] and `taps` is [phase][16].
 * `wide` and `sums` have room for (length + 15) * min(stride, STRIP) values. */
EXPORT sbc_interpolate(const int32_t *low, const int32_t *high, int64_t runs, int64_t length, int64_t stride,
                       const double *taps, double *wide, int32_t *sums, int32_t *out) {
    if (length < 1) return -1;
    for (int64_t run = 0; run < runs; run++)
        for (int64_t column = 0; column < stride; column += STRIP)
            for (int phase = 0; phase < 2; phase++) {
                int64_t at = run * length * stride + column, width = MIN(STRIP, stride - column);
                int32_t *to = out + 2 * at - column;
                if (stride == 1) interpolate(low + at, high + at, length, 1, 1, phase, taps, wide, sums, to);
                else interpolate(low + at, high + at, length, stride, width, phase, taps, wide, sums, to);
            }
    return 0;
}
