/* Fits the predictive codec's models to a sample of a block, by weighted least squares.
 *
 * For each model: sample some runs, class them by activity and direction, choose pairs of neighbours greedily,
 * and fit their weights, reweighting the samples so that the fit tends to the fewest bits.
 * Everything is relative to the sample on the left, so the weights sum to one and constants cancel.
 */
#include "predictive.h"

#include <math.h>

enum { MAX_CANDIDATES = 64, MAX_COLUMNS = 136, BATCH = 64, RUN = 8, NO_CLASS = CLASSES };
enum {
    FULL_EFFORT_SIZE = 65536, /* a model that serves fewer samples is fitted on fewer spots */
    FEWEST_WANTED = 256,      /* spots, however small the block */
    FEWEST_TO_FIT = 16,       /* spots; with fewer, the model just copies the west */
    FEWEST_TO_CLASS = 1000,   /* spots, to fit each class's own weights */
    LARGE_MODEL = 20000,      /* samples served, from which classes and fine weights pay for their bytes */
    FINE_SHIFT = 3,           /* low bits that the weights of a large model drop */
    COARSE_SHIFT = 5,         /* and those of a small one */
    WILD_WEIGHT = 7,          /* safely under the 8 that an int16 holds */
    WILD_SUM = 14,            /* safely under the 16 of MAX_WEIGHT_SUM */
    QUANTILE_SPOTS = 512,
};

#define LEAST_RIDGE 1e-6     /* keeps columns that repeat each other solvable */
#define BORROWED_SPOTS 8.0   /* the weight of the pooled sums in a class's, which steadies a rare class */
#define CHANCE_GAIN 3.0      /* over the spots: the share of the error that a useless pair may explain */
#define PAIR_PRICE 40.0      /* over the samples served: the share that pays for a pair's weights */

/* Eight samples side by side. */
typedef struct {
    i32x8 activity, class;
    f32x8 weight; /* of a row, and so the root of that of its products */
    int64_t at; /* in samples from the first */
} run;

typedef double matrix[MAX_COLUMNS][MAX_COLUMNS];

typedef struct {
    const block *b;
    const void *samples;
    const uint8_t *missing;
    int p, z, columns; /* column 0 is the sample itself */
    int count, spots;  /* of runs, and of their samples that have a class */
    int64_t offset[MAX_COLUMNS];
    int32_t *members;
    run *runs;
    float *rows, weights[CLASSES][MAX_COLUMNS];
    matrix *sums, *pooled, *work;
} fit;

static int64_t lay_out(fit *f, const plan *plan, void *scratch) {
    arena a = {scratch, 0};
    f->runs = take(&a, plan->spots / RUN * sizeof(run));
    f->members = take(&a, 4 * (CLASSES + 1) * plan->spots);
    f->rows = take(&a, 4 * MAX(plan->scouts * MAX_COLUMNS, plan->spots * (2 * plan->pairs + 8)));
    f->sums = take(&a, CLASSES * sizeof(matrix));
    f->pooled = take(&a, sizeof(matrix));
    f->work = take(&a, (CLASSES + 1) * sizeof(matrix));
    return a.used + 64;
}

INLINE int padded(int columns) { return (columns + 7) & -8; }

static int64_t offset_of(const block *b, pair a) {
    return (a.dy * b->strides[2] - a.dz * b->strides[1] - a.dp * b->strides[0]) / b->sample_size + a.dx;
}

static uint32_t gcd(uint32_t a, uint32_t b) { return b ? gcd(b, a % b) : a; }

/* Sampling */

/* The slices that the model serves and that have all their neighbours, and the margins to keep from. */
typedef struct {
    int planes, first_z, depth, margin_y, margin_x;
} region;

static region region_of(const fit *f) {
    const block *b = f->b;
    int first_z = f->z ? MIN(2, b->depth - 1) : 0;
    return (region){f->p < plane_groups(b->planes) - 1 ? 1 : b->planes - f->p, first_z,
                    f->z ? b->depth - first_z : 1, b->height >= 8 ? 3 : 0, b->width >= 8 ? 4 : 2};
}

