/* Least squares for the learned codec's filters: the sums of products, and the choice of taps. */
#include "learned.h"

/* A tap that the others explain to within this share adds nothing but rounding errors. */
#define DEPENDENT 1e-6

/* Adds the weighted products of `count` rows of `width` floats, a multiple of 8, to the lower triangle of `sums`. */
EXPORT sbc_learned_products(const float *rows, const float *weights, int64_t count, int64_t width, double *sums) {
    enum { ROWS_AT_ONCE = 64 }; /* few enough for the cache, and for floats to sum well */
    for (int64_t first = 0; first < count; first += ROWS_AT_ONCE)
        for (int64_t j = 0; j < width; j += 8)
            for (int64_t i = j; i < width; i += 8) {
                f32x8 block[8] = {{0}};
                for (int64_t n = first; n < MIN(count, first + ROWS_AT_ONCE); n++) {
                    f32x8 weighted = LOAD(f32x8, rows + n * width + j) * weights[n];
                    for (int k = 0; k < 8; k++) block[k] += weighted * rows[n * width + i + k];
                }
                for (int k = 0; k < 8; k++)
                    for (int lane = 0; lane < 8; lane++) sums[(i + k) * width + j + lane] += block[k][lane];
            }
    return 0;
}

/* Takes tap `k` into the regression, or out of it (Goodnight, A Tutorial on the SWEEP Operator, 1979). */
static void sweep(double *matrix, int64_t size, int64_t k, int is_entering) {
    double *restrict own = matrix + k * size, pivot = own[k], sign = is_entering ? 1 : -1;
    for (int64_t i = 0; i < size; i++) {
        if (i == k) continue;
        double *restrict row = matrix + i * size, factor = row[k] / pivot;
        for (int64_t j = 0; j < size; j++) row[j] -= factor * own[j];
        row[k] = sign * factor;
    }
    for (int64_t j = 0; j < size; j++) own[j] *= sign / pivot;
    own[k] = -1 / pivot;
}

/* Starts from all taps, since some only help together, and drops the least useful while that raises the error
 * by under `least_share`. The target is the last row and column of `products`, which ends up swept on the taps
 * that are `chosen`. Returns how many those are. */
EXPORT sbc_learned_select(double *products, int64_t size, double least_share, uint8_t *chosen) {
    REQUIRE(size <= MAX_TAPS + 1);
    int64_t taps = size - 1, count = 0;
    double least_pivot[MAX_TAPS], *target = products + taps * size;
    for (int64_t k = 0; k < taps; k++) least_pivot[k] = DEPENDENT * products[k * size + k];
    for (int64_t k = 0; k < taps; k++) {
        chosen[k] = products[k * size + k] > least_pivot[k];
        if (chosen[k]) sweep(products, size, k, 1), count++;
    }
    for (; count > 0; count--) {
        int64_t worst = -1;
        double least_loss = least_share * target[taps];
        for (int64_t k = 0; k < taps; k++) {
            double loss = chosen[k] ? target[k] * target[k] / -products[k * size + k] : least_loss;
            if (loss < least_loss) least_loss = loss, worst = k;
        }
        if (worst < 0) break;
        sweep(products, size, worst, 0);
        chosen[worst] = 0;
    }
    return count;
}
