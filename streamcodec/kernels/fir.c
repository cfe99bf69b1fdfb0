/* One phase of the QMF bank: a filter of 16 integer taps with 16 fraction bits. */
#include "kernel.h"

enum { TAPS = 16, FRACTION = 16 };

/* `in` is [runs][length + 15 * stride] and `out` is [runs][length]; the taps lie `stride` apart. */
EXPORT sbc_fir(const int32_t *restrict in, int64_t runs, int64_t length, int64_t stride,
               const int32_t *restrict taps, int32_t *restrict out) {
    for (int64_t run = 0; run < runs; run++, in += length + (TAPS - 1) * stride, out += length)
        for (int64_t i = 0; i < length; i++) {
            /* Every sum is a whole number under 2**53, so doubles are exact, and they vectorize well. */
            double sum = 0;
#pragma GCC unroll 16
            for (int k = 0; k < TAPS; k++) sum += (double)taps[k] * in[i + k * stride];
            /* Adding 1.5 * 2**52 leaves the sum in the low bits of the mantissa. */
            sum += 0x1.8p52 + (1 << (FRACTION - 1));
            uint64_t bits;
            memcpy(&bits, &sum, sizeof bits);
            out[i] = (int32_t)(bits >> FRACTION);
        }
    return 0;
}
