/* Fits a filter of the `fast` codec: picks its taps from the menu one by one, by weighted least squares.
 *
 * A group's cost in bits is the logarithm of its residuals' size. So each sampled group is divided by the
 * size that they have under the filter so far, and an edge counts no more than a smooth part.
 */
#include "fast.h"

enum {
    TARGET = MENU,
    BUNCH = 24,  /* groups whose products are summed together */
    TRIES = 4,   /* times the picks: the places that are looked at, since some have no residuals */
    FEWEST = 48, /* samples that a fit needs */
    FINE_SHIFT = 4,
};
static const double WEIGHT_UNIT = 16384;
/* Keeps weights small where taps say the same. */
static const double RIDGE = 1e-5;
/* What earlier bands count for at each new fit. */
static const double MEMORY = 0.5;

typedef float Floats __attribute__((vector_size(16)));
typedef float Columns[MENU + 1][BUNCH * GROUP];

/* Where the filter's taps, and all those of the menu, lie in a row. */
typedef struct {
    Predictor predictor;
    int64_t distances[MENU + 1][2];
} Aims;

static void aim_all(Aims *aims, const Band *band, int parity, int64_t y, const Filter *filter) {
    aim(&aims->predictor, filter, band->slices, band->z, y, parity);
    for (int tap = 0; tap <= TARGET; tap++) {
        aims->distances[tap][0] = aims->distances[tap][1] = aims->predictor.base;
        if (tap < (parity ? MENU : EVEN_MENU))
            tap_distances(band->slices, band->z, y, parity, tap, aims->distances[tap]);
    }
    aims->distances[TARGET][0] = 0;
}

/* Puts a group's scaled differences in the columns, from place `at` on. */
static void sample_group(const Aims *aims, const uint16_t *samples, unsigned bits, Columns columns, int at,
                         int *largest) {
    int16_t differences[MENU + 1][GROUP];
    uint32_t error = 0;
    for (int i = 0; i < GROUP; i += LANES) {
        const uint16_t *from = samples + i;
        Words kept = bits_to_lanes(bits >> i), base = load_words(from + aims->predictor.base);
        for (int tap = 0; tap <= TARGET; tap++) {
            Words sum =
                load_words(from + aims->distances[tap][0]) + load_words(from + aims->distances[tap][1]);
            STORE(differences[tap] + i, (sum - base - base) & kept);
        }
        error += sum_words(zigzag(load_words(from) - predict(&aims->predictor, from)) & kept);
    }
    float scale = 1 / (1 + (float)error / count_ones(bits));
    int16_t widest = 0;
    for (int tap = 0; tap <= TARGET; tap++) {
#pragma GCC unroll 1
        for (int i = 0; i < GROUP; i++) columns[tap][at + i] = differences[tap][i] * scale;
    }
    for (int i = 0; i < MENU * GROUP; i++) {
        int16_t difference = ((int16_t *)differences)[i];
        widest |= difference ^ difference >> 15;
    }
    *largest |= widest;
}

/* The sums are taken in 16 lanes on every processor, so that all give the same file. */
static void add_products(Moments *m, Columns columns, int count, unsigned used) {
    typedef float Reals __attribute__((vector_size(2 * LANES)));
    enum { WIDTH = LANES / 2, PARTS = GROUP / WIDTH };
    for (int a = 0; a <= TARGET; a++)
        for (int b = 0; b <= a; b++) {
            if (!(used >> a & used >> b & 1)) continue;
            Reals sums[PARTS] = {{0}};
            for (int i = 0; i < count; i += GROUP)
                for (int part = 0; part < PARTS; part++)
                    sums[part] += LOAD(Reals, columns[a] + i + part * WIDTH) *
                                  LOAD(Reals, columns[b] + i + part * WIDTH);
            Floats quarters[4];
            memcpy(quarters, sums, sizeof quarters);
            Floats total = (quarters[0] + quarters[2]) + (quarters[1] + quarters[3]);
            m->sums[b][a] = m->sums[a][b] += (total[0] + total[2]) + (total[1] + total[3]);
        }
}

