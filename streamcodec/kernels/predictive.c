/* The predictive codec's wavefront (spec/predictive.md).
 *
 * Row y of every slice goes through lane y, two steps behind the row above, so that at each step all
 * lanes are independent and every neighbour is a plain vector load from an earlier step's line.
 */
#include "predictive.h"

#include "rans.h"

enum { LEFT = 4, RIGHT = 2, MARGIN = 8, MANTISSA = 2, MAX_SCALE = (1 << 22) - 1, SYMBOL_BITS = 25 };
enum { PLAIN_CONTEXTS = 42, ALL_CONTEXTS = PLAIN_CONTEXTS + 80, COUNT_COPIES = 4 };
/* The neighbours that contexts look at, which come before the pairs in a model's lists. */
enum { WEST, NORTH, NORTH_EAST, BACK, BACK_SOUTH_EAST, NORTH_WEST, FIXED = 8 };

typedef struct {
    int pairs, classes, blend[BLENDS], threshold[3];
    i32x8 weights[MAX_PAIRS]; /* a lane for each class, of two int16 */
    /* How far back in a ring the neighbours' lines are, for slice 1 and for the others; and their rows. */
    int32_t lag[2][FIXED + MAX_PAIRS], row[FIXED + MAX_PAIRS];
} model;

/* The last lines of a quantity. */
typedef struct {
    int32_t *lines, size, now;
} ring;

typedef struct {
    block b;
    int period, steps, stride, contexts, tokens, wide, offset, bytes;
    model *models;
    /* Values, less `offset`. Unless they are wide, each is the upper half of an entry, and the lower half
     * is the value to its left: one multiplication then serves both. */
    ring values, errors;
    int32_t *prediction, *scale, *context, *line;
    uint16_t *frequency;
    uint32_t *entries, *counts, *log;
} wavefront;

/* The lanes at work in a step: `first` to `last`, and as whole vectors from `begin` up to `end`. */
typedef struct {
    int t, first, last, begin, end;
} front;

INLINE front front_at(const wavefront *w, int t) {
    int first = MAX(0, ((t - w->steps) >> 1) + (int)w->b.height);
    int last = MIN(w->b.height - 1, t / 2);
    return (front){t, first, last, first & -8, (last + 8) & -8};
}

static int64_t lay_out(wavefront *w, const block *b, void *scratch, int encoding) {
    int64_t slices = b->planes * b->depth, reach = MIN(slices - 1, b->planes > 1 ? 2 * b->depth + 2 : 2);
    *w = (wavefront){*b, .period = b->width + LEFT + RIGHT, .wide = b->top > 65535, .bytes = sample_bytes(b)};
    w->steps = slices * w->period + 2 * (b->height - 1);
    w->stride = ((b->height + 7) & -8) + 2 * MARGIN;
    w->contexts = b->background < 0 ? PLAIN_CONTEXTS : ALL_CONTEXTS;
    w->tokens = (64 - __builtin_clzll(MAX(b->top, 2))) << MANTISSA;
    w->offset = w->wide ? 1 << 23 : 1 << 15;
    arena a = {scratch, 0};
    int64_t rows = w->contexts + 1, line = 4 * (int64_t)w->stride;
    w->models = take(&a, MAX_MODELS * sizeof(model));
    int32_t **lines[] = {&w->prediction, &w->scale, &w->context, &w->line};
    for (int i = 0; i < 4; i++) take(&a, 4 * MARGIN), *lines[i] = take(&a, line);
    w->frequency = take(&a, 2 * rows * w->tokens);
    w->entries = take(&a, 4 * (encoding ? rows * w->tokens : rows << b->precision));
    w->counts = take(&a, encoding * 4 * COUNT_COPIES * rows * w->tokens);
    w->values.lines = take(&a, (reach * w->period + 16) * line);
    w->errors.lines = take(&a, (reach * w->period + 16) * line);
    w->log = take(&a, encoding * (slices * w->period + 32) * line);
    return a.used + 64;
}

/* Models */

typedef struct {
    const uint32_t *at, *end;
    int bad;
} number_list;

static int next_number(number_list *list, uint32_t low, uint32_t high) {
    if (list->at < list->end && *list->at >= low && *list->at <= high) return *list->at++;
    list->bad = 1;
    return low;
}

