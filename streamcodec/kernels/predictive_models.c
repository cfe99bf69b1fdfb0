/* Sets up the predictive codec's wavefront: its memory and its models.
 *
 * The memory is carved from the caller's scratch space. The models come as a list of numbers, which is checked
 * as it is read, and each neighbour in them becomes a lag in a ring of earlier lines.
 */
#include "predictive_wave.h"

enum { SMALL_TOP = 4095, MEDIUM_TOP = 65535 };

int64_t wavefront_lay_out(wavefront *w, const block *b, void *scratch, int encoding) {
    REQUIRE(b->planes > 0 && b->depth > 0 && b->height > 0 && b->width > 0);
    REQUIRE(b->top > 0 && b->top < 1 << 23 && b->background <= b->top && b->step >= LOSSLESS_STEP);
    REQUIRE(b->precision >= 10 && b->precision <= 12);
    REQUIRE((b->sample_size == 4) == (b->top > MEDIUM_TOP) && b->top >> 8 * b->sample_size == 0);
    int64_t slices = b->planes * b->depth, reach = MIN(slices - 1, b->planes > 1 ? 2 * b->depth + 2 : 2);
    *w = (wavefront){
        .block = b, .planes = b->planes, b->depth, b->height, b->width, b->top, b->background, b->step, .phase = RIGHT};
    w->period = b->width + LEFT + RIGHT;
    w->steps = slices * w->period + 2 * (b->height - 1);
    w->stride = ((b->height + 15) & -16) + 2 * MARGIN;
    w->first_near = LEVELS * MIN(b->planes, 3);
    w->first_blank = w->first_near + NEAR_CONTEXTS;
    w->idle = b->background < 0 ? w->first_near : w->first_blank + BLANK_CONTEXTS;
    w->tokens = (64 - __builtin_clzll(b->top)) << RUN_MANTISSA;
    w->blank_stride = w->stride / 8 + 2 * MARGIN;
    w->blanks.size = (MAX(1, (w->period + CHUNK / 2) / CHUNK) + 1) * w->blank_stride;

    arena a = {scratch, 0};
    int64_t rows = w->idle + 1, line = 4 * (int64_t)w->stride;
    w->models = take(&a, MAX_MODELS * sizeof(model));
    void **lines[] = {&w->prediction, &w->scale, &w->context, &w->class, (void **)&w->entries, (void **)&w->symbols};
    for (int i = 0; i < 6; i++) take(&a, 4 * MARGIN), *lines[i] = take(&a, line);
    w->run = take(&a, line);
    take(&a, 2 * CHUNK), w->by_lane = take(&a, 2 * LANE_PITCH * w->stride);
    take(&a, 2 * CHUNK), w->written = take(&a, 2 * LANE_PITCH * w->stride);
    w->wanted = take(&a, sizeof(uintptr_t) * w->stride);
    w->by_step = take(&a, encoding * 2 * CHUNK * w->stride);
    w->frequency = take(&a, 2 * rows * w->tokens);
    w->table = take(&a, 4 * (encoding ? rows * w->tokens : (rows << b->precision) + 8));
    w->counts = take(&a, encoding * 4 * COUNT_COPIES * MAX_CELLS);
    w->blanks.lines = take(&a, 4 * (int64_t)w->blanks.size);
    w->errors.lines = take(&a, (MIN(reach, 1) * w->period + CHUNK + 1) * line);
    w->values.lines = take(&a, (reach * w->period + CHUNK + 1) * w->stride * (b->top > MEDIUM_TOP ? 4 : 2));
    /* A lane is at work for `slices * period` steps, its group of eight for a chunk more, and cells add an eighth. */
    int64_t groups = encoding * (slices * w->period + 4 * CHUNK) * ((b->height + 7) / 8) * 9 / 8 + SHORTS;
    w->log.cells = take(&a, 8 * groups * sizeof(uint16_t));
    w->log.symbols = take(&a, 8 * groups * sizeof(int32_t));
    w->log.runs = take(&a, encoding * MIN(groups, (int64_t)w->steps * (b->height / 24 + 3)) * sizeof(range));
    return a.used + 64;
}

