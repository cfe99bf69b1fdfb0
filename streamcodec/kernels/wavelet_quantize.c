/* Trellis-coded quantization by rate and distortion, and the samples that its result stands for.
 *
 * Each lane runs a Viterbi search through the trellis: `advance` extends the cheapest paths by one run, and
 * `trace_back` follows them home. The result is a list of runs in coding order. It needs no entropy coding, as
 * rates come from a guess at each coefficient's activity, made from the neighbours on all sides.
 */
#include "wavelet.h"

enum { MAX_STATES = 32, FINE = 16, COLUMNS = 16 * FINE, ONE = 64, IDLE = -1 };
#define LEAST_WORTH 1.0f /* of a box: the sum of what its squares have above 2, in steps */
enum { UNREACHED = 1 << 24 }; /* the first cost of every state but 0, in which all paths start */
/* Statistics need only a sample: centroids from so many runs on, and leans from so many coefficients on. */
enum { MANY_RUNS = 4096, MIDDLING_BAND = 8192, LARGE_BAND = 65536 };

typedef struct {
    const uint32_t *prices; /* [rim][level][size * FINE]: for each residue modulo 4, a byte of error plus rate */
    i32x8 cost[GROUPS][MAX_STATES];
    int32_t *choices;      /* for each run, a bit for each state: which of its two ways in was cheaper */
    float *values;         /* for each run, the coefficients in steps; an idle lane has all bits set */
    int32_t *quads[3], *blurred[3];
    int64_t runs;
} search;

INLINE f32x8 size_of(f32x8 value) { return (f32x8)((i32x8)value & INT32_MAX); }

/* The multiple of the step to try among those with a residue. Zero also stands in for -1. */
INLINE i32x8 candidate(i32x8 quarters, i32x8 residue) {
    i32x8 lowest = (quarters >> 2) - 1, nearest = lowest + ((residue - lowest) & 3);
    return nearest & ~(EQUAL(residue, 3) & GREATER(7, quarters));
}

/* Extends each state's cheapest path by a run. `row` is each lane's row of prices. */
INLINE void advance(search *s, int trellis, f32x8 value, i32x8 live, int is_full, i32x8 row) {
    const int states = TRELLISES[trellis].states, on_odd = TRELLISES[trellis].on_odd;
    const int on_parity = TRELLISES[trellis].on_parity;
    /* Among large sizes, only the residue matters. */
    i32x8 fine = CONVERT(i32x8, size_of(value) * FINE), column = min32(fine, (fine & (4 * FINE - 1)) + 12 * FINE);
    u32x8 prices = gather32(s->prices, row * COLUMNS + column);
    i32x8 branch[4], before[MAX_STATES], *cost = s->cost[s->runs & (GROUPS - 1)], choices = {0};
    for (int r = 0; r < 4; r++) branch[r] = (i32x8)(prices >> 8 * r & 255);
    if (trellis == 0) choices = GREATER(branch[0], branch[2]) & 1;
#pragma GCC unroll 32
    for (int state = 0; state < states; state++) before[state] = cost[state];
#pragma GCC unroll 32
    for (int state = states - 1; state >= (trellis == 0); state--) {
        int odd = state >= states / 2, from = (state ^ odd * on_odd) << 1 | odd;
        i32x8 stay = before[from] + branch[odd ? 3 : 0], flip = before[from ^ on_parity << 1] + branch[odd ? 1 : 2];
        cost[state] = min32(stay, flip);
        choices += choices - GREATER(stay, flip);
    }
    if (!is_full)
        for (int state = 0; state < states; state++) cost[state] = SELECT(live, cost[state], before[state]);
    STORE(s->choices + 8 * s->runs, choices);
    STORE(s->values + 8 * s->runs++, (i32x8)value | ~live);
}