/* Returns the number of samples that were added. */
static int64_t sample_band(const Band *band, int parity, const Filter *filter, Moments *m) {
    const Slices *s = band->slices;
    int64_t rows = band->stop - band->first, groups = rows * s->groups, samples = 0;
    int is_small = groups <= band->picks, picked = 0;
    Columns columns;
    Aims aims;
    int aimed = -1;
    unsigned used = 1 << TARGET; /* the other taps' differences are all 0 */
    for (int tap = 0; tap < (parity ? MENU : EVEN_MENU); tap++)
        used |= (TAP_PLACES[tap][0] <= band->z) << tap;
    for (int64_t i = 0; i < (is_small ? groups : TRIES * band->picks) && picked < band->picks; i++) {
        int64_t row = is_small ? i / s->groups : scattered(i + band->z, rows, 0), y = band->first + row;
        int64_t group = is_small ? i % s->groups : scattered(i + band->z, s->groups, 1);
        unsigned bits = (1 << MIN(s->counts[parity] - group * GROUP, GROUP)) - 1;
        if (band->coded) bits = band->coded[(2 * row + parity) * s->groups + group];
        /* A slice's first row has another base than the others. */
        if (!bits || (!y && s->height > 1 && !s->along)) continue;
        if (kind_of_row(s, y) != aimed) aim_all(&aims, band, parity, y, filter), aimed = kind_of_row(s, y);
        const uint16_t *from = row_of(s, band->z, y) + parity * s->half + group * GROUP;
        sample_group(&aims, from, bits, columns, picked % BUNCH * GROUP, &m->largest);
        samples += count_ones(bits);
        if (++picked % BUNCH == 0) add_products(m, columns, BUNCH * GROUP, used);
    }
    if (picked % BUNCH) add_products(m, columns, picked % BUNCH * GROUP, used);
    return samples;
}

static double squared_error(const Moments *m, const Filter *filter) {
    double weights[TAPS], error = m->sums[TARGET][TARGET];
    for (int t = 0; t < TAPS; t++) weights[t] = (t % 2 ? -1 : 1) * filter->weights[t] / WEIGHT_UNIT;
    for (int t = 0; t < TAPS; t++) {
        error -= 2 * weights[t] * m->sums[filter->taps[t]][TARGET];
        for (int u = 0; u < TAPS; u++)
            error += weights[t] * weights[u] * m->sums[filter->taps[t]][filter->taps[u]];
    }
    return error;
}

/* The sweep operator. It takes tap `k` into the regression or, with `sign` -1, out of it again. For a tap
 * that is in, `sums[tap][TARGET]` is then its weight; for the others it is what the target still shares with
 * them. */
static void sweep(double sums[MENU + 1][MENU + 1], int k, double sign) {
    double inverse = 1 / sums[k][k], pivots[MENU + 1];
    memcpy(pivots, sums[k], sizeof pivots);
    for (int a = 0; a <= TARGET; a++) {
        double factor = pivots[a] * inverse;
        for (int b = 0; b <= TARGET; b++) sums[a][b] -= factor * pivots[b];
    }
    for (int a = 0; a <= TARGET; a++) sums[a][k] = sums[k][a] = sign * pivots[a] * inverse;
    sums[k][k] = -inverse;
}

static Filter solve(const Moments *m, int menu) {
    double sums[MENU + 1][MENU + 1];
    memcpy(sums, m->sums, sizeof sums);
    for (int tap = 0; tap < MENU; tap++) sums[tap][tap] += RIDGE * sums[tap][tap] + 1e-3;
    Filter filter = {0};
    unsigned taken = 0;
    /* After the first round, each tap in turn is put back and the best one taken again. */
    for (int turn = 0; turn < 2 * TAPS; turn++) {
        int t = turn % TAPS, best = -1;
        if (turn >= TAPS) sweep(sums, filter.taps[t], -1), taken ^= 1 << filter.taps[t];
        double most = 0;
        for (int tap = 0; tap < menu; tap++) {
            double gain = sums[tap][TARGET] * sums[tap][TARGET] / sums[tap][tap];
            if (!(taken >> tap & 1) && (best < 0 || gain > most)) best = tap, most = gain;
        }
        sweep(sums, best, 1);
        taken |= 1 << best;
        filter.taps[t] = best;
    }
    for (int t = 0; t < TAPS; t++) {
        double weight = (t % 2 ? -WEIGHT_UNIT : WEIGHT_UNIT) * sums[filter.taps[t]][TARGET];
        filter.weights[t] = weight > -WEIGHT_UNIT ? MIN(weight, WEIGHT_UNIT - 1) : -WEIGHT_UNIT;
    }
    /* As fine as the differences allow without wrapping round. */
    while (filter.shift < FINE_SHIFT && m->largest << (filter.shift + 3) < 32768) filter.shift++;
    return filter;
}

double fast_fit(const Band *band, int parity, Moments *moments, Filter *filter) {
    const Filter before = *filter;
    Moments earlier = *moments;
    for (int a = 0; a <= TARGET; a++)
        for (int b = 0; b <= TARGET; b++) earlier.sums[a][b] *= MEMORY;
    /* With no filter so far, the first round's scales are rough. */
    for (int round = before.weights[0] != 0; round < 2; round++) {
        *moments = earlier;
        int64_t samples = sample_band(band, parity, filter, moments);
        if (samples < FEWEST && moments->sums[TARGET][TARGET] < FEWEST / 8) return -1;
        *filter = solve(moments, parity ? MENU : EVEN_MENU);
    }
    double error = squared_error(moments, &before);
    return error > 0 ? MAX(1 - squared_error(moments, filter) / error, 0) : 0;
}
