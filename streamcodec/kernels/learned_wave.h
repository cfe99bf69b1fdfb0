/* The state of the learned codec's wavefront, which lasts from one call to the next. */
#ifndef SBC_LEARNED_WAVE_H
#define SBC_LEARNED_WAVE_H

#include "learned_local.h"
#include "learned_mixture.h"
#include "learned_network.h"

enum { PAD = 4, ABOVE = 4, BELOW = 2, LAYERS = 6 };
/* What is kept of every position. The first four go on beyond the edges; the others are 0 there. */
enum { VALUES, MEANS, SIZES, BROAD_SIZES, RESIDUALS, ERRORS, RINGS, PADDED_RINGS = RESIDUALS };
/* What a tap gives. A fact has its number in the place of `dx`. */
enum { VALUE, RUNNING_MEAN, RESIDUAL, ERROR, ERROR_SIZE, SIZE, BROAD_SIZE, IS_BACKGROUND, FACT };
/* The taps that every block has. The first RINGS of them are the position itself, in each ring. */
enum { WEST = RINGS, NORTH_EAST = WEST + PADDED_RINGS, NORTH = NORTH_EAST + PADDED_RINGS, BEHIND, BEYOND,
       SIZE_NORTH, SIZE_BEHIND, SIZE_BEYOND, MEAN_BEHIND, FIXED_TAPS };
enum { ALL_TAPS = FIXED_TAPS + MAX_LOCAL + MAX_INPUTS + MAX_FILTERS * MAX_TAPS };

/* Python fills these two in as arrays of int64. */
typedef struct {
    int64_t planes, depth, height, width, top;
    int64_t background; /* negative if there is none */
    int64_t has_missing, memory, ridge, decay, shift;
    int64_t hidden, local, inputs, filters, filter_taps[MAX_FILTERS];
} learned_block;

/* The local fit's taps come first, then the network's, then each filter's. */
typedef struct {
    int64_t kind, back, dy, dx, weight;
} tap;

/* The latest steps' lines of lanes. Places are counted in floats, from the start of all the rings. */
typedef struct {
    int64_t start, lines, above;
} ring;

typedef struct {
    learned_block b;
    alphabet alphabet;
    int64_t t, steps, period, length, groups, stride;
    float *lines;
    ring rings[RINGS];
    /* Each lane's position. */
    int32_t *x, *z, *plane;

    /* Where each tap's lane 0 lies at this step, and how it moves through its ring. */
    int taps, first_input, first_of_filter[MAX_FILTERS + 1];
    int32_t place[ALL_TAPS], ring_end[ALL_TAPS], ring_size[ALL_TAPS];
    float weight[ALL_TAPS];
    uint8_t kind[ALL_TAPS], fact[ALL_TAPS];
    /* In each earlier slice of each ring, the tap that comes to a line first. It is fetched a step ahead. */
    int scouts, scout[RINGS * LAYERS];

    local_fit local;
    network network;
    /* How often a quiet group was not blank, and how often it was. */
    int64_t blanks[2];

    /* The entropy coder. `done` counts the words read, or the symbols or examples offered. */
    uint64_t states[LANES], seed;
    int64_t done;
} wave;

/* What is known of the 16 lanes at hand. Masks are for samples: in the block, and not missing either. */
typedef struct {
    int y;
    i32x8 x[HALVES], z[HALVES], plane[HALVES], at[HALVES];
    i32x8 is_inside[HALVES], is_coded[HALVES], sample[HALVES];
    f32x8 unclamped[HALVES], filtered[HALVES], prediction[HALVES], spread[HALVES], scale[HALVES];
} group;

INLINE f32x8 look(const wave *w, const group *g, int tap, int h) {
    return LOAD(f32x8, w->lines + w->place[tap] + g->y + 8 * h);
}

INLINE i32x8 rows_of(int y, int h) { return (i32x8){0, 1, 2, 3, 4, 5, 6, 7} + (y + 8 * h); }

/* learned_rings.c. Moves on to the next step. */
void wave_finish_step(wave *w);

/* learned_predict.c. The first fills in `unclamped`, `filtered`, `spread` and `scale`; the second `prediction`. */
void wave_filter(const wave *w, group *g);
void wave_correct(wave *w, group *g);
void wave_inputs(const wave *w, const group *g, u16x16 *pairs);
/* Teaches the local fit the group's samples. */
void wave_learn(wave *w, const group *g);

#endif
