/* The predictive codec's wavefront (spec/predictive.md).
 *
 * Row y of every slice goes through lane y, two steps behind the row above, so that at each step all
 * lanes are independent and every neighbour is a plain vector load from an earlier step's line.
 *
 * The steps are written once, and compiled for three ranges of sample. The narrower a line's numbers are, the more
 * lanes a vector takes.
 */
#ifndef SBC_PREDICTIVE_WAVE_H
#define SBC_PREDICTIVE_WAVE_H

#include "predictive.h"
#include "rans_get_run.h"

enum {
    LEFT = 4,    /* steps of padding before a row */
    RIGHT = 2,   /* and after it */
    MARGIN = 16, /* spare lanes at each end of a line */
    CHUNK = 16,  /* steps whose samples are moved in or out together */
    MAX_SCALE = (1 << 22) - 1,
    COUNT_COPIES = 4,
    COUPLES = CLASSES * CLASSES,
};
/* Contexts: by a residual's expected size, for samples near the background, and for blank cells. */
enum { LEVELS = 44, NEAR_CONTEXTS = 80, BLANK_CONTEXTS = 8 };
/* Counters for the most contexts and tokens. */
enum { MAX_CELLS = (3 * LEVELS + NEAR_CONTEXTS + BLANK_CONTEXTS + 1) * (23 << RUN_MANTISSA) };

typedef enum {
    SMALL,  /* values have 12 bits, so their sixteenths fit 16; lossless, with no sample missing */
    MEDIUM, /* values have 16 bits, and all else 32 */
    WIDE,   /* values have 32 bits too */
} sample_range;

enum { DECODING, ENCODING };

/* A neighbour is so far back in a ring, for slice 1 and for the others, and lies so many rows down. */
typedef struct {
    int32_t lag[2], row;
} neighbour;

typedef struct {
    /* The neighbours that have a weight, in pairs of their own. Each one's weights for the eight classes fill every
     * 128 bits; and a pair's two weights for class 0 fill every 32. */
    shorts by_class[2 * MAX_PAIRS];
    ints unclassed[MAX_PAIRS];
    int32_t lag[2][2 * MAX_PAIRS], row[2 * MAX_PAIRS];
    neighbour behind, beyond; /* those in the slice before that contexts look at */
    int32_t threshold[3], first_context;
    int pairs, classes;
#ifdef ONLY_SSE2
    uint64_t coupled[COUPLES][MAX_PAIRS + 1]; /* the weights of any two classes; odd rows spread over the cache */
#endif
} model;

/* The last lines of a quantity. Places and sizes count its numbers. */
typedef struct {
    i32x8 recent; /* lane 0 of this step's line, and of those before it */
    void *lines;
    int32_t size;
} ring;

typedef struct {
    int begin, end;
} range;

/* What the encoder's first pass leaves for its second: each lane's context * tokens + token and its symbol, and the
 * runs that the lanes came in. */
typedef struct {
    uint16_t *cells;
    void *symbols;
    range *runs;
    int64_t lanes, run_count;
} symbol_log;

typedef struct {
    /* Values are less `offset`. In the small range, errors are less 32768. */
    ring values, errors;
    /* A line for each chunk of steps, and an entry for each eight lanes: whether they are all background. */
    ring blanks;
    const block *block;
    sample_range range;
    int planes, depth, height, width, top, background, step;
    int period, steps, stride, offset;
    int first_near, first_blank, idle, tokens; /* contexts by kind */
    int phase; /* (t + RIGHT) % period */
    model *models;
    /* The model that was last looked up, and the positions in a lane for which it holds. */
    const model *model;
    int later, since, until;
    int blank_stride, runs;
    range *run; /* the lanes that are not blank in this chunk */
    /* One step's lines, each with room for 32 bits a lane. */
    void *prediction, *scale, *context, *class;
    int32_t *entries, *symbols;
    int16_t *by_step, *by_lane; /* a chunk's samples, as they were read */
    int16_t *written;           /* and by lane, as they are written */
    uintptr_t *wanted;          /* where each lane will soon be in the caller's memory */
    uint16_t *frequency;
    uint32_t *table, *counts;
    symbol_log log;
} wavefront;

/* The lanes at work in a step: `first` to `last`, and as whole groups of eight from `begin` up to `end`. */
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

/* The part of the front in run `index`, which may be empty. */
INLINE front run_at(const wavefront *w, front f, int index) {
    return front_between(f.t, MAX(f.first, w->run[index].begin), MIN(f.last, w->run[index].end - 1));
}

/* Where lane 0 of an earlier line lies. */
INLINE int32_t line_back(const ring *r, int lag) {
    REQUIRE(lag >= 0 && lag < r->size);
    int32_t at = r->recent[0] - lag;
    return at + (at < 0 ? r->size : 0);
}

INLINE void advance(ring *r, int stride) {
    i32x8 next = r->recent + (stride - r->size);
    r->recent = next + (next >> 31 & r->size);
}

INLINE int first_seam(const wavefront *w, front f) {
    if (2 * f.first <= w->phase + w->period) return w->phase + (2 * f.first > w->phase ? w->period : 0);
    return (f.t - 2 * f.first + RIGHT) % w->period + 2 * f.first;
}

/* Between two slices lie three lanes of padding: `y` and y + 1 left of the later, y + 2 right of the earlier.
 */
#define FOR_EACH_SEAM(w, f, y) \
    for (int64_t since_ = first_seam(w, f), end_ = MIN(f.t + RIGHT, 2 * f.last + 5), period_ = w->period, y; \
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
int wavefront_start(wavefront *w, const uint32_t *numbers, int64_t count, const uint8_t *missing);
/* Finds the model at a position of a lane. */
void wavefront_find_model(wavefront *w, int position);

/* predictive_move.c. The chunk that starts at step t goes to `by_lane` and `by_step`; or it goes from the ring of
 * values to the samples, once step t is its last. Not for the wide range. */
enum { LANE_PITCH = 2 * CHUNK };
void wavefront_read_chunk(const wavefront *w, int t, const void *samples);
void wavefront_write_chunk(const wavefront *w, int t, void *samples);

/* predictive_blanks.c. For the chunk that starts at step t, these fill in `run`. Returns -1 for a bad symbol. */
int wavefront_decode_blanks(wavefront *w, int t, rans_decoder *d);
void wavefront_log_blanks(wavefront *w, int t);

/* predictive_steps.h, for each range. Decoding returns -1 for a bad symbol. `reconstruction` may be null. */
typedef int decode_steps(wavefront *w, rans_decoder *d, const uint8_t *missing, void *samples);
typedef void log_steps(wavefront *w, const void *samples, const uint8_t *missing, void *reconstruction);
decode_steps wavefront_decode_small, wavefront_decode_medium, wavefront_decode_wide;
log_steps wavefront_log_small, wavefront_log_medium, wavefront_log_wide;

INLINE void close_run(symbol_log *log, front f) {
    log->runs[log->run_count++] = (range){f.begin, f.end};
    log->lanes += f.end - f.begin;
}

#endif
