/* The learned codec's network: one hidden layer, all in integers. */
#ifndef SBC_LEARNED_NETWORK_H
#define SBC_LEARNED_NETWORK_H

#include "learned.h"

enum { UNITS_AT_ONCE = 8, INPUT_OFFSET = 128 };

typedef struct {
    int inputs, hidden;
    /* Two inputs' weights as bytes, twice over, so that a broadcast of 32 bits fills a vector. */
    uint32_t weights[MAX_HIDDEN][MAX_INPUTS / 2];
    uint16_t biases[MAX_HIDDEN];
    /* Two hidden units' weights, as int16. */
    uint32_t output_weights[MAX_HIDDEN / 2][OUTPUTS];
    int32_t output_biases[OUTPUTS];
} network;

INLINE uint32_t two_int16(int32_t low, int32_t high) { return (uint16_t)low | (uint32_t)high << 16; }

/* `numbers` has the spec's order: the hidden weights, the output weights, and the two layers' biases. */
INLINE void load_network(network *restrict n, int inputs, int hidden, const int32_t *numbers) {
    const int32_t *output_weights = numbers + hidden * inputs, *biases = output_weights + OUTPUTS * hidden;
    n->inputs = inputs, n->hidden = hidden;
    for (int unit = 0; unit < hidden; unit++) {
        const int32_t *row = numbers + unit * inputs;
        int32_t sum = 0;
        for (int64_t i = 0; i < inputs / 2; i++) {
            n->weights[unit][i] = ((row[2 * i] & 255) | (row[2 * i + 1] & 255) << 8) * 0x10001u;
            sum += row[2 * i] + row[2 * i + 1];
        }
        n->biases[unit] = biases[unit] * (1 << INPUT_BITS) - INPUT_OFFSET * sum;
    }
    for (int k = 0; k < OUTPUTS; k++) {
        const int32_t *row = output_weights + k * hidden;
        for (int i = 0; i < hidden / 2; i++) n->output_weights[i][k] = two_int16(row[2 * i], row[2 * i + 1]);
        n->output_biases[k] = biases[hidden + k] * (1 << HIDDEN_BITS);
    }
}

/* Two inputs, clamped and raised by INPUT_OFFSET, as the bytes of each lane. */
INLINE u16x16 pair_of_inputs(i16x16 a, i16x16 b) {
#ifdef __AVX2__
    const __m256i order = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 8, 1, 9, 2, 10, 3, 11, 4, 12, 5, 13, 6, 14, 7, 15));
    return (u16x16)_mm256_shuffle_epi8(_mm256_packs_epi16(M256(a), M256(b)), order) ^ 0x8080;
#else
    return (u16x16)(clamp16(a, -128, 127) + INPUT_OFFSET) | (u16x16)(clamp16(b, -128, 127) + INPUT_OFFSET) << 8;
#endif
}

/* The hidden units' sums wrap round, as the spec has it. */
INLINE void run_network(const network *n, const u16x16 *pairs, i16x16 *hidden, i32x8 outputs[OUTPUTS][HALVES]) {
    for (int64_t first = 0; first < n->hidden; first += UNITS_AT_ONCE) {
        u16x16 sums[UNITS_AT_ONCE];
        for (int k = 0; k < UNITS_AT_ONCE; k++) sums[k] = SPLAT(u16x16, n->biases[first + k]);
        for (int64_t i = 0; i < n->inputs / 2; i++)
            for (int64_t k = 0; k < UNITS_AT_ONCE; k++)
                sums[k] += (u16x16)multiply_bytes(pairs[i], (u16x16)SPLAT(u32x8, n->weights[first + k][i]));
        for (int k = 0; k < UNITS_AT_ONCE; k++) hidden[first + k] = max16((i16x16)sums[k], (i16x16){0});
    }
    FOR_HALVES(h) {
        i32x8 sums[OUTPUTS];
        for (int k = 0; k < OUTPUTS; k++) sums[k] = SPLAT(i32x8, n->output_biases[k]);
        for (int i = 0; i < n->hidden / 2; i++) {
            i32x8 units = pair_up(hidden[2 * i], hidden[2 * i + 1], h);
            for (int k = 0; k < OUTPUTS; k++) sums[k] += multiply_pairs(units, SPLAT(i32x8, n->output_weights[i][k]));
        }
        for (int k = 0; k < OUTPUTS; k++) outputs[k][h] = sums[k];
    }
}

#endif
