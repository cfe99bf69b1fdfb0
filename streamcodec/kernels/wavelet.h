/* What the kernels of the wavelet codec share: the tree, the trellis and the order of the coefficients
 * (spec/wavelet.md).
 *
 * A node of the tree is a contiguous array. Splitting it puts its low and its high half at the same
 * offset of a second buffer, so a block needs two buffers, which the depths use in turn.
 */
#ifndef SBC_WAVELET_H
#define SBC_WAVELET_H

#include "vector.h"

enum {
    LEAF = 4,         /* in a tree, which lists in preorder the axis that each node splits, peels left out */
    PEEL = 5,         /* a node that reflects its planes and parts the first from the others */
    MAX_TREE = 2047,
    MAX_PEELS = 32,
    MAX_NODES = MAX_TREE + MAX_PEELS,
    SLACK = 32,       /* elements after every array, for vectors that hang over its end */
    GROUPS = 4,       /* of eight lanes; runs take them in turn */
    BOX_ROWS = 4,     /* of quads; a box is one run wide */
    BOX_SLICES = 4,
};

#define GOLDEN 2654435769u /* 2**32 over the golden ratio, whose multiples spread evenly */

/* A block's header, as kernels/wavelet.py lays it out. */
typedef struct {
    int64_t shape[4], top, mean, fraction, step, trellis, states, centroid[3], peels, vectors[];
} header;

typedef struct {
    int64_t shape[4], size, offset;
    int axis, depth;
    int peels;  /* still to come */
    int smooth; /* whether only low halves lead here */
    int32_t step;
} node;

INLINE node root_of(const header *h) {
    REQUIRE(h->trellis >= 0 && h->trellis < 4 && h->peels >= 0 && h->peels <= MAX_PEELS);
    const int64_t *s = h->shape;
    return (node){{s[0], s[1], s[2], s[3]}, s[0] * s[1] * s[2] * s[3], .peels = h->peels, .smooth = 1, .step = h->step};
}

/* In 65536ths: what makes a step cost the same error in every band. */
INLINE int step_ratio(int high) { return high ? 75340 : 57007; }

/* The low or the high half of a node. A peel's halves are its first plane and the others. */
INLINE node half_of(node parent, int axis, int high) {
    REQUIRE(axis != LEAF);
    node half = parent;
    int64_t *length = &half.shape[axis == PEEL ? 0 : axis], across = parent.size / *length;
    *length = axis == PEEL ? (high ? *length - 1 : 1) : (*length + 1 - high) / 2;
    half.size = across * *length;
    half.offset += high * (parent.size - half.size);
    half.depth++;
    half.peels = axis == PEEL && high ? parent.peels - 1 : 0;
    if (axis == PEEL) return half;
    half.smooth &= !high;
    half.step = MIN(((int64_t)parent.step * step_ratio(high) + 32768) >> 16, 1 << 30);
    return half;
}

INLINE int64_t inner_size(const node *n, int axis) {
    int64_t size = 1;
    while (++axis < 4) size *= n->shape[axis];
    return size;
}

/* Lists the nodes with each after its halves. Returns their number, or -1 if one splits a length of 1. */
int wavelet_nodes(const header *h, const uint8_t *tree, node *nodes);

/* Hands out parts of the caller's scratch space. With a null base it only adds up their sizes. */
typedef struct {
    uint8_t *base;
    int64_t used;
} arena;

INLINE void *take_bytes(arena *a, int64_t bytes) {
    int64_t at = a->used + (-((uintptr_t)a->base + a->used) & 63);
    a->used = at + bytes + (a->base ? 0 : 64);
    return a->base ? a->base + at : NULL;
}
#define TAKE(from, type, count) ((type *)take_bytes(from, sizeof(type) * ((count) + SLACK)))

/* The transform of one node: forward on floats, and back on integers, which spoils `halves`.
 * `room` has wavelet_panel_room elements. */
int64_t wavelet_panel_room(const header *h);
void wavelet_split(const header *h, const node *n, void *whole, void *halves, int32_t *room);
void wavelet_merge(const header *h, const node *n, int32_t *whole, int32_t *halves, int32_t *room);

/* The caller's samples, with the block's shape but any type and strides, as kernels/window.py lays them out.
 * An integer is its code plus `base`, and a float is its code times `spacing` plus `origin`. */
