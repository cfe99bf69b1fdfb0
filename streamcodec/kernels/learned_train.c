/* Trains the learned codec's network on a block's examples, by Adam (Kingma and Ba, Adam: A Method for
 * Stochastic Optimization, 2015).
 *
 * The forward pass is the decoder's own, on the rounded weights, so the training makes up for the rounding.
 * Gradients are summed in integers. The loss is the code length of the examples.
 */
#include <math.h>

#include "learned_mixture.h"
#include "learned_network.h"

enum { BATCH = 16 }; /* groups for each update */
enum { MAX_NUMBERS = MAX_HIDDEN * (MAX_INPUTS + OUTPUTS + 1) + 8 };
/* An output's gradient is in 1024ths of a nat, and held within 4, so that no outlier rules its batch. */
enum { GRADIENT_UNIT = 1024, MOST_GRADIENT = 4095, MOST_HIDDEN_GRADIENT = 8191 };
/* Bits dropped from the hidden units and from their gradients, which keeps a batch's sums within 31. */
enum { HIDDEN_DROP = 5, GRADIENT_DROP = 7 };
/* How slowly Adam's two moments move. */
#define BETA_1 0.9f
#define BETA_2 0.99f
/* The output weights and the biases learn so many times faster than the hidden weights. */
enum { OUTPUT_HASTE = 2, BIAS_HASTE = 6 };
/* The rate climbs for this share of the training, and then falls in a straight line to 0. */
#define WARM_UP 0.033f
#define LN_2 0.693147f

typedef i16x16 batch_row[BATCH];

typedef struct {
    int inputs, hidden, has_background;
    int64_t count, update, updates;
    float rate, shrinkage, decay_1, decay_2;
    uint64_t seed;
    network network;
    /* The inputs' means. They are taken off for the training, which then converges sooner. */
    int32_t centres[MAX_INPUTS];
    /* All in the spec's order of the network's numbers, and in its units. */
    float values[MAX_NUMBERS], gradients[MAX_NUMBERS], moment_1[MAX_NUMBERS], moment_2[MAX_NUMBERS];
    int32_t rounded[MAX_NUMBERS];
    batch_row batch_inputs[MAX_INPUTS], batch_hidden[MAX_HIDDEN];
    batch_row hidden_gradients[MAX_HIDDEN], output_gradients[OUTPUTS];
} trainer;

INLINE const example *example_at(const void *examples, int64_t inputs, int64_t number) {
    return (const example *)((const uint8_t *)aligned(examples) + number * example_bytes(inputs));
}

INLINE i16x16 input_of(const example *e, int i) {
    u16x16 pair = ((const u16x16 *)(e + 1))[i / 2];
    return (i16x16)(i % 2 ? pair >> 8 : pair & 255) - INPUT_OFFSET;
}

/* For values within MOST_GRADIENT. */
INLINE i32x8 nearest(f32x8 value) { return TO_INT(value + (MOST_GRADIENT + 0.5f)) - MOST_GRADIENT; }

/* A component at an edge: its distribution, as a step plus a signed tail, and its density. */
typedef struct {
    f32x8 at, step, tail, density;
} edge;

INLINE edge edge_of(int component, f32x8 x) {
    float end = component ? WIDE_END : BELL_END;
    edge e = {clamp_float(x, -end, end)};
    f32x8 a = abs_float(e.at);
    if (component) {
        f32x8 base = wide(a);
        e.tail = 1 / (1 + fourth_power(base));
        e.density = (0.25f * a + 1) * (base * base) * (base * e.tail) * e.tail;
    } else {
        f32x8 inverse = 1 / bell(a), slope = ((16 * BELL_4 * a + 12 * BELL_3) * a + 8 * BELL_2) * a + 4 * BELL_1;
        e.tail = 0.5f * fourth_power(inverse);
        e.density = slope * inverse * e.tail;
    }
    i32x8 is_past = ~((i32x8)x >> 31);
    e.step = float_or_zero(is_past, splat_float(1));
    e.tail = (f32x8)((i32x8)e.tail ^ (is_past & INT32_MIN));
    return e;
}

