/* The quantizer's Viterbi search. Each lane of each group has its own path through the trellis. */
#include "wavelet_trellis.h"

enum { UNREACHED = 1 << 13 };         /* the first cost of every state but 0, in which all paths start */
enum { MOST_ADVANCED = 64 * GROUPS }; /* runs at a time, each of which adds up to 255 to the costs of its group */
enum { MANY_RUNS = 4096 };            /* from here a sample of them tells the centroids */

void wavelet_start_paths(paths *s) {
    for (int pair = 0; pair < GROUPS / 2; pair++)
        for (int state = 0; state < MAX_STATES; state++) s->cost[pair][state] = SPLAT(i16x16, state ? UNREACHED : 0);
    s->runs = s->advanced = 0;
}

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
        i16x16 stay = before[from] + branch[odd ? 3 : 0];
        i16x16 flip = before[from ^ code.on_parity << 1] + branch[odd ? 1 : 2];
        cost[state] = cheaper(stay, flip);
        stays[state / 16] += stays[state / 16] - equal16(cost[state], stay);
    }
    if (any32((i32x8)idle))
#pragma GCC unroll 32
        for (int state = 0; state < code.states; state++) cost[state] = SELECT(idle, before[state], cost[state]);
    STORE(runs, low_words((i32x8)stays[0], (i32x8)stays[1]));
    STORE(runs + 8, high_words((i32x8)stays[0], (i32x8)stays[1]));
}

/* Before each stretch it takes state 0's cost from all, which keeps them within 16 bits. */
INLINE void advance_along(paths *s, trellis_code code) {
    for (int64_t end; (end = MIN(s->advanced + MOST_ADVANCED, s->runs & -GROUPS)) > s->advanced; s->advanced = end)
        for (int pair = 0; pair < GROUPS / 2; pair++) {
            i16x16 cost[MAX_STATES];
            int32_t *choices = s->choices;
            for (int state = 0; state < code.states; state++) cost[state] = s->cost[pair][state] - s->cost[pair][0];
            for (int64_t run = s->advanced + 2 * pair; run < end; run += GROUPS)
                advance_pair(code, cost, choices + 8 * run);
            for (int state = 0; state < code.states; state++) s->cost[pair][state] = cost[state];
        }
}

void wavelet_advance(paths *s, int trellis) {
    switch (trellis) {
        case 0: advance_along(s, TRELLISES[0]); break;
        case 1: advance_along(s, TRELLISES[1]); break;
        case 2: advance_along(s, TRELLISES[2]); break;
        default: advance_along(s, TRELLISES[3]);
    }
}

/* Advances through the last runs too, with idle ones that fill their round. */
static void finish_advance(paths *s, int trellis) {
    int64_t runs = s->runs;
    for (; s->runs % GROUPS; s->runs++) STORE(s->choices + 8 * s->runs, ALL(IDLE));
    wavelet_advance(s, trellis);
    s->runs = runs;
}

static i32x8 cheapest_states(const paths *s, int states, int group) {
    const i16x16 *cost = s->cost[group / 2];
    i32x8 best = {0};
    for (int lane = 0, word = group % 2; lane < 8; lane++, word += 2)
        for (int state = 1; state < states; state++)
            if (cost[state][word] < cost[best[lane]][word]) best[lane] = state;
    return best;
}

void wavelet_trace_back(paths *s, int trellis, double *centroids) {
    finish_advance(s, trellis);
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