/* Follows the cheapest paths back, leaving signed multiples of the step in place of the choices. */
static void trace_back(search *s, int trellis, double *centroids) {
    int states = TRELLISES[trellis].states, on_odd = TRELLISES[trellis].on_odd;
    int on_parity = TRELLISES[trellis].on_parity;
    i32x8 ends[GROUPS] = {{0}}, count[3] = {{0}};
    f32x8 miss[3] = {{0}};
    for (int group = 0; group < GROUPS; group++)
        for (int lane = 0; lane < 8; lane++)
            for (int state = 1; state < states; state++)
                if (s->cost[group][state][lane] < s->cost[group][ends[group][lane]][lane]) ends[group][lane] = state;
    /* From each lane's cheapest last state, also summing how far the coefficients miss their multiples. */
    for (int64_t run = s->runs; run--;) {
        i32x8 state = ends[run % GROUPS], bits = AT(s->values + 8 * run), live = ~EQUAL(bits, IDLE);
        i32x8 flipped = ~EQUAL(AT(s->choices + 8 * run) & (i32x8)power_of_2(state), 0);
        i32x8 odd = GREATER(state, (states - 1) / 2);
        ends[run % GROUPS] = SELECT(live, (state ^ (odd & on_odd) ^ (flipped & on_parity)) * 2 - odd, state);
        f32x8 size = size_of((f32x8)(bits & live));
        i32x8 multiple = candidate(CONVERT(i32x8, size * 4), (odd & 3) ^ (flipped & 2)) & live;
        STORE(s->choices + 8 * run, (multiple ^ bits >> 31) - (bits >> 31));
        for (int k = 0; k < 3 && (s->runs < MANY_RUNS || run % 8 == 0); k++) {
            i32x8 counted = k < 2 ? EQUAL(multiple, k + 1) : GREATER(multiple, 2);
            count[k] -= counted;
            miss[k] += (f32x8)((i32x8)(size - CONVERT(f32x8, multiple)) & counted);
        }
    }
    for (int k = 0; k < 3; k++) {
        double sum = 0, total = 1;
        for (int lane = 0; lane < 8; lane++) sum += miss[k][lane], total += count[k][lane];
        centroids[k] = sum / total;
    }
}

/* Keeps the boxes in which enough stands out to pay for coding them. Returns whether there are any. */
static int choose_boxes(const grid *g, const float *band, float scale, uint8_t *kept) {
    int any = 0;
    for (int64_t z = 0; z < g->slices; z += BOX_SLICES)
        for (int64_t y = 0; y < g->height; y += 2 * BOX_ROWS)
            for (int64_t x = 0; x < g->width; x += 16) {
                f32x8 sum = {0};
                float worth = 0;
                for (int64_t k = z; k < MIN(z + BOX_SLICES, g->slices) && worth <= LEAST_WORTH; k++) {
                    for (int64_t j = y; j < MIN(y + 2 * BOX_ROWS, g->height); j++)
                        for (int i = 0; i < 16; i += 8) {
                            f32x8 value = LOAD(f32x8, band + (k * g->height + j) * g->width + x + i) * scale;
                            f32x8 excess = value * value - 2;
                            sum += (f32x8)((i32x8)excess & ~((i32x8)excess >> 31) & first_lanes(g->width - x - i));
                        }
                    worth = sum[0] + sum[1] + sum[2] + sum[3] + sum[4] + sum[5] + sum[6] + sum[7];
                }
                any |= *kept++ = worth > LEAST_WORTH;
            }
    return any;
}

