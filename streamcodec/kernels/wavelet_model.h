/* The context model of the wavelet codec: what is known around a run, and the tables that follow from it.
 *
 * A coefficient's clues are the sizes of its coded neighbours and the echo of earlier bands. The band's recipe
 * weighs them into an activity, whose level picks the table. The neighbours' signs pick that of its sign.
 */
#ifndef SBC_WAVELET_MODEL_H
#define SBC_WAVELET_MODEL_H

#include "bit_stream.h"
#include "rans.h"
#include "wavelet.h"

enum { PRECISION = 12, SLOTS = 1 << PRECISION, TOKENS = 128, ESCAPE = TOKENS - 1 };
enum { SHAPES = 4, MAX_CLUE = 1023, MAX_SKEW = 15 };
/* The tables: for the sizes by shape, state and level; then for the signs by skew; then the idle one. */
enum { SIGN_TABLES = SHAPES * 2 * LEVELS, IDLE_TABLE = SIGN_TABLES + 2 * MAX_SKEW + 1 };
/* An escaped index is sent as its length, in a field of so many bits, and then its bits under the top one. */
enum { LENGTH_BITS = 5, MAX_LENGTH = 23 };
enum { MAX_ZEROS = 26 }; /* before the 1 of an Exp-Golomb code */
/* A recipe's settings: the weight of each clue, then a bias and the tables' shape. */
enum { ECHO, BEHIND, CROSS, ACROSS, DOWN, CORNERS, CLUES, BIAS = CLUES, SHAPE, SETTINGS };

/* How a band weighs its clues. The settings are logarithmic. */
typedef struct {
    int setting[SETTINGS];
} recipe;

static const recipe FIRST_RECIPE = {{11, 7, 7, 8, 8, 7, 40, 1}};
static const recipe TOP_RECIPE = {{22, 12, 12, 12, 12, 12, 87, SHAPES - 1}};

typedef struct {
    int32_t of[CLUES], bias;
} weights;

INLINE uint32_t quarter_octaves(int code) { return code < 4 ? code : (4 + (code & 3)) << (code / 4 - 1); }

/* A weighted mean of the clues that exist in a phase, with the bias and the other bands as the prior. */
INLINE weights weights_of(const recipe *r, int phase, int first_slice) {
    static const int TERMS[CLUES] = {64, 1, 4, 2, 2, 4};
    int known[CLUES] = {1, !first_slice, !first_slice, phase > 1, phase > 1, phase & 1};
    uint32_t share[CLUES], total = 256;
    for (int i = 0; i < CLUES; i++) {
        share[i] = known[i] * quarter_octaves(r->setting[i] * (i == ECHO ? 2 : 4));
        total += i == ECHO ? 0 : share[i];
    }
    weights w = {.bias = quarter_octaves(r->setting[BIAS]) * 256 / total};
    for (int i = 0; i < CLUES; i++) w.of[i] = share[i] * (65536 / TERMS[i]) / total;
    return w;
}

/* A cell holds a coefficient's size in its low half and its sign in its high half, so that one sum of cells
 * adds up both. These give the sizes or the signs of such a sum, times a factor that fits an int16. */
#ifdef __SSE2__
INLINE i32x8 sizes_times(i32x8 cells, int factor) { return multiply_pairs(cells, ALL(factor)); }
INLINE i32x8 signs_times(i32x8 cells, int factor) { return multiply_pairs(cells, ALL(factor * 65536)); }
#else
INLINE i32x8 sizes_times(i32x8 cells, int factor) { return (cells & 65535) * factor; }
INLINE i32x8 signs_times(i32x8 cells, int factor) { return (cells >> 16) * factor; }
#endif

/* The echo, and sums of cells. */
typedef struct {
    i32x8 of[CLUES];
} clues;

enum { ANY_PHASE = 3 }; /* it has every clue */

