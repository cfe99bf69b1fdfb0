/* Labels as runs of equal samples, in C order. There are so few that what is done to each costs nothing. */
#include "label_rows.h"

enum { ROWS_AHEAD = 4 }; /* a tile's rows lie apart in memory, so the processor does not foresee them */

typedef struct {
    uint8_t *values;
    uint32_t *starts;
    int64_t count;
} Runs;

INLINE void add_run(Runs *runs, const uint8_t *sample, int64_t start, int size) {
    memcpy(runs->values + runs->count * size, sample, size);
    runs->starts[runs->count++] = start;
}

/* `start` counts the samples before the row. `ahead` is the offset of a row that will soon be needed. */
INLINE void list_row(Runs *runs, const uint8_t *row, int64_t width, int64_t start, int64_t ahead, int size) {
    const int64_t step = 64 / size;
    if (!start || sample_at(row, 0, size) != sample_at(runs->values, runs->count - 1, size))
        add_run(runs, row, start, size);
    int64_t x = 1;
    for (; x < width && width > step; x += step) {
        int64_t from = MIN(x, width - step); /* the last load overlaps the one before */
        __builtin_prefetch((const void *)((uintptr_t)row + ahead + x * size));
        for (uint64_t bits = changes_in(row + from * size, size) >> (x - from) * size; bits; bits &= bits - 1) {
            int64_t at = x + __builtin_ctzll(bits) / size;
            add_run(runs, row + at * size, start + at, size);
        }
    }
    for (; x < width; x++)
        if (sample_at(row, x, size) != sample_at(row, x - 1, size)) add_run(runs, row + x * size, start + x, size);
}

INLINE int64_t list_runs(Array a, Runs runs, int size) {
    int64_t start = 0;
    for (int64_t plane = 0; plane < a.shape[0]; plane++)
        for (int64_t z = 0; z < a.shape[1]; z++)
            for (int64_t y = 0; y < a.shape[2]; y++, start += a.shape[3])
                list_row(&runs, row_at(&a, plane, z, y), a.shape[3], start, ROWS_AHEAD * a.strides[2], size);
    runs.starts[runs.count] = start;
    return runs.count;
}

/* The array's rows are contiguous. Both lists have room for every sample, and `starts` also gets the last
 * run's end. Returns the number of runs. */
EXPORT sbc_list_runs(const Array *a, uint8_t *values, uint32_t *starts) {
    Runs runs = {values, starts, 0};
    if (a->itemsize == 1) return list_runs(*a, runs, 1);
    if (a->itemsize == 2) return list_runs(*a, runs, 2);
    if (a->itemsize == 4) return list_runs(*a, runs, 4);
    return list_runs(*a, runs, 8);
}

/* The inverse, into contiguous samples that have BRUSH spare bytes at their end. */
EXPORT sbc_paint_runs(const uint8_t *values, int64_t size, const uint32_t *starts, int64_t count, uint8_t *samples) {
    for (int64_t i = 0; i < count; i++)
        paint(samples + starts[i] * size, samples + starts[i + 1] * size, repeated(sample_at(values, i, size), size));
    return 0;
}
