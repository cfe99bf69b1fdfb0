/* Between a block's transform and the caller's samples, of any type and strides. The tile's mapping
 * (spec/mapping.md) is applied on the way, so that each sample is read or written once.
 *
 * Three plain loops are instantiated for each type: to load, to store and to measure.
 */
#include "wavelet.h"

enum { LOADING, STORING, MEASURING };
enum { PIECE = 512 };                        /* the most samples that a loop takes at once */
enum { ROWS_AHEAD = 4, CACHE_LINE = 64 };    /* rows are short and far apart, so they are fetched early */

typedef double f64x4 __attribute__((vector_size(32)));

/* All that the loops need, by value: the compiler then knows that no store changes it. */
typedef struct {
    int32_t fraction, mean, top;
    float below, above;
    uint64_t base;
    double origin, spacing, inverse;
} terms;

INLINE uint64_t integer_at(const char *at, int size) {
    if (size == 1) return LOAD(uint8_t, at);
    if (size == 2) return LOAD(uint16_t, at);
    return size == 4 ? LOAD(uint32_t, at) : LOAD(uint64_t, at);
}

INLINE double float_at(const char *at, int size) { return size == 4 ? LOAD(float, at) : LOAD(double, at); }

INLINE int32_t code_at(terms t, const char *at, int size, int is_float) {
    if (is_float) return (int32_t)((float_at(at, size) - t.origin) * t.inverse + 0.5);
    uint32_t code = (uint32_t)integer_at(at, size) - (uint32_t)t.base;
    return size < 4 ? code & ((1 << 8 * size) - 1) : code;
}

INLINE int32_t code_of(terms t, int32_t value) {
    int32_t code = ((value + (1 << t.fraction >> 1)) >> t.fraction) + t.mean;
    code = MAX(code, 0);
    return MIN(code, t.top);
}

INLINE double float_of(terms t, int32_t code, int size) {
    double value = code * t.spacing + t.origin;
    return size == 4 ? (float)value : value;
}

INLINE void load(terms t, const char *restrict at, int64_t step, int64_t count, int32_t *restrict values, int size,
                 int is_float) {
    const int32_t below = LOAD(int32_t, &t.below), above = LOAD(int32_t, &t.above);
    for (int64_t i = 0; i < count; i++) {
        int32_t code = code_at(t, at + i * step, size, is_float);
        int32_t lower = -(code == 0) & below, raise = -(code == t.top) & above;
        ((float *)values)[i] = (code - t.mean) - LOAD(float, &lower) + LOAD(float, &raise);
    }
}

INLINE void store(terms t, char *restrict at, int64_t step, int64_t count, const int32_t *restrict values, int size,
                  int is_float) {
    for (int64_t i = 0; i < count; i++) {
        int32_t code = code_of(t, values[i]);
        if (is_float && size == 4) STORE(at + i * step, (float)float_of(t, code, size));
        else if (is_float) STORE(at + i * step, float_of(t, code, size));
        else if (size == 1) STORE(at + i * step, (uint8_t)(code + (uint32_t)t.base));
        else if (size == 2) STORE(at + i * step, (uint16_t)(code + (uint32_t)t.base));
        else if (size == 4) STORE(at + i * step, code + (uint32_t)t.base);
        else STORE(at + i * step, code + t.base);
    }
}

INLINE double measure_integers(terms t, const char *at, int64_t step, int64_t count, const int32_t *values, int size) {
    uint64_t sum = 0;
    uint32_t small_sum = 0; /* enough for a piece of bytes */
    for (int64_t i = 0; i < count; i++) {
        int32_t miss = code_of(t, values[i]) - code_at(t, at + i * step, size, 0);
        if (size == 1) small_sum += miss * miss;
        else if (size == 2) sum += (uint32_t)(miss * miss);
        else sum += (int64_t)miss * miss;
    }
    return (int64_t)(sum + small_sum);
}

/* The squares are summed in a fixed order, whatever the processor. */
INLINE double measure_floats(terms t, const char *at, int64_t step, int64_t count, const int32_t *values, int size) {
    double misses[PIECE + 4];
    for (int64_t i = 0; i < count; i++)
        misses[i] = (float_of(t, code_of(t, values[i]), size) - float_at(at + i * step, size)) * t.inverse;
    STORE(misses + count, (f64x4){0});
    f64x4 sum = {0};
    for (int64_t i = 0; i < count; i += 4) sum += LOAD(f64x4, misses + i) * LOAD(f64x4, misses + i);
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

INLINE double visit_piece(int job, terms t, char *at, int64_t step, int64_t count, int32_t *values, int size,
                          int is_float) {
    if (job == LOADING) load(t, at, step, count, values, size, is_float);
    if (job == STORING) store(t, at, step, count, values, size, is_float);
    if (job != MEASURING) return 0;
    if (is_float) return measure_floats(t, at, step, count, values, size);
    return measure_integers(t, at, step, count, values, size);
}

/* Does the job on every row, and sums the results. The order does not depend on the strides. */
INLINE double visit_rows(int job, terms t, const header *h, const window *w, int32_t *values, int size, int is_float) {
    const int64_t height = h->shape[2], width = h->shape[3], down = w->strides[2], step = w->strides[3];
    double sum = 0;
    for (int64_t slice = 0; slice < h->shape[0] * h->shape[1]; slice++) {
        int64_t row = w->address + slice / h->shape[1] * w->strides[0] + slice % h->shape[1] * w->strides[1];
        for (int64_t y = 0; y < height; y++, row += down)
            for (int64_t x = 0, count; x < width; x += count, values += count) {
                char *at = (char *)(intptr_t)(row + x * step);
                count = MIN(PIECE, width - x);
                if (step != size) {
                    sum += visit_piece(job, t, at, step, count, values, size, is_float);
                    continue;
                }
                for (int64_t i = 0; i < count * size + CACHE_LINE; i += CACHE_LINE)
                    __builtin_prefetch((const void *)((uintptr_t)at + ROWS_AHEAD * down + i));
                sum += visit_piece(job, t, at, size, count, values, size, is_float);
            }
    }
    return sum;
}

INLINE double visit(int job, const header *h, const window *w, int32_t *values, float below, float above) {
    const terms t = {h->fraction, h->mean, h->top, below, above, w->base, w->origin, w->spacing, 1 / w->spacing};
    REQUIRE(w->itemsize == 4 || w->itemsize == 8 || (!w->is_float && w->itemsize <= 2));
    if (w->is_float)
        return w->itemsize == 4 ? visit_rows(job, t, h, w, values, 4, 1) : visit_rows(job, t, h, w, values, 8, 1);
    switch (w->itemsize) {
        case 1: return visit_rows(job, t, h, w, values, 1, 0);
        case 2: return visit_rows(job, t, h, w, values, 2, 0);
        case 4: return visit_rows(job, t, h, w, values, 4, 0);
        default: return visit_rows(job, t, h, w, values, 8, 0);
    }
}

void wavelet_load(const header *h, const window *w, float *values, float below, float above) {
    visit(LOADING, h, w, (int32_t *)values, below, above);
}

void wavelet_store(const header *h, const window *w, const int32_t *values) {
    visit(STORING, h, w, (int32_t *)values, 0, 0);
}

double wavelet_measure(const header *h, const window *w, const int32_t *values) {
    return visit(MEASURING, h, w, (int32_t *)values, 0, 0);
}