INLINE i32x8 activity_of(const weights *w, const clues *c, int phase) {
    i32x8 sum = multiply_words(c->of[ECHO], ALL(w->of[ECHO])) + sizes_times(c->of[CROSS], w->of[CROSS]);
    sum += multiply_words(c->of[BEHIND] & 65535, ALL(w->of[BEHIND])); /* this weight may not fit an int16 */
    if (phase > 1) sum += sizes_times(c->of[ACROSS], w->of[ACROSS]) + sizes_times(c->of[DOWN], w->of[DOWN]);
    if (phase & 1) sum += sizes_times(c->of[CORNERS], w->of[CORNERS]);
    return (sum >> 8) + w->bias;
}

INLINE i32x8 skew_of(leans l, const clues *c, int phase) {
    i32x8 skew = signs_times(c->of[BEHIND], l.of[0]);
    if (phase > 1) skew += signs_times(c->of[DOWN], l.of[1]) + signs_times(c->of[ACROSS], l.of[2]);
    return max_small(min_small(skew, ALL(MAX_SKEW)), ALL(-MAX_SKEW));
}

/* Past the last table, low bits go raw and the top four tables serve again. */
INLINE i32x8 raw_bits_of(i32x8 level) { return max_small(level - (LEVELS - 4), ALL(0)) >> 2; }
INLINE i32x8 table_of(int shape, i32x8 odd, i32x8 level, i32x8 raw_bits) {
    return 2 * LEVELS * shape + (odd & LEVELS) + level - 4 * raw_bits;
}

/* What is known of the coefficients so far. The echo tells, for each quad, how busy the earlier bands were. */
typedef struct {
    int32_t *planes, *column_from;
    int32_t *cells[2][2], *behind[2][2], *quads, *blurred, *echo; /* planes; cells by row and column */
    int32_t *heard, *told;                                        /* the echo before and after this band */
    int64_t heard_shape[4];
    run_lists lists;
    i32x8 state[GROUPS];
    int64_t runs;
} memory;

enum { PLANES = 11 };

INLINE memory memory_of(const header *h, arena *a) {
    node root = root_of(h);
    grid g = grid_of(&root);
    int64_t quads = g.slices * g.quad_rows * g.quad_columns;
    memory m = {TAKE(a, int32_t, PLANES * g.plane), TAKE(a, int32_t, g.quad_columns), .heard_shape = {1, 1, 1, 1}};
    m.heard = TAKE(a, int32_t, quads);
    m.told = TAKE(a, int32_t, quads);
    m.lists = run_lists_of(h, a);
    if (a->base) m.heard[0] = 0;
    return m;
}

INLINE void start_band(memory *m, const grid *g) {
    int32_t *plane = memset(m->planes, 0, PLANES * g->plane * sizeof *plane);
    for (int i = 0; i < 4; i++) {
        m->cells[i / 2][i % 2] = plane + i * g->plane;
        m->behind[i / 2][i % 2] = plane + (4 + i) * g->plane;
    }
    m->quads = plane + 8 * g->plane, m->blurred = plane + 9 * g->plane, m->echo = plane + 10 * g->plane;
    for (int64_t x = 0; x < g->quad_columns + 8; x++)
        m->column_from[x] = x < g->quad_columns ? x * m->heard_shape[3] / g->quad_columns : 0;
}

