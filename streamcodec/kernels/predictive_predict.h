/* One step's predictions and contexts.
 *
 * `survey` finds each lane's class and context from its neighbours, `weigh` sums the neighbours with the
 * class's weights, and `mind_background` changes the contexts near the background. Each loop is short, so that
 * many vectors overlap in the processor. A loop may run on past its last lane, to the end of a vector.
 */
#include "predictive_lanes.h"

/* The variants of the hot loops. Callers pass constants, so each variant is compiled on its own. */
enum {
    PLAIN = 0,
    ESCAPES = 1, /* a symbol may stand for the background */
    LOSSY = 2,   /* residuals are quantized */
    CLASSED = 4, /* the weights depend on a sample's class */
    ACTIVE = 8,  /* the neighbours' activity counts towards the expected size */
};

/* The line of so many steps ago, up to 7. */
INLINE value *values_at(const wavefront *w, int ago) { return (value *)w->values.lines + w->values.recent[ago]; }
INLINE number *errors_at(const wavefront *w, int ago) { return (number *)w->errors.lines + w->errors.recent[ago]; }

INLINE int32_t place_of(const ring *r, neighbour n, int later) { return line_back(r, n.lag[later]) + n.row; }

/* Finds each lane's class, the size that its residual is expected to have, and the context for that size. */
INLINE void survey(const wavefront *w, const constants *c, int64_t begin, int64_t last, int variant) {
    const value *one_back = values_at(w, 1), *two_back = values_at(w, 2), *three_back = values_at(w, 3);
    const number *error_1 = errors_at(w, 1), *error_2 = errors_at(w, 2), *errors = w->errors.lines;
    const number *behind = errors + place_of(&w->errors, w->model->behind, w->later);
    const number *beyond = errors + place_of(&w->errors, w->model->beyond, w->later);
    int16_t *classes = w->class;
    number *scales = w->scale, *contexts = w->context;
    for (int64_t y = begin; y <= last; y += LANES) {
        lanes north = load_values(two_back + y - 1), north_west = load_values(three_back + y - 1);
        lanes down = value_distance(load_values(one_back + y), north_west), across = value_distance(north, north_west);
        lanes activity = down + across + value_distance(north, load_values(one_back + y - 1));
        if (variant & CLASSED)
            store_shorts(classes + y, ((down > across) & 4) - (activity > c->threshold[0]) -
                                          (activity > c->threshold[1]) - (activity > c->threshold[2]));
        sizes s = {LOAD(lanes, error_1 + y), LOAD(lanes, error_2 + y - 1), LOAD(lanes, error_1 + y - 1),
                   LOAD(lanes, behind + y),  LOAD(lanes, beyond + y),      variant & ACTIVE ? activity : all(0)};
        expectation e = expect(c, s, variant & ACTIVE);
        STORE(scales + y, e.scale);
        STORE(contexts + y, e.level + c->first_context);
    }
}

/* What picks the weights of SHORTS lanes by their classes. Where there is a byte shuffle, that is its order. SSE2
 * has none, and looks the weights up for two lanes at once. */
#ifdef ONLY_SSE2
typedef struct {
    const uint64_t *rows[SHORTS / 2];
} choice;

INLINE choice choose(const model *m, const int16_t *classes) {
    choice c;
    shorts couples = (shorts)dot(LOAD(ints, classes), SPLAT(ints, 1 | CLASSES << 16)) & (COUPLES - 1);
    for (int i = 0; i < SHORTS / 2; i++) c.rows[i] = m->coupled[(uint16_t)couples[2 * i]];
    return c;
}

INLINE ints pair_weights(const model *m, choice c, int64_t k, int h) {
    return (ints)_mm_set_epi64x(c.rows[2 * h + 1][k], c.rows[2 * h][k]);
}
#else
typedef shorts choice;

INLINE choice choose(const model *m, const int16_t *classes) { return LOAD(shorts, classes) * 0x0202 + 0x0100; }

/* Those of one neighbour. */
INLINE shorts own_weights(const model *m, choice b, int64_t k) {
    shorts a = m->by_class[k];
    return BY_PROCESSOR(shorts, shuffle_epi8, vqtbl1q_u8((uint8x16_t)a, (uint8x16_t)b), a[b[i] >> 1 & 7]);
}