static void place(wavefront *w, model *m, int k, pair a) {
    for (int later = 0; later < 2; later++) {
        int back = a.dp * w->b.depth + MIN(a.dz, 1 + later);
        m->lag[later][k] = (back * w->period - 2 * a.dy - a.dx) * w->stride;
    }
    m->row[k] = a.dy + MARGIN;
    w->values.size = MAX(w->values.size, m->lag[w->b.depth > 2][k] + w->stride);
    if (k < FIXED) w->errors.size = MAX(w->errors.size, m->lag[1][k] + w->stride);
}

static void read_weights(number_list *list, model *m, int class, int shift) {
    int weight[2 * MAX_PAIRS] = {UNIT}, sum = 0;
    for (int k = 1; k < 2 * m->pairs; k++) {
        int folded = next_number(list, 0, 65534 >> shift);
        weight[k] = (folded & 1 ? (folded + 1) / 2 : -folded / 2) * (1 << shift);
        weight[0] -= weight[k];
    }
    for (int k = 0; k < 2 * m->pairs; k++) {
        sum += __builtin_abs(weight[k]);
        list->bad |= __builtin_abs(weight[k]) > 32767 || sum > MAX_WEIGHT_SUM;
        m->weights[k / 2][class] |= (uint32_t)(weight[k] & 65535) << (k & 1 ? 0 : 16);
    }
}

static void read_model(wavefront *w, number_list *list, model *m, int p, int z) {
    *m = (model){.pairs = next_number(list, 1, MAX_PAIRS)};
    m->classes = next_number(list, 0, 1) ? CLASSES : 1;
    int shift = next_number(list, 0, 8), by_plane = next_number(list, !z && p, p > 0);
    for (int k = 0; k < BLENDS; k++) m->blend[k] = next_number(list, 0, 63);
    for (int k = 0; k < 3 && m->classes > 1; k++) m->threshold[k] = next_number(list, 0, 3 * w->b.top);
    pair fixed[] = {{0, 0, 0, -1}, {0, 0, -1, 0}, {0, 0, -1, 1}, {0, 0, -1, 0}, {0, 0, -1, 1}, {0, 0, -1, -1}};
    if (p || z) {
        fixed[BACK] = (pair){by_plane, !by_plane, 0, 0};
        fixed[BACK_SOUTH_EAST] = (pair){by_plane, !by_plane, 1, 1};
    }
    for (int k = 0; k <= NORTH_WEST; k++) place(w, m, k, fixed[k]);
    place(w, m, FIXED, fixed[WEST]);
    for (int k = 1; k < m->pairs; k++) {
        pair a = pair_of(next_number(list, 0, 323));
        list->bad |= a.dp > p || (a.dz && !z) || (!a.dp && !a.dz && (a.dy > 0 || 2 * a.dy + a.dx >= 0));
        place(w, m, FIXED + k, list->bad ? fixed[WEST] : a);
    }
    for (int class = 0; class < m->classes; class++) read_weights(list, m, class, shift);
    for (int k = 0; k < m->pairs && m->classes == 1; k++) m->weights[k] = SPLAT(i32x8, m->weights[k][0]);
}

static int read_models(wavefront *w, const uint32_t *numbers, int64_t count) {
    number_list list = {numbers, numbers + count, 0};
    model *m = w->models;
    for (int p = 0; p < plane_groups(&w->b); p++)
        for (int z = 0; z < slice_groups(&w->b); z++) read_model(w, &list, m++, p, z);
    if (list.bad || list.at != list.end) return -1;
    /* Before the first step everything is 0, but only the top rows can ever look there. */
    for (int at = 0; at < w->values.size; at += w->stride)
        STORE(w->values.lines + at + 1, SPLAT(i32x8, w->wide ? -w->offset : (int32_t)0x80008000));
    for (int at = 0; at < w->errors.size; at += w->stride) STORE(w->errors.lines + at + 1, (i32x8){0});
    return 0;
}

/* Prediction */

INLINE int32_t *line_back(const ring *r, int lag) {
    return r->lines + r->now - lag + (r->now < lag ? r->size : 0) + MARGIN;
}

