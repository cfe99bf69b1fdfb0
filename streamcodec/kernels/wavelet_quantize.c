/* Trellis-coded quantization by rate and distortion, and the samples that its result stands for.
 *
 * Each lane runs a Viterbi search through the trellis: `price_slice` looks up what each choice would cost, `advance`
 * extends the cheapest paths, and `trace_back` follows them home. The result is a list of runs in coding order. It
 * needs no entropy coding, as rates come from a guess at each coefficient's activity, made from the neighbours on
 * all sides.
 */
#include "wavelet.h"

enum { MAX_STATES = 32, FINE = 16, COLUMNS = 16 * FINE, ONE = 64, IDLE = -1 };
/* Costs have 16 bits. Every state but 0, in which all paths start, costs this much at first. */
enum { UNREACHED = 1 << 13 };
enum { MOST_ADVANCED = 64 * GROUPS }; /* runs at a time, each of which adds up to 255 to the costs of its group */
/* Statistics need only a sample: centroids from so many runs on, and leans from so many coefficients on. */
enum { MANY_RUNS = 4096, MIDDLING_BAND = 8192, LARGE_BAND = 65536, HUGE_BAND = 262144 };

typedef struct {
    const uint32_t *prices; /* [rim][level][size * FINE]: for each residue modulo 4, a byte of error plus rate */
    i16x16 cost[GROUPS / 2][MAX_STATES]; /* a lane's two halves serve two groups */
    /* For each run: at first its prices, and then a bit for each state: whether its first way in was the cheaper. */
    int32_t *choices;
    float *values; /* for each run, the coefficients in steps. Here and in the prices, an idle lane has all bits set */
    int32_t *quads[3], *blurred[3], *around;
    run_lists lists;
    int64_t runs, advanced;
} search;

INLINE f32x8 size_of(f32x8 value) { return (f32x8)((i32x8)value & INT32_MAX); }

/* The multiple of the step to try among those with a residue. Zero also stands in for -1. */
INLINE i32x8 candidate(i32x8 quarters, i32x8 residue) {
    i32x8 lowest = (quarters >> 2) - 1, nearest = lowest + ((residue - lowest) & 3);
    return nearest & ~(EQUAL(residue, 3) & GREATER(7, quarters));
}

INLINE i16x16 cheaper(i16x16 a, i16x16 b) {
#ifdef __aarch64__
    return (i16x16)HALFWISE(vminq_s16(HALF(int16x8_t, a), HALF(int16x8_t, b)));
#elif defined __SSE2__
    return EITHER(i16x16, _mm256_min_epi16(M256(a), M256(b)), (i16x16)OF_HALVES(_mm_min_epi16, a, b));
#else
    return SELECT(a > b, b, a);
#endif
}

/* The low words of two vectors, or their high words, side by side. */
INLINE i32x8 low_words(i32x8 a, i32x8 b) { return (a & 65535) | b << 16; }
INLINE i32x8 high_words(i32x8 a, i32x8 b) { return (i32x8)((u32x8)a >> 16) | (b & ~65535); }

/* Extends each state's cheapest path by two runs of two groups, whose prices it replaces by their choices. */
INLINE void advance_pair(trellis_code code, i16x16 *cost, int32_t *runs) {
    u16x16 first = (u16x16)low_words(AT(runs), AT(runs + 8)), last = (u16x16)high_words(AT(runs), AT(runs + 8));
    i16x16 branch[4] = {(i16x16)(first & 255), (i16x16)(first >> 8), (i16x16)(last & 255), (i16x16)(last >> 8)};
    i16x16 before[MAX_STATES], stays[2] = {{0}}, idle = equal16((i16x16)(first & last), SPLAT(i16x16, IDLE));
#pragma GCC unroll 32
    for (int state = 0; state < code.states; state++) before[state] = cost[state];
#pragma GCC unroll 32
    for (int state = code.states - 1; state >= 0; state--) {
        int odd = state > (code.states - 1) / 2, from = (state ^ odd * code.on_odd) << 1 | odd;
        i16x16 stay = before[from] + branch[odd ? 3 : 0], flip = before[from ^ code.on_parity << 1] + branch[odd ? 1 : 2];
        cost[state] = cheaper(stay, flip);
        stays[state / 16] += stays[state / 16] - equal16(cost[state], stay);
    }
    if (any32((i32x8)idle))
#pragma GCC unroll 32
        for (int state = 0; state < code.states; state++) cost[state] = SELECT(idle, before[state], cost[state]);
    STORE(runs, low_words((i32x8)stays[0], (i32x8)stays[1]));
    STORE(runs + 8, high_words((i32x8)stays[0], (i32x8)stays[1]));
}

