/* The predictive codec's wavefront (spec/predictive.md).
 *
 * Row y of every slice goes through lane y, two steps behind the row above, so that at each step all
 * lanes are independent and every neighbour is a plain vector load from an earlier step's line.
 */
#ifndef SBC_PREDICTIVE_WAVE_H
#define SBC_PREDICTIVE_WAVE_H

#include "predictive.h"
#include "rans_run.h"

enum {
    LEFT = 4,   /* steps of padding before a row */
    RIGHT = 2,  /* and after it */
    MARGIN = 8, /* spare lanes at each end of a line */
    CHUNK = 16, /* steps whose samples are moved in or out together */
    MAX_SCALE = (1 << 22) - 1,
    COUNT_COPIES = 4,
    COUPLES = CLASSES * CLASSES,
};
/* Contexts: by a residual's expected size, for samples near the background, and for blank cells. */
enum { LEVELS = 44, NEAR_CONTEXTS = 80, BLANK_CONTEXTS = 8 };
/* The variants of the hot loops. Callers pass constants, so each variant is compiled on its own. */
enum {
    PLAIN = 0,
    ESCAPES = 1,  /* a symbol may stand for the background */
    LOSSY = 2,    /* residuals are quantized */
    WIDE = 4,     /* samples have over 16 bits */
    CLASSED = 8,  /* the weights depend on a sample's class */
    ACTIVE = 16,  /* the neighbours' activity counts towards the expected size */
};
enum { DECODING, ENCODING };
/* The neighbours that contexts look at, which come before the pairs in a model's lists. */
enum { WEST, NORTH, NORTH_EAST, BACK, BACK_SOUTH_EAST, NORTH_WEST, FIXED = 8 };

typedef struct {
    i32x8 weights[MAX_PAIRS]; /* a lane for each class, of two int16 */
    /* How far back in a ring the neighbours' lines are, for slice 1 and for the others; and their rows. */
    int32_t lag[2][FIXED + MAX_PAIRS], row[FIXED + MAX_PAIRS];
    i32x8 threshold[3], first_context;
    int pairs, classes;
#ifdef ONLY_SSE2
    uint64_t coupled[COUPLES][MAX_PAIRS + 1]; /* the weights of any two classes; odd rows spread over the cache */
#endif
} model;

/* The last lines of a quantity. */
typedef struct {
    int32_t *lines, size, now;
    int32_t *recent[8]; /* lane 0 of this step's line, and of those before it */
} ring;

typedef struct {
    int begin, end;
} range;

/* Constants in every lane, ready for the loops, which are too short to pay for making them. Values are
 * less the wavefront's `offset`. */
typedef struct {
    i32x8 blend[BLENDS], least_scale, first_near, idle;
    i32x8 lowest, highest, background, lowest_16ths, highest_16ths, background_16ths, background_entry;
    i32x8 escapes;   /* 1 if there is a background */
    i32x8 step, most_steps;
} constants;

typedef struct {
    constants all;
    int planes, depth, height, width, top, background, step;
    int size, period, steps, stride, wide, offset, bytes;
    int first_near, first_blank, idle, tokens; /* contexts by kind */
    int phase; /* (t + RIGHT) % period */
    model *models;
    /* The model that was last looked up, and the positions in a lane for which it holds. */
    const model *model;
    int later, since, until;
    /* Values, less `offset`. Unless they are wide, each is the upper half of an entry, and the lower half
     * is the value to its left: one multiplication then serves both. */
    ring values, errors;
    /* A line for each chunk of steps, and an entry for each eight lanes: whether they are all background. */
    ring blanks;
    int blank_stride, runs;
    range *run; /* the lanes that are not blank in this chunk */
    int32_t *prediction, *scale, *context, *line, *by_step;
    i16x16 *by_lane;
    uint16_t *frequency;
    uint32_t *entries, *counts, *log;
} wavefront;

