/* Chooses a block's tree, greedily from the root, and transforms the block on the way.
 *
 * At each node it splits a sample of the lines along each axis, and takes the axis that saves most by a rough
 * cost. A node that no split pays for is a band, and is counted into the census.
 */
#include "wavelet.h"

enum { MAX_DEPTH = 20, MAX_TRIAL_LENGTH = 256, FEWEST_LINES = 32, BATCH = 16, BINS = 2048, UNIT_STEP = 1 << 20 };
enum {
    BAND_PRICE = 120,     /* what a split must save, to pay for one more band's description */
    SMALL_BAND = 1024,    /* coefficients; up to here a band may be narrow, and all of it is counted */
    LARGE_BAND = 8192,    /* from here the census takes a thinner sample */
    LARGE_NODE = 65536,   /* from here a wrong axis costs so much that a trial takes twice the fewest lines */
    LEAST_TRIAL = 16384,  /* the room for a trial's coefficients, however thin the sampling */
};

/* What the forward transform tells of the coefficients, as kernels/wavelet.py lays it out. */
typedef struct {
    double largest, largest_in_steps, runs, boxes;
    double histogram[BINS]; /* of their orthonormal sizes, by a float's exponent and three more bits */
} census;

typedef struct {
    const header *header;
    float *buffer[2], *trial[2], step;
    int32_t *room;
    int64_t trial_size, thinning;
    uint8_t *tree;
    int nodes, promised;
    census *census; /* or NULL, if the tree is given */
} analysis;

/* What makes a node's coefficients orthonormal, near enough. */
static float gain_of(const node *n) { return (float)UNIT_STEP / n->step; }

/* About twice the bits, error included, that coefficients cost: the sum of log2(1 + (scale * c)**2), where a
 * little of c is that of the next one in its line. */
static float cost_of(const float *coefficients, int64_t count, int64_t lines, float scale) {
    f32x8 sum = {0};
    float own = scale * scale * 0.95f, next = scale * scale * 0.05f;
    for (int64_t i = 0; i < count; i += 8) {
        int64_t beside = i + lines < count ? i + lines : i >= lines ? i - lines : i;
        f32x8 c = LOAD(f32x8, coefficients + i);
        f32x8 d = (f32x8)(AT(coefficients + beside) & first_lanes(count - beside));
        sum += CONVERT(f32x8, ((i32x8)(c * c * own + d * d * next + 1) - (127 << 23)) & first_lanes(count - i));
    }
    return (sum[0] + sum[1] + sum[2] + sum[3] + sum[4] + sum[5] + sum[6] + sum[7]) / (1 << 23);
}

/* What a split would save, judged on lines that the golden ratio spreads over the node. */
static float saving_of(const analysis *a, const node *n, int axis) {
    int64_t full = n->shape[axis], length = MIN(full, MAX_TRIAL_LENGTH), inner = inner_size(n, axis);
    int64_t pieces = full / length, all = n->size / full * pieces;
    int64_t wanted = all / (n->smooth ? (a->thinning + 1) / 2 : a->thinning);
    int64_t fewest = n->size > LARGE_NODE ? 2 * FEWEST_LINES : FEWEST_LINES;
    int64_t lines = MIN(MIN(all, a->trial_size / length), MAX(fewest, wanted));
    const float *data = a->buffer[n->depth & 1] + n->offset;
    /* Copy the lines side by side, split them, and compare the costs. */
    for (int64_t first = 0; first < lines; first += BATCH) {
        const float *from[BATCH];
        int batch = MIN(BATCH, lines - first);
        for (int64_t i = first; i < first + batch; i++) {
            uint32_t line = (i * all + ((uint32_t)(i * GOLDEN) * (all - lines + 1) >> 32)) / lines;
            uint32_t piece = line % (uint32_t)pieces, rest = line / (uint32_t)pieces, row = rest / (uint32_t)inner;
            from[i - first] = data + (row * full + piece * length) * inner + (rest - row * inner);
        }
        for (int64_t k = 0; k < length; k++)
            for (int i = 0; i < batch; i++) a->trial[0][k * lines + first + i] = from[i][k * inner];
    }
    node sample = {{1, 1, length, lines}, length * lines, .axis = 2};
    wavelet_split(a->header, &sample, a->trial[0], a->trial[1], a->room);
    int64_t lows = (length + 1) / 2 * lines;
    float scale = 8 * gain_of(n) / a->step, before = cost_of(a->trial[0], sample.size, lines, scale);
    float after = cost_of(a->trial[1], lows, lines, scale * 65536 / step_ratio(0)) +
                  cost_of(a->trial[1] + lows, sample.size - lows, lines, scale * 65536 / step_ratio(1));
    /* The cost overrates splits of detail: it knows nothing of contexts, or of filters that are not orthogonal. */
    return (before * (n->smooth ? 1.001f : 0.985f) - after) * n->size / sample.size;
}