INLINE ints pair_weights(const model *m, choice c, int64_t k, int h) {
    return zip(own_weights(m, c, 2 * k), own_weights(m, c, 2 * k + 1), h);
}
#endif

/* Adds the neighbours of pair `k`, by their weights, to sums in zipped order. */
INLINE void add_pair(ints sum[2], shorts a, shorts b, const model *m, choice c, int64_t k, int classed) {
#ifdef __aarch64__
    for (int i = 0; i < 2; i++) {
        shorts values = i ? b : a, weights = classed ? own_weights(m, c, 2 * k + i) : m->by_class[2 * k + i];
        sum[0] = vmlal_s16(sum[0], vget_low_s16(values), vget_low_s16(weights));
        sum[1] = vmlal_high_s16(sum[1], values, weights);
    }
#else
    for (int h = 0; h < 2; h++) sum[h] += dot(zip(a, b, h), classed ? pair_weights(m, c, k, h) : m->unclassed[k]);
#endif
}

INLINE void set_prediction(const wavefront *w, const constants *c, int64_t y, ints first, ints second) {
#if LANE_BITS == 16
    /* The least prediction is the least int16. */
    STORE((number *)w->prediction + y, lesser(unzip(first, second), c->highest_16ths));
#else
    store_zipped((number *)w->prediction + y, lesser(greater(first, c->lowest_16ths), c->highest_16ths),
                 lesser(greater(second, c->lowest_16ths), c->highest_16ths));
#endif
}

/* The vectors that `weigh` has registers for. */
#if defined ONLY_SSE2 || VALUE_BITS == 32
enum { MOST_VECTORS = 1 };
#else
enum { MOST_VECTORS = 2 };
#endif

/* Predicts so many times SHORTS lanes from `y` on, two neighbours at a time. Wide values are weighed in two parts:
 * the lowest 8 bits, and the rest. */
INLINE void weigh(const wavefront *w, const constants *c, const int32_t *where, int64_t y, int vectors, int classed) {
    const model *m = w->model;
    const value *values = (const value *)w->values.lines + y;
    ints sum[MOST_VECTORS][2] = {0}, low_sum[2] = {0};
    choice choices[MOST_VECTORS] = {0};
    for (int i = 0; i < vectors && classed; i++) choices[i] = choose(m, (int16_t *)w->class + y + i * SHORTS);
    int64_t k = 0, pairs = m->pairs;
    do {
        const value *a = values + where[2 * k], *b = values + where[2 * k + 1];
#if VALUE_BITS == 16
        __asm__("" : "+r"(a), "+r"(b)); /* or compilers keep a pointer for each vector, and add to each */
        for (int i = 0; i < vectors; i++)
            add_pair(sum[i], LOAD(shorts, a + i * SHORTS), LOAD(shorts, b + i * SHORTS), m, choices[i], k, classed);
#else
        for (int h = 0; h < 2; h++) {
            ints first = load_zipped(a, h), second = load_zipped(b, h);
            ints weights = classed ? pair_weights(m, choices[0], k, h) : m->unclassed[k];
            low_sum[h] += dot((first & 255) | (second & 255) << 16, weights);
            sum[0][h] += dot((first >> 8 & 65535) | (second >> 8) << 16, weights);
        }
#endif
    } while (++k < pairs);
    for (int i = 0; i < vectors; i++) {
        for (int h = 0; h < 2; h++) sum[i][h] = IS_WIDE ? sum[i][h] + (low_sum[h] >> 8) : sum[i][h] >> 8;
        set_prediction(w, c, y + i * SHORTS, sum[i][0], sum[i][1]);
    }
}

/* Samples beside the background, or predicted close to it, have contexts of their own. */
INLINE void mind_background(const wavefront *w, const constants *c, int64_t begin, int64_t last) {
    const value *behind = (const value *)w->values.lines + place_of(&w->values, w->model->behind, w->later);
    const value *near[] = {values_at(w, 1), values_at(w, 1) - 1, values_at(w, 2) - 1, behind};
    const number *predictions = w->prediction;
    number *contexts = w->context;
    for (int64_t y = begin; y <= last; y += LANES) {
        lanes context = LOAD(lanes, contexts + y), level = context - c->first_context, quiet = {0};
        for (int k = 0; k < 4; k++) quiet -= load_values(near[k] + y) == c->background;
        lanes gap = distance(LOAD(lanes, predictions + y), c->background_16ths);
        if (IS_WIDE) gap = lesser(gap, all(MAX_SCALE));
        /* The spec's gap less 1, and its clamped level plus 1. */
        lanes kind = clamp_short(float_top(gap, 0) - (level >> 1), -1, 2);
        lanes coarse = clamp_short((level - 2 * FLOAT_BIAS) >> 2, 1, 4), many = 4 * quiet;
        STORE(contexts + y, SELECT(kind > many, context, c->first_near + 3 + 4 * (many + kind) + coarse));
    }
}