/* Makes the last slice the one behind, and stretches the earlier bands' echo over this one. */
INLINE void start_slice(memory *m, const node *n, const grid *g, const uint8_t *kept, int64_t slice) {
    list_runs(&m->lists, g, kept, slice);
    for (int i = 0; i < 4; i++) {
        int32_t *older = m->behind[i / 2][i % 2];
        m->behind[i / 2][i % 2] = m->cells[i / 2][i % 2];
        m->cells[i / 2][i % 2] = older;
    }
    /* In a box's later slices, the runs overwrite all that the slice before last has left. */
    if (slice % BOX_SLICES < 2) memset(m->cells[0][0], 0, 4 * g->plane * sizeof(int32_t));
    const int64_t *heard = m->heard_shape, depth = n->shape[1];
    int64_t source = slice / depth * heard[0] / n->shape[0] * heard[1] + slice % depth * heard[1] / depth;
    const int64_t rows = g->quad_rows, columns = g->quad_columns, heard_rows = heard[2], heard_columns = heard[3];
    const int32_t *from = m->heard + source * heard_rows * heard_columns, *column_from = m->column_from;
    int32_t *to = m->echo + quad_at(g, 0, 0);
    /* Row y takes row y * heard_rows / rows, of which `rest` is the remainder. */
    for (int64_t y = 0, rest = 0, pitch = g->pitch; y < rows; y++, to += pitch) {
        if (heard_columns == columns)
            for (int64_t x = 0; x < columns; x += 8) STORE(to + x, AT(from + x));
        else if (2 * heard_columns == columns)
            for (int64_t x = 0; x < columns; x += 8) STORE(to + x, zip_first32(AT(from + x / 2), AT(from + x / 2)));
        else if (heard_columns == 2 * columns)
            for (int64_t x = 0; x < columns; x += 8) STORE(to + x, evens32(AT(from + 2 * x), AT(from + 2 * x + 8)));
        else
            for (int64_t x = 0; x < columns; x += 8) STORE(to + x, look_up32((const uint32_t *)from, column_from + x));
        for (rest += heard_rows; rest >= rows; rest -= rows) from += heard_columns;
    }
}

INLINE clues clues_at(const memory *m, int64_t pitch, int phase, int64_t quad) {
    int y = phase_y(phase), x = phase_x(phase);
    int64_t left = quad - !x, up = quad - !y * pitch;
    const int32_t *corner = m->cells[!y][!x] + up - !x;
    i32x8 across = {0}, down = {0}, corners = {0}, behind = AT(m->behind[y][x] + quad);
    if (phase > 1) across = AT(m->cells[y][!x] + left) + AT(m->cells[y][!x] + left + 1);
    if (phase > 1) down = AT(m->cells[!y][x] + up) + AT(m->cells[!y][x] + up + pitch);
    if (phase & 1) corners = AT(corner) + AT(corner + 1) + AT(corner + pitch) + AT(corner + pitch + 1);
    i32x8 cross = AT(m->behind[y][!x] + left) + AT(m->behind[y][!x] + left + 1) + AT(m->behind[!y][x] + up) +
                  AT(m->behind[!y][x] + up + pitch);
    return (clues){{AT(m->echo + quad), behind, cross, across, down, corners}};
}

/* A note has all that the clues say of a coefficient: skew << 16 | raw bits << 12 | table, for an even state. */
INLINE i32x8 note_of(const memory *m, int64_t pitch, const weights *w, int shape, leans l, int phase, const run *r) {
    clues c = clues_at(m, pitch, phase, r->quad);
    i32x8 live = first_lanes(r->left), level = level_of(activity_of(w, &c, phase));
    i32x8 raw_bits = raw_bits_of(level & live);
    return SELECT(live, table_of(shape, ALL(0), level, raw_bits) | raw_bits << 12 | skew_of(l, &c, phase) * 65536,
                  ALL(IDLE_TABLE));
}

INLINE i32x8 noted_table(i32x8 note) { return note & 4095; }
INLINE i32x8 noted_raw_bits(i32x8 note) { return note >> 12 & 15; }
INLINE i32x8 noted_skew(i32x8 note) { return note >> 16; }

INLINE i32x8 cell_of(i32x8 size, i32x8 negative) {
    return min32(size, ALL(MAX_CLUE)) | ((negative << 16 | 65536) & GREATER(size, 0));
}

INLINE void remember_run(memory *m, int phase, const run *r, i32x8 cells) {
    STORE(m->cells[phase_y(phase)][phase_x(phase)] + r->quad, cells);
}

/* Blends the slice's blurred sizes into the echo that the next band will hear. */
INLINE void end_slice(memory *m, const grid *g, int64_t slice) {
    const int32_t *cells = m->cells[0][0];
    for (int64_t i = quad_at(g, 0, 0), end = quad_at(g, g->quad_rows, 0), plane = g->plane; i < end; i += 8)
        STORE(m->quads + i,
              (AT(cells + i) + AT(cells + plane + i) + AT(cells + 2 * plane + i) + AT(cells + 3 * plane + i)) & 65535);
    blur(g, m->quads, m->blurred);
    for (int64_t y = 0; y < g->quad_rows; y++)
        for (int64_t x = 0, quad = quad_at(g, y, 0); x < g->quad_columns; x += 8, quad += 8)
            STORE(m->told + (slice * g->quad_rows + y) * g->quad_columns + x,
                  (AT(m->echo + quad) * 3 + AT(m->blurred + quad) * 5) >> 3);
}