INLINE void locate(const ring *r, const int32_t *lag, const int32_t *row, int count, int32_t *where) {
    for (int k = 0; k < count; k += 8) {
        i32x8 at = r->now - LOAD(i32x8, lag + k);
        STORE(where + k, at + (at >> 31 & r->size) + LOAD(i32x8, row + k));
    }
}

INLINE i32x8 value_at(const int32_t *entries, int wide) { return LOAD(i32x8, entries) >> (wide ? 0 : 16); }

/* The weighted sum of the neighbours, in sixteenths. */
INLINE i32x8 weigh(const wavefront *w, const model *m, const int32_t *values, const int32_t *where,
                   const int32_t *where_left, i32x8 class, int classes, int wide) {
    i32x8 sum = {0}, low_sum = {0};
    for (int k = 0; k < m->pairs; k++) {
        i32x8 weights = classes ? permute32(m->weights[k], class) : m->weights[k];
        i32x8 both = LOAD(i32x8, values + where[k]);
        if (wide) {
            i32x8 left = LOAD(i32x8, values + where_left[k]);
            low_sum += multiply_pairs((both & 255) << 16 | (left & 255), weights);
            both = (both >> 8) << 16 | (left >> 8 & 65535);
        }
        sum += multiply_pairs(both, weights);
    }
    return wide ? sum + (low_sum >> 8) : sum >> 8;
}

INLINE void predict_lanes(const wavefront *w, const model *m, int later, int begin, int last, int classes,
                          int has_background, int wide) {
    int32_t where[FIXED + MAX_PAIRS], where_left[MAX_PAIRS], error_at[FIXED];
    locate(&w->values, m->lag[later], m->row, FIXED + m->pairs, where);
    locate(&w->errors, m->lag[later], m->row, FIXED, error_at);
    for (int k = 0; k < m->pairs && wide; k++)
        where_left[k] = line_back(&w->values, m->lag[later][FIXED + k] + w->stride) - w->values.lines +
                        m->row[FIXED + k] - MARGIN;
    const i32x8 zero = {0}, lowest = zero - 16 * w->offset, highest = lowest + 16 * (int)w->b.top;
    const int background = w->b.background - w->offset, least = w->b.step >> 3;
    int32_t *restrict predictions = w->prediction, *restrict scales = w->scale, *restrict contexts = w->context;
    for (int y = begin; y <= last; y += 8) {
        const int32_t *values = w->values.lines + y, *errors = w->errors.lines + y;
        i32x8 west = value_at(values + where[WEST], wide), north = value_at(values + where[NORTH], wide);
        i32x8 north_east = value_at(values + where[NORTH_EAST], wide);
        i32x8 north_west = value_at(values + where[NORTH_WEST], wide);
        i32x8 down = abs32(west - north_west), across = abs32(north - north_west);
        i32x8 activity = down + across + abs32(north - north_east);
        i32x8 class = ((down > across) & 4) - (activity > m->threshold[0]) - (activity > m->threshold[1]) -
                      (activity > m->threshold[2]);
        i32x8 prediction = weigh(w, m, values, where + FIXED, where_left, class, classes, wide);
        prediction = min32(max32(prediction, lowest), highest);

        i32x8 scale = m->blend[0] * (LOAD(i32x8, errors + error_at[WEST]) + LOAD(i32x8, errors + error_at[NORTH])) +
                      m->blend[1] * LOAD(i32x8, errors + error_at[NORTH_EAST]) +
                      m->blend[2] * LOAD(i32x8, errors + error_at[BACK]) +
                      m->blend[3] * LOAD(i32x8, errors + error_at[BACK_SOUTH_EAST]) +
                      m->blend[4] * (wide ? min32(activity, zero + MAX_SCALE) : activity);
        scale >>= 6;
        i32x8 level = ((i32x8)CONVERT(f32x8, min32(scale + least, zero + MAX_SCALE)) >> 22) - 256, context = level;
        if (has_background) {
            i32x8 quiet = -(west == background) - (north == background) - (north_east == background) -
                          (value_at(values + where[BACK], wide) == background);
            i32x8 gap = log2_32(min32(abs32(prediction - 16 * background), zero + (2 * MAX_SCALE))) - (level >> 1);
            i32x8 near = (quiet > 0) | (gap < 3);
            i32x8 coarse = min32(max32(level - 3, zero) * 11 >> 5, zero + 3);
            context = SELECT(near, PLAIN_CONTEXTS + 16 * quiet + 4 * min32(max32(gap + 1, zero), zero + 3) + coarse, level);
        }
        STORE(predictions + y, prediction);
        STORE(scales + y, scale);
        STORE(contexts + y, context);
    }
}

