/* One step's predictions and contexts. Each loop is short, so that many vectors overlap in the processor. */
#include "predictive_wave.h"

INLINE void locate(const ring *r, const int32_t *lag, const int32_t *row, int count, int32_t *where) {
    for (int k = 0; k < count; k += 8) {
        i32x8 at = r->now - LOAD(i32x8, lag + k);
        STORE(where + k, at + (at >> 31 & r->size) + LOAD(i32x8, row + k));
    }
}

INLINE i32x8 value_at(const int32_t *entries, int wide) { return LOAD(i32x8, entries) >> (wide ? 0 : 16); }

/* Finds each lane's class, the size that its residual is expected to have, and the context for that size. */
INLINE void survey(const wavefront *w, const model *m, const int32_t *where, const int32_t *error_at, int begin,
                   int last, int classed, int wide) {
    const int32_t *value[FIXED], *error[FIXED];
    for (int k = 0; k <= NORTH_WEST; k++) value[k] = w->values.lines + where[k], error[k] = w->errors.lines + error_at[k];
    i32x8 blend[BLENDS], threshold[3], most = SPLAT(i32x8, MAX_SCALE);
    for (int k = 0; k < BLENDS; k++) blend[k] = SPLAT(i32x8, w->blend[k]);
    for (int k = 0; k < 3; k++) threshold[k] = SPLAT(i32x8, m->threshold[k]);
    int32_t *classes = w->line, *scales = w->scale, *contexts = w->context;
    int least = w->step >> 4, first_context = m->first_context - 254;
    for (int64_t y = begin; y <= last; y += 8) {
        i32x8 north = value_at(value[NORTH] + y, wide), north_west = value_at(value[NORTH_WEST] + y, wide);
        i32x8 down = abs32(value_at(value[WEST] + y, wide) - north_west), across = abs32(north - north_west);
        i32x8 activity = down + across + abs32(north - value_at(value[NORTH_EAST] + y, wide));
        if (classed)
            STORE(classes + y, ((down > across) & 4) - (activity > threshold[0]) - (activity > threshold[1]) -
                                   (activity > threshold[2]));
        i32x8 scale = blend[0] * (LOAD(i32x8, error[WEST] + y) + LOAD(i32x8, error[NORTH] + y)) +
                      blend[1] * LOAD(i32x8, error[NORTH_EAST] + y) + blend[2] * LOAD(i32x8, error[BACK] + y) +
                      blend[3] * LOAD(i32x8, error[BACK_SOUTH_EAST] + y) +
                      blend[4] * (wide ? min32(activity, most) : activity);
        scale = (i32x8)((u32x8)scale >> 6);
        STORE(scales + y, scale);
        /* A float's exponent and first bit count half octaves. */
        STORE(contexts + y, ((i32x8)CONVERT(f32x8, min32(scale + least, most)) >> 22) + first_context);
    }
}

INLINE void set_prediction(const wavefront *w, int y, const i32x8 *sixteenths, int vectors) {
    i32x8 lowest = SPLAT(i32x8, -16 * w->offset), highest = lowest + 16 * w->top;
    int32_t *prediction = w->prediction + y;
    for (int i = 0; i < vectors; i++) STORE(prediction + 8 * i, min32(max32(sixteenths[i], lowest), highest));
}

INLINE void weigh(const wavefront *w, const model *m, const int32_t *where, int y, int vectors, int classed) {
    i32x8 sum[4] = {0}, class[4];
    for (int i = 0; i < vectors; i++) class[i] = LOAD(i32x8, w->line + y + 8 * i);
    const int32_t *values = w->values.lines + y;
    for (int k = 0; k < m->pairs; k++) {
        const int32_t *neighbours = values + where[k];
        __asm__("" : "+r"(neighbours)); /* or compilers keep a pointer for each vector, and add to each */
        for (int i = 0; i < vectors; i++)
            sum[i] += multiply_pairs(LOAD(i32x8, neighbours + 8 * i),
                                     classed ? permute32(m->weights[k], class[i]) : m->weights[k]);
    }
    for (int i = 0; i < vectors; i++) sum[i] >>= 8;
    set_prediction(w, y, sum, vectors);
}

/* Wide values are weighed in two parts: the lowest 8 bits, and the rest. */
INLINE void weigh_wide(const wavefront *w, const model *m, const int32_t *where, int y) {
    const int32_t *values = w->values.lines + y;
    i32x8 sum = {0}, low_sum = {0}, class = LOAD(i32x8, w->line + y);
    for (int k = 0; k < m->pairs; k++) {
        int earlier = where[k] - w->stride;
        i32x8 own = LOAD(i32x8, values + where[k]), weights = permute32(m->weights[k], class);
        i32x8 left = LOAD(i32x8, values + earlier + (earlier < 0 ? w->values.size : 0));
        low_sum += multiply_pairs((own & 255) << 16 | (left & 255), weights);
        sum += multiply_pairs((own >> 8) << 16 | (left >> 8 & 65535), weights);
    }
    sum += low_sum >> 8;
    set_prediction(w, y, &sum, 1);
}

