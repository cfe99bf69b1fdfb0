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
    int64_t axes, lengths[MOST_AXES], strides[MOST_AXES];
} Geometry;

enum { OFFSET, TABLE, GRID, RATIO, CELLS };

/* `Mapping` in fast.py. */
typedef struct {
    int64_t kind, top;
    uint64_t base;   /* OFFSET, TABLE: the bit pattern of code 0; RATIO, CELLS: as in the spec */
    uint64_t stride; /* OFFSET */
    uint64_t margin; /* OFFSET, encoding: how far the least sample may lie below `base` */
    double origin, spacing; /* GRID; for RATIO, `spacing` is the divisor */
    double bound, taboo;    /* GRID, encoding: the largest error, and a value that no sample may become */
    int64_t zeros, knee, precision; /* CELLS */
    uint64_t fill;                  /* decoding: the bit pattern that missing samples get */
} Mapping;

typedef struct {
    const Geometry *geometry;
    Mapping mapping;
    char *samples;
    /* For each sample in C order, 0 if it is missing; or NULL. */
    const uint8_t *present;
    /* TABLE: to encode, each offset's code; to decode, each code's bit pattern. CELLS: the fractions. */
    uint8_t *extra;
    int64_t extra_size;
    uint64_t bit; /* of the next fraction */
    int has_failed;
} Converter;

/* Converts `count` samples from `from` on. `present` is theirs, or NULL. Missing ones get any code. */
void fast_load_codes(Converter *, const char *from, int64_t count, const uint8_t *present, uint16_t *codes);
void fast_store_codes(Converter *, char *to, int64_t count, const uint8_t *present, const uint16_t *codes);

/* Walks over the rows in C order. After the last it starts again. */
typedef struct {
    char *row;
    int64_t index[MOST_AXES];
} Cursor;

INLINE void next_row(Cursor *cursor, const Geometry *g) {
    for (int64_t axis = g->axes - 1; axis >= 0; axis--) {
        cursor->row += g->strides[axis];
        if (++cursor->index[axis] < g->lengths[axis]) return;
        cursor->row -= g->strides[axis] * g->lengths[axis];
        cursor->index[axis] = 0;
    }
}

INLINE char *row_at(char *samples, const Geometry *g, int64_t row) {
    for (int64_t axis = g->axes - 1; axis >= 0; row /= g->lengths[axis--])
        samples += row % g->lengths[axis] * g->strides[axis];
    return samples;
}

/* A tile's rows are short and far apart, which the processor's own prefetching does not follow. */
typedef struct {
    Cursor now, ahead;
    int64_t prefetched; /* bytes of each row */
} Walk;

INLINE Walk start_walk(char *samples, const Geometry *g) {
    enum { ROWS_AHEAD = 8, LONG_ROW = 2048 };
    Walk walk = {{samples, {0}}, {samples, {0}}, g->width * g->step};
    if (walk.prefetched > LONG_ROW) walk.prefetched = 0;
    for (int i = 0; i < ROWS_AHEAD; i++) next_row(&walk.ahead, g);
    return walk;
}

INLINE char *take_row(Walk *walk, const Geometry *g) {
    char *row = walk->now.row;
    for (int64_t at = 0; at < walk->prefetched; at += CACHE_LINE) __builtin_prefetch(walk->ahead.row + at);
    if (walk->prefetched > 0) __builtin_prefetch(walk->ahead.row + walk->prefetched - 1);
    next_row(&walk->now, g);
    next_row(&walk->ahead, g);
    return row;
}

/* The `number`th of a sequence of places under `length` that lie evenly, along one of two unrelated axes. */
INLINE int64_t scattered(int64_t number, int64_t length, int axis) {
    uint32_t share = (uint32_t)(number + 1) * (axis ? 0x6a09e667u : 0x9e3779b9u); /* root of 2; golden ratio */
    return (uint64_t)share * length >> 32;
}

#endif
