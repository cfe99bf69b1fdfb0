/* Fits the predictive codec's models to a sample of a block, by weighted least squares.
 *
 * Everything is relative to the sample on the left, so the weights sum to one and constants cancel.
 */
#include "predictive.h"

#include <math.h>

enum { MAX_CANDIDATES = 64, MAX_COLUMNS = 136, BATCH = 64, RUN = 4 };

/* Python fills this in as an array of int64. */
typedef struct {
    int64_t pairs, classes;
    int64_t scouts;  /* samples that choose the pairs */
    int64_t spots;   /* samples that fit the weights */
    int64_t rounds;  /* of reweighting towards least absolute error */
    int64_t min_gain; /* that a pair must bring, in millionths of the error */
} plan;

typedef struct {
    int32_t at, activity, class;
    float weight;
} spot;

typedef double matrix[MAX_COLUMNS][MAX_COLUMNS];

typedef struct {
    const block *b;
    const void *samples;
    const uint8_t *missing;
    int p, z, count, columns; /* column 0 is the sample itself */
    int32_t offset[MAX_COLUMNS];
    spot *spots, *sorted;
    float *rows;
    matrix *sums, *pooled, *work;
    uint32_t random;
} fit;

static int64_t lay_out(fit *f, const plan *plan, void *scratch) {
    arena a = {scratch, 0};
    f->spots = take(&a, (plan->spots + RUN) * sizeof(spot));
    f->sorted = take(&a, (plan->spots + RUN) * sizeof(spot));
    f->rows = take(&a, 4 * MAX(plan->scouts * MAX_COLUMNS, (plan->spots + RUN) * (2 * plan->pairs + 8)));
    f->sums = take(&a, CLASSES * sizeof(matrix));
    f->pooled = take(&a, sizeof(matrix));
    f->work = take(&a, sizeof(matrix));
    return a.used + 64;
}

INLINE int padded(int columns) { return (columns + 7) & -8; }

static int32_t offset_of(const block *b, pair a) {
    return (a.dy - (a.dp * b->depth + a.dz) * b->height) * b->width + a.dx;
}

static int below(fit *f, int64_t limit) {
    f->random = f->random * 747796405u + 2891336453u;
    return (f->random ^ f->random >> 15) * (uint64_t)limit >> 32;
}

/* Sampling */

/* The slices that the model serves and that have all their neighbours, and the margins to keep from. */
typedef struct {
    int planes, first_z, depth, margin_y, margin_x;
} region;

static region region_of(const fit *f) {
    const block *b = f->b;
    int first_z = f->z ? MIN(2, b->depth - 1) : 0;
    return (region){f->p < plane_groups(b) - 1 ? 1 : b->planes - f->p, first_z, f->z ? b->depth - first_z : 1,
                    b->height >= 8 ? 3 : 0, b->width >= 8 ? 4 : 2};
}

/* Takes short runs of samples from all over the region, leaving out those that any model predicts. */
static void choose_spots(fit *f, region r, int wanted, int bytes) {
    const block *b = f->b;
    int rows = b->height - (r.margin_y ? 5 : 0), across = MAX(0, b->width - (r.margin_x > 2 ? 6 : 2));
    int runs = (across + RUN - 1) / RUN, up = r.margin_y ? b->width : 1, right = r.margin_y && r.margin_x > 2;
    int64_t total = (int64_t)r.planes * r.depth * rows * runs, tries = MIN(total, 2 * wanted), i = 0;
    /* Stepping by a prime visits no run twice, and every start of the sequence is spread out. */
    int64_t jump = total > 1 ? 2654435761 % total : 0, run = below(f, total);
    for (f->count = 0; i < tries && f->count < wanted; i++, run += jump - (run + jump >= total ? total : 0)) {
        uint32_t line = (uint32_t)run / runs, x = (run - line * runs) * RUN, slice = line / rows;
        int32_t at = (((f->p + slice / r.depth) * b->depth + r.first_z + slice % r.depth) * b->height +
                      r.margin_y + line % rows) * b->width + r.margin_x + x;
        for (int end = at + MIN(RUN, across - (int)x); at < end; at++) {
            int corner = at - up - (up > 1);
            if (f->missing && (f->missing[at] | f->missing[at - 1] | f->missing[at - up] | f->missing[corner])) continue;
            int west = get_sample(f->samples, at - 1, bytes), north = get_sample(f->samples, at - up, bytes);
            int north_west = get_sample(f->samples, corner, bytes);
            int down = __builtin_abs(west - north_west), along = __builtin_abs(north - north_west);
            int activity = down + along + __builtin_abs(north - get_sample(f->samples, at - up + right, bytes));
            f->spots[f->count] = (spot){at, activity, down > along ? 4 : 0, 0};
            f->count += activity || west != get_sample(f->samples, at, bytes) || (west != b->background && b->background >= 0);
        }
    }
}