typedef struct {
    int64_t address, strides[4], itemsize, is_float;
    uint64_t base;
    double origin, spacing;
} window;

/* The codes less their mean, as floats. Those at 0 are moved `below` it, and those at the top `above` it. */
void wavelet_load(const header *h, const window *w, float *values, float below, float above);
/* Rounds the inverse transform's values to codes, and stores their samples. */
void wavelet_store(const header *h, const window *w, const int32_t *values);
/* The sum of the squares, in codes, by which those samples would differ from the window's. */
double wavelet_measure(const header *h, const window *w, const int32_t *values);

/* How far a band's signs agree with those of their neighbours along z, y and x, in 16ths. */
enum { MAX_LEAN = 15 };
typedef struct {
    int8_t of[3];
} leans;

/* The inverse transform's space. A band is written between its start and its end, `wavelet_restore` is
 * given every node in order, and the result is then in buffer 0. */
typedef struct {
    const header *header;
    int32_t *buffer[2], *panel;
} synthesis;

synthesis wavelet_synthesis(const header *h, arena *a);
int32_t *wavelet_start_band(const synthesis *s, const node *n, leans l);
void wavelet_end_band(const synthesis *s, const node *n, leans l);
void wavelet_restore(const synthesis *s, const node *n);

/* A band is coded slice by slice, and a slice in four phases: one for each corner of its 2 x 2 quads.
 * A run is up to eight coefficients of one phase in one row. Runs in a dropped box are not coded. */
typedef struct {
    int64_t slices, height, width, quad_rows, quad_columns, box_rows, box_columns, boxes;
    int64_t pitch, plane; /* of an array of one slice's quads with a rim of zeros */
} grid;

INLINE grid grid_of(const node *n) {
    grid g = {n->shape[0] * n->shape[1], n->shape[2], n->shape[3], (n->shape[2] + 1) / 2, (n->shape[3] + 1) / 2};
    g.box_rows = (g.quad_rows + BOX_ROWS - 1) / BOX_ROWS;
    g.box_columns = (g.quad_columns + 7) / 8;
    g.boxes = (g.slices + BOX_SLICES - 1) / BOX_SLICES * g.box_rows * g.box_columns;
    g.pitch = g.quad_columns + 1;
    g.plane = (g.quad_rows + 2) * g.pitch + 24;
    return g;
}

INLINE int64_t box_at(const grid *g, int64_t slice, int64_t quad_row, int64_t quad_column) {
    return (slice / BOX_SLICES * g->box_rows + quad_row / BOX_ROWS) * g->box_columns + quad_column / 8;
}
INLINE int64_t quad_at(const grid *g, int64_t row, int64_t column) { return (row + 1) * g->pitch + column + 1; }
INLINE int phase_y(int phase) { return phase & 1; }
INLINE int phase_x(int phase) { return (phase ^ phase >> 1) & 1; }
INLINE i32x8 first_lanes(int count) { return GREATER(count, ((i32x8){0, 1, 2, 3, 4, 5, 6, 7})); }

typedef struct {
    int64_t quad, at; /* its place in a plane of quads, and in its slice of the band */
    uint32_t x;       /* its first column */
    int left;         /* the coefficients from its first to the end of the row, or 8 if that is less */
} run;

/* The kept runs of a slice, for each phase. Loops over such a list have no branch to guess. */
typedef struct {
    run *first[4], *end[4];
} run_lists;

INLINE int64_t most_runs_of_phase(const header *h) {
    node root = root_of(h);
    return grid_of(&root).quad_rows * grid_of(&root).box_columns;
}

INLINE run_lists run_lists_of(const header *h, arena *a) {
    run_lists lists = {{0}};
    for (int phase = 0; phase < 4; phase++) lists.first[phase] = TAKE(a, run, most_runs_of_phase(h));
    return lists;
}

/* To be called for each slice in turn. The slices of a box share their lists. */
static inline void list_runs(run_lists *lists, const grid *g, const uint8_t *kept, int64_t slice) {
    for (int phase = 0; phase < 4 && slice % BOX_SLICES == 0; phase++) {
        const int64_t rows = (g->height + 1 - phase_y(phase)) / 2, columns = (g->width + 1 - phase_x(phase)) / 2;
        run *next = lists->first[phase];
        for (int64_t row = 0; row < rows; row++) {
            const uint8_t *box = kept + box_at(g, slice, row, 0);
            int64_t quad = quad_at(g, row, 0), at = (2 * row + phase_y(phase)) * g->width + phase_x(phase);
            for (int64_t column = 0; column < columns; column += 8) {
                *next = (run){quad + column, at + 2 * column, 2 * column + phase_x(phase), MIN(columns - column, 8)};
                next += *box++ != 0;
            }
        }
        lists->end[phase] = next;
    }
}