/* Samples beside the background, or predicted close to it, have contexts of their own. */
INLINE void mind_background(const wavefront *w, const model *m, const int32_t *where, int begin, int last, int wide) {
    const int32_t *value[FIXED], *predictions = w->prediction;
    for (int k = 0; k <= BACK; k++) value[k] = w->values.lines + where[k];
    const i32x8 zero = {0}, background = zero + w->background - w->offset;
    int32_t *contexts = w->context, first_near = w->first_near, first_context = m->first_context;
    for (int64_t y = begin; y <= last; y += 8) {
        i32x8 context = LOAD(i32x8, contexts + y), level = context - first_context, quiet = zero;
        for (int k = 0; k <= BACK; k++) quiet -= value_at(value[k] + y, wide) == background;
        i32x8 gap = abs32(LOAD(i32x8, predictions + y) - 16 * background);
        gap = max32(log2_32(wide ? min32(gap, zero + MAX_SCALE) : gap) + 1 - (level >> 1), zero);
        i32x8 near = 16 * quiet + 4 * min32(gap, zero + 3);
        i32x8 coarse = min32(max32((level >> 2) - 1, zero), zero + 3);
        STORE(contexts + y, SELECT((quiet > 0) | (gap < 2), first_near + near + coarse, context));
    }
}

INLINE void predict_lanes(const wavefront *w, const model *m, int later, int begin, int last, int classed, int wide) {
    int32_t where[FIXED + MAX_PAIRS], error_at[FIXED];
    locate(&w->values, m->lag[later], m->row, FIXED + m->pairs, where);
    locate(&w->errors, m->lag[later], m->row, FIXED, error_at);
    survey(w, m, where, error_at, begin, last, classed, wide);
    int y = begin;
    for (; y <= last && wide; y += 8) weigh_wide(w, m, where + FIXED, y);
    for (; y + 16 <= last; y += 32) weigh(w, m, where + FIXED, y, 4, classed);
    if (y <= last) weigh(w, m, where + FIXED, y, 2, classed);
    if (w->background >= 0) mind_background(w, m, where, begin, last, wide);
}

/* A missing sample takes its prediction, kept between two neighbours so that a gap cannot diverge. */
static void fill_missing(const wavefront *w, front f, const uint8_t *missing) {
    const int32_t *west = line_back(&w->values, w->stride), *north = line_back(&w->values, 2 * w->stride) - 1;
    int shift = w->wide ? 0 : 16;
    FOR_EACH_SAMPLE(w, f, s) {
        if (!missing[s.at]) continue;
        int a = west[s.y] >> shift, b = north[s.y] >> shift;
        w->prediction[s.y] = 16 * MIN(MAX((w->prediction[s.y] + 8) >> 4, MIN(a, b)), MAX(a, b));
        w->scale[s.y] *= 2;
        w->context[s.y] = w->idle;
    }
}

/* Lanes may be in different slices, and so under different models. Each run of lanes overwrites what
 * the last vector of the run before it spilled. */
void wavefront_predict(const wavefront *w, front f, const uint8_t *missing) {
    for (int y = f.first, last; y <= f.last; y = last + 1) {
        int slice = (uint32_t)(f.t - 2 * y) / w->period, p = slice < w->depth ? 0 : slice / w->depth;
        int z = slice - p * w->depth, group = MIN(p, plane_groups(w->planes) - 1);
        int since = w->depth == 1 ? group : slice - MAX(z - 2, 0), begin = y == f.first ? f.begin : y;
        const model *m = w->models + group * MIN(w->depth, 2) + (z > 0);
        last = MIN(f.last, (f.t - since * w->period) >> 1);
        if (w->wide)
            predict_lanes(w, m, z > 1, begin, last, 1, 1);
        else if (m->classes > 1)
            predict_lanes(w, m, z > 1, begin, last, 1, 0);
        else
            predict_lanes(w, m, z > 1, begin, last, 0, 0);
    }
    int32_t *context = w->context, idle = w->idle;
    if (f.begin < f.first) STORE(context + f.first - 8, SPLAT(i32x8, idle));
    STORE(context + f.last + 1, SPLAT(i32x8, idle));
    FOR_EACH_SEAM(w, f, y) context[y] = context[y + 1] = context[y + 2] = idle;
    if (missing) fill_missing(w, f, missing);
}
