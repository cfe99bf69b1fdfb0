/* Entropy-codes the quantizer's result, with a recipe fitted to each band (spec/wavelet.md).
 *
 * For each band it takes some runs as examples, slides the recipe's settings while they get cheaper, and notes
 * each coefficient's table. Since rANS works backwards, the runs are coded last, from those notes.
 */
#include "wavelet_model.h"

enum { MAX_EXAMPLES = 4096, SMALL_BAND = 16384 /* runs; a smaller band gives as many examples as this one */ };
enum { MANY_RUNS = 1024 };    /* from here a sample of them tells how many are busy */
enum { BATCH = 32 };          /* examples that are priced together */
enum { ODD_STATE = 1 << 15 }; /* a bit that no cell uses */

/* A run that a recipe is tried on. */
typedef struct {
    clues clues;
    i32x8 index, odd, weight;
    int kind; /* its phase, plus 4 in a band's first slice */
} example;

typedef struct {
    const header *header;
    const uint32_t *costs; /* [table][token], in 256ths of a bit */
    const int32_t *multiples;
    example *examples;
    int count, thinning, rounds;
    int32_t *notes; /* for each coefficient: at first its cell, with ODD_STATE, and then its note */
} encoder;

/* About how many of the runs have a multiple that is not 0. */
static float busy_runs(const int32_t *multiples, int64_t runs) {
    int64_t busy = 0, seen = 0;
    for (int64_t run = 0; run < runs; run += runs > MANY_RUNS ? 13 : 1, seen++)
        busy += any32(AT(multiples + 8 * run));
    return (float)busy * runs / seen;
}

/* Follows the trellis through a band, leaves its cells in the notes, and takes some of its runs as examples.
 * Returns the share of the runs that those stand for. */
static float take_examples(encoder *e, memory *kept_memory, const node *n, const uint8_t *kept, int64_t runs) {
    memory m = *kept_memory;
    const grid g = grid_of(n);
    int64_t wanted = MIN(MIN(runs, MAX_EXAMPLES), MAX(SMALL_BAND / e->thinning, runs / e->thinning));
    /* A run of zeros tells little, so it is taken less often and weighs more. */
    float busy = busy_runs(e->multiples + 8 * m.runs, runs);
    int shy = wanted < runs ? 2 : 0;
    float share = MIN(1, wanted / (busy + (runs - busy) / (1 << shy)));
    uint32_t chance[2] = {(double)share * UINT32_MAX, (double)share * UINT32_MAX / (1 << shy)};
    const trellis_code code = TRELLISES[e->header->trellis];
    const int32_t *multiples = e->multiples;
    int32_t *notes = e->notes, count = 0;
    start_band(&m, &g);
    for (int64_t slice = 0; slice < g.slices; slice++) {
        start_slice(&m, n, &g, kept, slice);
        EACH_PHASE(phase) EACH_RUN(r, m.lists, phase) {
            i32x8 *state = kept_memory->state + (m.runs & (GROUPS - 1)), odd = -(*state & 1);
            i32x8 live = first_lanes(r->left);
            i32x8 multiple = AT(multiples + 8 * m.runs), index = (abs32(multiple) + 1) >> 1;
            i32x8 cells = cell_of(size_at(index, odd), multiple >> 31);
            *state = next_state(code, *state, index, live);
            remember_run(&m, phase, r, cells);
            STORE(notes + 8 * m.runs, cells | (odd & live & ODD_STATE));
            uint32_t lot = (uint32_t)m.runs++ * GOLDEN;
            if (lot > chance[0] || count == MAX_EXAMPLES) continue;
            int rarity = any32(index) ? 0 : shy;
            if (lot <= chance[rarity > 0])
                e->examples[count++] = (example){clues_at(&m, g.pitch, phase, r->quad), index, odd,
                                                 live & (1 << rarity), phase + 4 * !slice};
        }
    }
    e->count = count;
    return share;
}