/* Whether no scale can pass 16 bits. An error is the mean of a scale and of at most 16 * top, and the activity is
 * at most 3 * top; the largest scale is the one that those blend to again. */
static int has_small_scales(const block *b) {
    int64_t weight = 2 * b->blend[0] + b->blend[1] + b->blend[2] + b->blend[3];
    return weight < 128 && (16 * weight + 6 * b->blend[4]) * b->top / (128 - weight) < UINT16_MAX;
}

static void choose_range(wavefront *w, const uint8_t *missing) {
    if (w->top > MEDIUM_TOP)
        w->range = WIDE, w->offset = 1 << 23;
    else if (w->top > SMALL_TOP || w->step > LOSSLESS_STEP || missing || !has_small_scales(w->block))
        w->range = MEDIUM, w->offset = 1 << 15;
    else
        w->range = SMALL, w->offset = 1 << 11;
}

typedef struct {
    const uint32_t *at, *end;
    int bad;
} number_list;

/* A number out of range, or past the end, marks the list as bad and reads as `low`. */
static int next_number(number_list *list, uint32_t low, uint32_t high) {
    if (list->at < list->end && *list->at >= low && *list->at <= high) return *list->at++;
    list->bad = 1;
    return low;
}

static neighbour neighbour_at(const wavefront *w, pair a) {
    neighbour n = {.row = a.dy};
    for (int later = 0; later < 2; later++) {
        int back = a.dp * w->depth + MIN(a.dz, later && w->depth > 2 ? 2 : 1);
        n.lag[later] = (back * w->period - 2 * a.dy - a.dx) * w->stride;
    }
    return n;
}

static void deepen(ring *r, neighbour n, int stride) { r->size = MAX(r->size, n.lag[1] + stride); }

/* The first weight is not stored: it makes the sum 1. */
static void read_weights(number_list *list, int count, int shift, int *weight) {
    int sum = 0;
    weight[0] = UNIT;
    for (int k = 1; k < count; k++) {
        int folded = next_number(list, 0, 1 << 16);
        weight[k] = (folded & 1 ? (folded + 1) / 2 : -folded / 2) * (1 << shift);
        weight[0] -= weight[k];
    }
    for (int k = 0; k < count; k++) {
        sum += __builtin_abs(weight[k]);
        list->bad |= __builtin_abs(weight[k]) > INT16_MAX || sum > MAX_WEIGHT_SUM;
    }
}

/* Takes the pairs' neighbours that have a weight in any class. If one is left over, it is paired with itself. */
static void set_neighbours(wavefront *w, model *m, const pair *pairs, int count, int weights[][2 * MAX_PAIRS]) {
    int taken = 0;
    for (int k = 0; k < 2 * count; k++) {
        int is_used = 0;
        for (int class = 0; class < m->classes; class++) is_used |= weights[class][k];
        if (!is_used) continue;
        pair a = pairs[k / 2];
        a.dx -= k % 2;
        neighbour n = neighbour_at(w, a);
        deepen(&w->values, n, w->stride);
        for (int i = taken; i <= (taken | 1); i++) m->lag[0][i] = n.lag[0], m->lag[1][i] = n.lag[1], m->row[i] = n.row;
        m->by_class[taken++] = LANEWISE(shorts, weights[i & (m->classes - 1)][k]);
    }
    m->pairs = (taken + 1) / 2;
    for (int k = 0; k < m->pairs; k++) {
        i32x8 both = LANEWISE(i32x8, (uint16_t)m->by_class[2 * k][i] | (uint32_t)m->by_class[2 * k + 1][i] << 16);
        m->unclassed[k] = SPLAT(ints, both[0]);
#ifdef ONLY_SSE2
        for (int couple = 0; couple < COUPLES; couple++)
            m->coupled[couple][k] = (uint64_t)both[couple / CLASSES] << 32 | (uint32_t)both[couple % CLASSES];
#endif
    }
}