/* The lanes at work in a step: `first` to `last`, and as whole vectors from `begin` up to `end`. */
typedef struct {
    int t, first, last, begin, end;
} front;

INLINE front front_between(int t, int first, int last) {
    return (front){t, first, last, first & -8, (last + 8) & -8};
}

INLINE front front_at(const wavefront *w, int t) {
    return front_between(t, MAX(0, ((t - w->steps) >> 1) + w->height), MIN(w->height - 1, t >> 1));
}

/* The lanes at work at any time in the chunk that starts at step t. */
INLINE front chunk_at(const wavefront *w, int t) {
    return front_between(t, front_at(w, t).first, front_at(w, t + CHUNK - 1).last);
}

INLINE int32_t *line_back(const ring *r, int lag) {
    REQUIRE(lag >= 0 && lag <= r->size);
    return r->lines + r->now - lag + (r->now < lag ? r->size : 0) + MARGIN;
}

/* Moves a ring on to its next line, and keeps `recent` right for so many lines before it. */
INLINE void advance(ring *r, int stride, int remembered) {
    r->now = r->now + stride < r->size ? r->now + stride : 0;
#pragma GCC unroll 8
    for (int i = remembered; i > 0; i--) r->recent[i] = ((int32_t *volatile *)r->recent)[i - 1]; /* not a call */
    r->recent[0] = r->lines + r->now + MARGIN;
}

INLINE int32_t both_halves(int32_t entry) { return (entry & -65536) | (uint32_t)entry >> 16; }

INLINE int first_seam(const wavefront *w, front f) {
    if (2 * f.first <= w->phase + w->period) return w->phase + (2 * f.first > w->phase ? w->period : 0);
    return (f.t - 2 * f.first + RIGHT) % w->period + 2 * f.first;
}

/* Between two slices lie three lanes of padding: `y` and y + 1 left of the later, y + 2 right of the earlier.
 */
#define FOR_EACH_SEAM(w, f, y) \
    for (int since_ = first_seam(w, f), end_ = MIN(f.t + RIGHT, 2 * f.last + 5), period_ = w->period, y; \
         y = (since_ >> 1) - 2, since_ <= end_; since_ += period_)

/* Lanes `y` up to `end` hold samples of one slice, lane y that at `at`, each `width - 2` before the next. */
typedef struct {
    int y, end;
    int64_t at;
} span;

INLINE span span_of(const wavefront *w, front f, int64_t slice) {
    int x = f.t - slice * w->period - LEFT, y = MAX(f.first, (x - w->width + 2) >> 1);
    return (span){y, MIN(f.last, x >> 1) + 1, (slice * w->height + y) * w->width + x - 2 * y};
}

#define FOR_EACH_SAMPLE(w, f, s) \
    for (int slice_ = (f.t - 2 * f.first) / w->period, gap_ = w->width - 2; \
         slice_ >= 0 && f.t - (slice_ + 1) * w->period < 2 * f.last; slice_--) \
        for (span s = span_of(w, f, slice_); s.y < s.end; s.y++, s.at += gap_)

/* predictive_models.c. Returns the bytes of scratch that it takes; `scratch` may be null. */
int64_t wavefront_lay_out(wavefront *w, const block *b, void *scratch, int encoding);
/* Returns -1 for bad models. */
int wavefront_start(wavefront *w, const uint32_t *numbers, int64_t count);

/* predictive_predict.c. Fills in `prediction`, `scale` and `context`. */
void wavefront_predict(wavefront *w, front f, const uint8_t *missing);

/* predictive_move.c. Narrow samples go to `by_lane` and `by_step` a chunk at a time. */
void wavefront_read_chunk(const wavefront *w, int t, const void *samples);
const int32_t *wavefront_read_line(const wavefront *w, front f, const void *samples);
/* Pads the line and moves on to the next. Writes the samples that are ready, unless `samples` is null. */
void wavefront_finish_line(wavefront *w, front f, void *samples);

#endif
