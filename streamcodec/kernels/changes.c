/* Counts where a sample differs from its left neighbour: the evidence that tells labels from a scan. */
#include "kernel.h"

/* `_fields` in changes.py: an array of four axes. */
typedef struct {
    int64_t address, itemsize, shape[4], strides[4];
} Array;

enum { STRETCH = 4096 };

INLINE uint64_t sample_at(const char *row, int64_t x, int64_t step, int itemsize) {
    uint64_t sample = 0;
    memcpy(&sample, row + x * step, itemsize);
    return sample;
}

/* Whether each of the first `count` samples differs from the next. Returns how many do. */
static int64_t mark_changes(const Array *a, const char *row, int64_t count, uint8_t *restrict marks) {
    const int64_t step = a->strides[3];
    uint16_t total = 0;
#define MARK(type, step) \
    for (int64_t x = 0; x < count; x++) { \
        type here, next; \
        memcpy(&here, row + x * (step), sizeof here), memcpy(&next, row + (x + 1) * (step), sizeof next); \
        total += marks[x] = here != next; \
    }
#define MARK_AS(type) \
    if (a->itemsize == sizeof(type) && step == sizeof(type)) MARK(type, (int64_t)sizeof(type)) \
    else if (a->itemsize == sizeof(type)) MARK(type, step)
    MARK_AS(uint8_t)
    MARK_AS(uint16_t)
    MARK_AS(uint32_t)
    MARK_AS(uint64_t)
#undef MARK_AS
#undef MARK
    return total;
}

INLINE const char *row_at(const Array *a, int64_t plane, int64_t z, int64_t y) {
    return (const char *)(intptr_t)a->address + plane * a->strides[0] + z * a->strides[1] + y * a->strides[2];
}

/* Looks at the `length` samples round each of `count` places, whose four indices are the rows of `places`.
 * `totals` gets the changes, those that another follows at once, and the distinct values up to three. */
EXPORT sbc_count_changes(const Array *a, const int64_t *places, int64_t count, int64_t length,
                         int64_t *totals) {
    uint8_t marks[STRETCH];
    uint64_t values[3];
    int64_t changes = 0, lone = 0, distinct = 0;
    length = MIN(MIN(length, STRETCH), a->shape[3]);
    for (int64_t i = 0; i < count; i++) {
        int64_t start = MIN(MAX(places[3 * count + i] - length / 2, 0), a->shape[3] - length);
        const char *row =
            row_at(a, places[i], places[count + i], places[2 * count + i]) + start * a->strides[3];
        int64_t found = mark_changes(a, row, length - 1, marks);
        uint16_t pairs = 0;
        for (int64_t x = 0; x < length - 2; x++) pairs += marks[x] & marks[x + 1];
        changes += found, lone += pairs;
        for (int64_t x = 0; x < (found ? length : 1) && distinct < 3; x++) {
            if (x && !marks[x - 1]) continue;
            values[distinct] = sample_at(row, x, a->strides[3], a->itemsize);
            distinct +=
                !distinct || (values[distinct] != values[0] && (distinct == 1 || values[2] != values[1]));
        }
    }
    totals[0] = changes, totals[1] = lone, totals[2] = distinct;
    return 0;
}

/* Whether a row's samples are all alike; it may say no for any row. */
INLINE int is_flat(const Array *a, const char *row) {
    return a->strides[3] == a->itemsize && !memcmp(row, row + a->itemsize, (a->shape[3] - 1) * a->itemsize);
}

/* Puts the number of changes in each row into `counts`. */
EXPORT sbc_count_row_changes(const Array *a, int64_t *counts) {
    uint8_t marks[STRETCH];
    for (int64_t plane = 0; plane < a->shape[0]; plane++)
        for (int64_t z = 0; z < a->shape[1]; z++)
            for (int64_t y = 0; y < a->shape[2]; y++, counts++) {
                const char *row = row_at(a, plane, z, y);
                *counts = 0;
                if (is_flat(a, row)) continue;
                for (int64_t x = 0; x < a->shape[3] - 1; x += STRETCH)
                    *counts +=
                        mark_changes(a, row + x * a->strides[3], MIN(a->shape[3] - 1 - x, STRETCH), marks);
            }
    return 0;
}