INLINE void end_band(memory *m, const node *n, const grid *g) {
    int32_t *older = m->heard;
    m->heard = m->told, m->told = older;
    memcpy(m->heard_shape, (int64_t[]){n->shape[0], n->shape[1], g->quad_rows, g->quad_columns}, sizeof m->heard_shape);
}

/* The multiple of the step that an index stands for; `odd` is the mask of lanes in an odd state. */
INLINE i32x8 size_at(i32x8 index, i32x8 odd) { return max32(2 * index + odd, ALL(0)); }

/* The side information: each function reads its part, or writes it if the stream has an `out`. */

/* Exp-Golomb. */
static inline int side_number(bit_stream *s, int number) {
    int zeros = 0, coded = 1;
    while (!code_bit(s, (number + 1) >> zeros == 1) && !s->bad) s->bad = ++zeros > MAX_ZEROS;
    while (zeros--) coded = coded << 1 | code_bit(s, (number + 1) >> zeros & 1);
    return coded - 1;
}

static inline int side_signed(bit_stream *s, int number) {
    int coded = side_number(s, s->out ? fold_sign(number) : 0);
    return coded & 1 ? (coded + 1) / 2 : -coded / 2;
}

/* In preorder: 0 for a leaf, or 1 and two bits of axis. */
static inline void side_tree(bit_stream *s, const header *h, uint8_t *tree) {
    for (int i = 0, open = 1 + h->peels; open && !s->bad; i++) {
        int axis = s->out ? tree[i] : 0;
        if (code_bit(s, axis != LEAF)) {
            int upper = code_bit(s, axis >> 1 & 1);
            axis = 2 * upper + code_bit(s, axis & 1);
            s->bad |= i + ++open >= MAX_TREE;
        } else
            axis = LEAF, open--;
        if (!s->out) tree[i] = axis;
    }
}

/* None of the boxes, all of them, or the lengths of kept and dropped stretches. Returns whether any is kept. */
static inline int side_boxes(bit_stream *s, uint8_t *kept, int64_t boxes) {
    if (!code_bit(s, s->out && memchr(kept, 1, boxes))) return 0;
    if (boxes == 1 || code_bit(s, s->out && !memchr(kept, 0, boxes))) return s->out || memset(kept, 1, boxes);
    for (int64_t at = 0, keep = code_bit(s, s->out && kept[0]), count; at < boxes && !s->bad; at += count, keep ^= 1) {
        for (count = 1; s->out && at + count < boxes && kept[at + count] == keep;) count++;
        count = side_number(s, count - 1) + 1;
        s->bad |= count > boxes - at;
        if (!s->out && !s->bad) memset(kept + at, keep, count);
    }
    return 1;
}

/* Turns `r`, the recipe of the last coded band, into the next. A reader's `next` means nothing. */
static inline void side_recipe(bit_stream *s, recipe *r, recipe next) {
    int changed = code_bit(s, memcmp(r->setting, next.setting, sizeof next.setting) != 0);
    for (int i = 0; i < SETTINGS && changed; i++) {
        r->setting[i] += side_signed(s, next.setting[i] - r->setting[i]);
        s->bad |= r->setting[i] < 0 || r->setting[i] > TOP_RECIPE.setting[i];
    }
}

static inline void side_leans(bit_stream *s, leans *l) {
    int any = code_bit(s, s->out && (l->of[0] | l->of[1] | l->of[2]));
    for (int i = 0; i < 3; i++) {
        int lean = any ? side_signed(s, l->of[i]) : 0;
        s->bad |= lean < -MAX_LEAN || lean > MAX_LEAN;
        if (!s->out) l->of[i] = lean;
    }
}

#endif