/* Lanes may be in different slices, and so under different models. Each run of lanes overwrites what
 * the last vector of the run before it spilled. */
static void predict(const wavefront *w, front f) {
    int depth = w->b.depth, last_group = plane_groups(&w->b) - 1, has_background = w->b.background >= 0;
    for (int y = f.first, last; y <= f.last; y = last + 1) {
        int slice = (f.t - 2 * y) / w->period, p = slice / depth, z = slice % depth, group = MIN(p, last_group);
        int since = depth == 1 ? group : slice - MAX(z - 2, 0), begin = y == f.first ? f.begin : y;
        const model *m = w->models + group * slice_groups(&w->b) + (z > 0);
        last = MIN(f.last, (f.t - since * w->period) / 2);
        if (w->wide)
            predict_lanes(w, m, z > 1, begin, last, 1, has_background, 1);
        else if (m->classes > 1)
            predict_lanes(w, m, z > 1, begin, last, 1, has_background, 0);
        else
            predict_lanes(w, m, z > 1, begin, last, 0, has_background, 0);
    }
    STORE(w->context + f.first - 8, SPLAT(i32x8, w->contexts));
    STORE(w->context + f.last + 1, SPLAT(i32x8, w->contexts));
}

/* Between two slices lie three lanes of padding: `y` and y + 1 left of the later, y + 2 right of the earlier. */
#define FOR_EACH_SEAM(w, f, y, slice) \
    for (int slice = (f.t - 2 * f.first + RIGHT) / w->period, y; \
         slice >= 0 && (y = ((f.t - slice * w->period + RIGHT) >> 1) - 2) <= f.last; slice--)

/* Lanes `y` up to `end` hold samples of one slice, lane y that at `at`, each `width - 2` before the next. */
typedef struct {
    int y, end;
    int64_t at;
} span;

INLINE span span_of(const wavefront *w, front f, int slice) {
    int x = f.t - slice * w->period - LEFT, y = MAX(0, (x - (int)w->b.width + 2) >> 1);
    return (span){y, MIN(w->b.height, (x >> 1) + 1), (slice * w->b.height + y) * w->b.width + x - 2 * y};
}

#define FOR_EACH_SAMPLE(w, f, s) \
    for (int slice = (f.t - 2 * f.first) / w->period; slice >= 0 && f.t - slice * w->period - LEFT - w->b.width < 2 * f.last; slice--) \
        for (span s = span_of(w, f, slice); s.y < s.end; s.y++, s.at += width - 2)

static void idle_lanes(const wavefront *w, front f, const uint8_t *missing) {
    FOR_EACH_SEAM(w, f, y, slice) w->context[y] = w->context[y + 1] = w->context[y + 2] = w->contexts;
    if (!missing) return;
    const int32_t *west = line_back(&w->values, w->stride), *north = line_back(&w->values, 2 * w->stride) - 1;
    int shift = w->wide ? 0 : 16, width = w->b.width;
    FOR_EACH_SAMPLE(w, f, s) {
        if (!missing[s.at]) continue;
        int a = west[s.y] >> shift, b = north[s.y] >> shift;
        w->prediction[s.y] = 16 * MIN(MAX((w->prediction[s.y] + 8) >> 4, MIN(a, b)), MAX(a, b));
        w->scale[s.y] *= 2;
        w->context[s.y] = w->contexts;
    }
}

/* Reconstruction */

typedef struct {
    int32_t *values, *errors;
    const int32_t *west, *prediction, *scale;
    i32x8 lowest, highest, background, escape, limit, step;
} canvas;

INLINE canvas canvas_of(const wavefront *w) {
    i32x8 zero = {0}, lowest = zero - w->offset;
    int top = w->b.top, background = w->b.background, step = w->b.step;
    return (canvas){line_back(&w->values, 0), line_back(&w->errors, 0), line_back(&w->values, w->stride),
                    w->prediction, w->scale, lowest, lowest + top, lowest + background,
                    zero + (background >= 0), zero + (16 * top / step + 1), zero + step};
}