/* Predicts the lanes from `begin` to `last` that are not blank, all of which are under the same model. */
INLINE void predict_lanes(const wavefront *w, const constants *c, int begin, int last, int variant) {
    const model *m = w->model;
    REQUIRE(m->pairs >= 1 && m->pairs <= MAX_PAIRS);
    int32_t where[2 * MAX_PAIRS];
    for (int k = 0; k < 2 * m->pairs; k += INTS) {
        ints at = w->values.recent[0] - LOAD(ints, m->lag[w->later] + k);
        STORE(where + k, at + (at >> 31 & w->values.size) + LOAD(ints, m->row + k));
    }
    for (int i = 0; i < w->runs; i++) {
        int64_t from = MAX(begin, w->run[i].begin), to = MIN(last, w->run[i].end - 1), y = from;
        survey(w, c, from, to, variant);
        for (; y + (MOST_VECTORS - 1) * SHORTS <= to; y += MOST_VECTORS * SHORTS)
            weigh(w, c, where, y, MOST_VECTORS, variant & CLASSED);
        if (MOST_VECTORS > 1 && y <= to) weigh(w, c, where, y, 1, variant & CLASSED);
        if (w->background >= 0) mind_background(w, c, from, to);
    }
}

/* A missing sample takes its prediction, kept between two neighbours so that a gap cannot diverge. */
static void fill_missing(const wavefront *w, front f, const uint8_t *missing) {
    const value *west = values_at(w, 1), *north = values_at(w, 2) - 1;
    number *predictions = w->prediction, *scales = w->scale, *contexts = w->context;
    FOR_EACH_SAMPLE(w, f, s) {
        if (!missing[s.at]) continue;
        int a = west[s.y], b = north[s.y];
        predictions[s.y] = 16 * MIN(MAX((predictions[s.y] + 8) >> 4, MIN(a, b)), MAX(a, b));
        scales[s.y] *= 2;
        contexts[s.y] = w->idle;
    }
}

static void change_model(wavefront *w, constants *c, int position) {
    wavefront_find_model(w, position);
    for (int k = 0; k < 3; k++) c->threshold[k] = all(w->model->threshold[k]);
    c->first_context = all(w->model->first_context - 2 * FLOAT_BIAS);
}

/* Fills in `prediction`, `scale` and `context`. Lanes may be under different models. Each model's lanes overwrite
 * what the last vector of the lanes before them spilled. */
__attribute__((noinline)) static void predict(wavefront *w, constants *c, front f, const uint8_t *missing) {
    for (int y = f.first, begin = f.begin, last; y <= f.last; begin = y = last + 1) {
        if (f.t - 2 * y < w->since || f.t - 2 * y >= w->until) change_model(w, c, f.t - 2 * y);
        last = MIN(f.last, (f.t - w->since) >> 1);
        int is_active = w->block->blend[4] > 0;
        if (w->model->classes > 1 && (is_active || IS_SMALL))
            predict_lanes(w, c, begin, last, CLASSED | ACTIVE);
        else if (w->model->classes > 1)
            predict_lanes(w, c, begin, last, CLASSED);
        else if (is_active)
            predict_lanes(w, c, begin, last, ACTIVE);
        else
            predict_lanes(w, c, begin, last, PLAIN);
    }
    /* Lanes outside the front, and the padding between slices, code nothing. */
    number *context = w->context, idle = w->idle;
    for (int y = f.begin; y < f.first; y++) context[y] = idle;
    for (int i = 0; i < 8; i += LANES) STORE(context + f.last + 1 + i, c->idle);
    FOR_EACH_SEAM(w, f, y) context[y] = context[y + 1] = context[y + 2] = idle;
    if (!IS_SMALL && missing) fill_missing(w, f, missing);
}
