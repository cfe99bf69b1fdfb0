/* Lays out the learned codec's wavefront in the caller's memory, and moves it from step to step. */
#include "learned_wave.h"

static const uint8_t RING_OF_KIND[] = {VALUES, MEANS, RESIDUALS, ERRORS, ERRORS, SIZES, BROAD_SIZES, VALUES, VALUES};

typedef struct {
    int64_t ring, back, dy, dx;
} reach;

static reach reach_of(const learned_block *b, const tap *taps, int number) {
    if (number >= FIXED_TAPS) {
        tap t = taps[number - FIXED_TAPS];
        return t.kind == FACT ? (reach){VALUES} : (reach){RING_OF_KIND[t.kind], t.back, t.dy, t.dx};
    }
    if (number < WEST) return (reach){number};
    if (number < NORTH_EAST) return (reach){number - WEST, 0, 0, -1};
    if (number < NORTH) return (reach){number - NORTH_EAST, 0, -1, 1};
    int64_t ring = number == MEAN_BEHIND ? MEANS : number >= SIZE_NORTH ? SIZES : VALUES;
    /* One slice alone has nothing behind it. Those taps are not used then, and must not lengthen the rings. */
    if (number == NORTH || number == SIZE_NORTH || b->planes * b->depth == 1) return (reach){ring, 0, -1, 0};
    return number == BEYOND || number == SIZE_BEYOND ? (reach){ring, 1, 1, 1} : (reach){ring, 1, 0, 0};
}

/* How many steps ago a tap's position was written. */
static int64_t lag_of(const learned_block *b, reach r) { return r.back * (b->width + 2 * PAD) - 2 * r.dy - r.dx; }

static int count_taps(const learned_block *b) {
    int taps = FIXED_TAPS + b->local + b->inputs;
    for (int k = 0; k < b->filters; k++) taps += b->filter_taps[k];
    return taps;
}

static int64_t count_groups(const learned_block *b) { return (b->height + LANES - 1) / LANES; }
/* The gap after a line holds the rows below its own, and those above the next line's. */
static int64_t ring_stride(const learned_block *b) { return count_groups(b) * LANES + 8; }
/* An odd number of vectors, so that the lines do not all fall into the same sets of the cache. */
static int64_t local_stride(const learned_block *b) { return ((count_groups(b) + 1) | 1) * LANES; }

/* Returns the floats that the rings take. */
static int64_t measure_rings(const learned_block *b, const tap *taps, ring rings[RINGS]) {
    for (int r = 0; r < RINGS; r++) rings[r] = (ring){0, 2 * ABOVE + 1, 0};
    for (int number = 0; number < count_taps(b); number++) {
        reach r = reach_of(b, taps, number);
        rings[r.ring].lines = MAX(rings[r.ring].lines, lag_of(b, r) + 1);
        rings[r.ring].above = MAX(rings[r.ring].above, -r.dy);
    }
    int64_t floats = LANES;
    for (int r = 0; r < RINGS; r++) {
        rings[r].start = floats;
        floats += rings[r].lines * ring_stride(b) + 8;
    }
    return floats;
}

static int64_t count_local(const learned_block *b) {
    return (count_products(b->local) + b->local) * local_stride(b) + LANES;
}

/* The bytes of memory that the wavefront needs, or -1 if its places would not fit 31 bits. */
EXPORT sbc_learned_scratch(const learned_block *b, const tap *taps) {
    ring rings[RINGS];
    int64_t floats = measure_rings(b, taps, rings), lanes = count_groups(b) * LANES;
    if (floats > INT32_MAX / 2 || b->planes * b->depth * b->height * b->width > INT32_MAX / 2) return -1;
    return 64 + sizeof(wave) + 4 * floats + 4 * 3 * lanes + 2 * count_local(b);
}