/* All ones where the prediction is rounded up, so that a positive residual points to its nearer side. */
INLINE i32x8 flip_of(i32x8 prediction) { return prediction << 28 >> 31; }

INLINE i32x8 value_of(const canvas *c, int y, i32x8 symbol, int lossy) {
    i32x8 prediction = LOAD(i32x8, c->prediction + y), folded = max32(symbol - c->escape, (i32x8){0});
    i32x8 size = (folded + 1) >> 1, negative = ((folded & 1) - 1) ^ flip_of(prediction);
    size = lossy ? min32(size, c->limit) * c->step : size << 4;
    i32x8 value = min32(max32((prediction + 8 + (size ^ negative) - negative) >> 4, c->lowest), c->highest);
    return SELECT(symbol == 2 * c->escape - 1, c->background, value);
}

INLINE void record(const canvas *c, int y, i32x8 value, int wide) {
    i32x8 error = (abs32(16 * value - LOAD(i32x8, c->prediction + y)) + LOAD(i32x8, c->scale + y)) >> 1;
    STORE(c->errors + y, min32(error, SPLAT(i32x8, MAX_SCALE)));
    STORE(c->values + y, wide ? value : value << 16 | (i32x8)(LOAD(u32x8, c->west + y) >> 16));
}

/* Fills in the padding and the rows beyond the edges, and moves on to the next line. */
INLINE void finish_line(const wavefront *w, front f, ring *r, int paired) {
    int32_t *now = line_back(r, 0), height = w->b.height;
    const int32_t *west = line_back(r, w->stride), *north = line_back(r, 2 * w->stride) - 1;
    FOR_EACH_SEAM(w, f, y, slice)
        for (int i = 0; i < 3; i++) {
            int32_t copy = west[y + i - (i < 2)];
            now[y + i] = paired ? (copy & -65536) | (uint32_t)west[y + i] >> 16 : copy;
        }
    now[-1] = now[-2] = now[-3] = now[0];
    now[height] = north[height], now[height + 1] = north[height + 1];
    r->now = r->now + w->stride < r->size ? r->now + w->stride : 0;
}

INLINE void write_samples(const wavefront *w, front f, void *samples) {
    const int32_t *line = w->line, offset = w->offset, width = w->b.width;
    if (w->bytes == 1) FOR_EACH_SAMPLE(w, f, s) ((uint8_t *)samples)[s.at] = line[s.y] + offset;
    if (w->bytes == 2) FOR_EACH_SAMPLE(w, f, s) ((uint16_t *)samples)[s.at] = line[s.y] + offset;
    if (w->bytes == 4) FOR_EACH_SAMPLE(w, f, s) ((uint32_t *)samples)[s.at] = line[s.y] + offset;
}

INLINE void read_samples(const wavefront *w, front f, const void *samples) {
    int32_t *line = w->line, width = w->b.width;
    if (w->bytes == 1) FOR_EACH_SAMPLE(w, f, s) line[s.y] = get_sample(samples, s.at, 1);
    if (w->bytes == 2) FOR_EACH_SAMPLE(w, f, s) line[s.y] = get_sample(samples, s.at, 2);
    if (w->bytes == 4) FOR_EACH_SAMPLE(w, f, s) line[s.y] = get_sample(samples, s.at, 4);
}

/* Decoding */

INLINE void decode_line(const wavefront *w, front f, rans_decoder *d, int lossy, int wide) {
    const canvas c = canvas_of(w);
    const i32x8 zero = {0};
    int32_t *line = w->line, *high = w->context;
    i32x8 seen = zero;
    for (int y = f.begin; y < f.end; y += 8) {
        i32x8 token = rans_get_tokens(d, y >> 3, LOAD(i32x8, high + y));
        STORE(line + y, token);
        seen |= token;
    }
    for (int y = f.begin; y < f.end && wide; y += 8)
        STORE(high + y, rans_get_bits(d, y >> 3, max32(rans_token_bits(LOAD(i32x8, line + y), MANTISSA) - 16, zero)));
    int has_bits = any32(seen >> (MANTISSA + 1));
    for (int y = f.begin; y < f.end; y += 8) {
        i32x8 symbol = LOAD(i32x8, line + y);
        if (has_bits) {
            i32x8 count = rans_token_bits(symbol, MANTISSA);
            i32x8 bits = rans_get_bits(d, y >> 3, wide ? min32(count, zero + 16) : count);
            symbol = rans_value(symbol, count, wide ? bits | LOAD(i32x8, high + y) << 16 : bits, MANTISSA);
        }
        i32x8 value = value_of(&c, y, symbol, lossy);
        record(&c, y, value, wide);
        STORE(line + y, value);
    }
}