/* Counts, in some of the rows, how often large neighbours agree in sign. A lean must pay for its bits. */
static leans choose_leans(const grid *g, const float *band, float scale) {
    int64_t rows = g->slices * g->height;
    int64_t stride = rows * g->width > LARGE_BAND ? 7 : rows * g->width > MIDDLING_BAND ? 3 : 1;
    int64_t apart[3] = {g->height * g->width, g->width, 1};
    i32x8 agree[3] = {{0}}, pairs[3] = {{0}}, large = (i32x8)SPLAT(f32x8, 0.5f / scale);
    for (int64_t row = 0; row < rows; row += stride) {
        const float *line = band + row * g->width;
        int64_t reach[3] = {row + g->height < rows ? g->width : 0, (row + 1) % g->height ? g->width : 0, g->width - 1};
        for (int axis = 0; axis < 3; axis++)
            for (int64_t x = 0; x < reach[axis]; x += 8) {
                i32x8 a = AT(line + x), b = AT(line + x + apart[axis]);
                i32x8 pair = GREATER(min32(a & INT32_MAX, b & INT32_MAX), large) & first_lanes(reach[axis] - x);
                pairs[axis] -= pair;
                agree[axis] += ((a ^ b) >> 31 | 1) & pair;
            }
    }
    leans l;
    for (int axis = 0; axis < 3; axis++) {
        float count = 8, sum = 0;
        for (int lane = 0; lane < 8; lane++) count += pairs[axis][lane], sum += agree[axis][lane];
        int lean = (int)(16 * sum / count + 16.5f) - 16;
        l.of[axis] = stride * (sum * sum / count - 1) > signed_bits(lean) ? MAX(-MAX_LEAN, MIN(lean, MAX_LEAN)) : 0;
    }
    return l;
}

/* The size that a coefficient is likely to be given, in units of 1 / ONE. */
INLINE i32x8 likely_size(f32x8 value) {
    i32x8 size = CONVERT(i32x8, (f32x8)min32((i32x8)size_of(value), (i32x8)SPLAT(f32x8, 256)) * ONE);
    return min_small(size, max_small(size - 5 * ONE / 8, ALL(0)) << 1);
}

/* The sum of the likely sizes in each 2 x 2 quad of a slice. */
static void sum_quads(const grid *g, const float *slice, float scale, int32_t *quads) {
    for (int64_t y = 0; y < g->height; y++)
        for (int64_t x = 0; x < g->width; x += 16) {
            const float *from = slice + y * g->width + x;
            int32_t *to = quads + quad_at(g, y / 2, x / 2);
            i32x8 a = likely_size(LOAD(f32x8, from) * scale) & first_lanes(g->width - x);
            i32x8 b = likely_size(LOAD(f32x8, from + 8) * scale) & first_lanes(g->width - x - 8);
            STORE(to, evens32(a, b) + odds32(a, b) + (y & 1 ? AT(to) : ALL(0)));
        }
}

/* Low halves start at the first sample, so the last coefficient along an axis that was split stands for more
 * samples than the others. To keep the error at that border down, it has prices of its own. */
static int64_t rim_of(const header *h, const node *n, int axis) {
    return n->shape[axis] < h->shape[axis] && n->shape[axis] > 1 ? n->shape[axis] - 1 : -1;
}

/* Advances through a band's kept runs. The quads of three slices are kept, a slice ahead of the search. */
INLINE void search_band(search *s, int trellis, const header *h, const node *n, const float *band, float scale,
                        const uint8_t *kept) {
    const i32x8 EVEN_PLACES = {0, 2, 4, 6, 8, 10, 12, 14};
    const grid g = grid_of(n);
    const int64_t depth = n->shape[1], last_z = rim_of(h, n, 1), last_y = rim_of(h, n, 2), last_x = rim_of(h, n, 3);
    for (int i = 0; i < 3; i++) memset(s->quads[i], 0, g.plane * sizeof(int32_t));
    for (int64_t z = -1; z < g.slices; z++) {
        if (z + 1 < g.slices) {
            sum_quads(&g, band + (z + 1) * g.height * g.width, scale, s->quads[(z + 1) % 3]);
            blur(&g, s->quads[(z + 1) % 3], s->blurred[(z + 1) % 3]);
        }
        if (z < 0) continue;
        int64_t last = g.slices - 1, before = (z ? z - 1 : MIN(1, last)) % 3, after = z < last ? (z + 1) % 3 : before;
        int is_last_slice = z % depth == last_z;
        const int32_t *own = s->quads[z % 3], *around = s->blurred[z % 3];
        for (int phase = 0; phase < 4; phase++)
            EACH_RUN(g, kept, z, phase, {
                f32x8 value = (f32x8)(evens32(AT(band + at), AT(band + at + 8)) & live) * scale;
                i32x8 self = likely_size(value);
                /* Weighs the nearest most; in all, about 4 * 256 times a size. */
                i32x8 sum = 64 * (AT(own + quad) - self) + 6 * (AT(around + quad) - 4 * self) +
                            2 * (AT(s->blurred[before] + quad) + AT(s->blurred[after] + quad)) +
                            16 * (AT(s->quads[before] + quad) + AT(s->quads[after] + quad));
                i32x8 level = min_small(level_of(((sum >> 8) + 2) & live), ALL(LEVELS - 1));
                int is_last_row = is_last_slice || 2 * row + phase_y(phase) == last_y;
                i32x8 rim = EQUAL(ALL(last_x - 2 * (columns - left) - phase_x(phase)), EVEN_PLACES) | -is_last_row;
                advance(s, trellis, value, live, left >= 8, level + (rim & LEVELS));
            })
    }
}