static int32_t quantile(const fit *f, int percent) {
    int32_t some[256], count = MIN(f->count, 256), low = 0, high = 3 * f->b->top;
    for (int i = 0; i < count; i++) some[i] = f->spots[(int64_t)i * f->count / count].activity;
    while (low < high) {
        int32_t middle = (low + high) / 2, under = 0;
        for (int i = 0; i < count; i++) under += some[i] <= middle;
        if (100 * under >= percent * count)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

INLINE void gather_as(fit *f, const spot *spots, int count, int bytes) {
    int stride = padded(f->columns);
    for (int i = 0; i < count; i++) {
        int32_t at = spots[i].at, west = get_sample(f->samples, at - 1, bytes);
        for (int k = 0; k < stride; k += 8) {
            i32x8 from = LOAD(i32x8, f->offset + k) + at;
            i32x8 row = LANEWISE(i32x8, get_sample(f->samples, from[i], bytes)) - west;
            if (f->missing) row &= LANEWISE(i32x8, f->missing[from[i]] ? 0 : -1);
            STORE(f->rows + (size_t)i * stride + k, CONVERT(f32x8, row));
        }
    }
}

static void gather(fit *f, const spot *spots, int count) {
    for (int k = f->columns; k < padded(f->columns); k++) f->offset[k] = -1;
    int bytes = sample_bytes(f->b);
    bytes == 1 ? gather_as(f, spots, count, 1) : bytes == 2 ? gather_as(f, spots, count, 2) : gather_as(f, spots, count, 4);
}

/* Least squares */

/* The weighted sums of the columns' products, on and above the diagonal. Floats add up one batch only. */
static void correlate(const fit *f, const spot *spots, int first, int end, matrix sums) {
    int stride = padded(f->columns);
    float weighted[BATCH * MAX_COLUMNS];
    for (int i = 0; i < stride; i++) memset(sums[i], 0, stride * sizeof(double));
    for (; first < end; first += BATCH) {
        int count = MIN(BATCH, end - first);
        const float *rows = f->rows + (size_t)first * stride;
        for (int n = 0; n < count; n++)
            for (int j = 0; j < stride; j += 8)
                STORE(weighted + n * stride + j, LOAD(f32x8, rows + n * stride + j) * spots[first + n].weight);
        for (int i = 0; i < stride; i += 8)
            for (int j = i; j < stride; j += 8) {
                f32x8 sum[8] = {0};
                for (int n = 0; n < count; n++)
                    for (int k = 0; k < 8; k++) sum[k] += rows[n * stride + i + k] * LOAD(f32x8, weighted + n * stride + j);
                for (int k = 0; k < 8; k++)
                    for (int l = 0; l < 8; l++) sums[i + k][j + l] += sum[k][l];
            }
    }
}

/* Quantization adds noise to the neighbours of its own, which the predictor must not amplify. */
static void add_noise(const fit *f, matrix sums, const spot *spots, int first, int end) {
    double noise = 0, step = f->b->step / 16.0;
    for (int i = first; i < end; i++) noise += spots[i].weight * (step * step - 1) / 12;
    for (int i = 0; i < f->columns; i++)
        for (int j = i; j < f->columns; j++) sums[i][j] += noise * (1 + (i == j));
}

static void mirror(const fit *f, matrix sums, double ridge) {
    for (int i = 0; i < f->columns; i++) {
        sums[i][i] = sums[i][i] * (1 + ridge) + 1e-30;
        for (int j = 0; j < i; j++) sums[i][j] = sums[j][i];
    }
}

/* Takes from every other column what column k explains of it. Row k then holds its coefficients. */
static void sweep(const fit *f, matrix a, int k) {
    double inverse = 1 / a[k][k], pivot[MAX_COLUMNS];
    for (int j = 0; j < f->columns; j++) pivot[j] = a[k][j] *= inverse;
    for (int i = 0; i < f->columns; i++) {
        double factor = i == k ? 0 : a[i][k];
        for (int j = 0; j < f->columns; j++) a[i][j] -= factor * pivot[j];
    }
}

/* The weights of the columns, from a class's sums drawn towards the pooled ones; none if they are wild. */
static void solve(const fit *f, matrix own, double borrowed, float *weights) {
    double (*a)[MAX_COLUMNS] = *f->work;
    for (double ridge = 1e-6; ridge < 1; ridge *= 30) {
        for (int i = 0; i < f->columns; i++)
            for (int j = i; j < f->columns; j++) a[i][j] = own[i][j] + borrowed * (*f->pooled)[i][j];
        mirror(f, a, ridge);
        for (int k = 1; k < f->columns; k++) sweep(f, a, k);
        double west = 1, sum = 0, largest = 0;
        memset(weights, 0, MAX_COLUMNS * sizeof(float));
        for (int k = 1; k < f->columns; k++)
            weights[k] = a[k][0], west -= a[k][0], sum += fabs(a[k][0]), largest = MAX(largest, fabs(a[k][0]));
        if (sum + fabs(west) < 14 && largest < 7 && fabs(west) < 7) return;
    }
    memset(weights, 0, MAX_COLUMNS * sizeof(float));
}

static float error_of(const fit *f, int i, const float *weights) {
    const float *row = f->rows + (size_t)i * padded(f->columns);
    f32x8 sum = {0};
    for (int k = 0; k < f->columns; k += 8) sum += LOAD(f32x8, row + k) * LOAD(f32x8, weights + k);
    return fabsf(row[0] - ((sum[0] + sum[4]) + (sum[1] + sum[5])) - ((sum[2] + sum[6]) + (sum[3] + sum[7])));
}

/* Choosing the pairs */

static const int8_t SAME_SLICE[][2] = {{0, -1}, {-1, 0}, {-1, 1}, {-1, -1}, {-2, 1}, {-2, 0}, {0, -3}, {-2, -1},
                                       {-2, 2}, {-1, -2}, {-3, 1}, {-3, 0}, {-2, -2}, {-3, -1}};
static const int8_t EARLIER_SLICE[][2] = {{0, 0}, {0, 1}, {-1, 0}, {1, 1}, {-1, 1}, {1, 0}, {0, -1}, {0, 2},
                                          {-1, -1}, {1, -1}, {-1, 2}, {1, 2}, {-2, 0}, {2, 1}, {-2, 1}, {2, 0}};

static int list_candidates(const fit *f, region r, int breadth, pair *list) {
    int count = 0, both = f->p && f->z;
    struct { int dp, dz, offsets; } slices[] = {
        {0, 0, 14}, {0, 1, both ? 12 : 16}, {1, 0, both ? 12 : 16}, {1, 1, 6}, {0, 2, both ? 3 : 6}, {2, 0, both ? 3 : 6}};
    for (int s = 0; s < 6; s++)
        for (int i = 0; i < (slices[s].offsets * breadth + 3) / 4 && slices[s].dp <= f->p && slices[s].dz <= r.first_z; i++) {
            const int8_t *at = s ? EARLIER_SLICE[i] : SAME_SLICE[i];
            int fits = (r.margin_y || !at[0]) && (r.margin_x > 2 || !at[1]);
            if (fits || !count) list[count++] = (pair){slices[s].dp, slices[s].dz, at[0], at[1]};
        }
    return count;
}

/* The column of a neighbour, added if it is new. The sample on the left needs none, and gets 0. */
static int column_of(fit *f, int32_t offset) {
    if (offset == -1) return 0;
    int k = 1;
    while (k < f->columns && f->offset[k] != offset) k++;
    if (k == f->columns) f->offset[f->columns++] = offset;
    return k;
}

static void set_columns(fit *f, const pair *pairs, int count, int column[][2]) {
    f->columns = 1, f->offset[0] = 0;
    for (int i = 0; i < count; i++)
        for (int left = 0; left < 2; left++) column[i][left] = column_of(f, offset_of(f->b, pairs[i]) - left);
}

/* Moves to the front of `pairs`, one by one, those that explain most of what is left. */
static int choose_pairs(fit *f, const plan *plan, pair *pairs, int candidates, double min_gain) {
    int column[MAX_CANDIDATES][2], count = MIN(f->count, plan->scouts), chosen = 0;
    uint8_t used[MAX_COLUMNS] = {1};
    double (*a)[MAX_COLUMNS] = *f->work;
    set_columns(f, pairs, candidates, column);
    gather(f, f->spots, count);
    correlate(f, f->spots, 0, count, a);
    add_noise(f, a, f->spots, 0, count);
    mirror(f, a, 1e-6);
    for (int best = 0; best >= 0;) {
        pair picked = pairs[best];
        for (int left = 0; left < 2; left++) {
            int k = column[best][left];
            if (!used[k]++) sweep(f, a, k);
            column[best][left] = column[chosen][left];
        }
        pairs[best] = pairs[chosen], pairs[chosen++] = picked, best = -1;
        double most = a[0][0] * (min_gain + 3.0 / count);
        for (int i = chosen; i < candidates && chosen < plan->pairs; i++) {
            int j = column[i][0], k = column[i][1];
            double slope = used[j] ? 0 : a[j][0] / a[j][j], share = used[j] ? 0 : a[j][k] / a[j][j];
            double gain = slope * a[j][0], rest = a[k][0] - share * a[j][0];
            if (!used[k]) gain += rest * rest / (a[k][k] - share * a[j][k]);
            if (gain > most) most = gain, best = i;
        }
    }
    return chosen;
}

/* Fitting the weights */

static void sort_by_class(fit *f, const int32_t *threshold, int classes, int *start) {
    int next[CLASSES + 1] = {0};
    for (spot *s = f->spots; s < f->spots + f->count; s++) {
        for (int k = 0; k < 3; k++) s->class += s->activity > threshold[k];
        next[(s->class &= classes - 1) + 1]++;
    }
    for (int c = 0; c < classes; c++) next[c + 1] += next[c];
    memcpy(start, next, sizeof next);
    for (spot *s = f->spots; s < f->spots + f->count; s++) f->sorted[next[s->class]++] = *s;
}

/* Bits grow with the logarithm of the error, so large errors must count for less than their squares. */
static void reweigh(fit *f, int first, int end, const float *weights, float calm) {
    float mean = 0;
    for (int i = first; i < end; i++) {
        f->sorted[i].weight = error_of(f, i, weights);
        mean += f->sorted[i].weight / (f->sorted[i].activity + calm) / (end - first);
    }
    for (spot *s = f->sorted + first; s < f->sorted + end; s++) {
        float expected = mean * (s->activity + calm) + f->b->step / 256.0f;
        s->weight = 1 / ((s->weight + 0.3f * expected) * (expected + 0.2f * s->weight));
    }
}

static void fit_weights(fit *f, const int *start, int classes, int rounds, float calm, float weights[][MAX_COLUMNS]) {
    int scouts = MIN(f->count, 1024);
    gather(f, f->spots, scouts);
    correlate(f, f->spots, 0, scouts, *f->pooled);
    add_noise(f, *f->pooled, f->spots, 0, scouts);
    for (int c = 0; c < classes; c++) c ? (void)memcpy(weights[c], weights[0], sizeof *weights) : solve(f, *f->pooled, 0, *weights);
    if (rounds) gather(f, f->sorted, f->count);
    for (int round = 0; round < rounds; round++) {
        for (int c = 0; c < classes; c++) {
            reweigh(f, start[c], start[c + 1], weights[c], calm);
            correlate(f, f->sorted, start[c], start[c + 1], f->sums[c]);
            add_noise(f, f->sums[c], f->sorted, start[c], start[c + 1]);
            for (int i = 0; i < f->columns; i++)
                for (int j = i; j < f->columns; j++) (*f->pooled)[i][j] = (c ? (*f->pooled)[i][j] : 0) + f->sums[c][i][j];
        }
        for (int c = 0; c < classes; c++) solve(f, f->sums[c], 32.0 / f->count, weights[c]);
    }
}

/* Each weight's rounding error goes to the next, which is mostly a close neighbour. */
static uint32_t *write_weights(uint32_t *out, int column[][2], int pairs, float *weights, int shift) {
    float carried = 0;
    for (int k = 1; k < 2 * pairs; k++) {
        float *weight = weights + column[k / 2][k % 2], exact = *weight * (UNIT >> shift) + carried;
        int rounded = *weight ? floorf(exact + 0.5f) : 0;
        carried = exact - rounded, *weight = 0;
        *out++ = rounded > 0 ? 2 * rounded - 1 : -2 * rounded;
    }
    return out;
}

static uint32_t *fit_model(fit *f, const plan *plan, uint32_t *out) {
    const block *b = f->b;
    region r = region_of(f);
    int64_t served = r.planes * (f->z ? b->depth - 1 : 1) * b->height * b->width;
    double share = sqrt((double)served / (b->planes * b->depth * b->height * b->width));
    choose_spots(f, r, MAX(256, plan->spots * share), sample_bytes(b));
    int32_t threshold[] = {quantile(f, 25), quantile(f, 50), quantile(f, 75)};
    float calm = 2 + threshold[1] / 2 + b->step / 16, weights[CLASSES][MAX_COLUMNS] = {{0}};
    for (spot *s = f->spots; s < f->spots + f->count; s++) s->weight = 1 / ((s->activity + calm) * (s->activity + calm));

    pair pairs[MAX_CANDIDATES] = {{0, 0, 0, -1}};
    int count = 1, column[MAX_PAIRS][2] = {{0}}, start[CLASSES + 1];
    int classes = served >= 20000 && f->count >= 1000 ? plan->classes : 1, shift = served >= 20000 ? 3 : 5;
    if (f->count >= 16) {
        int candidates = list_candidates(f, r, plan->pairs <= 4 ? 2 : 4, pairs);
        count = choose_pairs(f, plan, pairs, candidates, plan->min_gain * 1e-6 + 40.0 * classes / served);
        set_columns(f, pairs, count, column);
        sort_by_class(f, threshold, classes, start);
        fit_weights(f, start, classes, plan->rounds, calm, weights);
    }
    uint32_t head[] = {count, classes > 1, shift, f->p > 0, 18, 10, 9, 9, 4};
    out = (uint32_t *)memcpy(out, head, sizeof head) + 4 + BLENDS;
    for (int k = 0; k < 3 && classes > 1; k++) *out++ = threshold[k];
    for (int k = 1; k < count; k++) *out++ = pair_code(pairs[k]);
    for (int c = 0; c < classes; c++) out = write_weights(out, column, count, weights[c], shift);
    return out;
}

EXPORT sbc_predictive_fit_scratch(const plan *plan) {
    fit f;
    return lay_out(&f, plan, NULL);
}

/* Writes the models' numbers, at most 600 for each, and returns their count. */
EXPORT sbc_predictive_fit(const block *b, const plan *plan, const void *samples, const uint8_t *missing,
                          void *scratch, uint32_t *numbers) {
    fit f = {b, samples, missing};
    lay_out(&f, plan, scratch);
    uint32_t *out = numbers;
    for (f.p = 0; f.p < plane_groups(b); f.p++)
        for (f.z = 0; f.z < slice_groups(b); f.z++) out = fit_model(&f, plan, out);
    return out - numbers;
}

/* The value that most flat stretches have, by majority vote; -1 if few samples lie in them. */
EXPORT sbc_predictive_background(const block *b, const void *samples, const uint8_t *missing) {
    int64_t size = b->planes * b->depth * b->height * b->width;
    int32_t flat[1024], count = 0, candidate = -1, lead = 0, votes = 0, bytes = sample_bytes(b);
    fit f = {0};
    for (int i = 0; i < 1024 && size > 4; i++) {
        int at = below(&f, size - 4), value = get_sample(samples, at, bytes), same = !(missing && missing[at]);
        for (int k = 1; k < 5; k++) same &= get_sample(samples, at + k, bytes) == value;
        flat[count] = value, count += same;
    }
    for (int i = 0; i < count; i++) {
        if (!lead) candidate = flat[i];
        lead += flat[i] == candidate ? 1 : -1;
    }
    for (int i = 0; i < count; i++) votes += flat[i] == candidate;
    return votes >= 4 && 3 * votes > count ? candidate : -1;
}
