/* Codes a choice among 16 symbols for the `borders` codec (spec/borders.md, "Choices").
 *
 * Each of several contexts has an opinion: a score for every symbol. The scores are added, and two to the
 * power of each sum is that symbol's frequency. After a choice every opinion moves towards it, by a rate that
 * falls as the opinion gains evidence. This is a Poisson regression, learnt as it goes, in 16-bit lanes: the
 * frequencies come to add up to about ONE by themselves.
 */
#include "decisions.h"

#ifdef __SSE2__
#include <immintrin.h>
#elif defined __aarch64__
#include <arm_neon.h>
#endif

enum {
    SYMBOLS = 16,
    ONE = 4096,                          /* the frequency of a symbol that is certain */
    EVEN = 8 * 1024,                     /* log2 of a frequency whose scores add up to 0, in 1024ths */
    HIGHEST = 12 * 1024 - 1,             /* the largest such logarithm */
    MOST_SCORE = 4095,                   /* so that sums fit a lane */
    FIRST_RATE = 6000, LEAST_RATE = 200, /* in 32768ths */
    SETTLING = 3,                        /* how fast the rates fall */
};

/* Opinions are summed and moved in parts as wide as the processor's vectors; all else works on halves. */
#ifdef __AVX2__
enum { PARTS = 1 };
#else
enum { PARTS = 2 };
#endif
typedef int16_t Part __attribute__((vector_size(2 * SYMBOLS / PARTS)));
typedef int16_t Half __attribute__((vector_size(SYMBOLS)));
typedef int32_t Pairs __attribute__((vector_size(sizeof(Part))));
typedef float Floats __attribute__((vector_size(sizeof(Part))));

typedef struct {
    Part scores[PARTS], rates[PARTS];
} Opinion;

typedef union {
    Part parts[PARTS];
    Half halves[2];
    uint16_t each[SYMBOLS];
} Lanes;

INLINE void start_opinions(Opinion *opinions, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        for (int p = 0; p < PARTS; p++) {
            opinions[i].scores[p] = (Part){0};
            opinions[i].rates[p] = (Part){0} + FIRST_RATE;
        }
}

/* (a * b + 2**14) >> 15, where that fits 15 bits. */
INLINE Part scaled(Part a, Part b) {
#if defined __AVX2__
    return (Part)_mm256_mulhrs_epi16((__m256i)a, (__m256i)b);
#elif defined __aarch64__
    return (Part)vqrdmulhq_s16((int16x8_t)a, (int16x8_t)b);
#elif defined __SSE2__
    Shorts low = (Shorts)(a * b);
    return 2 * (Part)_mm_mulhi_epi16((__m128i)a, (__m128i)b) + (Part)(((low >> 14) + 1) >> 1);
#else
    for (int i = 0; i < SYMBOLS / PARTS; i++) a[i] = (a[i] * b[i] + (1 << 14)) >> 15;
    return a;
#endif
}

INLINE Part clamped(Part a, int16_t low, int16_t high) {
#if defined __AVX2__
    return (Part)_mm256_min_epi16(_mm256_max_epi16((__m256i)a, _mm256_set1_epi16(low)), _mm256_set1_epi16(high));
#elif defined __aarch64__
    return (Part)vminq_s16(vmaxq_s16((int16x8_t)a, vdupq_n_s16(low)), vdupq_n_s16(high));
#elif defined __SSE2__
    return (Part)_mm_min_epi16(_mm_max_epi16((__m128i)a, _mm_set1_epi16(low)), _mm_set1_epi16(high));
#else
    for (int i = 0; i < SYMBOLS / PARTS; i++) a[i] = MIN(MAX(a[i], low), high);
    return a;
#endif
}

/* 2 ** ((EVEN + sum) / 1024), linear between powers of two, which is how a float's bits count. */
INLINE Part frequencies_of(Part sums) {
    Part height = EVEN + clamped(sums, -EVEN, HIGHEST - EVEN);
    Pairs even = (Pairs)height & 0xFFFF, odd = (Pairs)height >> 16;
    Pairs low = __builtin_convertvector((Floats)((even << 13) + (127 << 23)), Pairs);
    Pairs high = __builtin_convertvector((Floats)((odd << 13) + (127 << 23)), Pairs);
    return (Part)(low | high << 16);
}

INLINE Half running_sums(Half sums) {
    const Half none = {0};
    sums += __builtin_shufflevector(sums, none, 8, 0, 1, 2, 3, 4, 5, 6);
    sums += __builtin_shufflevector(sums, none, 8, 8, 0, 1, 2, 3, 4, 5);
    return sums + __builtin_shufflevector(sums, none, 8, 8, 8, 8, 0, 1, 2, 3);
}

/* Codes `symbol` by the frequencies, whose running sums are `ends`. The last symbol gets the range's rest. */
INLINE int code_by_frequency(Coder *coder, const Lanes *frequencies, const Lanes *ends, int symbol) {
    REQUIRE(coder->range < (uint64_t)1 << 32);
    uint32_t total = ends->each[SYMBOLS - 1], unit = (uint32_t)coder->range / total;
    if (coder->decoding) {
        /* This place is a little low, but need not wait for `unit`. Seldom does it miss the symbol. */
        uint16_t place = (uint32_t)coder->value / (((uint32_t)coder->range >> 16) + 1) * total >> 16;
        uint32_t beyond = bits_of((Bytes)((Shorts)ends->halves[0] > place)) |
                          bits_of((Bytes)((Shorts)ends->halves[1] > place)) << 16;
        symbol = __builtin_ctz(beyond) / 2;
        while (__builtin_expect((ends->each[symbol] * unit <= coder->value) & (symbol < SYMBOLS - 1), 0)) symbol++;
    }
    uint64_t start = (uint64_t)(ends->each[symbol] - frequencies->each[symbol]) * unit;
    coder->value += coder->decoding ? -start : start;
    uint32_t rest = (coder->range - total * unit) & -(uint32_t)(symbol == SYMBOLS - 1);
    coder->range = frequencies->each[symbol] * unit + rest;
    renormalize(coder);
    return symbol;
}

/* The opinions must be different ones, and at most four. */
INLINE int code_choice(Coder *coder, Opinion *const *opinions, int count, int symbol) {
    static const Lanes NUMBERS = {.each = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}};
    Lanes frequencies, ends;
    for (int p = 0; p < PARTS; p++) {
        Part sum = opinions[0]->scores[p];
        for (int i = 1; i < count; i++) sum += opinions[i]->scores[p];
        frequencies.parts[p] = frequencies_of(sum);
    }
    ends.halves[0] = running_sums(frequencies.halves[0]);
    ends.halves[1] = running_sums(frequencies.halves[1]) + ends.halves[0][7];
    symbol = code_by_frequency(coder, &frequencies, &ends, symbol);

    for (int p = 0; p < PARTS; p++) {
        Part errors = ((NUMBERS.parts[p] == (int16_t)symbol) & ONE) - frequencies.parts[p];
        Part evidence = SETTLING * frequencies.parts[p];
        for (int i = 0; i < count; i++) {
            Part rates = opinions[i]->rates[p];
            Part moved = opinions[i]->scores[p] + scaled(errors, rates + LEAST_RATE);
            opinions[i]->scores[p] = clamped(moved, -MOST_SCORE, MOST_SCORE);
            opinions[i]->rates[p] = rates - scaled(scaled(rates, rates), evidence);
        }
    }
    return symbol;
}