/* Fills `kept`, a byte for each box; `lean`, for each band; and `multiples`, with room for `runs` runs.
 * Returns the runs used. */
EXPORT sbc_wavelet_quantize(uint8_t *scratch, const header *h, const uint8_t *tree, const float *coefficients,
                            const uint32_t *prices, int64_t runs, uint8_t *kept,
                            leans *lean, int32_t *multiples, double *centroids) {
    arena space = {scratch};
    node root = root_of(h), *nodes = TAKE(&space, node, MAX_NODES);
    search s = {prices, .choices = multiples, .values = TAKE(&space, float, 8 * runs)};
    for (int i = 0; i < 3; i++) {
        s.quads[i] = TAKE(&space, int32_t, grid_of(&root).plane);
        s.blurred[i] = TAKE(&space, int32_t, grid_of(&root).plane);
    }
    if (!scratch) return space.used;
    for (int group = 0; group < GROUPS; group++)
        for (int state = 1; state < MAX_STATES; state++) s.cost[group][state] = ALL(UNREACHED);
    for (node *n = nodes, *end = n + wavelet_nodes(h, tree, nodes); n < end; n++) {
        if (n->axis != LEAF) continue;
        grid g = grid_of(n);
        const float *band = coefficients + n->offset;
        float scale = (float)(1 << h->fraction) / n->step;
        int coded = choose_boxes(&g, band, scale, kept);
        *lean++ = coded ? choose_leans(&g, band, scale) : (leans){{0}};
        if (coded) switch (h->trellis) {
                case 0: search_band(&s, 0, h, n, band, scale, kept); break;
                case 1: search_band(&s, 1, h, n, band, scale, kept); break;
                case 2: search_band(&s, 2, h, n, band, scale, kept); break;
                default: search_band(&s, 3, h, n, band, scale, kept);
            }
        kept += g.boxes;
    }
    REQUIRE(s.runs <= runs);
    trace_back(&s, h->trellis, centroids);
    return s.runs;
}

EXPORT sbc_wavelet_boxes(const header *h) {
    node root = root_of(h);
    return grid_of(&root).boxes;
}

/* Makes the samples that a decoder would, from the quantizer's result. */
EXPORT sbc_wavelet_rebuild(uint8_t *scratch, const header *h, const uint8_t *tree, const uint8_t *kept,
                           const leans *lean, const int32_t *multiples, void *samples) {
    arena space = {scratch};
    node *nodes = TAKE(&space, node, MAX_NODES);
    synthesis s = wavelet_synthesis(h, &space);
    if (!scratch) return space.used;
    for (node *n = nodes, *end = n + wavelet_nodes(h, tree, nodes); n < end; wavelet_restore(&s, n++)) {
        if (n->axis != LEAF) continue;
        grid g = grid_of(n);
        dequantizer q = dequantizer_of(h, n);
        int32_t *band = wavelet_start_band(&s, n, *lean);
        for (int64_t z = 0; z < g.slices; z++)
            for (int phase = 0; phase < 4; phase++)
                EACH_RUN(g, kept, z, phase, {
                    place_run(&q, band + at, abs32(AT(multiples)) & live, AT(multiples) >> 31);
                    multiples += 8;
                })
        wavelet_end_band(&s, n, *lean++);
        kept += g.boxes;
    }
    wavelet_samples(&s, samples);
    return 0;
}
