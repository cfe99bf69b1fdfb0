/* Chanda's sharpening operator on the edges that Sobel finds (spec/synthetic-high.md).
 *
 * The 5x5 window around an edge sample is cut into eight regions, one in each lane of a vector. The sample
 * is pushed away from the regions' means, most of all from those of the regions that vary most.
 */
#include "vector.h"

typedef double f64x8 __attribute__((vector_size(64)));

enum { RIM = 2, WINDOW = 5, REGIONS = 8, SHARES = 32, GAIN_ONE = 16, REGION_SIZE = 3 };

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
    int32_t falling = p[row + 1] - p[-row - 1], rising = p[-row + 1] - p[row - 1];
    int32_t gx = falling + rising + 2 * (p[1] - p[-1]), gy = falling - rising + 2 * (p[row] - p[-row]);
    return (int64_t)gx * gx + (int64_t)gy * gy;
}

/* The sample less the regions' means, weighted by their variances, times gain / 16 and rounded.
 * Doubles divide faster than integers, and with operands under 2**45 truncate to the same quotients. */
INLINE int64_t high_part(const int32_t *p, int64_t row, int64_t gain) {
#define SAMPLES(n) LANEWISE(i32x8, p[REGION[i][n][0] * row + REGION[i][n][1]])
    i32x8 a = SAMPLES(0), b = SAMPLES(1), c = SAMPLES(2);
    /* Each region's variance, as a share of the largest. */
    f64x8 ab = CONVERT(f64x8, a - b), bc = CONVERT(f64x8, b - c), ca = ab + bc;
    f64x8 spread = ab * ab + bc * bc + ca * ca;
    double widest = 0;
    for (int k = 0; k < REGIONS; k++) widest = MAX(widest, spread[k]);
    i32x8 share = widest ? CONVERT(i32x8, spread * (double)SHARES / widest) : SPLAT(i32x8, SHARES);
    /* The weighted mean of how far the sample lies above each region. */
    i32x8 excess = 3 * p[0] - a - b - c;
    int64_t sum = 0, total = 0;
    for (int k = 0; k < REGIONS; k++) {
        sum += WEIGHTS[share[k]] * excess[k];
        total += REGION_SIZE * GAIN_ONE * WEIGHTS[share[k]];
    }
    int64_t size = (double)(gain * (sum < 0 ? -sum : sum) + total / 2) / (double)total;
    return sum < 0 ? -size : size;
}

/* Near the border the window is copied out, with the border's samples repeated. */
static int64_t high_part_at_rim(const int32_t *low, int64_t height, int64_t width, int64_t y, int64_t x,
                                int64_t least, int64_t gain) {
    int32_t window[WINDOW * WINDOW], *to = window, *centre = window + RIM * WINDOW + RIM;
    for (int64_t i = y - RIM; i <= y + RIM; i++)
        for (int64_t j = x - RIM; j <= x + RIM; j++)
            *to++ = low[MIN(MAX(i, 0), height - 1) * width + MIN(MAX(j, 0), width - 1)];
    return squared_sobel(centre, WINDOW) >= least ? high_part(centre, WINDOW, gain) : 0;
}

/* Sharpens `low`, which is [slices][height][width], into `out`, clipped to 0 and `top`. */
EXPORT sbc_chanda(const int32_t *low, int64_t slices, int64_t height, int64_t width, int64_t threshold,
                  int64_t gain, int64_t top, int32_t *restrict out) {
    REQUIRE(low != out && threshold >= 0 && gain >= 0);
    int64_t least = threshold * threshold;
    for (int64_t slice = 0; slice < slices; slice++, low += height * width)
        for (int64_t y = 0; y < height; y++, out += width) {
            const int32_t *p = low + y * width;
            int64_t first = MIN(RIM, width);
            int64_t end = y < RIM || y >= height - RIM ? first : MAX(first, width - RIM);
            /* Away from the border: mark the edges in a loop that vectorizes, then find their high parts. */
            for (int64_t x = first; x < end; x++) out[x] = squared_sobel(p + x, width) >= least;
            for (int64_t x = first; x < end; x++)
                if (out[x]) out[x] = high_part(p + x, width, gain);
            /* The columns before `first` and from `end` on. */
            for (int64_t x = 0; x < width; x = x + 1 == first ? end : x + 1)
                out[x] = high_part_at_rim(low, height, width, y, x, least, gain);
            for (int64_t x = 0; x < width; x++) out[x] = MIN(MAX(p[x] + out[x], 0), (int32_t)top);
        }
    return 0;
}
