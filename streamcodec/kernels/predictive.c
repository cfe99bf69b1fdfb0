/* The predictive codec's wavefront (spec/predictive.md).
 *
 * Row y of every slice goes through lane y, two steps behind the row above, so that at each step all
 * lanes are independent and every neighbour is a plain vector load from an earlier step's line.
 */
#include "predictive.h"

#include "rans.h"

enum { LEFT = 4, RIGHT = 2, MARGIN = 8, MANTISSA = 2, MAX_SCALE = (1 << 22) - 1, SYMBOL_BITS = 24 };
enum { LEVELS = 44, NEAR_CONTEXTS = 80, COUNT_COPIES = 4, CHUNK = 16 };
/* The neighbours that contexts look at, which come before the pairs in a model's lists. */
enum { WEST, NORTH, NORTH_EAST, BACK, BACK_SOUTH_EAST, NORTH_WEST, FIXED = 8 };

typedef struct {
    int pairs, classes, bank, threshold[3];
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
    int64_t size;
    int period, steps, stride, near, contexts, tokens, wide, offset, bytes;
    model *models;
    /* Values, less `offset`. Unless they are wide, each is the upper half of an entry, and the lower half
     * is the value to its left: one multiplication then serves both. */
    ring values, errors;
    int32_t *prediction, *scale, *context, *line, *by_step;
    i16x16 *by_lane;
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
    *w = (wavefront){*b, slices * b->height * b->width, .period = b->width + LEFT + RIGHT, .wide = b->top > 65535, .bytes = sample_bytes(b)};
    w->steps = slices * w->period + 2 * (b->height - 1);
    w->stride = ((b->height + 7) & -8) + 2 * MARGIN;
    w->near = LEVELS * MIN(b->planes, 3);
    w->contexts = w->near + (b->background < 0 ? 0 : NEAR_CONTEXTS);
    w->tokens = (64 - __builtin_clzll(MAX(b->top, 2))) << MANTISSA;
    w->offset = w->wide ? 1 << 23 : 1 << 15;
    arena a = {scratch, 0};
    int64_t rows = w->contexts + 1, line = 4 * (int64_t)w->stride;
    w->models = take(&a, MAX_MODELS * sizeof(model));
    int32_t **lines[] = {&w->prediction, &w->scale, &w->context, &w->line};
    for (int i = 0; i < 4; i++) take(&a, 4 * MARGIN), *lines[i] = take(&a, line + 64);
    w->by_lane = take(&a, 8 * line);
    w->by_step = take(&a, 8 * line);
    w->frequency = take(&a, 2 * rows * w->tokens);
    w->entries = take(&a, 4 * (encoding ? rows * w->tokens : rows << b->precision));
    w->counts = take(&a, encoding * 4 * COUNT_COPIES * rows * w->tokens);
    w->values.lines = take(&a, (reach * w->period + CHUNK) * line);
    w->errors.lines = take(&a, (MIN(reach, 1) * w->period + CHUNK) * line);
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
    w->values.size = MAX(w->values.size, MAX(CHUNK * w->stride, m->lag[w->b.depth > 2][k] + w->stride));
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
    *m = (model){.pairs = next_number(list, 1, MAX_PAIRS), .bank = LEVELS * MIN(p, 2)};
    m->classes = next_number(list, 0, 1) ? CLASSES : 1;
    int shift = next_number(list, 0, 8);
    for (int k = 0; k < 3 && m->classes > 1; k++) m->threshold[k] = next_number(list, 0, 3 * w->b.top);
    pair fixed[] = {{0, 0, 0, -1}, {0, 0, -1, 0}, {0, 0, -1, 1}, {0, 0, -1, 0}, {0, 0, -1, 1}, {0, 0, -1, -1}};
    if (z) fixed[BACK] = (pair){0, 1, 0, 0}, fixed[BACK_SOUTH_EAST] = (pair){0, 1, 1, 1};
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

/* Finds each lane's class, and the size that its residual is expected to have. */
INLINE void survey(const wavefront *w, const model *m, const int32_t *where, int later, int begin, int last, int wide) {
    int32_t error_at[FIXED];
    locate(&w->errors, m->lag[later], m->row, FIXED, error_at);
    const int32_t *value[FIXED], *error[FIXED];
    for (int k = 0; k <= NORTH_WEST; k++) value[k] = w->values.lines + where[k], error[k] = w->errors.lines + error_at[k];
    i32x8 blend[BLENDS], threshold[3];
    for (int k = 0; k < BLENDS; k++) blend[k] = SPLAT(i32x8, w->b.blend[k]);
    for (int k = 0; k < 3; k++) threshold[k] = SPLAT(i32x8, m->threshold[k]);
    int32_t *classes = w->context, *scales = w->scale;
    for (int64_t y = begin; y <= last; y += 8) {
        i32x8 north = value_at(value[NORTH] + y, wide), north_west = value_at(value[NORTH_WEST] + y, wide);
        i32x8 down = abs32(value_at(value[WEST] + y, wide) - north_west), across = abs32(north - north_west);
        i32x8 activity = down + across + abs32(north - value_at(value[NORTH_EAST] + y, wide));
        STORE(classes + y, ((down > across) & 4) - (activity > threshold[0]) - (activity > threshold[1]) -
                               (activity > threshold[2]));
        i32x8 scale = blend[0] * (LOAD(i32x8, error[WEST] + y) + LOAD(i32x8, error[NORTH] + y)) +
                      blend[1] * LOAD(i32x8, error[NORTH_EAST] + y) + blend[2] * LOAD(i32x8, error[BACK] + y) +
                      blend[3] * LOAD(i32x8, error[BACK_SOUTH_EAST] + y) +
                      blend[4] * (wide ? min32(activity, SPLAT(i32x8, MAX_SCALE)) : activity);
        STORE(scales + y, scale >> 6);
    }
}

/* The weighted sums of the neighbours, in sixteenths, for some vectors of lanes. */
INLINE void weigh(const wavefront *w, const model *m, const int32_t *where, int y, int vectors, int classes) {
    const int32_t *values = w->values.lines + y;
    i32x8 sum[4] = {0}, class[4];
    for (int i = 0; i < vectors; i++) class[i] = LOAD(i32x8, w->context + y + 8 * i);
    for (int k = 0; k < m->pairs; k++)
        for (int i = 0; i < vectors; i++)
            sum[i] += multiply_pairs(LOAD(i32x8, values + where[k] + 8 * i),
                                     classes ? permute32(m->weights[k], class[i]) : m->weights[k]);
    int32_t *prediction = w->prediction + y;
    for (int i = 0; i < vectors; i++) STORE(prediction + 8 * i, sum[i] >> 8);
}

/* Wide values are weighed in two parts: the lowest 8 bits, and the rest. */
INLINE void weigh_wide(const wavefront *w, const model *m, const int32_t *where, int y) {
    const int32_t *values = w->values.lines + y;
    i32x8 sum = {0}, low_sum = {0}, class = LOAD(i32x8, w->context + y);
    for (int k = 0; k < m->pairs; k++) {
        int earlier = where[k] - w->stride;
        i32x8 own = LOAD(i32x8, values + where[k]), weights = permute32(m->weights[k], class);
        i32x8 left = LOAD(i32x8, values + earlier + (earlier < 0 ? w->values.size : 0));
        low_sum += multiply_pairs((own & 255) << 16 | (left & 255), weights);
        sum += multiply_pairs((own >> 8) << 16 | (left >> 8 & 65535), weights);
    }
    STORE(w->prediction + y, sum + (low_sum >> 8));
}

INLINE void choose_contexts(const wavefront *w, int bank, const int32_t *where, int begin, int last, int has_background, int wide) {
    const int32_t *value[FIXED], *scales = w->scale;
    for (int k = 0; k <= BACK; k++) value[k] = w->values.lines + where[k];
    const i32x8 zero = {0}, lowest = zero - 16 * w->offset, highest = lowest + 16 * (int)w->b.top;
    const i32x8 background = zero + (int)w->b.background - w->offset, least = zero + (int)(w->b.step >> 4);
    int32_t *predictions = w->prediction, *contexts = w->context, first_near = w->near;
    for (int64_t y = begin; y <= last; y += 8) {
        i32x8 prediction = min32(max32(LOAD(i32x8, predictions + y), lowest), highest);
        STORE(predictions + y, prediction);
        i32x8 scale = min32(LOAD(i32x8, scales + y) + least, zero + MAX_SCALE);
        i32x8 level = ((i32x8)CONVERT(f32x8, scale) >> 22) - 254, context = level + bank;
        if (has_background) {
            i32x8 quiet = zero;
            for (int k = 0; k <= BACK; k++) quiet -= value_at(value[k] + y, wide) == background;
            i32x8 gap = abs32(prediction - 16 * background);
            gap = log2_32(wide ? min32(gap, zero + 2 * MAX_SCALE) : gap) - (level >> 1);
            i32x8 near = (quiet > 0) | (gap < 1);
            i32x8 coarse = min32(max32(level - 4, zero) >> 2, zero + 3);
            context = SELECT(near, first_near + 16 * quiet + 4 * min32(max32(gap + 1, zero), zero + 3) + coarse, context);
        }
        STORE(contexts + y, context);
    }
}

INLINE void predict_lanes(const wavefront *w, const model *m, int later, int begin, int last, int wide) {
    int32_t where[FIXED + MAX_PAIRS];
    locate(&w->values, m->lag[later], m->row, FIXED + m->pairs, where);
    survey(w, m, where, later, begin, last, wide);
    int y = begin;
    for (; y <= last && wide; y += 8) weigh_wide(w, m, where + FIXED, y);
    for (; y + 8 <= last && m->classes == 1; y += 32) weigh(w, m, where + FIXED, y, 4, 0);
    for (; y + 8 <= last; y += 32) weigh(w, m, where + FIXED, y, 4, 1);
    if (y <= last) weigh(w, m, where + FIXED, y, 1, 1);
    if (w->b.background >= 0)
        choose_contexts(w, m->bank, where, begin, last, 1, wide);
    else
        choose_contexts(w, m->bank, where, begin, last, 0, wide);
}

/* Lanes may be in different slices, and so under different models. Each run of lanes overwrites what
 * the last vector of the run before it spilled. */
static void predict(const wavefront *w, front f) {
    int depth = w->b.depth, last_group = plane_groups(&w->b) - 1;
    for (int y = f.first, last; y <= f.last; y = last + 1) {
        int slice = (f.t - 2 * y) / w->period, p = slice / depth, z = slice % depth, group = MIN(p, last_group);
        int since = depth == 1 ? group : slice - MAX(z - 2, 0), begin = y == f.first ? f.begin : y;
        const model *m = w->models + group * slice_groups(&w->b) + (z > 0);
        last = MIN(f.last, (f.t - since * w->period) / 2);
        if (w->wide)
            predict_lanes(w, m, z > 1, begin, last, 1);
        else
            predict_lanes(w, m, z > 1, begin, last, 0);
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
INLINE void finish_line(const wavefront *w, front f, ring *shared, int paired, int rows_above) {
    const ring copy = *shared, *r = &copy;
    int32_t *now = line_back(r, 0), height = w->b.height;
    const int32_t *west = line_back(r, w->stride), *north = line_back(r, 2 * w->stride) - 1;
    FOR_EACH_SEAM(w, f, y, slice)
        for (int i = 0; i < 3; i++) {
            int32_t copy = west[y + i - (i < 2)];
            now[y + i] = paired ? (copy & -65536) | (uint32_t)west[y + i] >> 16 : copy;
        }
    /* Rows above the top repeat row 0, and run ahead of it on its latest value. */
    int32_t latest = now[0], ahead = paired ? (latest & -65536) | (uint32_t)latest >> 16 : latest;
    for (int up = 1; up <= rows_above; up++)
        for (int dx = 0; dx <= MIN(3, 2 * up); dx++) line_back(r, (2 * up - dx) * w->stride)[-up] = dx ? ahead : latest;
    now[height] = north[height], now[height + 1] = north[height + 1];
    shared->now = r->now + w->stride < r->size ? r->now + w->stride : 0;
}

/* Samples in and out. Narrow ones go a chunk of steps at a time, through a transposition. */

INLINE void move_chunk(const wavefront *w, void *samples, int64_t at, int x, i16x16 *chunk, int bytes, int writing) {
    const i16x16 place = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    int from = MAX(0, -x), to = MIN(CHUNK, w->b.width - x);
    if (__builtin_expect(at < 0 || at + CHUNK > w->size, 0)) {
        for (int i = from; i < to; i++)
            if (writing)
                memcpy((uint8_t *)samples + (at + i) * bytes, (int16_t *)chunk + i, bytes);
            else
                (*chunk)[i] = get_sample(samples, at + i, bytes);
        return;
    }
    uint8_t *memory = (uint8_t *)samples + at * bytes;
    i16x16 moved = *chunk;
    if (!writing || to - from < CHUNK) {
        i16x16 stored = bytes == 1 ? widen8(LOAD(u8x16, memory)) : LOAD(i16x16, memory);
        i16x16 inside = (place >= (int16_t)from) & (place < (int16_t)to);
        moved = SELECT(writing ? inside : ~inside, moved, stored);
    }
    if (!writing)
        *chunk = moved;
    else if (bytes == 1)
        STORE(memory, CONVERT(u8x16, moved));
    else
        STORE(memory, moved);
}

INLINE void move_chunks(const wavefront *shared, int t, void *samples, int bytes, int writing) {
    const wavefront w = *shared;
    int height = w.b.height, width = w.b.width;
    for (int slice = MIN(w.b.planes * w.b.depth - 1, (t + CHUNK) / w.period); slice >= 0; slice--) {
        int x = t - slice * w.period - LEFT, y = MAX(0, (x - width + 2) >> 1), end = MIN(height, (x + CHUNK + 1) >> 1);
        if (y >= height) break;
        for (int64_t at = ((int64_t)slice * height + y) * width + x - 2 * y; y < end; y++, at += width - 2)
            move_chunk(&w, samples, at, x - 2 * y, w.by_lane + y, bytes, writing);
    }
}

/* Call after a step's line is finished. */
static void write_samples(const wavefront *w, front f, void *samples) {
    if (w->wide) {
        const int32_t *line = line_back(&w->values, w->stride), width = w->b.width;
        FOR_EACH_SAMPLE(w, f, s) ((int32_t *)samples)[s.at] = line[s.y] + (1 << 23);
        return;
    }
    if ((f.t + 1) % CHUNK && f.t + 1 < w->steps) return;
    int t = f.t & -CHUNK;
    const int32_t *lines[8];
    for (int i = 0; i < 8; i++) lines[i] = line_back(&w->values, MAX(0, f.t - t - 2 * i) * w->stride);
    i16x16 *by_lane = w->by_lane;
    for (int y = front_at(w, t).begin; y < f.end; y += 8) {
        i32x8 rows[8];
        for (int i = 0; i < 8; i++) rows[i] = LOAD(i32x8, lines[i] + y);
        transpose32(rows);
        for (int i = 0; i < 8; i++) by_lane[y + i] = (i16x16)rows[i] ^ -32768;
    }
    w->bytes == 1 ? move_chunks(w, t, samples, 1, 1) : move_chunks(w, t, samples, 2, 1);
}

/* Returns a line that holds the step's samples: if they are narrow, in the halves of its entries. */
static const int32_t *read_samples(const wavefront *w, front f, const void *samples) {
    int32_t *lines = w->by_step, stride = w->stride, width = w->b.width;
    if (w->wide) {
        FOR_EACH_SAMPLE(w, f, s) lines[s.y] = ((int32_t *)samples)[s.at];
        return lines;
    }
    if (f.t % CHUNK == 0) {
        w->bytes == 1 ? move_chunks(w, f.t, (void *)samples, 1, 0) : move_chunks(w, f.t, (void *)samples, 2, 0);
        for (int y = f.begin, end = front_at(w, f.t + CHUNK - 1).end; y < end; y += 8) {
            i32x8 rows[8];
            for (int i = 0; i < 8; i++) rows[i] = (i32x8)w->by_lane[y + i];
            transpose32(rows);
            for (int i = 0; i < 8; i++) STORE(lines + i * stride + y, rows[i]);
        }
    }
    return lines + f.t % CHUNK / 2 * stride;
}

/* Decoding */

INLINE void decode_line(const wavefront *w, front f, rans_decoder *decoder, int lossy, int wide) {
    rans_decoder local = RANS_BORROW_DECODER(decoder), *d = &local;
    const canvas c = canvas_of(w);
    const i32x8 zero = {0};
    int32_t *line = w->context, *high = w->line;
    i32x8 seen = rans_get_run(d, f.begin, f.end, line);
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
        record(&c, y, value_of(&c, y, symbol, lossy), wide);
    }
    decoder->at = local.at;
}

__attribute__((noinline)) static void decode_step(const wavefront *w, front f, rans_decoder *d) {
    if (w->wide)
        decode_line(w, f, d, 1, 1);
    else if (w->b.step > 16 || d->states == 1)
        decode_line(w, f, d, 1, 0);
    else
        decode_line(w, f, d, 0, 0);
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
        decode_step(&w, f, &d);
        finish_line(&w, f, &w.values, !w.wide, 3);
        finish_line(&w, f, &w.errors, 0, 1);
        write_samples(&w, f, samples);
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

INLINE i32x8 token_index(int tokens, i32x8 context, i32x8 symbol, i32x8 count) {
    return context * tokens + rans_token(symbol, count, MANTISSA);
}

/* Logs each lane's context and symbol, since rANS codes them in reverse, and counts their tokens. */
INLINE uint32_t *encode_line(const wavefront *w, front f, const int32_t *line, uint32_t *log, int lossy, int wide) {
    const canvas c = canvas_of(w);
    int32_t *contexts = w->context, idle_context = w->contexts, tokens = w->tokens, half = f.t % 2 * 16;
    for (int y = f.begin; y < f.end; y += 8, log += 8) {
        i32x8 value = (wide ? LOAD(i32x8, line + y) : LOAD(i32x8, line + y) >> half & 65535) + c.lowest;
        i32x8 prediction = LOAD(i32x8, c.prediction + y);
        i32x8 context = LOAD(i32x8, contexts + y), idle = context == idle_context, flip = flip_of(prediction);
        i32x8 miss = 16 * value - 1 - prediction;
        i32x8 residual = lossy ? divide(miss + (c.step >> 1), c.step, wide) : (miss + 8) >> 4;
        residual = (residual ^ flip) - flip;
        i32x8 symbol = 2 * abs32(residual) + (residual > 0) + (c.escape & (residual != 0));
        i32x8 escapes = value == c.background;
        if (lossy) escapes |= (abs32(value - c.background) <= (c.step - 16) >> 5) & (context >= w->near + 32);
        symbol = SELECT(escapes, c.escape, symbol) & ~idle;
        value = lossy ? value_of(&c, y, symbol, 1) : SELECT(idle, prediction >> 4, value);
        record(&c, y, value, wide);
        STORE(log, context << SYMBOL_BITS | symbol);
        i32x8 index = token_index(tokens, context, symbol, rans_value_bits(symbol, MANTISSA));
        STORE(contexts + y, index * COUNT_COPIES + (i32x8){0, 1, 2, 3, 0, 1, 2, 3});
    }
    /* Neighbouring lanes count into different copies, or flat areas would wait on one counter. */
    uint32_t *counts = w->counts;
    for (int y = f.begin; y < f.end; y += 8)
        for (int i = 0; i < 8; i++) counts[contexts[y + i]]++;
    return log;
}

INLINE void emit_line(const wavefront *w, front f, const uint32_t *log, rans_encoder *encoder, int wide) {
    rans_encoder local = RANS_BORROW_ENCODER(encoder), *e = &local;
    const i32x8 zero = {0};
    int32_t *indices = w->line, tokens = w->tokens;
    for (int y = f.end - 8; y >= f.begin; y -= 8) {
        u32x8 logged = LOAD(u32x8, log + y - f.begin);
        i32x8 symbol = (i32x8)logged & ((1 << SYMBOL_BITS) - 1), count = rans_value_bits(symbol, MANTISSA);
        STORE(indices + y, token_index(tokens, (i32x8)(logged >> SYMBOL_BITS), symbol, count));
        if (wide) count = min32(count, zero + 16);
        rans_put_bits(e, y >> 3, symbol - (symbol >> count << count), count);
    }
    for (int y = f.end - 8; y >= f.begin && wide; y -= 8) {
        i32x8 symbol = LOAD(i32x8, log + y - f.begin) & ((1 << SYMBOL_BITS) - 1);
        i32x8 count = max32(rans_value_bits(symbol, MANTISSA) - 16, zero);
        rans_put_bits(e, y >> 3, symbol >> 16 & ((1 << count) - 1), count);
    }
    for (int y = f.end - 8; y >= f.begin; y -= 8) rans_put_tokens(e, y >> 3, LOAD(i32x8, indices + y));
    encoder->at = local.at;
}

__attribute__((noinline)) static uint32_t *encode_step(const wavefront *w, front f, const int32_t *line, uint32_t *log) {
    if (w->wide) return encode_line(w, f, line, log, 1, 1);
    return w->b.step > 16 ? encode_line(w, f, line, log, 1, 0) : encode_line(w, f, line, log, 0, 0);
}

__attribute__((noinline)) static void emit_step(const wavefront *w, front f, const uint32_t *log, rans_encoder *e) {
    w->wide || e->states == 1 ? emit_line(w, f, log, e, 1) : emit_line(w, f, log, e, 0);
}

/* Writes the tables at the start of `out` and the residuals at its end, and their lengths to `lengths`.
 * `reconstruction` may be null. Returns -1 for bad models. */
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
        predict(&w, f);
        idle_lanes(&w, f, missing);
        log = encode_step(&w, f, read_samples(&w, f, samples), log);
        finish_line(&w, f, &w.values, !w.wide, 3);
        finish_line(&w, f, &w.errors, 0, 1);
        if (reconstruction) write_samples(&w, f, reconstruction);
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
        emit_step(&w, f, log, &e);
    }
    lengths[1] = out + size - rans_finish_encoder(&e);
    return 0;
}