#define EACH_RUN(r, lists, phase) for (const run *r = (lists).first[phase], *end_ = (lists).end[phase]; r < end_; r++)
/* Each phase gets its own copy of the loop's body. */
#define EACH_PHASE(phase) _Pragma("GCC unroll 4") for (int phase = 0; phase < 4; phase++)

#define AT(pointer) LOAD(i32x8, pointer)
#define ALL(scalar) SPLAT(i32x8, scalar)

/* `a` times the sign of `b`. */
INLINE i32x8 with_sign(i32x8 a, i32x8 b) {
    return EITHER(i32x8, _mm256_sign_epi32(M256(a), M256(b)), (a & GREATER(b, 0)) - (a & b >> 31));
}

/* Weighs each quad and its eight neighbours by (1 2 1) x (1 2 1). What lands on the rim means nothing. */
INLINE void blur(const grid *g, const int32_t *from, int32_t *to) {
    for (int64_t i = quad_at(g, 0, 0), pitch = g->pitch, end = quad_at(g, g->quad_rows, 0); i < end; i += 8) {
        const int32_t *up = from + i - pitch, *here = from + i, *down = from + i + pitch;
        i32x8 sides = AT(here - 1) + AT(here + 1) + AT(up) + AT(down) + 2 * AT(here);
        STORE(to + i, AT(up - 1) + AT(up + 1) + AT(down - 1) + AT(down + 1) + 2 * sides);
    }
}

/* Ungerboeck's codes as shift registers. An odd state quantizes to the odd multiples of the step and
 * zero, an even state to the even ones. Trellis 0 has one state: plain quantization. */
typedef struct {
    int states, on_odd, on_parity;
} trellis_code;

static const trellis_code TRELLISES[4] = {{1, 0, 0}, {4, 2, 1}, {8, 5, 2}, {32, 18, 4}};

INLINE int fold_sign(int number) { return number > 0 ? 2 * number - 1 : -2 * number; }
INLINE int signed_bits(int number) { return 2 * (31 - __builtin_clz(fold_sign(number) + 1)) + 1; }

INLINE i32x8 next_state(trellis_code code, i32x8 state, i32x8 index, i32x8 live) {
    i32x8 feedback = (-(state & 1) & code.on_odd) ^ (-(index & 1) & code.on_parity);
    return SELECT(live, state >> 1 ^ feedback, state);
}

/* An activity is the expected size of a coefficient, in 256ths of a step; it has four levels an octave. */
enum { LEVELS = 44 };
INLINE i32x8 level_of(i32x8 activity) { return ((i32x8)CONVERT(f32x8, activity + 4) >> 21) - (129 << 2); }

/* A band's step, and how far the centroids move sizes of 0, 1, 2 and more steps. */
typedef struct {
    int32_t step;
    i32x8 nudge;
} dequantizer;

INLINE dequantizer dequantizer_of(const header *h, const node *n) {
    dequantizer q = {n->step};
    for (int i = 0; i < 3; i++) q.nudge[i + 1] = n->step * h->centroid[i] >> 7;
    return q;
}

/* Adds a run of signed multiples of the step to every other place of a band that began as zeros. */
INLINE void place_run(const dequantizer *q, int32_t *to, i32x8 multiples) {
    i32x8 size = abs32(multiples), zero = {0};
    i32x8 nudge = EITHER(i32x8, permute32(q->nudge, min32(size, ALL(3))),
                         (EQUAL(size, 1) & q->nudge[1]) | (EQUAL(size, 2) & q->nudge[2]) |
                             (GREATER(size, 2) & q->nudge[3]));
    i32x8 value = ((size * q->step + nudge) ^ multiples >> 31) - (multiples >> 31);
    STORE(to, AT(to) | zip_first32(value, zero));
    STORE(to + 8, AT(to + 8) | zip_last32(value, zero));
}

#endif