INLINE i32x8 load_run(const void *samples, int64_t at, int bytes) {
    if (bytes == 1) return widen8_32((const uint8_t *)samples + at);
    return bytes == 2 ? widen16_32((const uint16_t *)samples + at)
                      : LOAD(i32x8, (const int32_t *)samples + at);
}

INLINE i32x8 load_codes(const void *samples, int64_t at, int bytes, int32_t base) {
    i32x8 patterns = load_run(samples, at, bytes);
    if (bytes == 4) return patterns;
    /* Subtracting in the samples' own width wraps round, and leaves the upper bits 0. */
    return bytes == 2 ? (i32x8)((u16x16)patterns - (u16x16)SPLAT(i32x8, base & 65535)) : (patterns - base) & 255;
}

/* Gives no class to samples that are missing or beside a gap, or that any model would predict. */
static run run_at(const fit *f, region r, int64_t at, int length) {
    int bytes = f->b->sample_size, base = f->b->base;
    int64_t up = r.margin_y ? f->b->strides[2] / bytes : 1, corner = up + (r.margin_y > 0), beside = 2 * up - corner;
    i32x8 west = load_codes(f->samples, at - 1, bytes, base), north = load_codes(f->samples, at - up, bytes, base);
    i32x8 north_west = load_codes(f->samples, at - corner, bytes, base);
    i32x8 down = abs32(west - north_west), along = abs32(north - north_west);
    i32x8 activity = down + along + abs32(north - load_codes(f->samples, at - beside, bytes, base));
    i32x8 useless = EQUAL(activity, 0) & EQUAL(west, load_codes(f->samples, at, bytes, base)) &
                    EQUAL(west, (int)f->b->background);
    useless |= GREATER(((i32x8){1, 2, 3, 4, 5, 6, 7, 8}), length);
    int64_t near[] = {0, 1, up, corner, beside};
    for (int k = 0; k < 5 && f->missing; k++) useless |= load_run(f->missing, at - near[k], 1) != 0;
    if (f->missing) activity &= ~useless;
    return (run){activity, SELECT(useless, SPLAT(i32x8, NO_CLASS), GREATER(down, along) & 4), {0}, at};
}

/* Picks up to `wanted` runs of the region that hold a sample with a class. */
static void choose_runs(fit *f, region r, int wanted) {
    const block *b = f->b;
    int rows = b->height - (r.margin_y ? 5 : 0), across = MAX(0, b->width - (r.margin_x > 2 ? 6 : 2));
    uint32_t in_row = (across + RUN - 1) / RUN, total = r.planes * r.depth * rows * in_row;
    /* A step near the golden section, coprime to the total, spreads out and visits no run twice. */
    uint32_t jump = total * 0.381966 + 1, index = 0, tries = MIN(total, 6u * wanted);
    while (total && gcd(jump, total) > 1) jump++;
    for (f->count = f->spots = 0; tries-- && f->count < wanted; index = (index + jump) % total) {
        uint32_t line = index / in_row, slice = line / rows,
                 x = MIN((int)(index % in_row) * RUN, MAX(0, across - RUN));
        uint32_t row =
            ((f->p + slice / r.depth) * b->depth + r.first_z + slice % r.depth) * b->height + r.margin_y + line % rows;
        if (row * b->width + r.margin_x + x + RUN > b->planes * b->depth * b->height * b->width) continue;
        int64_t at = (row_at(b, f->samples, row) - (const uint8_t *)f->samples) / b->sample_size + r.margin_x + x;
        run *next = f->runs + f->count;
        *next = run_at(f, r, at, across);
        for (int i = 0; i < RUN; i++) f->spots += next->class[i] != NO_CLASS;
        f->count += any32(next->class ^ NO_CLASS);
    }
}

