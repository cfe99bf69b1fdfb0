/* Counts where a sample differs from its left neighbour: the evidence that tells labels from a scan. */
#include "label_rows.h"

enum { STRETCH = 4096 };

INLINE uint64_t sample_in(const Array *a, const uint8_t *row, int64_t x) {
    return sample_at(row + x * a->strides[3], 0, a->itemsize);
}

/* Whether each of the first `count` samples differs from the next. Returns how many do. */
static int64_t mark_changes(const Array *a, const uint8_t *row, int64_t count, uint8_t *restrict marks) {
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

/* The `length` samples round place `i` of `count`, whose four indices are the rows of `places`. */
INLINE const uint8_t *strip_at(const Array *a, const int64_t *places, int64_t count, int64_t i, int64_t length) {
    int64_t start = MIN(MAX(places[3 * count + i] - length / 2, 0), a->shape[3] - length);
    return row_at(a, places[i], places[count + i], places[2 * count + i]) + start * a->strides[3];
}

/* `totals` gets the strips' changes, those that another follows at once, and the distinct values up to three. */
EXPORT sbc_count_changes(const Array *a, const int64_t *places, int64_t count, int64_t length,
                         int64_t *totals) {
    uint8_t marks[STRETCH];
    uint64_t values[3];
    int64_t changes = 0, lone = 0, distinct = 0;
    length = MIN(MIN(length, STRETCH), a->shape[3]);
    for (int64_t i = 0; i < count; i++) {
        const uint8_t *row = strip_at(a, places, count, i, length);
        int64_t found = mark_changes(a, row, length - 1, marks);
        uint16_t pairs = 0;
        for (int64_t x = 0; x < length - 2; x++) pairs += marks[x] & marks[x + 1];
        changes += found, lone += pairs;
        for (int64_t x = 0; x < (found ? length : 1) && distinct < 3; x++) {
            if (x && !marks[x - 1]) continue;
            values[distinct] = sample_in(a, row, x);
            distinct +=
                !distinct || (values[distinct] != values[0] && (distinct == 1 || values[2] != values[1]));
        }
    }
    totals[0] = changes, totals[1] = lone, totals[2] = distinct;
    return 0;
}

/* The least of the keys so far, and how many lines have it. */
typedef struct {
    uint64_t key;
    int64_t lines;
} Extreme;

INLINE void note(Extreme *least, uint64_t key, int is_line) {
    if (key < least->key) *least = (Extreme){key, 0};
    least->lines += is_line & (key == least->key);
}

/* Counts the samples that lie alone between two different labels, and have the strips' least value; or those
 * with their largest, if they are more. */
EXPORT sbc_count_lines(const Array *a, const int64_t *places, int64_t count, int64_t length, int64_t is_signed) {
    uint8_t marks[STRETCH];
    const uint64_t sign = (uint64_t)is_signed << (8 * a->itemsize - 1);
    Extreme least = {UINT64_MAX, 0}, largest = {UINT64_MAX, 0};
    length = MIN(MIN(length, STRETCH), a->shape[3]);
    for (int64_t i = 0; i < count; i++) {
        const uint8_t *row = strip_at(a, places, count, i, length);
        mark_changes(a, row, length - 1, marks);
        for (int64_t x = 0; x < length; x++) {
            if (x && !marks[x - 1]) continue;
            int is_line = x && x < length - 1 && marks[x] && sample_in(a, row, x - 1) != sample_in(a, row, x + 1);
            uint64_t key = sample_in(a, row, x) ^ sign;
            note(&least, key, is_line), note(&largest, ~key, is_line);
        }
    }
    return MAX(least.lines, largest.lines);
}

/* Whether a row's samples are all alike; it may say no for any row. */
INLINE int is_flat(const Array *a, const uint8_t *row) {
    return a->strides[3] == a->itemsize && !memcmp(row, row + a->itemsize, (a->shape[3] - 1) * a->itemsize);
}

/* Puts the number of changes in each row into `counts`. */
EXPORT sbc_count_row_changes(const Array *a, int64_t *counts) {
    uint8_t marks[STRETCH];
    for (int64_t plane = 0; plane < a->shape[0]; plane++)
        for (int64_t z = 0; z < a->shape[1]; z++)
            for (int64_t y = 0; y < a->shape[2]; y++, counts++) {
                const uint8_t *row = row_at(a, plane, z, y);
                *counts = 0;
                if (is_flat(a, row)) continue;
                for (int64_t x = 0; x < a->shape[3] - 1; x += STRETCH)
                    *counts +=
                        mark_changes(a, row + x * a->strides[3], MIN(a->shape[3] - 1 - x, STRETCH), marks);
            }
    return 0;
}
