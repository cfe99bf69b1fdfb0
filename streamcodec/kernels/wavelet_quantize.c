/* Trellis-coded quantization by rate and distortion, and the samples that its result stands for.
 *
 * It chooses each band's boxes and leans, and looks up what each choice of a multiple would cost. The search in
 * wavelet_trellis.c makes a list of runs of that, in coding order. It needs no entropy coding, as rates come from a
 * guess at each coefficient's activity, made from the neighbours on all sides.
 */
#include "wavelet_trellis.h"

enum { FINE = 16, COLUMNS = 16 * FINE, ONE = 64 };
/* Leans need only a sample of the rows, which gets thinner from these numbers of coefficients on. */
enum { MIDDLING_BAND = 8192, LARGE_BAND = 65536, HUGE_BAND = 262144 };

typedef struct {
    paths paths;
    const uint32_t *prices; /* [rim][level][size * FINE]: for each residue modulo 4, a byte of error plus rate */
    int32_t *quads[3], *blurred[3], *around;
    run_lists lists;
} search;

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
    int32_t *choices = s->paths.choices + 8 * s->paths.runs;
    float *values = s->paths.values + 8 * s->paths.runs;
    for (int phase = 0; phase < 4; phase++)
        EACH_RUN(r, s->lists, phase) {
            i32x8 live = first_lanes(r->left);
            f32x8 value = (f32x8)(evens32(AT(slice + r->at), AT(slice + r->at + 8)) & live) * scale;
            i32x8 others = AT(around + r->quad) - multiply_small(likely_size(value), ALL(OWN_WEIGHT));
            i32x8 level = min_small(level_of(((others >> 8) + 2) & live), ALL(LEVELS - 1));
            i32x8 rim = EQUAL((int)(rim_x - r->x), EVEN_PLACES) | -(r->at >= rim_at);
            /* Among large sizes, only the residue matters. */
            i32x8 fine = CONVERT(i32x8, size_of(value) * FINE);
            i32x8 column = min32(fine, (fine & (4 * FINE - 1)) + 12 * FINE);
            STORE(choices, (level + (rim & LEVELS)) * COLUMNS + column);
            STORE(values, (i32x8)value | ~live);
            choices += 8, values += 8;
        }
    /* The look-ups have a loop of their own, so that none waits for its index. */
    int32_t *first = s->paths.choices + 8 * s->paths.runs;
    values = s->paths.values + 8 * s->paths.runs;
    s->paths.runs = (choices - s->paths.choices) / 8;
    for (; first < choices; first += 8, values += 8)
        STORE(first, (i32x8)look_up32(prices, first) | EQUAL(AT(values), IDLE));
}

/* Searches through a band's kept runs. The quads of three slices are kept, a slice ahead of the search. */
static void search_band(search *s, const header *h, const node *n, const float *band, float scale,
                        const uint8_t *kept) {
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
        wavelet_advance(&s->paths, h->trellis);
    }
}

/* Fills `kept`, a byte for each box; `lean`, for each band; and `multiples`, with room for `runs` runs
 * and GROUPS more. Returns the runs used. */
EXPORT sbc_wavelet_quantize(uint8_t *scratch, const header *h, const uint8_t *tree, const float *coefficients,
                            const uint32_t *prices, double least_worth, double lean_price, int64_t runs,
                            uint8_t *kept, leans *lean, int32_t *multiples, double *centroids) {
    arena space = {scratch};
    node root = root_of(h), *nodes = TAKE(&space, node, MAX_NODES);
    search s = {{.choices = multiples, .values = TAKE(&space, float, 8 * runs)}, prices};
    for (int i = 0; i < 3; i++) {
        s.quads[i] = TAKE(&space, int32_t, grid_of(&root).plane);
        s.blurred[i] = TAKE(&space, int32_t, grid_of(&root).plane);
    }
    s.around = TAKE(&space, int32_t, grid_of(&root).plane);
    s.lists = run_lists_of(h, &space);
    if (!scratch) return space.used;
    wavelet_start_paths(&s.paths);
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
    REQUIRE(s.paths.runs <= runs);
    wavelet_trace_back(&s.paths, h->trellis, centroids);
    return s.paths.runs;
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