/* How the code length of half an example, in nats, changes with each output. */
INLINE void loss_gradients(const trainer *t, const example *e, i32x8 outputs[OUTPUTS][HALVES], int h,
                           i32x8 gradients[OUTPUTS][HALVES]) {
    f32x8 odds = power_of_two(outputs[AGAINST_FIRST][h], MOST_ODDS), first = 1 / (1 + odds);
    f32x8 share[2] = {first, odds * first}, background = {0}, rest = splat_float(1);
    if (t->has_background) {
        odds = power_of_two(outputs[AGAINST_BACKGROUND][h], MOST_ODDS);
        background = 1 / (1 + odds), rest = odds * background;
    }
    f32x8 mass[2], change[OUTPUTS]; /* of the probability */
    for (int k = 0; k < 2; k++) {
        f32x8 mean = TO_FLOAT(outputs[MEAN + k][h]) * (1.0f / (1 << OUTPUT_BITS));
        f32x8 sharpness = power_of_two(outputs[SHARPNESS + k][h], MOST_SHARPNESS), weight = rest * share[k];
        edge low = edge_of(k, (e->below[h] - mean) * sharpness), high = edge_of(k, (e->above[h] - mean) * sharpness);
        mass[k] = weight * max_float((high.step - low.step) + (high.tail - low.tail), (f32x8){0});
        change[MEAN + k] = weight * sharpness * (low.density - high.density);
        change[SHARPNESS + k] = weight * LN_2 * (high.density * high.at - low.density * low.at);
    }
    f32x8 own = float_or_zero(widen(e->is_background, h), background);
    change[AGAINST_FIRST] = LN_2 * (mass[1] * share[0] - mass[0] * share[1]);
    change[AGAINST_BACKGROUND] = LN_2 * ((mass[0] + mass[1]) * background - own * rest);
    f32x8 factor = float_or_zero(widen(e->is_coded, h), -(float)GRADIENT_UNIT / (mass[0] + mass[1] + own + 1e-12f));
    for (int k = 0; k < OUTPUTS; k++)
        gradients[k][h] = nearest(clamp_float(change[k] * factor, -MOST_GRADIENT, MOST_GRADIENT));
}

/* Runs an example forwards and backwards, and leaves what the weights' gradients need in column `b`. */
INLINE void propagate(trainer *t, const example *e, int b, uint32_t backward[][OUTPUTS / 2]) {
    i16x16 hidden[MAX_HIDDEN];
    i32x8 outputs[OUTPUTS][HALVES], gradients[OUTPUTS][HALVES], paired[OUTPUTS / 2][HALVES];
    run_network(&t->network, (const u16x16 *)(e + 1), hidden, outputs);
    FOR_HALVES(h) loss_gradients(t, e, outputs, h, gradients);
    for (int i = 0; i < t->inputs; i += 2) {
        t->batch_inputs[i][b] = input_of(e, i) - (int16_t)t->centres[i];
        t->batch_inputs[i + 1][b] = input_of(e, i + 1) - (int16_t)t->centres[i + 1];
    }
    for (int k = 0; k < OUTPUTS; k++) t->output_gradients[k][b] = narrow(gradients[k]);
    for (int k = 0; k < OUTPUTS / 2; k++)
        FOR_HALVES(h) paired[k][h] = pair_up(t->output_gradients[2 * k][b], t->output_gradients[2 * k + 1][b], h);
    for (int unit = 0; unit < t->hidden; unit++) {
        i32x8 sums[HALVES];
        FOR_HALVES(h) {
            sums[h] = SPLAT(i32x8, 1 << (GRADIENT_DROP - 1));
            for (int k = 0; k < OUTPUTS / 2; k++) sums[h] += multiply_pairs(paired[k][h], SPLAT(i32x8, backward[unit][k]));
        }
        i16x16 gradient = clamp16(NARROW(sums[h] >> GRADIENT_DROP), -MOST_HIDDEN_GRADIENT, MOST_HIDDEN_GRADIENT);
        t->hidden_gradients[unit][b] = gradient & (-hidden[unit] >> 15);
        t->batch_hidden[unit][b] = hidden[unit] >> HIDDEN_DROP;
    }
}