/* What the examples' sizes would cost under a recipe. */
static float bits_with(const encoder *e, const recipe *r) {
    weights w[8];
    for (int kind = 0; kind < 8; kind++) w[kind] = weights_of(r, kind & 3, kind >> 2);
    const uint32_t *costs = e->costs + table_of(r->setting[SHAPE], ALL(0), ALL(0), ALL(0))[0] * TOKENS;
    i32x8 sum = {0};
    /* The look-ups have a loop of their own, so that none waits for its index. */
    for (const example *first = e->examples, *end = first + e->count; first < end; first += BATCH) {
        const int count = MIN(BATCH, end - first);
        i32x8 entries[BATCH];
        for (int i = 0; i < count; i++) {
            const example *x = first + i;
            i32x8 level = level_of(activity_of(&w[x->kind], &x->clues, ANY_PHASE)) & GREATER(x->weight, 0);
            i32x8 raw_bits = raw_bits_of(level), token = min32(shift_right24(x->index, raw_bits), ALL(ESCAPE));
            entries[i] = table_of(0, x->odd, level, raw_bits) * TOKENS + token;
            sum += multiply_small(raw_bits << 8, x->weight);
        }
        for (int i = 0; i < count; i++)
            sum += multiply_small((i32x8)look_up32(costs, (const int32_t *)(entries + i)), first[i].weight);
    }
    return ((float)sum[0] + sum[1] + sum[2] + sum[3] + sum[4] + sum[5] + sum[6] + sum[7]) / 256;
}

/* The bits that describe a recipe. Half count against the few examples, which keeps noise out of it. */
static float price_of(const recipe *r, const recipe *last) {
    int bits = 0;
    for (int i = 0; i < SETTINGS; i++) bits += signed_bits(r->setting[i] - last->setting[i]) - 1;
    return bits / 2.0f;
}

/* Moves one setting for as long as that pays. `least` is the bits with `best`. Returns whether it moved. */
static int slide(const encoder *e, const recipe *last, recipe *best, float *least, int setting, int move) {
    for (int moved = 0;; moved = 1) {
        recipe r = *best;
        r.setting[setting] = MAX(0, MIN(r.setting[setting] + move, TOP_RECIPE.setting[setting]));
        if (r.setting[setting] == best->setting[setting]) return moved;
        float bits = bits_with(e, &r) + price_of(&r, last);
        if (bits >= *least) return moved;
        *best = r, *least = bits;
    }
}

/* Descends from the last band's recipe, one setting at a time. It stays if the gain would not pay for a change. */
static recipe fit_recipe(const encoder *e, const recipe *last, float share) {
    static const int ORDER[SETTINGS] = {BIAS, ECHO, ACROSS, DOWN, BEHIND, CROSS, CORNERS, SHAPE};
    recipe best = *last;
    float first = bits_with(e, last), least = first;
    for (int round = 0, moved = 1; round < e->rounds && moved; round++) {
        moved = 0;
        for (int k = 0; k < SETTINGS; k++) {
            int i = ORDER[k], stride = 1;
            /* The first round moves by octaves. */
            if (round == 0 && i == BIAS) stride = 4;
            if (round == 0 && i == ECHO) stride = 2;
            moved |= slide(e, last, &best, &least, i, -stride) || slide(e, last, &best, &least, i, stride);
        }
    }
    return first - least > SETTINGS * share ? best : *last;
}

/* Replaces the cells that `take_examples` has left by notes. */
static void note_band(const encoder *e, memory *kept_memory, const node *n, const uint8_t *kept, recipe r, leans l) {
    memory m = *kept_memory;
    const grid g = grid_of(n);
    int32_t *notes = e->notes;
    weights w[4];
    start_band(&m, &g);
    for (int64_t slice = 0; slice < g.slices; slice++) {
        start_slice(&m, n, &g, kept, slice);
        EACH_PHASE(phase) {
            if (slice < 2) w[phase] = weights_of(&r, phase, slice == 0);
            EACH_RUN(run, m.lists, phase) {
                i32x8 cells = AT(notes + 8 * m.runs), odd = cells << 16 >> 31;
                i32x8 note = note_of(&m, g.pitch, &w[phase], r.setting[SHAPE], l, phase, run);
                remember_run(&m, phase, run, cells & ~ODD_STATE);
                STORE(notes + 8 * m.runs++, note + (odd & LEVELS));
            }
        }
        end_slice(&m, &g, slice);
    }
    end_band(&m, n, &g);
    *kept_memory = m;
}

static int64_t kept_runs(const grid *g, const uint8_t *kept) {
    int64_t runs = 0;
    for (int64_t z = 0; z < g->slices; z += BOX_SLICES)
        for (int64_t y = 0; y < g->height; y += 2 * BOX_ROWS)
            for (int64_t x = 0; x < g->width; x += 16)
                runs += *kept++ * MIN(BOX_SLICES, g->slices - z) * MIN(2 * BOX_ROWS, g->height - y) *
                        MIN(2, g->width - x);
    return runs;
}