INLINE void advance_along(search *s, trellis_code code) {
    for (int64_t end; (end = MIN(s->advanced + MOST_ADVANCED, s->runs & -GROUPS)) > s->advanced; s->advanced = end)
        for (int pair = 0; pair < GROUPS / 2; pair++) {
            i16x16 cost[MAX_STATES];
            int32_t *choices = s->choices;
            for (int state = 0; state < code.states; state++) cost[state] = s->cost[pair][state] - s->cost[pair][0];
            for (int64_t run = s->advanced + 2 * pair; run < end; run += GROUPS) advance_pair(code, cost, choices + 8 * run);
            for (int state = 0; state < code.states; state++) s->cost[pair][state] = cost[state];
        }
}

/* Advances through the runs that have their prices, in whole rounds of the groups. */
static void advance(search *s, int trellis) {
    switch (trellis) {
        case 0: advance_along(s, TRELLISES[0]); break;
        case 1: advance_along(s, TRELLISES[1]); break;
        case 2: advance_along(s, TRELLISES[2]); break;
        default: advance_along(s, TRELLISES[3]);
    }
}

/* Advances through the last runs too, with idle ones that fill their round. */
static void finish_advance(search *s, int trellis) {
    int64_t runs = s->runs;
    for (; s->runs % GROUPS; s->runs++) STORE(s->choices + 8 * s->runs, ALL(IDLE));
    advance(s, trellis);
    s->runs = runs;
}

static i32x8 cheapest_states(const search *s, int states, int group) {
    const i16x16 *cost = s->cost[group / 2];
    i32x8 best = {0};
    for (int lane = 0, word = group % 2; lane < 8; lane++, word += 2)
        for (int state = 1; state < states; state++)
            if (cost[state][word] < cost[best[lane]][word]) best[lane] = state;
    return best;
}