static void consider_as_scout(wave *w, const tap *taps, int number) {
    reach r = reach_of(&w->b, taps, number);
    for (int k = 0; k < w->scouts; k++) {
        reach rival = reach_of(&w->b, taps, w->scout[k]);
        if (rival.ring != r.ring || rival.back != r.back) continue;
        if (lag_of(&w->b, r) < lag_of(&w->b, rival)) w->scout[k] = number;
        return;
    }
    if (r.back > 0 && w->scouts < RINGS * LAYERS) w->scout[w->scouts++] = number;
}

static void place_taps(wave *w, const tap *taps) {
    const learned_block *b = &w->b;
    w->taps = count_taps(b);
    w->first_input = FIXED_TAPS + b->local;
    w->first_of_filter[0] = w->first_input + b->inputs;
    for (int k = 0; k < b->filters; k++) w->first_of_filter[k + 1] = w->first_of_filter[k] + b->filter_taps[k];
    for (int number = 0; number < w->taps; number++) {
        reach r = reach_of(b, taps, number);
        ring in = w->rings[r.ring];
        w->place[number] = in.start + (in.lines - lag_of(b, r)) % in.lines * w->stride + r.dy;
        w->ring_size[number] = in.lines * w->stride;
        w->ring_end[number] = in.start + w->ring_size[number] + r.dy;
        consider_as_scout(w, taps, number);
        if (number < FIXED_TAPS) continue;
        tap t = taps[number - FIXED_TAPS];
        w->kind[number] = t.kind, w->fact[number] = t.dx;
        w->weight[number] = (float)t.weight / (1 << b->shift); /* exact, in any rounding mode */
    }
}

/* `memory` must be all zeros. `numbers` may be null, for a wavefront that only collects examples. */
EXPORT sbc_learned_start(const learned_block *b, const tap *taps, const int32_t *numbers, void *memory) {
    wave *w = aligned(memory);
    w->b = *b;
    w->alphabet = (alphabet){b->top, b->background};
    w->period = b->width + 2 * PAD, w->length = b->planes * b->depth * w->period;
    w->steps = w->length + 2 * (b->height - 1), w->groups = count_groups(b), w->stride = ring_stride(b);

    int64_t lanes = w->groups * LANES;
    w->x = (int32_t *)(w + 1), w->z = w->x + lanes, w->plane = w->z + lanes;
    for (int64_t y = 0; y < lanes; y++) w->x[y] = -PAD - 2 * (y % LANES);

    local_fit *f = &w->local;
    f->count = b->local, f->ridge = b->ridge, f->decay = 128 * b->decay, f->stride = local_stride(b);
    f->products = (int16_t *)(w->plane + lanes) + LANES;
    f->weights = f->products + count_products(b->local) * f->stride;

    w->lines = (float *)(f->products - LANES + count_local(b));
    measure_rings(b, taps, w->rings);
    place_taps(w, taps);
    if (numbers) load_network(&w->network, b->inputs, b->hidden, numbers);
    return w->steps;
}

/* Rows below the bottom repeat the last row. Rows above the top repeat row 0, and run ahead of it on its
 * latest value. */
static void extend_rows(wave *w, int r) {
    float *line[2 * ABOVE + 1];
    int64_t place = w->place[r], height = w->b.height;
    for (int ago = 0; ago <= 2 * w->rings[r].above; ago++) {
        line[ago] = w->lines + place;
        place += (place == w->rings[r].start ? w->ring_size[r] : 0) - w->stride;
    }
    float latest = line[0][0];
    for (int up = 1; up <= w->rings[r].above; up++)
        for (int ahead = 0; ahead <= MIN(PAD + 1, 2 * up); ahead++) line[2 * up - ahead][-up] = latest;
    for (int down = 0; down < BELOW; down++) line[0][height + down] = line[2][height + down - 1];
}

void wave_finish_step(wave *w) {
    for (int r = 0; r < PADDED_RINGS; r++) extend_rows(w, r);
    for (int k = 0, stride = w->stride, taps = w->taps; k < taps; k++) {
        int32_t next = w->place[k] + stride;
        w->place[k] = next - (w->ring_size[k] & -(next == w->ring_end[k]));
    }
    w->t++;
}