static int best_axis(const analysis *a, const node *n) {
    int best = LEAF;
    float most = BAND_PRICE;
    if (n->depth >= MAX_DEPTH + a->header->peels || a->promised + 2 > MAX_TREE) return LEAF;
    for (int axis = 0; axis < 4; axis++) {
        /* Narrow bands leave most of a run's lanes idle. */
        if (n->shape[axis] < (axis == 3 && n->size > SMALL_BAND ? 8 : 2)) continue;
        float saving = saving_of(a, n, axis);
        if (saving > most) most = saving, best = axis;
    }
    return best;
}

static void count_band(census *c, const node *n, const float *band) {
    i32x8 most = {0};
    for (int64_t i = 0; i < n->size; i += 8) most = max32(most, AT(band + i) & INT32_MAX & first_lanes(n->size - i));
    float gain = gain_of(n);
    for (int i = 0; i < 8; i++) {
        c->largest = MAX(c->largest, ((f32x8)most)[i]);
        c->largest_in_steps = MAX(c->largest_in_steps, ((f32x8)most)[i] * gain);
    }
    int stride = 1;
    if (n->size > LARGE_BAND) stride = 13;
    else if (n->size > SMALL_BAND) stride = 3;
    for (int64_t i = 0; i < n->size; i += stride) {
        float size = band[i] * gain;
        c->histogram[LOAD(uint32_t, &size) >> 20 & (BINS - 1)] += stride;
    }
    grid g = grid_of(n);
    c->runs += g.slices * g.height * ((g.quad_columns + 7) / 8 + (g.width / 2 + 7) / 8);
    c->boxes += g.boxes;
}

/* Chooses the subtree of a node, and transforms the node by it. Every band ends up in buffer 0. */
static void grow(analysis *a, node n) {
    float *data = a->buffer[n.depth & 1] + n.offset;
    float *halves = a->buffer[~n.depth & 1] + n.offset;
    if (!n.peels && a->census) a->tree[a->nodes] = best_axis(a, &n);
    int axis = n.axis = n.peels ? PEEL : a->tree[a->nodes++];
    if (axis == LEAF) {
        if (n.depth & 1) data = memcpy(a->buffer[0] + n.offset, data, n.size * sizeof *data);
        if (a->census) count_band(a->census, &n, data);
        return;
    }
    wavelet_split(a->header, &n, data, halves, a->room);
    a->promised += axis == PEEL ? 0 : 2;
    for (int high = 0; high < 2; high++) grow(a, half_of(n, axis, high));
}

/* Chooses a tree for `step` from one line in `thinning`, and leaves its bands in `coefficients`.
 * Without a `census` to fill, it follows the tree that it is given. Samples at 0 are first moved `below` it, and those
 * at the top `above` it.
 * Returns the number of nodes; or, like every kernel of this codec, the size of `scratch` if that is null. */
EXPORT sbc_wavelet_analyse(uint8_t *scratch, const header *h, const window *samples, double step, int64_t thinning,
                           double below, double above, float *coefficients, uint8_t *tree, census *census) {
    REQUIRE(thinning > 0 && step > 0);
    arena space = {scratch};
    int64_t size = root_of(h).size, trial_size = census ? MIN(size, MAX(2 * size / thinning, LEAST_TRIAL)) : 0;
    analysis a = {h, {coefficients, TAKE(&space, float, size)},
                  {TAKE(&space, float, trial_size), TAKE(&space, float, trial_size)},
                  step, TAKE(&space, int32_t, MAX(wavelet_panel_room(h), 64 * MAX_TRIAL_LENGTH)),
                  trial_size, thinning, tree, 0, 1 + h->peels, census};
    if (!scratch) return space.used;
    memset(a.room, 0, sizeof *a.room * wavelet_panel_room(h)); /* stray denormals would slow the lifting down */
    wavelet_load(h, samples, coefficients, below, above);
    node root = root_of(h);
    root.step = UNIT_STEP;
    grow(&a, root);
    return a.nodes;
}