/* Follows the cheapest paths back, leaving signed multiples of the step in place of the choices. */
static void trace_back(search *s, int trellis, double *centroids) {
    int states = TRELLISES[trellis].states, on_odd = TRELLISES[trellis].on_odd;
    int on_parity = TRELLISES[trellis].on_parity;
    i32x8 ends[GROUPS], count[3] = {{0}};
    f32x8 miss[3] = {{0}};
    for (int group = 0; group < GROUPS; group++) ends[group] = cheapest_states(s, states, group);
    int32_t *choices = s->choices;
    const float *values = s->values;
    const int64_t thinning = s->runs < MANY_RUNS ? 0 : 7;
    /* From each lane's cheapest last state, also summing how far the coefficients miss their multiples. */
    for (int64_t run = s->runs; run--;) {
        i32x8 state = ends[run & (GROUPS - 1)], bits = AT(values + 8 * run), live = ~EQUAL(bits, IDLE);
        i32x8 flipped = EQUAL(AT(choices + 8 * run) & (i32x8)power_of_2(state), 0);
        i32x8 odd = GREATER(state, (states - 1) / 2);
        ends[run & (GROUPS - 1)] = SELECT(live, (state ^ (odd & on_odd) ^ (flipped & on_parity)) * 2 - odd, state);
        f32x8 size = size_of((f32x8)(bits & live));
        i32x8 multiple = candidate(CONVERT(i32x8, size * 4), (odd & 3) ^ (flipped & 2)) & live;
        STORE(choices + 8 * run, (multiple ^ bits >> 31) - (bits >> 31));
        for (int k = 0; k < 3 && !(run & thinning); k++) {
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

/* How far the squares of one slice of a box lie above `floor`, in sum. */
INLINE float excess_of(const float *corner, int64_t rows, int64_t columns, int64_t width, float floor) {
    f32x8 sums[2] = {{0}};
    for (int64_t y = 0; y < rows; y++, corner += width) {
        __builtin_prefetch(corner + 2 * BOX_ROWS * width);
        for (int i = 0; i < 2; i++) {
            f32x8 value = LOAD(f32x8, corner + 8 * i);
            i32x8 excess = (i32x8)(value * value - floor);
            sums[i] += (f32x8)(excess & ~(excess >> 31));
        }
    }
    f32x8 sum = (f32x8)((i32x8)sums[0] & first_lanes(columns)) + (f32x8)((i32x8)sums[1] & first_lanes(columns - 8));
    return ((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7]));
}

/* Keeps the boxes whose squares, in steps, have more than `least_worth` above 2 in sum. Returns whether any has. */
static int choose_boxes(const grid *g, const float *band, float scale, float least_worth, uint8_t *kept) {
    const float square = 1 / (scale * scale), least = least_worth * square; /* of a step, in the band's units */
    int any = 0;
    for (int64_t z = 0; z < g->slices; z += BOX_SLICES)
        for (int64_t y = 0; y < g->height; y += 2 * BOX_ROWS)
            for (int64_t x = 0; x < g->width; x += 16) {
                int64_t rows = MIN(2 * BOX_ROWS, g->height - y), columns = MIN(16, g->width - x);
                float worth = 0;
                for (int64_t k = z; k < MIN(z + BOX_SLICES, g->slices) && worth <= least; k++)
                    worth += excess_of(band + (k * g->height + y) * g->width + x, rows, columns, g->width, 2 * square);
                any |= *kept++ = worth > least;
            }
    return any;
}

/* Counts, in some of the rows, how often large neighbours agree in sign. A lean must pay for its bits,
 * and leans together save `price` for each coefficient, since they cost a decoder a pass over the band. */
static leans choose_leans(const grid *g, const float *band, float scale, float price) {
    int64_t rows = g->slices * g->height, size = rows * g->width, stride = 1;
    if (size > HUGE_BAND) stride = 21;
    else if (size > LARGE_BAND) stride = 11;
    else if (size > MIDDLING_BAND) stride = 3;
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
    float saving = 0;
    for (int axis = 0; axis < 3; axis++) {
        float count = 8, sum = 0;
        for (int lane = 0; lane < 8; lane++) count += pairs[axis][lane], sum += agree[axis][lane];
        int lean = (int)(16 * sum / count + 16.5f) - 16;
        float own = stride * (sum * sum / count - 1) - signed_bits(lean);
        l.of[axis] = own > 0 ? MAX(-MAX_LEAN, MIN(lean, MAX_LEAN)) : 0;
        saving += MAX(own, 0);
    }
    return saving > price * size ? l : (leans){{0}};
}

/* The size that a coefficient is likely to be given, in units of 1 / ONE. */
INLINE i32x8 likely_size(f32x8 value) {
    i32x8 size = CONVERT(i32x8, (f32x8)min32((i32x8)size_of(value), (i32x8)SPLAT(f32x8, 256)) * ONE);
    return min_small(size, max_small(size - 5 * ONE / 8, ALL(0)) << 1);
}

/* The sum of the likely sizes in each 2 x 2 quad of a slice. A dropped box has none. */
static void sum_quads(grid g, const float *slice, float scale, const uint8_t *kept, int32_t *quads) {
    for (int64_t row = 0; row < g.quad_rows; row++)
        for (int64_t x = 0; x < g.width; x += 16) {
            i32x8 a = {0}, b = {0};
            if (kept[box_at(&g, 0, row, x / 2)])
                for (int64_t y = 2 * row; y < MIN(2 * row + 2, g.height); y++) {
                    a += likely_size(LOAD(f32x8, slice + y * g.width + x) * scale);
                    b += likely_size(LOAD(f32x8, slice + y * g.width + x + 8) * scale);
                }
            a &= first_lanes(g.width - x), b &= first_lanes(g.width - x - 8);
            STORE(quads + quad_at(&g, row, x / 2), evens32(a, b) + odds32(a, b));
        }
}

/* Low halves start at the first sample, so the last coefficient along an axis that was split stands for more
 * samples than the others. To keep the error at that border down, it has prices of its own. */
static int64_t rim_of(const header *h, const node *n, int axis) {
    return n->shape[axis] < h->shape[axis] && n->shape[axis] > 1 ? n->shape[axis] - 1 : -1;
}

/* For the kept quads of slice `z`, weighs the likely sizes around, and the nearest most: in all, about 4 * 256
 * times a size. Each of the quad's own coefficients counts OWN_WEIGHT times. */
enum { OWN_WEIGHT = 64 + 6 * 4 };
static void weigh_around(search *s, const grid *g, int64_t z) {
    int64_t last = g->slices - 1, before = (z ? z - 1 : MIN(1, last)) % 3, after = z < last ? (z + 1) % 3 : before;
    const int32_t *own = s->quads[z % 3], *front = s->quads[before], *back = s->quads[after];
    const int32_t *near = s->blurred[z % 3], *near_front = s->blurred[before], *near_back = s->blurred[after];
    int32_t *around = s->around;
    EACH_RUN(r, s->lists, 0) {
        int64_t i = r->quad;
        STORE(around + i, 64 * AT(own + i) + 6 * AT(near + i) + 2 * (AT(near_front + i) + AT(near_back + i)) +
                              16 * (AT(front + i) + AT(back + i)));
    }
}

/* Adds the kept runs of a slice to the search, with their prices. From `rim_at` on, the slice is all rim. */
static void price_slice(search *s, grid g, const float *slice, float scale, int64_t rim_at, int64_t rim_x) {
    const i32x8 EVEN_PLACES = {0, 2, 4, 6, 8, 10, 12, 14};
    const int32_t *around = s->around;
    const uint32_t *prices = s->prices;
    int32_t *choices = s->choices + 8 * s->runs;
    float *values = s->values + 8 * s->runs;
    for (int phase = 0; phase < 4; phase++)
        EACH_RUN(r, s->lists, phase) {
            i32x8 live = first_lanes(r->left);
            f32x8 value = (f32x8)(evens32(AT(slice + r->at), AT(slice + r->at + 8)) & live) * scale;
            i32x8 others = AT(around + r->quad) - multiply_small(likely_size(value), ALL(OWN_WEIGHT));
            i32x8 level = min_small(level_of(((others >> 8) + 2) & live), ALL(LEVELS - 1));
            i32x8 rim = EQUAL((int)(rim_x - r->x), EVEN_PLACES) | -(r->at >= rim_at);
            /* Among large sizes, only the residue matters. */
            i32x8 fine = CONVERT(i32x8, size_of(value) * FINE), column = min32(fine, (fine & (4 * FINE - 1)) + 12 * FINE);
            STORE(choices, (level + (rim & LEVELS)) * COLUMNS + column);
            STORE(values, (i32x8)value | ~live);
            choices += 8, values += 8;
        }
    /* The look-ups have a loop of their own, so that none waits for its index. */
    int32_t *first = s->choices + 8 * s->runs;
    values = s->values + 8 * s->runs;
    s->runs = (choices - s->choices) / 8;
    for (; first < choices; first += 8, values += 8) STORE(first, (i32x8)look_up32(prices, first) | EQUAL(AT(values), IDLE));
}

/* Searches through a band's kept runs. The quads of three slices are kept, a slice ahead of the search. */
static void search_band(search *s, const header *h, const node *n, const float *band, float scale, const uint8_t *kept) {
    const grid g = grid_of(n);
    const int64_t area = g.height * g.width, last_z = rim_of(h, n, 1), last_y = rim_of(h, n, 2);
    for (int i = 0; i < 3; i++) memset(s->quads[i], 0, g.plane * sizeof(int32_t));
    for (int64_t z = -1; z < g.slices; z++) {
        if (z + 1 < g.slices) {
            sum_quads(g, band + (z + 1) * area, scale, kept + box_at(&g, z + 1, 0, 0), s->quads[(z + 1) % 3]);
            blur(&g, s->quads[(z + 1) % 3], s->blurred[(z + 1) % 3]);
        }
        if (z < 0) continue;
        list_runs(&s->lists, &g, kept, z);
        weigh_around(s, &g, z);
        int64_t rim_at = last_y < 0 ? area : last_y * g.width;
        price_slice(s, g, band + z * area, scale, z % n->shape[1] == last_z ? 0 : rim_at, rim_of(h, n, 3));
        advance(s, h->trellis);
    }
}

/* Fills `kept`, a byte for each box; `lean`, for each band; and `multiples`, with room for `runs` runs
 * and GROUPS more. Returns the runs used. */
EXPORT sbc_wavelet_quantize(uint8_t *scratch, const header *h, const uint8_t *tree, const float *coefficients,
                            const uint32_t *prices, double least_worth, double lean_price, int64_t runs,
                            uint8_t *kept, leans *lean, int32_t *multiples, double *centroids) {
    arena space = {scratch};
    node root = root_of(h), *nodes = TAKE(&space, node, MAX_NODES);
    search s = {prices, .choices = multiples, .values = TAKE(&space, float, 8 * runs)};
    for (int i = 0; i < 3; i++) {
        s.quads[i] = TAKE(&space, int32_t, grid_of(&root).plane);
        s.blurred[i] = TAKE(&space, int32_t, grid_of(&root).plane);
    }
    s.around = TAKE(&space, int32_t, grid_of(&root).plane);
    s.lists = run_lists_of(h, &space);
    if (!scratch) return space.used;
    for (int pair = 0; pair < GROUPS / 2; pair++)
        for (int state = 1; state < MAX_STATES; state++) s.cost[pair][state] = SPLAT(i16x16, UNREACHED);
    for (node *n = nodes, *end = n + wavelet_nodes(h, tree, nodes); n < end; n++) {
        if (n->axis != LEAF) continue;
        grid g = grid_of(n);
        const float *band = coefficients + n->offset;
        float scale = (float)(1 << h->fraction) / n->step;
        int coded = choose_boxes(&g, band, scale, least_worth, kept);
        *lean++ = coded ? choose_leans(&g, band, scale, lean_price) : (leans){{0}};
        if (coded) search_band(&s, h, n, band, scale, kept);
        kept += g.boxes;
    }
    REQUIRE(s.runs <= runs);
    finish_advance(&s, h->trellis);
    trace_back(&s, h->trellis, centroids);
    return s.runs;
}

EXPORT sbc_wavelet_boxes(const header *h) {
    node root = root_of(h);
    return grid_of(&root).boxes;
}

/* Makes the samples that a decoder would, from the quantizer's result, and stores them. Given a place for the
 * `squared_error`, it compares them with those of the window instead. */
EXPORT sbc_wavelet_rebuild(uint8_t *scratch, const header *h, const uint8_t *tree, const uint8_t *kept,
                           const leans *lean, const int32_t *multiples, const window *samples, double *squared_error) {
    arena space = {scratch};
    node *nodes = TAKE(&space, node, MAX_NODES);
    synthesis s = wavelet_synthesis(h, &space);
    run_lists lists = run_lists_of(h, &space);
    if (!scratch) return space.used;
    for (node *n = nodes, *end = n + wavelet_nodes(h, tree, nodes); n < end; wavelet_restore(&s, n++)) {
        if (n->axis != LEAF) continue;
        grid g = grid_of(n);
        dequantizer q = dequantizer_of(h, n);
        int32_t *band = wavelet_start_band(&s, n, *lean);
        for (int64_t z = 0; z < g.slices; z++, band += g.height * g.width) {
            list_runs(&lists, &g, kept, z);
            for (int phase = 0; phase < 4; phase++)
                EACH_RUN(r, lists, phase) place_run(&q, band + r->at, AT(multiples)), multiples += 8;
        }
        wavelet_end_band(&s, n, *lean++);
        kept += g.boxes;
    }
    if (squared_error)
        *squared_error = wavelet_measure(h, samples, s.buffer[0]);
    else
        wavelet_store(h, samples, s.buffer[0]);
    return 0;
}