/* The sums of eight vectors, as one. */
INLINE f32x8 sum_each(f32x8 v[8]) {
#define EVENS_AND_ODDS(a, b) \
    (__builtin_shufflevector(a, b, 0, 2, 8, 10, 4, 6, 12, 14) + __builtin_shufflevector(a, b, 1, 3, 9, 11, 5, 7, 13, 15))
    for (int i = 0; i < 4; i++) v[i] = EVENS_AND_ODDS(v[2 * i], v[2 * i + 1]);
    for (int i = 0; i < 2; i++) v[i] = EVENS_AND_ODDS(v[2 * i], v[2 * i + 1]);
    return __builtin_shufflevector(v[0], v[1], 0, 1, 2, 3, 8, 9, 10, 11) +
           __builtin_shufflevector(v[0], v[1], 4, 5, 6, 7, 12, 13, 14, 15);
}

/* A layer's gradients: the product of each of its rows with each of its inputs, and each row's sum. */
static void layer_gradients(const batch_row *rows, int count, const batch_row *inputs, int width, float *weights,
                            float *biases) {
    for (int first = 0; first < width; first += 8)
        for (int row = 0; row < count; row++) {
            i32x8 sums[8] = {{0}};
#pragma GCC unroll 1
            for (int b = 0; b < BATCH; b++)
                for (int i = 0; i < 8; i++) sums[i] += multiply_pairs((i32x8)rows[row][b], (i32x8)inputs[first + i][b]);
            f32x8 floats[8];
            for (int i = 0; i < 8; i++) floats[i] = TO_FLOAT(sums[i]);
            STORE(weights + row * width + first, sum_each(floats));
        }
    for (int row = 0; row < count; row++) {
        i32x8 sums = {0};
        for (int b = 0; b < BATCH; b++) sums += multiply_pairs((i32x8)rows[row][b], SPLAT(i32x8, 0x10001));
        int32_t sum = 0;
        for (int i = 0; i < 8; i++) sum += sums[i];
        biases[row] = sum;
    }
}

/* Adam's step for the numbers from `first` up to `end`. They also shrink by a share, and stay within `most`. */
static void adam(trainer *t, int first, int end, float rate, float shrinkage, float most) {
    float step = rate * sqrtf(1 - t->decay_2) / (1 - t->decay_1), kept = 1 - shrinkage;
    for (int i = first; i < end; i += 8) {
        f32x8 gradient = LOAD(f32x8, t->gradients + i);
        f32x8 moment_1 = BETA_1 * LOAD(f32x8, t->moment_1 + i) + (1 - BETA_1) * gradient;
        f32x8 moment_2 = BETA_2 * LOAD(f32x8, t->moment_2 + i) + (1 - BETA_2) * gradient * gradient;
        /* The inverse square root to within 4%, from the float's exponent. */
        f32x8 inverse_root = (f32x8)(0x5F3759DF - ((i32x8)(moment_2 + 1) >> 1));
        f32x8 value = kept * LOAD(f32x8, t->values + i) - step * moment_1 * inverse_root;
        STORE(t->moment_1 + i, moment_1);
        STORE(t->moment_2 + i, moment_2);
        STORE(t->values + i, clamp_float(value, -most, most));
    }
}

/* Makes the network of the rounded values, with the inputs' centres moved into the biases. */
static void round_network(trainer *t) {
    int inputs = t->inputs, hidden = t->hidden, biases = hidden * (inputs + OUTPUTS);
    for (int i = 0; i < biases + hidden + OUTPUTS; i += 8) STORE(t->rounded + i, nearest(LOAD(f32x8, t->values + i)));
    for (int unit = 0; unit < hidden; unit++) {
        int32_t offset = 0;
        for (int i = 0; i < inputs; i++) offset += t->rounded[unit * inputs + i] * t->centres[i];
        float bias = t->values[biases + unit] - (float)offset / (1 << INPUT_BITS);
        t->rounded[biases + unit] = nearest(clamp_float(splat_float(bias), -MAX_BIAS, MAX_BIAS))[0];
    }
    load_network(&t->network, inputs, hidden, t->rounded);
}