/* A sign's table has two tokens, and so needs no looking up. Where there is no sign, + has all the slots. */
INLINE u32x8 sign_entries(i32x8 skew, i32x8 negative, i32x8 present) {
    i32x8 plus = SELECT(present, SLOTS / 2 + SLOTS / 32 * skew, ALL(SLOTS));
    return (u32x8)SELECT(negative, (SLOTS - plus) << 16 | plus, plus << 16);
}

/* Codes the runs from the last to the first, and within each the decoder's steps in reverse. */
static void put_runs(const encoder *e, rans_encoder *coder, int64_t runs) {
    rans_encoder r = RANS_BORROW_ENCODER(coder);
    r.precision = PRECISION;
    for (int64_t run = runs; run--;) {
        int group = run & (GROUPS - 1);
        i32x8 note = AT(e->notes + 8 * run), multiple = AT(e->multiples + 8 * run), index = (abs32(multiple) + 1) >> 1;
        if (any32(index))
            rans_put_entries(&r, group, sign_entries(noted_skew(note), multiple >> 31, GREATER(index, 0)));
        i32x8 raw_bits = noted_raw_bits(note), row = noted_table(note) * TOKENS;
        i32x8 token = min32(shift_right24(index, raw_bits), ALL(ESCAPE));
        u32x8 entry = gather32(r.entries, row + token);
        /* A token to which its table gives no slot is escaped too. */
        i32x8 escaped = EQUAL((i32x8)(entry >> 16), 0) | EQUAL(token, ESCAPE);
        if (any32(escaped)) {
            i32x8 length = log2_32(index) & escaped, rest = low_bits32(index, length);
            rans_put_bits(&r, group, rest >> 16, max32(length - 16, ALL(0)));
            rans_put_bits(&r, group, rest & 65535, min32(length, ALL(16)));
            rans_put_bits(&r, group, length, escaped & LENGTH_BITS);
            raw_bits &= ~escaped, entry = gather32(r.entries, row + (token | (escaped & ESCAPE)));
        }
        if (any32(raw_bits)) rans_put_bits(&r, group, low_bits32(index, raw_bits), raw_bits);
        rans_put_entries(&r, group, entry);
    }
    coder->at = r.at;
}

/* Recipes are fitted on one run in `thinning`, in so many `rounds`. Both substreams are left in `scratch`:
 * `found` gets the offset and the size of each. */
EXPORT sbc_wavelet_encode(uint8_t *scratch, const header *h, uint8_t *tree, uint8_t *kept, int64_t boxes,
                          leans *lean, const int32_t *multiples, int64_t runs, const uint32_t *entries,
                          const uint32_t *costs, int64_t thinning, int64_t rounds, int64_t *found) {
    REQUIRE(thinning > 0);
    arena space = {scratch};
    node *nodes = TAKE(&space, node, MAX_NODES);
    memory m = memory_of(h, &space);
    encoder e = {h, costs, multiples, TAKE(&space, example, MIN(runs, MAX_EXAMPLES)), 0, thinning, rounds,
                 TAKE(&space, int32_t, 8 * runs)};
    bit_stream bits = {.out = TAKE(&space, uint8_t, 16 * MAX_NODES + boxes)};
    int64_t room = 8 * 8 * runs + 4 * RANS_MAX_STATES + RANS_SLACK; /* a coefficient takes under 8 bytes */
    uint8_t *stream = TAKE(&space, uint8_t, room);
    if (!scratch) return space.used;
    side_tree(&bits, h, tree);
    recipe r = FIRST_RECIPE;
    for (node *n = nodes, *end = n + wavelet_nodes(h, tree, nodes); n < end; n++) {
        if (n->axis != LEAF) continue;
        grid g = grid_of(n);
        if (side_boxes(&bits, kept, g.boxes)) {
            float share = take_examples(&e, &m, n, kept, kept_runs(&g, kept));
            side_recipe(&bits, &r, fit_recipe(&e, &r, share));
            side_leans(&bits, lean);
            note_band(&e, &m, n, kept, r, *lean);
        }
        kept += g.boxes, lean++;
    }
    rans_encoder coder;
    rans_start_encoder(&coder, h->states, PRECISION, entries, stream + room);
    put_runs(&e, &coder, runs);
    uint8_t *first = rans_finish_encoder(&coder);
    found[0] = bits.out - scratch, found[1] = (bits.at + 7) / 8;
    found[2] = first - scratch, found[3] = stream + room - first;
    return 0;
}
