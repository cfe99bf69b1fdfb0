/* One step's predictions and contexts.
 *
 * `survey` finds each lane's class and context from its neighbours, `weigh` sums the neighbours with the
 * class's weights, and `mind_background` changes the contexts near the background. Each loop is short, so that
 * many vectors overlap in the processor.
 */
#include "predictive_wave.h"

/* Where in a ring each neighbour of lane 0 lies. */
INLINE void locate(const ring *r, const int32_t *lag, const int32_t *row, int count, int32_t *where) {
    for (int k = 0; k < count; k += 8) {
        i32x8 at = r->now - LOAD(i32x8, lag + k);
        STORE(where + k, at + (at >> 31 & r->size) + LOAD(i32x8, row + k));
    }
}

INLINE i32x8 value_at(const int32_t *entries, int wide) { return LOAD(i32x8, entries) >> (wide ? 0 : 16); }

INLINE i32x8 blended(const i32x8 *blend, const i32x8 *sizes) {
    i32x8 sum = {0};
#ifdef ONLY_SSE2
    /* Sizes are nearly always small, and a full product takes seven instructions. */
    if (__builtin_expect(!any32((sizes[0] | sizes[1] | sizes[2] | sizes[3] | sizes[4]) >> 15), 1)) {
        for (int k = 0; k < BLENDS; k++) sum += multiply_small(sizes[k], blend[k]);
        return sum;
    }
#endif
    for (int k = 0; k < BLENDS; k++) sum += sizes[k] * blend[k];
    return sum;
}

/* Finds each lane's class, the size that its residual is expected to have, and the context for that size. */
INLINE void survey(const wavefront *w, const model *m, const int32_t *error_at, int begin, int last,
                   int variant) {
    const int active = variant & ACTIVE, classed = variant & CLASSED, wide = variant & WIDE;
    const int32_t *one_back = w->values.recent[1], *two_back = w->values.recent[2],
                  *three_back = w->values.recent[3];
    const int32_t *error_1 = w->errors.recent[1], *error_2 = w->errors.recent[2];
    const int32_t *behind = w->errors.lines + error_at[BACK],
                  *beyond = w->errors.lines + error_at[BACK_SOUTH_EAST];
    const i32x8 *blend = w->all.blend, *threshold = m->threshold, most = SPLAT(i32x8, MAX_SCALE);
    const i32x8 first_context = m->first_context - 2 * 127; /* less a float's bias, in half octaves */
    int32_t *classes = w->line, *scales = w->scale, *contexts = w->context;
    for (int64_t y = begin; y <= last; y += 8) {
        i32x8 north = value_at(two_back + y - 1, wide), north_west = value_at(three_back + y - 1, wide);
        i32x8 down = abs32(value_at(one_back + y, wide) - north_west), across = abs32(north - north_west);
        i32x8 activity = down + across + abs32(north - value_at(one_back + y - 1, wide));
        if (classed)
            STORE(classes + y, (GREATER(down, across) & 4) - GREATER(activity, threshold[0]) -
                                   GREATER(activity, threshold[1]) - GREATER(activity, threshold[2]));
        if (!active) activity = (i32x8){0};
        i32x8 sizes[BLENDS] = {LOAD(i32x8, error_1 + y) + LOAD(i32x8, error_2 + y - 1), LOAD(i32x8, error_1 + y - 1),
                               LOAD(i32x8, behind + y), LOAD(i32x8, beyond + y),
                               wide ? min32(activity, most) : activity};
        i32x8 scale = (i32x8)((u32x8)blended(blend, sizes) >> 6);
        STORE(scales + y, scale);
        /* A float's exponent and first bit count half octaves. */
        STORE(contexts + y,
              ((i32x8)CONVERT(f32x8, min32(scale + w->all.least_scale, most)) >> 22) + first_context);
    }
}

INLINE void set_prediction(const wavefront *w, int y, const i32x8 *sixteenths, int vectors) {
    i32x8 lowest = w->all.lowest_16ths, highest = w->all.highest_16ths;
    int32_t *prediction = w->prediction + y;
    for (int i = 0; i < vectors; i++) STORE(prediction + 8 * i, min32(max32(sixteenths[i], lowest), highest));
}

#ifdef ONLY_SSE2
/* With no shuffle by index, the weights are looked up for two lanes at once. */
INLINE void weigh_by_class(const wavefront *w, const model *m, const int32_t *where, int y) {
    const int32_t *classes = w->line + y, *values = w->values.lines + y;
    const uint64_t *rows[4];
    for (int i = 0; i < 4; i++) rows[i] = m->coupled[(classes[2 * i] + CLASSES * classes[2 * i + 1]) & (COUPLES - 1)];
    __m128i sums[2] = {{0}};
#pragma GCC unroll 2
    for (int64_t k = 0, pairs = m->pairs; k < pairs; k++)
        for (int h = 0; h < 2; h++) {
            __m128i weights = _mm_set_epi64x(rows[2 * h + 1][k], rows[2 * h][k]);
            sums[h] = _mm_add_epi32(sums[h], _mm_madd_epi16(weights, LOAD(__m128i, values + where[k] + 4 * h)));
        }
    i32x8 sum = HALFWISE(sums[h]) >> 8;
    set_prediction(w, y, &sum, 1);
}
#endif

