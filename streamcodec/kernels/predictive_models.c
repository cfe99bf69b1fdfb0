/* Sets up the predictive codec's wavefront: its memory and its models.
 *
 * The memory is carved from the caller's scratch space. The models come as a list of numbers, which is checked
 * as it is read, and each neighbour in them becomes a lag in a ring of earlier lines.
 */
#include "predictive_wave.h"

static void set_constants(wavefront *w, const block *b) {
    constants *all = &w->all;
    const i32x8 zero = {0};
    for (int k = 0; k < BLENDS; k++) all->blend[k] = zero + (int)b->blend[k];
    all->least_scale = zero + w->step / LOSSLESS_STEP;
    all->first_near = zero + w->first_near;
    all->idle = zero + w->idle;
    all->lowest = zero - w->offset, all->lowest_16ths = 16 * all->lowest;
    all->highest = all->lowest + w->top, all->highest_16ths = 16 * all->highest;
    all->background = all->lowest + w->background, all->background_16ths = 16 * all->background;
    all->background_entry = w->wide ? all->background : all->background << 16;
    all->escapes = zero + (w->background >= 0);
    all->step = zero + w->step;
    all->most_steps = zero + (16 * w->top / w->step + 1);
}

int64_t wavefront_lay_out(wavefront *w, const block *b, void *scratch, int encoding) {
    REQUIRE(b->planes > 0 && b->depth > 0 && b->height > 0 && b->width > 0);
    REQUIRE(b->top > 0 && b->top < 1 << 23 && b->background <= b->top && b->step >= LOSSLESS_STEP);
    REQUIRE(b->precision >= 10 && b->precision <= 12);
    int64_t slices = b->planes * b->depth, reach = MIN(slices - 1, b->planes > 1 ? 2 * b->depth + 2 : 2);
    *w = (wavefront){
        .planes = b->planes, b->depth, b->height, b->width, b->top, b->background, b->step, .phase = RIGHT};
    w->size = slices * b->height * b->width;
    w->period = b->width + LEFT + RIGHT;
    w->steps = slices * w->period + 2 * (b->height - 1);
    w->stride = ((b->height + 7) & -8) + 2 * MARGIN;
    w->bytes = sample_bytes(b);
    w->wide = w->bytes > 2;
    w->offset = w->wide ? 1 << 23 : 1 << 15;
    w->first_near = LEVELS * MIN(b->planes, 3);
    w->first_blank = w->first_near + NEAR_CONTEXTS;
    w->idle = b->background < 0 ? w->first_near : w->first_blank + BLANK_CONTEXTS;
    w->tokens = (64 - __builtin_clzll(b->top)) << RUN_MANTISSA;
    w->blank_stride = w->stride / 8 + 3 * MARGIN;
    w->blanks.size = (MAX(1, (w->period + CHUNK / 2) / CHUNK) + 1) * w->blank_stride;
    set_constants(w, b);

    arena a = {scratch, 0};
    int64_t rows = w->idle + 1, line = 4 * (int64_t)w->stride;
    w->models = take(&a, MAX_MODELS * sizeof(model));
    int32_t **lines[] = {&w->prediction, &w->scale, &w->context, &w->line};
    for (int i = 0; i < 4; i++) take(&a, 4 * MARGIN), *lines[i] = take(&a, line + 64);
    w->run = take(&a, line);
    w->by_lane = take(&a, 8 * line);
    w->by_step = take(&a, 8 * line);
    w->frequency = take(&a, 2 * rows * w->tokens);
    w->entries = take(&a, 4 * (encoding ? rows * w->tokens : rows << b->precision));
    w->counts = take(&a, encoding * 4 * COUNT_COPIES * rows * w->tokens);
    w->blanks.lines = take(&a, 4 * (int64_t)w->blanks.size);
    w->errors.lines = take(&a, (MIN(reach, 1) * w->period + CHUNK) * line + 128);
    w->values.lines = take(&a, (reach * w->period + CHUNK) * line + 128);
    w->log = take(&a, encoding * (slices * w->period + 64) * line * 3 / 2);
    return a.used + 64;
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

/* Notes where neighbour k lies, and makes the rings deep enough for it. */
static void place(wavefront *w, model *m, int k, pair a) {
    for (int later = 0; later < 2; later++) {
        int back = a.dp * w->depth + MIN(a.dz, later && w->depth > 2 ? 2 : 1);
        m->lag[later][k] = (back * w->period - 2 * a.dy - a.dx) * w->stride;
    }
    m->row[k] = a.dy + MARGIN;
    w->values.size = MAX(w->values.size, m->lag[1][k] + w->stride);
    if (k < FIXED) w->errors.size = MAX(w->errors.size, m->lag[1][k] + w->stride);
}

/* The first weight is not stored: it makes the sum 1. */
static void read_weights(number_list *list, model *m, int class, int shift) {
    int weight[2 * MAX_PAIRS] = {UNIT}, sum = 0;
    for (int k = 1; k < 2 * m->pairs; k++) {
        int folded = next_number(list, 0, 1 << 16);
        weight[k] = (folded & 1 ? (folded + 1) / 2 : -folded / 2) * (1 << shift);
        weight[0] -= weight[k];
    }
    for (int k = 0; k < 2 * m->pairs; k++) {
        sum += __builtin_abs(weight[k]);
        list->bad |= __builtin_abs(weight[k]) > INT16_MAX || sum > MAX_WEIGHT_SUM;
        m->weights[k / 2][class] |= (uint32_t)(weight[k] & 65535) << (k & 1 ? 0 : 16);
    }
}

static void read_model(wavefront *w, number_list *list, model *m, int p, int z) {
    *m = (model){.pairs = next_number(list, 1, MAX_PAIRS), .first_context = SPLAT(i32x8, LEVELS * MIN(p, 2))};
    m->classes = next_number(list, 0, 1) ? CLASSES : 1;
    int shift = next_number(list, 0, 8);
    for (int k = 0; k < 3 && m->classes > 1; k++)
        m->threshold[k] = SPLAT(i32x8, next_number(list, 0, 3 * w->top));
    /* The neighbours that contexts look at; then the pairs, of which the first is always the west. */
    pair fixed[] = {{0, 0, 0, -1},    {0, 0, -1, 0},        {0, 0, -1, 1},
                    {0, z, z - 1, 0}, {0, z, 2 * z - 1, 1}, {0, 0, -1, -1}};
    for (int k = 0; k <= NORTH_WEST; k++) place(w, m, k, fixed[k]);
    place(w, m, FIXED, fixed[WEST]);
    for (int k = 1; k < m->pairs; k++) {
        pair a = pair_of(next_number(list, 0, PAIR_CODES - 1));
        /* A neighbour must exist, and have been decoded at an earlier step. */
        list->bad |= a.dp > p || (a.dz && !z) || (!a.dp && !a.dz && (a.dy > 0 || 2 * a.dy + a.dx >= 0));
        place(w, m, FIXED + k, list->bad ? fixed[WEST] : a);
    }
    for (int class = 0; class < m->classes; class++) read_weights(list, m, class, shift);
    for (int k = 0; k < m->pairs && m->classes == 1; k++) m->weights[k] = SPLAT(i32x8, m->weights[k][0]);
#ifdef ONLY_SSE2
    for (int couple = 0; couple < COUPLES; couple++)
        for (int k = 0; k < m->pairs; k++)
            m->coupled[couple][k] = (uint64_t)m->weights[k][couple / CLASSES] << 32 |
                                    (uint32_t)m->weights[k][couple % CLASSES];
#endif
}

int wavefront_start(wavefront *w, const uint32_t *numbers, int64_t count) {
    number_list list = {numbers, numbers + count, 0};
    model *m = w->models;
    w->values.size = CHUNK * w->stride;
    for (int p = 0; p < plane_groups(w->planes); p++)
        for (int z = 0; z < MIN(w->depth, 2); z++) read_model(w, &list, m++, p, z);
    if (list.bad || list.at != list.end) return -1;
    /* Before the first step everything is 0, but only the top rows can ever look there. */
    for (int at = 0; at < w->values.size; at += w->stride)
        STORE(w->values.lines + at + 1, SPLAT(i32x8, w->wide ? -w->offset : (int32_t)0x80008000));
    for (int at = 0; at < w->errors.size; at += w->stride) STORE(w->errors.lines + at + 1, (i32x8){0});
    if (w->background >= 0) memset(w->blanks.lines, 0, 4 * (size_t)w->blanks.size);
    for (int i = 0; i < 8; i++) w->values.recent[i] = line_back(&w->values, i * w->stride);
    for (int i = 0; i < 3; i++) w->errors.recent[i] = line_back(&w->errors, i * w->stride);
    w->runs = 1, w->run[0] = (range){0, w->height};
    return 0;
}