EXPORT sbc_predictive_scratch(const block *b, int64_t encoding) {
    wavefront w;
    return lay_out(&w, b, NULL, encoding);
}

/* Returns 0, or -1, -2 or -3 for bad models, tables or residuals. */
EXPORT sbc_predictive_decode(const block *b, const uint32_t *numbers, int64_t count, const uint8_t *table_bytes,
                             int64_t table_size, const uint8_t *data, int64_t size, const uint8_t *missing,
                             void *scratch, void *samples) {
    wavefront w;
    lay_out(&w, b, scratch, 0);
    if (read_models(&w, numbers, count)) return -1;
    rans_tables tables = {w.contexts, w.tokens, b->precision, w.frequency};
    if (rans_read_tables(tables, table_bytes, table_size) != table_size) return -2;
    rans_decoding_table(tables, w.entries);
    rans_decoder d;
    if (rans_start_decoder(&d, b->states, b->precision, w.entries, data, size)) return -3;
    for (int t = 0; t < w.steps; t++) {
        front f = front_at(&w, t);
        predict(&w, f);
        idle_lanes(&w, f, missing);
        if (w.wide)
            decode_line(&w, f, &d, 1, 1);
        else if (b->step > 16)
            decode_line(&w, f, &d, 1, 0);
        else
            decode_line(&w, f, &d, 0, 0);
        write_samples(&w, f, samples);
        finish_line(&w, f, &w.values, !w.wide);
        finish_line(&w, f, &w.errors, 0);
    }
    return rans_finished(&d) ? 0 : -3;
}

/* Encoding */

/* floor(a / b). One division in floats is exact while |a| < 2**21; a second one mends a wider one. */
INLINE i32x8 divide(i32x8 a, i32x8 b, int wide) {
    f32x8 inverse = 1.0f / CONVERT(f32x8, b);
    i32x8 rough = wide ? CONVERT(i32x8, CONVERT(f32x8, a) * inverse) : (i32x8){0};
    f32x8 rest = (CONVERT(f32x8, a - rough * b) + 0.5f) * inverse;
    return rough + CONVERT(i32x8, rest) + ((i32x8)rest >> 31);
}

/* Without its lowest bit, a symbol of 25 bits is exact as a float. */
INLINE i32x8 raw_bits(i32x8 symbol, int wide) { return rans_value_bits(wide ? symbol & -2 : symbol, MANTISSA); }

INLINE i32x8 token_index(const wavefront *w, i32x8 context, i32x8 symbol, i32x8 count) {
    return context * w->tokens + rans_token(symbol, count, MANTISSA);
}

/* Logs each lane's context and symbol, since rANS codes them in reverse, and counts their tokens. */
INLINE uint32_t *encode_line(const wavefront *w, front f, uint32_t *log, int lossy, int wide) {
    const canvas c = canvas_of(w);
    int32_t *line = w->line, *contexts = w->context, idle_context = w->contexts;
    for (int y = f.begin; y < f.end; y += 8, log += 8) {
        i32x8 value = LOAD(i32x8, line + y) + c.lowest, prediction = LOAD(i32x8, c.prediction + y);
        i32x8 context = LOAD(i32x8, contexts + y), idle = context == idle_context, flip = flip_of(prediction);
        i32x8 miss = 16 * value - 1 - prediction;
        i32x8 residual = lossy ? divide(miss + (c.step >> 1), c.step, wide) : (miss + 8) >> 4;
        residual = (residual ^ flip) - flip;
        i32x8 symbol = 2 * abs32(residual) + (residual > 0) + (c.escape & (residual != 0));
        i32x8 escapes = value == c.background;
        if (lossy) escapes |= (abs32(value - c.background) <= (c.step - 16) >> 5) & (context >= PLAIN_CONTEXTS + 16);
        symbol = SELECT(escapes, c.escape, symbol) & ~idle;
        value = lossy ? value_of(&c, y, symbol, 1) : SELECT(idle, prediction >> 4, value);
        record(&c, y, value, wide);
        if (lossy) STORE(line + y, value);
        STORE(log, context << SYMBOL_BITS | symbol);
        i32x8 index = token_index(w, context, symbol, raw_bits(symbol, wide));
        STORE(contexts + y, index * COUNT_COPIES + (i32x8){0, 1, 2, 3, 0, 1, 2, 3});
    }
    /* Neighbouring lanes count into different copies, or flat areas would wait on one counter. */
    uint32_t *counts = w->counts;
    for (int y = f.begin; y < f.end; y += 8)
        for (int i = 0; i < 8; i++) counts[contexts[y + i]]++;
    return log;
}