/* The activity that so many percent of the spots do not pass, found by halving. */
static int32_t quantile(const fit *f, int percent) {
    int32_t some[QUANTILE_SPOTS], count = 0, low = 0, high = 3 * f->b->top;
    for (int i = 0; i < MIN(QUANTILE_SPOTS, RUN * f->count); i++) {
        const run *r = f->runs + i % f->count;
        int lane = (i + i / f->count) % RUN;
        some[count] = r->activity[lane], count += r->class[lane] != NO_CLASS;
    }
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

INLINE void gather_as(const fit *f, int count, int bytes) {
    const void *samples = f->samples, *missing = f->missing;
    int stride = padded(f->columns), base = f->b->base;
    float *rows = f->rows;
    for (const run *r = f->runs; r < f->runs + count; r++, rows += RUN * stride) {
        i32x8 west = load_codes(samples, r->at - 1, bytes, base), square[8];
        for (int k = 0; k < stride; k += 8) {
            for (int i = 0; i < 8; i++) square[i] = load_codes(samples, r->at + f->offset[k + i], bytes, base) - west;
            for (int i = 0; i < 8 && missing; i++)
                square[i] &= (load_run(missing, r->at + f->offset[k + i], 1) == 0) & (r->class != NO_CLASS);
            transpose32(square);
            for (int i = 0; i < 8; i++) STORE(rows + i * stride + k, CONVERT(f32x8, square[i]));
        }
    }
}

/* Makes a row of the columns' values for each sample of the first runs. */
static void gather(fit *f, int count) {
    for (int k = f->columns; k < padded(f->columns); k++) f->offset[k] = -1;
    int bytes = f->b->sample_size;
    if (bytes == 1) gather_as(f, count, 1);
    else if (bytes == 2) gather_as(f, count, 2);
    else gather_as(f, count, 4);
}

/* Least squares */

/* The weighted sums of the columns' products, on and above the diagonal. Floats add up one batch only. */
static void correlate(const fit *f, const int32_t *members, int count, matrix sums) {
    const int64_t stride = padded(f->columns);
    const run *runs = f->runs;
    const float *all_rows = f->rows;
    float rows[BATCH * MAX_COLUMNS];
    double total = 0, step = f->b->step / 16.0;
    for (int i = 0; i < stride; i++) memset(sums[i], 0, stride * sizeof(double));
    for (; count > 0; count -= BATCH) {
        int end = MIN(BATCH, count) * stride;
        for (float *to = rows; to < rows + end; to += stride) {
            uint32_t member = *members++;
            float root = runs[member / RUN].weight[member % RUN];
            const float *row = all_rows + member * stride;
            for (int64_t j = 0; j < stride; j += 8) STORE(to + j, LOAD(f32x8, row + j) * root);
            total += root * root;
        }
        for (int i = 0; i < stride; i += 8)
            for (int j = i; j < stride; j += 8) {
                f32x8 sum[8] = {0};
                for (const float *row = rows; row < rows + end; row += stride)
                    for (int k = 0; k < 8; k++) sum[k] += row[i + k] * LOAD(f32x8, row + j);
                float square[8][8];
                memcpy(square, sum, sizeof square);
                for (int k = 0; k < 8; k++)
                    for (int l = 0; l < 8; l++) sums[i + k][j + l] += square[k][l];
            }
    }
    /* Quantization gives each neighbour a noise of its own, which the predictor must not amplify. */
    double noise = total * (step * step - 1) / 12;
    for (int i = 0; i < f->columns && noise; i++)
        for (int j = i; j < f->columns; j++) sums[i][j] += noise * (1 + (i == j));
}

/* Sums each class of the first runs, and pools the classes. Returns the number of samples. */
static int correlate_classes(fit *f, int count, int classes) {
    int size[CLASSES + 1] = {0}, room = count * RUN;
    int32_t *members = f->members;
    for (int r = 0; r < count; r++) {
        i32x8 class = f->runs[r].class & (NO_CLASS | (classes - 1));
        for (int i = 0; i < RUN; i++) members[class[i] * room + size[class[i]]++] = RUN * r + i;
    }
    for (int c = 0; c < classes; c++) {
        correlate(f, f->members + c * room, size[c], f->sums[c]);
        for (int i = 0; i < f->columns; i++)
            for (int j = i; j < f->columns; j++)
                (*f->pooled)[i][j] = (c ? (*f->pooled)[i][j] : 0) + f->sums[c][i][j];
    }
    return room - size[NO_CLASS];
}

/* Fills in the sums below the diagonal, and raises the diagonal by the ridge. */
static void mirror(const fit *f, matrix sums, double ridge) {
    for (int i = 0; i < f->columns; i++) {
        sums[i][i] = sums[i][i] * (1 + ridge) + 1e-30;
        for (int j = 0; j < i; j++) sums[i][j] = sums[j][i];
    }
}

/* Takes from every other column what column k explains of it. Row k then holds its coefficients, and on the diagonal
 * the inverse of its variance. Doing it again undoes it (Goodnight, "A tutorial on the SWEEP operator", 1979). */
static void sweep(const fit *f, matrix a, int k) {
    double inverse = 1 / a[k][k], pivot[MAX_COLUMNS];
    int columns = f->columns;
    for (int j = 0; j < columns; j++) pivot[j] = a[k][j] * inverse;
    for (int i = 0; i < columns; i++) {
        double factor = a[i][k];
        for (int j = 0; j < columns; j++) a[i][j] -= factor * pivot[j];
        a[i][k] = -factor * inverse;
    }
    memcpy(a[k], pivot, columns * sizeof(double));
    a[k][k] = inverse;
}

/* The weights of the columns, from a class's sums drawn towards the pooled ones; none if they are wild.
 * Returns the squared error that they leave, and the swept sums in `a`. */
static double solve(const fit *f, matrix own, double borrowed, matrix a, float *weights) {
    for (double ridge = LEAST_RIDGE; ridge < 1; ridge *= 30) {
        for (int i = 0; i < f->columns; i++)
            for (int j = i; j < f->columns; j++) a[i][j] = own[i][j] + borrowed * (*f->pooled)[i][j];
        mirror(f, a, ridge);
        for (int k = 1; k < f->columns; k++) sweep(f, a, k);
        double west = 1, sum = 0, largest = 0;
        memset(weights, 0, MAX_COLUMNS * sizeof(float));
        for (int k = 1; k < f->columns; k++) {
            weights[k] = a[k][0];
            west -= a[k][0];
            sum += fabs(a[k][0]);
            largest = MAX(largest, fabs(a[k][0]));
        }
        if (sum + fabs(west) < WILD_SUM && largest < WILD_WEIGHT && fabs(west) < WILD_WEIGHT) return a[0][0];
    }
    memset(weights, 0, MAX_COLUMNS * sizeof(float));
    return own[0][0];
}

INLINE float mean_of(f32x8 a) {
    return (((a[0] + a[4]) + (a[1] + a[5])) + ((a[2] + a[6]) + (a[3] + a[7]))) / 8;
}

/* The sizes of the errors that the present weights leave in a run. */
static f32x8 errors_of(const fit *f, int index, int classes) {
    int stride = padded(f->columns);
    i32x8 parts[RUN];
    for (int i = 0; i < RUN; i++) {
        const float *row = f->rows + (size_t)(index * RUN + i) * stride;
        const float *weights = f->weights[f->runs[index].class[i] & (classes - 1)];
        f32x8 sum = {-row[0]};
        for (int k = 0; k < stride; k += 8) sum += LOAD(f32x8, row + k) * LOAD(f32x8, weights + k);
        parts[i] = (i32x8)sum;
    }
    transpose32(parts);
    f32x8 sum = {0};
    for (int i = 0; i < 8; i++) sum += (f32x8)parts[i];
    return (f32x8)((i32x8)sum & 0x7fffffff);
}

/* Bits grow with the logarithm of the error, so an error counts in proportion to those beside it, and a
 * large one for less than its square. */
static void reweigh(fit *f, int count, int classes) {
    float least = 0.35f * f->b->step / 16;
    for (int i = 0; i < count; i++) {
        f32x8 error = errors_of(f, i, classes);
        f32x8 beside = __builtin_shufflevector(error, error, 2, 0, 1, 2, 3, 4, 5, 6) +
                       __builtin_shufflevector(error, error, 1, 2, 3, 4, 5, 6, 7, 5);
        f32x8 expected =
            0.2f * beside + (0.6f * mean_of(error) + least) + 0.025f * CONVERT(f32x8, f->runs[i].activity);
        f->runs[i].weight = 1 / (expected + 0.12f * error);
    }
}

/* Solves each class's sums, which are those of so many samples. Returns the error. */
static double solve_classes(fit *f, int samples, int classes) {
    double borrowed = BORROWED_SPOTS / MAX(1, samples), error = 0;
    for (int c = 0; c < classes; c++) error += solve(f, f->sums[c], borrowed, f->work[c], f->weights[c]);
    return error / (1 + classes * borrowed);
}

/* One round of reweighted least squares on the first runs, which are gathered. Returns the error. */
static double refit(fit *f, int count, int classes) {
    return solve_classes(f, correlate_classes(f, count, classes), classes);
}

/* Choosing the pairs */

/* (dy, dx) of the candidates, the likeliest first. */
static const int8_t SAME_SLICE[][2] = {{0, -1},  {-1, 0}, {-1, 1},  {-1, -1}, {-2, 1}, {-2, 0},  {0, -3},
                                       {-2, -1}, {-2, 2}, {-1, -2}, {-3, 1},  {-3, 0}, {-2, -2}, {-3, -1}};
static const int8_t EARLIER_SLICE[][2] = {{0, 0},  {0, 1}, {-1, 0},  {1, 1},  {-1, 1}, {1, 0},
                                          {0, -1}, {0, 2}, {-1, -1}, {1, -1}, {-1, 2}, {1, 2},
                                          {-2, 0}, {2, 1}, {-2, 1},  {2, 0}};

/* Lists `breadth` quarters of the candidates in each slice that the model can reach. */
static int list_candidates(const fit *f, region r, int breadth, pair *list) {
    int count = 0, both = f->p && f->z;
    struct {
        int dp, dz, offsets;
    } slices[] = {{0, 0, 14}, {0, 1, both ? 12 : 16}, {1, 0, both ? 12 : 16},
                  {1, 1, 6},  {0, 2, both ? 3 : 6},   {2, 0, both ? 3 : 6}};
    for (int s = 0; s < 6; s++)
        for (int i = 0;
             i < (slices[s].offsets * breadth + 3) / 4 && slices[s].dp <= f->p && slices[s].dz <= r.first_z;
             i++) {
            const int8_t *at = s ? EARLIER_SLICE[i] : SAME_SLICE[i];
            int fits = (r.margin_y || !at[0]) && (r.margin_x > 2 || !at[1]);
            if (fits || !count) list[count++] = (pair){slices[s].dp, slices[s].dz, at[0], at[1]};
        }
    return count;
}

/* The column of a neighbour, added if it is new. The sample on the left needs none, and gets 0. */
static int column_of(fit *f, int64_t offset) {
    if (offset == -1) return 0;
    int k = 1;
    while (k < f->columns && f->offset[k] != offset) k++;
    REQUIRE(k < MAX_COLUMNS);
    if (k == f->columns) f->offset[f->columns++] = offset;
    return k;
}

static void set_columns(fit *f, const pair *pairs, int count, int column[][2]) {
    f->columns = 1, f->offset[0] = 0;
    for (int i = 0; i < count; i++)
        for (int left = 0; left < 2; left++) column[i][left] = column_of(f, offset_of(f->b, pairs[i]) - left);
}

typedef struct {
    int candidates, column[MAX_CANDIDATES][2];
    uint8_t used[MAX_COLUMNS];
} selection;

/* Adds a candidate to the regression in `pooled`. */
static void use_pair(fit *f, selection *s, int candidate) {
    for (int left = 0; left < 2; left++) {
        int k = s->column[candidate][left];
        if (!s->used[k]) sweep(f, *f->pooled, k);
        s->used[k] = 1;
    }
}

/* The candidate that explains most of the error that is left, or -1 if none explains `min_gain` of it. */
static int best_pair(const fit *f, const selection *s, double min_gain) {
    double (*a)[MAX_COLUMNS] = *f->pooled, most = fabs(a[0][0]) * min_gain;
    int best = -1;
    for (int i = 0; i < s->candidates; i++) {
        int j = s->column[i][0], k = s->column[i][1];
        double slope = s->used[j] ? 0 : a[j][0] / a[j][j], share = s->used[j] ? 0 : a[j][k] / a[j][j];
        double gain = slope * a[j][0], rest = a[k][0] - share * a[j][0];
        if (!s->used[k]) gain += rest * rest / (a[k][k] - share * a[j][k]);
        if (gain > most) most = gain, best = i;
    }
    return best;
}

/* Takes the best pairs one by one, and returns their number. */
static int choose_pairs(fit *f, const plan *plan, region r, double min_gain, pair *pairs) {
    pair list[MAX_CANDIDATES];
    selection s = {list_candidates(f, r, plan->pairs <= 4 ? 2 : 4, list), .used = {1}};
    int scouts = MIN(f->count, plan->scouts / RUN), chosen[MAX_PAIRS] = {0}, count = 1;
    if (plan->rounds) { /* a rough predictor first, or outliers would choose the pairs */
        pair nearest[] = {list[0], list[MIN(1, s.candidates - 1)], list[MIN(2, s.candidates - 1)], list[0]};
        if (f->z || f->p) nearest[3] = (pair){!f->z, f->z, 0, 0};
        set_columns(f, nearest, 4, s.column);
        gather(f, scouts);
        refit(f, scouts, 1);
        reweigh(f, scouts, 1);
    }
    set_columns(f, list, s.candidates, s.column);
    gather(f, scouts);
    min_gain += CHANCE_GAIN / correlate_classes(f, scouts, 1);
    mirror(f, *f->pooled, LEAST_RIDGE);
    use_pair(f, &s, 0);
    while (count < plan->pairs && (chosen[count] = best_pair(f, &s, min_gain)) >= 0)
        use_pair(f, &s, chosen[count++]);
    for (int i = 0; i < count; i++) pairs[i] = list[chosen[i]];
    return count;
}

/* Fitting the weights */

/* Takes the column that explains least out of the classes' swept sums. Returns it, and adds its share to `loss`. */
static int sweep_out_weakest(fit *f, int classes, uint8_t *is_out, double *loss) {
    int weakest = 0;
    double least = INFINITY;
    for (int k = 1; k < f->columns; k++) {
        double explained = 0;
        for (int c = 0; c < classes; c++) explained += f->work[c][k][0] * f->work[c][k][0] / f->work[c][k][k];
        if (!is_out[k] && (!weakest || explained < least)) least = explained, weakest = k;
    }
    for (int c = 0; c < classes; c++) sweep(f, f->work[c], weakest);
    is_out[weakest] = 1, *loss += least;
    return weakest;
}

static void clear_column(const fit *f, matrix sums, int k) {
    for (int i = 0; i < f->columns; i++) sums[i][k] = sums[k][i] = 0;
}

/* Drops the neighbours that do not pay for their time, which goes by twos. The west stands in for column 0. */
static void prune(fit *f, const plan *plan, int classes, double error) {
    uint8_t is_out[MAX_COLUMNS] = {0};
    int left = f->columns;
    while (left > 2) {
        double loss = 0;
        int first = sweep_out_weakest(f, classes, is_out, &loss);
        int second = left % 2 ? first : sweep_out_weakest(f, classes, is_out, &loss);
        if (!(loss < error * 1e-6 * plan->time_price)) break;
        for (int c = 0; c <= classes; c++) {
            matrix *sums = c < classes ? f->sums + c : f->pooled;
            clear_column(f, *sums, first), clear_column(f, *sums, second);
        }
        left -= 2 - left % 2;
    }
    if (left < f->columns) solve_classes(f, f->spots, classes);
}

/* Returns the number of classes: one, which decodes faster, unless more gain enough. */
static int fit_weights(fit *f, const plan *plan, int classes) {
    int scouts = MIN(f->count, plan->scouts / RUN);
    gather(f, plan->rounds ? f->count : scouts);
    double error = refit(f, scouts, 1);
    for (int round = 0; round < plan->rounds; round++) {
        int count = round + 1 < plan->rounds ? MAX(scouts, f->count / 2) : f->count;
        reweigh(f, count, round ? classes : 1);
        error = refit(f, count, classes);
    }
    if (classes > 1) {
        float pooled[MAX_COLUMNS];
        double by_chance = (classes - 1.0) * f->columns / f->spots;
        double price = 1e-6 * MAX(4 * plan->min_gain, plan->time_price);
        if (!(error < solve(f, *f->pooled, 0, f->work[CLASSES], pooled) * (1 - by_chance - price))) {
            for (int i = 0; i < f->columns; i++) memcpy(f->sums[0][i], (*f->pooled)[i], f->columns * sizeof(double));
            error = solve_classes(f, f->spots, classes = 1);
        }
    }
    if (plan->time_price) prune(f, plan, classes, error);
    return classes;
}

/* Leaves out the pairs that have no weight left, but not the first. Returns how many stay. */
static int keep_weighted(const fit *f, pair *pairs, int column[][2], int count, int classes) {
    uint8_t is_taken[MAX_COLUMNS] = {1};
    int kept = 0;
    for (int i = 0; i < count; i++) {
        int has_weight = i == 0;
        for (int left = 0; left < 2; left++) {
            int k = column[i][left];
            for (int c = 0; c < classes; c++) has_weight |= !is_taken[k] && f->weights[c][k];
            is_taken[k] = 1;
        }
        if (has_weight) pairs[kept] = pairs[i], memmove(column[kept++], column[i], sizeof column[i]);
    }
    return kept;
}

/* Sets the three thresholds of activity, and gives each spot its class and its first weight. */
static void classify(fit *f, int32_t *threshold) {
    for (int k = 0; k < 3; k++) threshold[k] = quantile(f, 35 + 25 * k);
    float calm = 2 + threshold[1] / 2 + f->b->step / 16;
    for (run *r = f->runs; r < f->runs + f->count; r++) {
        for (int k = 0; k < 3; k++) r->class -= GREATER(r->activity, threshold[k]) & ~EQUAL(r->class, NO_CLASS);
        r->weight = 1 / (CONVERT(f32x8, r->activity) + calm);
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
    /* A small part of a block, or a small block, earns less of the work. */
    double share =
        MIN(sqrt((double)served / (b->planes * b->depth * b->height * b->width)), (double)served / FULL_EFFORT_SIZE);
    choose_runs(f, r, MIN(MAX(FEWEST_WANTED, plan->spots * share), plan->spots) / RUN);
    pair pairs[MAX_PAIRS] = {{0, 0, 0, -1}};
    int count = 1, column[MAX_PAIRS][2] = {{0}}, threshold[3] = {0};
    int classes = served >= LARGE_MODEL && f->spots >= FEWEST_TO_CLASS ? plan->classes : 1;
    int shift = served >= LARGE_MODEL ? FINE_SHIFT : COARSE_SHIFT;
    memset(f->weights, 0, sizeof f->weights);
    if (f->spots >= FEWEST_TO_FIT) {
        classify(f, threshold);
        count = choose_pairs(f, plan, r, plan->min_gain * 1e-6 + PAIR_PRICE * classes / served, pairs);
        set_columns(f, pairs, count, column);
        classes = fit_weights(f, plan, classes);
        count = keep_weighted(f, pairs, column, count, classes);
    }
    /* The numbers, in the order of read_model in predictive_models.c. */
    *out++ = count, *out++ = classes > 1, *out++ = shift;
    for (int k = 0; k < 3 && classes > 1; k++) *out++ = threshold[k];
    for (int k = 1; k < count; k++) *out++ = pair_code(pairs[k]);
    for (int c = 0; c < classes; c++) out = write_weights(out, column, count, f->weights[c], shift);
    return out;
}

EXPORT sbc_predictive_fit_scratch(const plan *plan) {
    fit f;
    return lay_out(&f, plan, NULL);
}

/* Writes the models' numbers, at most 600 for each, and returns their count. */
int64_t predictive_fit(const block *b, const plan *plan, const void *samples, const uint8_t *missing, void *scratch,
                       uint32_t *numbers) {
    REQUIRE(plan->pairs >= 1 && plan->pairs <= MAX_PAIRS && (plan->classes == 1 || plan->classes == CLASSES));
    fit f = {b, samples, missing};
    lay_out(&f, plan, scratch);
    uint32_t *out = numbers;
    for (f.p = 0; f.p < plane_groups(b->planes); f.p++)
        for (f.z = 0; f.z < MIN(b->depth, 2); f.z++) out = fit_model(&f, plan, out);
    return out - numbers;
}

EXPORT sbc_predictive_fit(const block *b, const plan *plan, const void *samples, const uint8_t *missing, void *scratch,
                          uint32_t *numbers) {
    return predictive_fit(b, plan, samples, missing, scratch, numbers);
}