/* Predicts so many vectors of lanes from `y` on, a pair of neighbours at a time. */
INLINE void weigh(const wavefront *w, const model *m, const int32_t *where, int y, int vectors, int classed) {
    i32x8 sum[4] = {0}, class[4];
    for (int i = 0; i < vectors; i++) class[i] = LOAD(i32x8, w->line + y + 8 * i);
    const int32_t *values = w->values.lines + y;
#pragma GCC unroll 2
    for (int64_t k = 0, pairs = m->pairs; k < pairs; k++) {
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

/* Minus the number of the four neighbours that are background. */
INLINE i32x8 count_quiet(const int32_t *const near[4], int64_t y, i32x8 background_entry, int wide) {
    i32x8 whole = {0};
    i16x16 halves = {0};
    for (int k = 0; k < 4; k++)
        if (wide)
            whole += EQUAL(LOAD(i32x8, near[k] + y), background_entry);
        else
            halves += equal16(LOAD(i16x16, near[k] + y), (i16x16)background_entry);
    return wide ? whole : (i32x8)halves >> 16;
}

/* Samples beside the background, or predicted close to it, have contexts of their own. */
INLINE void mind_background(const wavefront *w, const model *m, const int32_t *where, int begin, int last,
                            int wide) {
    int32_t *const *recent = w->values.recent, *contexts = w->context;
    const int32_t *near[] = {recent[1], recent[1] - 1, recent[2] - 1, w->values.lines + where[BACK]};
    const int32_t *predictions = w->prediction;
    const i32x8 zero = {0}, first_near = w->all.first_near - 1;
    for (int64_t y = begin; y <= last; y += 8) {
        i32x8 context = LOAD(i32x8, contexts + y), level = context - m->first_context;
        i32x8 gap = abs32(LOAD(i32x8, predictions + y) - w->all.background_16ths);
        gap = log2_32(wide ? min32(gap, zero + MAX_SCALE) : gap) + 1 - (level >> 1);
        i32x8 kind = min_small(max_small(gap, zero), zero + 3),
              quiet = count_quiet(near, y, w->all.background_entry, wide);
        i32x8 coarse = min_small(max_small(level >> 2, zero + 1), zero + 4);
        STORE(contexts + y,
              SELECT(GREATER(2, quiet * 2 + kind), first_near + 4 * kind - 16 * quiet + coarse, context));
    }
}

INLINE void predict_lanes(const wavefront *w, const model *m, int later, int begin, int last, int variant) {
    const int classed = variant & CLASSED, wide = variant & WIDE;
    REQUIRE(m->pairs >= 1 && m->pairs <= MAX_PAIRS);
    int32_t where[FIXED + MAX_PAIRS], error_at[FIXED];
    locate(&w->values, m->lag[later], m->row, FIXED + m->pairs, where);
    locate(&w->errors, m->lag[later], m->row, FIXED, error_at);
    if (w->all.blend[4][0])
        survey(w, m, error_at, begin, last, variant | ACTIVE);
    else
        survey(w, m, error_at, begin, last, variant);
    int y = begin;
    for (; y <= last && wide; y += 8) weigh_wide(w, m, where + FIXED, y);
#ifdef ONLY_SSE2
    for (; y <= last && classed; y += 8) weigh_by_class(w, m, where + FIXED, y);
#endif
    for (; y + 16 <= last; y += 32) weigh(w, m, where + FIXED, y, 4, classed);
    if (y <= last) weigh(w, m, where + FIXED, y, 2, classed);
    if (w->background >= 0) mind_background(w, m, where, begin, last, wide);
}

/* A missing sample takes its prediction, kept between two neighbours so that a gap cannot diverge. */
static void fill_missing(const wavefront *w, front f, const uint8_t *missing) {
    const int32_t *west = w->values.recent[1], *north = w->values.recent[2] - 1;
    int shift = w->wide ? 0 : 16;
    FOR_EACH_SAMPLE(w, f, s) {
        if (!missing[s.at]) continue;
        int a = west[s.y] >> shift, b = north[s.y] >> shift;
        w->prediction[s.y] = 16 * MIN(MAX((w->prediction[s.y] + 8) >> 4, MIN(a, b)), MAX(a, b));
        w->scale[s.y] *= 2;
        w->context[s.y] = w->idle;
    }
}

/* Finds the model at a position of a lane. Slices share it if their neighbours lie equally far back. */
static void find_model(wavefront *w, int position) {
    int slice = position / w->period, p = slice / w->depth, z = slice % w->depth;
    int last_group = plane_groups(w->planes) - 1, group = MIN(p, last_group), first = slice, end = slice + 1;
    if (z > 1) first = slice - z + 2, end = slice - z + w->depth;
    if (w->depth == 1 && group == last_group) first = group, end = w->planes;
    w->model = w->models + group * MIN(w->depth, 2) + (z > 0);
    w->later = z > 1, w->since = first * w->period, w->until = end * w->period;
}

/* Lanes may be under different models. Each model's lanes overwrite what the last vector of the lanes
 * before them spilled. */
void wavefront_predict(wavefront *w, front f, const uint8_t *missing) {
    for (int y = f.first, begin = f.begin, last; y <= f.last; begin = y = last + 1) {
        if (f.t - 2 * y < w->since || f.t - 2 * y >= w->until) find_model(w, f.t - 2 * y);
        const model *m = w->model;
        last = MIN(f.last, (f.t - w->since) >> 1);
        if (w->wide)
            predict_lanes(w, m, w->later, begin, last, CLASSED | WIDE);
        else if (m->classes > 1)
            predict_lanes(w, m, w->later, begin, last, CLASSED);
        else
            predict_lanes(w, m, w->later, begin, last, PLAIN);
    }
    /* Lanes outside the front, and the padding between slices, code nothing. */
    int32_t *context = w->context, idle = w->idle;
    if (f.begin < f.first) STORE(context + f.first - 8, w->all.idle);
    STORE(context + f.last + 1, w->all.idle);
    FOR_EACH_SEAM(w, f, y) context[y] = context[y + 1] = context[y + 2] = idle;
    if (missing) fill_missing(w, f, missing);
}
