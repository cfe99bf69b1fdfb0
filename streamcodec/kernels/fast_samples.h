/* The caller's samples, of any type and strides, as rows of 16-bit codes.
 *
 * The tile's mapping (spec/mapping.md) is applied a row at a time, so each sample is read or written once.
 */
#ifndef SBC_FAST_SAMPLES_H
#define SBC_FAST_SAMPLES_H

#include "kernel.h"

enum { MOST_AXES = 9, CACHE_LINE = 64 };

/* `Geometry` in fast.py: a stack of slices, whose rows are found through the array's other axes. */
typedef struct {
    int64_t itemsize, depth, height, width;
    int64_t step; /* bytes from one sample of a row to the next */
    int64_t axes; /* 1 at least */
    int64_t lengths[MOST_AXES], strides[MOST_AXES];
} Geometry;

enum { OFFSET, TABLE, GRID, RATIO, CELLS };

/* `Mapping` in fast.py. */
typedef struct {
    int64_t kind, top;
    uint64_t base;          /* OFFSET, TABLE: the bit pattern of code 0; RATIO, CELLS: as in the spec */
    uint64_t stride;        /* OFFSET */
    uint64_t margin;        /* OFFSET, encoding: how far the least sample may lie below `base` */
    double origin, spacing; /* GRID; for RATIO, `spacing` is the divisor */
    double bound, taboo;    /* GRID, encoding: the largest error, and a value that no sample may become */
    int64_t zeros, knee, precision; /* CELLS */
    uint64_t fill;                  /* decoding: the bit pattern that missing samples get */
} Mapping;

/* A place among the samples, which moves on in C order. */
typedef struct {
    const Geometry *geometry;
    char *row;
    int64_t x, index[MOST_AXES];
} Cursor;

INLINE Cursor cursor_at(const Geometry *g, int64_t address, int64_t row, int64_t x) {
    Cursor cursor = {g, (char *)(intptr_t)address, x, {0}};
    for (int64_t axis = g->axes - 1; row; row /= g->lengths[axis--]) {
        cursor.index[axis] = row % g->lengths[axis];
        cursor.row += cursor.index[axis] * g->strides[axis];
    }
    return cursor;
}

/* Moves down by at most the rows that are left on the innermost axis. After the last row comes the first. */
INLINE void skip_rows(Cursor *cursor, int64_t count) {
    const Geometry *g = cursor->geometry;
    for (int64_t axis = g->axes - 1; axis >= 0; axis--, count = 1) {
        cursor->row += count * g->strides[axis];
        if ((cursor->index[axis] += count) < g->lengths[axis]) return;
        cursor->row -= g->strides[axis] * g->lengths[axis];
        cursor->index[axis] = 0;
    }
}

/* Fetches the rows from a cursor on into the cache, one at a time between other work. A tile's rows are short
 * and far apart, which the processor's own prefetching does not follow. */
typedef struct {
    uintptr_t row;
    int64_t stride, bytes;
} Prefetcher;

INLINE Prefetcher prefetcher_at(const Cursor *cursor) {
    enum { LONG_ROW = 4096 };
    const Geometry *g = cursor->geometry;
    int64_t bytes = g->width * g->step;
    return (Prefetcher){(uintptr_t)cursor->row, g->strides[g->axes - 1],
                        bytes > 0 && bytes <= LONG_ROW ? bytes : 0};
}

INLINE void prefetch_row(Prefetcher *p) {
    for (uintptr_t at = p->row & -CACHE_LINE; at < p->row + p->bytes; at += CACHE_LINE)
        __builtin_prefetch((const void *)at);
    p->row += p->stride;
}

typedef struct {
    Cursor cursor;
    Mapping mapping;
    /* From the cursor on, for each sample, 0 if it is missing; or NULL. */
    const uint8_t *present;
    /* TABLE: to encode, each offset's code; to decode, each code's bit pattern. CELLS: the fractions. */
    uint8_t *extra;
    int64_t extra_size;
    uint64_t bit; /* of the next fraction */
    int has_failed;
} Converter;

/* Convert the next `count` samples. Missing ones get any code. */
void fast_load_codes(Converter *, int64_t count, uint16_t *codes);
void fast_store_codes(Converter *, int64_t count, const uint16_t *codes);

/* The same for whole rows, each as its even codes and, `half` words on, its odd ones; the next row follows
 * after as many again. Codes are stored as the top at most. `spare` has room for the rows' codes and 64 more.
 */
void fast_load_rows(Converter *, int64_t rows, uint16_t *halves, int64_t half, uint16_t *spare);
void fast_store_rows(Converter *, int64_t rows, const uint16_t *halves, int64_t half, uint16_t *spare);

/* The `number`th of a sequence of places under `length` that lie evenly, along one of two unrelated axes. */
INLINE int64_t scattered(int64_t number, int64_t length, int axis) {
    uint32_t share =
        (uint32_t)(number + 1) * (axis ? 0x6a09e667u : 0x9e3779b9u); /* root of 2; golden ratio */
    return (uint64_t)share * length >> 32;
}

#endif