INLINE void emit_line(const wavefront *w, front f, const uint32_t *log, rans_encoder *e, int wide) {
    const i32x8 zero = {0};
    int32_t *indices = w->line;
    for (int y = f.end - 8; y >= f.begin; y -= 8) {
        u32x8 logged = LOAD(u32x8, log + y - f.begin);
        i32x8 symbol = (i32x8)logged & ((1 << SYMBOL_BITS) - 1), count = raw_bits(symbol, wide);
        STORE(indices + y, token_index(w, (i32x8)(logged >> SYMBOL_BITS), symbol, count));
        if (wide) count = min32(count, zero + 16);
        rans_put_bits(e, y >> 3, symbol - (symbol >> count << count), count);
    }
    for (int y = f.end - 8; y >= f.begin && wide; y -= 8) {
        i32x8 symbol = LOAD(i32x8, log + y - f.begin) & ((1 << SYMBOL_BITS) - 1);
        i32x8 count = max32(raw_bits(symbol, wide) - 16, zero);
        rans_put_bits(e, y >> 3, symbol >> 16 & ((1 << count) - 1), count);
    }
    for (int y = f.end - 8; y >= f.begin; y -= 8) rans_put_tokens(e, y >> 3, LOAD(i32x8, indices + y));
}

/* Writes the tables at the start of `out` and the residuals at its end, and their lengths to `lengths`.
 * `reconstruction` may be null, and is only written if the step is over 16. Returns -1 for bad models. */
EXPORT sbc_predictive_encode(const block *b, const uint32_t *numbers, int64_t count, const void *samples,
                             const uint8_t *missing, void *scratch, void *reconstruction, uint8_t *out,
                             int64_t size, int64_t *lengths) {
    wavefront w;
    lay_out(&w, b, scratch, 1);
    if (read_models(&w, numbers, count)) return -1;
    int cells = (w.contexts + 1) * w.tokens;
    memset(w.counts, 0, 4 * COUNT_COPIES * cells);
    uint32_t *log = w.log;
    for (int t = 0; t < w.steps; t++) {
        front f = front_at(&w, t);
        read_samples(&w, f, samples);
        predict(&w, f);
        idle_lanes(&w, f, missing);
        if (w.wide)
            log = encode_line(&w, f, log, 1, 1);
        else if (b->step > 16)
            log = encode_line(&w, f, log, 1, 0);
        else
            log = encode_line(&w, f, log, 0, 0);
        if (reconstruction && b->step > 16) write_samples(&w, f, reconstruction);
        finish_line(&w, f, &w.values, !w.wide);
        finish_line(&w, f, &w.errors, 0);
    }
    for (int i = 0; i < cells; i++) {
        const uint32_t *copies = w.counts + COUNT_COPIES * i;
        w.counts[i] = copies[0] + copies[1] + copies[2] + copies[3];
    }
    rans_tables tables = {w.contexts, w.tokens, b->precision, w.frequency};
    lengths[0] = rans_write_tables(tables, w.counts, out);
    rans_encoding_table(tables, w.entries);
    rans_encoder e;
    rans_start_encoder(&e, b->states, b->precision, w.entries, out + size);
    for (int t = w.steps - 1; t >= 0; t--) {
        front f = front_at(&w, t);
        log -= f.end - f.begin;
        if (w.wide)
            emit_line(&w, f, log, &e, 1);
        else
            emit_line(&w, f, log, &e, 0);
    }
    lengths[1] = out + size - rans_finish_encoder(&e);
    return 0;
}
