/* Chanda's sharpening operator on the edges that Sobel finds (spec/synthetic-high.md). */
#include "kernel.h"

enum { RIM = 2, REGIONS = 8, SHARES = 32 };

/* 256 * (j / SHARES) ** 0.8 */
static const int WEIGHTS[SHARES + 1] = {
    0, 16, 28, 39, 49, 58, 67, 76, 84, 93, 101, 109, 117, 125, 132, 140, 147,
    154, 162, 169, 176, 183, 190, 197, 203, 210, 217, 223, 230, 237, 243, 250, 256};

/* (y, x) of each region's three samples. Together they fill the 5x5 window around its centre. */
static const int REGION[REGIONS][3][2] = {
    {{0, 1}, {0, 2}, {1, 2}},     {{1, 1}, {2, 2}, {2, 1}},
    {{1, 0}, {2, 0}, {2, -1}},    {{1, -1}, {2, -2}, {1, -2}},
    {{0, -1}, {0, -2}, {-1, -2}}, {{-1, -1}, {-2, -2}, {-2, -1}},
    {{-1, 0}, {-2, 0}, {-2, 1}},  {{-1, 1}, {-2, 2}, {-1, 2}}};

INLINE int64_t squared_sobel(const int32_t *p, int64_t row) {
    int64_t falling = p[row + 1] - p[-row - 1], rising = p[-row + 1] - p[row - 1];
    int64_t gx = falling + rising + 2 * (p[1] - p[-1]), gy = falling - rising + 2 * (p[row] - p[-row]);
    return gx * gx + gy * gy;
}

/* The sample less the regions' means, weighted by their variances, times gain / 16 and rounded. */
INLINE int64_t high_part(const int32_t *p, int64_t row, int64_t gain) {
    int64_t excess[REGIONS], spread[REGIONS], widest = 0, sum = 0, total = 0;
    for (int k = 0; k < REGIONS; k++) {
#define SAMPLE(i) p[REGION[k][i][0] * row + REGION[k][i][1]]
        int64_t a = SAMPLE(0), b = SAMPLE(1), c = SAMPLE(2);
        excess[k] = 3 * p[0] - a - b - c;
        spread[k] = (a - b) * (a - b) + (b - c) * (b - c) + (c - a) * (c - a);
        widest = MAX(widest, spread[k]);
    }
    /* Dividing doubles is quicker, and with operands under 2**45 it truncates to the same quotient. */
    for (int k = 0; k < REGIONS; k++) {
        int weight = WEIGHTS[widest ? (int)((double)(SHARES * spread[k]) / (double)widest) : SHARES];
        sum += weight * excess[k];
        total += 48 * weight;
    }
    int64_t size = (double)(gain * (sum < 0 ? -sum : sum) + total / 2) / (double)total;
    return sum < 0 ? -size : size;
}

/* `padded` has RIM more samples on each side of each slice. */
EXPORT sbc_chanda(const int32_t *padded, int64_t slices, int64_t height, int64_t width, int64_t threshold,
                  int64_t gain, int32_t *sharpened) {
    int64_t row = width + 2 * RIM;
    for (int64_t slice = 0; slice < slices; slice++)
        for (int64_t y = 0; y < height; y++) {
            const int32_t *p = padded + (slice * (height + 2 * RIM) + y + RIM) * row + RIM;
            for (int64_t x = 0; x < width; x++, p++) {
                int is_edge = squared_sobel(p, row) >= threshold * threshold;
                *sharpened++ = *p + (is_edge ? high_part(p, row, gain) : 0);
            }
        }
    return 0;
}