static void update(trainer *t, const void *examples) {
    int hidden = t->hidden, second = hidden * t->inputs, biases = second + hidden * OUTPUTS;
    uint32_t backward[MAX_HIDDEN][OUTPUTS / 2];
    for (int unit = 0; unit < hidden; unit++)
        for (int k = 0; k < OUTPUTS; k += 2) {
            const int32_t *column = t->rounded + second + unit;
            backward[unit][k / 2] = two_int16(column[k * hidden], column[(k + 1) * hidden]);
        }
    const example *next = example_at(examples, t->inputs, random_below(&t->seed, t->count));
    for (int b = 0; b < BATCH; b++) {
        const example *e = next;
        uint64_t ahead = t->seed;
        next = example_at(examples, t->inputs, random_below(b + 1 < BATCH ? &t->seed : &ahead, t->count));
        for (int64_t at = 0; at < example_bytes(t->inputs); at += 64) __builtin_prefetch((const uint8_t *)next + at);
        propagate(t, e, b, backward);
    }
    layer_gradients(t->hidden_gradients, hidden, t->batch_inputs, t->inputs, t->gradients, t->gradients + biases);
    layer_gradients(t->output_gradients, OUTPUTS, t->batch_hidden, hidden, t->gradients + second,
                    t->gradients + biases + hidden);

    float done = (t->update + 0.5f) / t->updates, rate = t->rate * MIN(1 - done, done / WARM_UP);
    t->decay_1 *= BETA_1, t->decay_2 *= BETA_2;
    adam(t, 0, second, rate * (1 << WEIGHT_BITS), rate * t->shrinkage, MAX_WEIGHT);
    adam(t, second, biases, rate * (OUTPUT_HASTE << WEIGHT_BITS), rate * t->shrinkage, MAX_OUTPUT_WEIGHT);
    adam(t, biases, biases + hidden + 8, rate * (BIAS_HASTE << WEIGHT_BITS), 0, MAX_BIAS);
    round_network(t);
}

static void find_centres(trainer *t, const void *examples) {
    enum { LOOKS = 256 };
    int32_t sums[MAX_INPUTS] = {0}, samples = 0;
    for (int look = 0; look < LOOKS; look++) {
        const example *e = example_at(examples, t->inputs, look * t->count / LOOKS);
        for (int i = 0; i < t->inputs; i++) {
            i16x16 input = input_of(e, i) & e->is_coded;
            for (int lane = 0; lane < LANES; lane++) sums[i] += input[lane];
        }
        for (int lane = 0; lane < LANES; lane++) samples -= e->is_coded[lane];
    }
    for (int i = 0; i < t->inputs; i++) t->centres[i] = sums[i] / samples;
}

__attribute__((noinline)) static void run_updates(trainer *t, const void *examples, int64_t updates) {
    if (t->update == 0) {
        find_centres(t, examples);
        round_network(t);
    }
    for (; t->update < t->updates && updates > 0; t->update++, updates--) update(t, examples);
}

EXPORT sbc_learned_trainer_bytes(void) { return 64 + sizeof(trainer); }

/* `memory` must be all zeros, and `inputs` and `hidden` multiples of 8. `numbers` is the network to start from. */
EXPORT sbc_learned_train_start(void *memory, int64_t inputs, int64_t hidden, int64_t has_background, int64_t count,
                               int64_t groups, double rate, double shrinkage, const int32_t *numbers) {
    trainer *t = aligned(memory);
    t->inputs = inputs, t->hidden = hidden, t->has_background = has_background, t->count = count;
    t->updates = groups / BATCH + 1, t->rate = rate, t->shrinkage = shrinkage, t->decay_1 = t->decay_2 = 1;
    for (int i = 0; i < hidden * (inputs + OUTPUTS + 1) + OUTPUTS; i++) t->values[i] = numbers[i];
    return 0;
}

/* Trains on about so many more groups, and leaves the network in `numbers`. Returns the updates that are left. */
EXPORT sbc_learned_train(void *memory, const void *examples, int32_t *numbers, int64_t groups) {
    trainer *t = aligned(memory);
    float_mode before = fix_float_mode();
    run_updates(t, examples, groups / BATCH + 1);
    restore_float_mode(before);
    memcpy(numbers, t->rounded, (t->hidden * (t->inputs + OUTPUTS + 1) + OUTPUTS) * sizeof *numbers);
    return t->updates - t->update;
}