static void read_model(wavefront *w, number_list *list, model *m, int p, int z) {
    int count = next_number(list, 1, MAX_PAIRS), weights[CLASSES][2 * MAX_PAIRS];
    *m = (model){.first_context = LEVELS * MIN(p, 2), .classes = next_number(list, 0, 1) ? CLASSES : 1};
    int shift = next_number(list, 0, 8);
    for (int k = 0; k < 3 && m->classes > 1; k++) m->threshold[k] = next_number(list, 0, 3 * w->top);
    pair pairs[MAX_PAIRS] = {{0, 0, 0, -1}}; /* the first is always the west */
    for (int k = 1; k < count; k++) {
        pair a = pairs[k] = pair_of(next_number(list, 0, PAIR_CODES - 1));
        /* A neighbour must exist, and have been decoded at an earlier step. */
        list->bad |= a.dp > p || (a.dz && !z) || (!a.dp && !a.dz && (a.dy > 0 || 2 * a.dy + a.dx >= 0));
    }
    for (int class = 0; class < m->classes; class++) read_weights(list, 2 * count, shift, weights[class]);
    if (list->bad) return;
    set_neighbours(w, m, pairs, count, weights);
    m->behind = neighbour_at(w, (pair){0, z, z - 1, 0}), m->beyond = neighbour_at(w, (pair){0, z, 2 * z - 1, 1});
    deepen(&w->values, m->behind, w->stride), deepen(&w->errors, m->behind, w->stride);
}

/* Before the first step everything is 0, but only the top rows can ever look there. */
static void start_ring(ring *r, int stride, int bytes, int32_t zero) {
    for (int at = 0; at < r->size; at += stride)
        for (int y = -3; y <= 0; y++)
            memcpy((uint8_t *)r->lines + (int64_t)(at + MARGIN + y) * bytes, &zero, bytes == 2 ? 2 : 4);
    for (int i = 0; i < 8; i++) r->recent[i] = MARGIN + (i ? r->size - i * stride : 0);
}

int wavefront_start(wavefront *w, const uint32_t *numbers, int64_t count, const uint8_t *missing) {
    number_list list = {numbers, numbers + count, 0};
    model *m = w->models;
    choose_range(w, missing);
    w->values.size = w->errors.size = CHUNK * w->stride;
    for (int p = 0; p < plane_groups(w->planes); p++)
        for (int z = 0; z < MIN(w->depth, 2); z++) read_model(w, &list, m++, p, z);
    if (list.bad || list.at != list.end) return -1;
    start_ring(&w->values, w->stride, w->range == WIDE ? 4 : 2, -w->offset);
    start_ring(&w->errors, w->stride, w->range == SMALL ? 2 : 4, w->range == SMALL ? INT16_MIN : 0);
    if (w->background >= 0) memset(w->blanks.lines, 0, 4 * (size_t)w->blanks.size);
    for (int y = 0; y < w->stride; y++) w->wanted[y] = (uintptr_t)w->wanted;
    w->blanks.recent[0] = MARGIN;
    w->runs = 1, w->run[0] = (range){0, (w->height + 7) & -8};
    return 0;
}

/* Slices share a model if their neighbours lie equally far back. */
void wavefront_find_model(wavefront *w, int position) {
    int slice = position / w->period, p = slice / w->depth, z = slice % w->depth;
    int last_group = plane_groups(w->planes) - 1, group = MIN(p, last_group), first = slice, end = slice + 1;
    if (z > 1) first = slice - z + 2, end = slice - z + w->depth;
    if (w->depth == 1 && group == last_group) first = group, end = w->planes;
    w->model = w->models + group * MIN(w->depth, 2) + (z > 0);
    w->later = z > 1, w->since = first * w->period, w->until = end * w->period;
}
