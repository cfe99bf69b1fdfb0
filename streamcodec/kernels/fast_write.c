/* Writes the `fast` codec's lists. fast_rice.h says how they are laid out. */
#include "fast_rice.h"

/* A group gets the least width at which its quotients cannot add up to more than this. The unary codes of
 * half a group then fit 32 bits. */
enum { MOST_QUOTIENTS = 24 };

void fast_start_writing(ListWriter *w, uint16_t *buffer, uint8_t *lines, uint8_t *unary) {
    *w = (ListWriter){.buffer = buffer, .end = buffer, .lines = lines, .unary = unary};
    memset(lines, 0, LINE_BYTES);
}

/* Sums of a group's symbols, one in each lane. */
INLINE WordPairs partial_sums(const uint16_t *symbols) {
    WordPairs sums = {0};
    for (int i = 0; i < GROUP; i += LANES)
        sums += (LOAD(WordPairs, symbols + i) & 0xffff) + (LOAD(WordPairs, symbols + i) >> 16);
    return sums;
}

INLINE void find_levels(const uint16_t *symbols, int32_t levels[BATCH]) {
    typedef int32_t Four __attribute__((vector_size(16)));
    typedef float FourFloats __attribute__((vector_size(16)));
    for (int group = 0; group < BATCH; group += 4, symbols += 4 * GROUP) {
        WordPairs parts = sum_fours(partial_sums(symbols), partial_sums(symbols + GROUP),
                                    partial_sums(symbols + 2 * GROUP), partial_sums(symbols + 3 * GROUP));
#if LANES == 16
        Four sums = (Four)(__builtin_shufflevector(parts, parts, 0, 1, 2, 3) +
                           __builtin_shufflevector(parts, parts, 4, 5, 6, 7));
#else
        Four sums = (Four)parts;
#endif
        /* The width is the exponent of a sum over (MOST_QUOTIENTS + 1/2) / 2, and 0 at least. */
        Four width = ((Four)(CONVERT(FourFloats, sums) * (2 / (MOST_QUOTIENTS + 0.5f))) >> 23) - 127;
        Four level = (width & (width > 0)) + 1;
        STORE(levels + group, SELECT(level < RAW_LEVEL, level, SPLAT(Four, RAW_LEVEL)) & (sums != 0));
    }
}

/* The unary codes of each half of each group, and their lengths. */
INLINE void make_unary(const uint8_t *quotients, uint32_t codes[2 * BATCH], uint32_t lengths[2 * BATCH]) {
    for (int half = 0; half < 2 * BATCH; half += LANES / 2, quotients += 2 * sizeof(WordPairs)) {
        WordPairs a = LOAD(WordPairs, quotients), b = LOAD(WordPairs, quotients + sizeof a), bits = {0},
                  length = {0};
        for (int part = 0; part < 2; part++) {
            /* Adding each byte to all later ones gives the place of each code's one. */
            WordPairs places = alternate_pairs(a, b, part) + 0x01010100 + length;
            places += places << 8;
            places += places << 16;
            bits |= powers_of_two(places & 255) | powers_of_two(places >> 8 & 255);
            bits |= powers_of_two(places >> 16 & 255) | powers_of_two(places >> 24);
            length = (places >> 24) + 1;
        }
        STORE(codes + half, bits);
        STORE(lengths + half, length);
    }
}

/* Appends at most 56 bits. */
INLINE void put_bits(ListWriter *w, uint64_t bits, uint64_t length) {
    w->pending |= bits << w->pending_bits;
    STORE(w->unary + w->unary_bytes, w->pending);
    length += w->pending_bits;
    w->unary_bytes += length / 8;
    w->pending >>= length & 56;
    w->pending_bits = length % 8;
}

/* Appends each group's change of level and its quotients. `levels[-1]` is the level so far. */
INLINE void put_unary(ListWriter *w, const int32_t *levels, const uint32_t *codes, const uint32_t *lengths,
                      int count) {
    enum { SHORT_CHANGE = 56 - MOST_QUOTIENTS - GROUP }; /* a smaller one joins the quotients' bits */
    uint32_t changes[BATCH], all_changes = 0;
    uint64_t bits[BATCH], totals[BATCH];
#pragma GCC unroll 1
    for (int group = 0; group < BATCH; group++) {
        int32_t change = levels[group] - levels[group - 1];
        all_changes |= changes[group] = (change * 2) ^ (change >> 31);
        uint64_t kept = -(uint64_t)((levels[group] & (RAW_LEVEL - 1)) != 0);
        uint64_t both = LOAD(uint64_t, codes + 2 * group) & kept,
                 sizes = LOAD(uint64_t, lengths + 2 * group) & kept;
        bits[group] = 2 * ((uint32_t)both | both >> 32 << (sizes & 63)) + 1;
        totals[group] = (uint32_t)sizes + (sizes >> 32) + 1;
    }
    if (all_changes < SHORT_CHANGE) {
#pragma GCC unroll 4
        for (int group = 0; group < count; group++)
            put_bits(w, bits[group] << changes[group], totals[group] + changes[group]);
    } else {
        for (int group = 0; group < count; group++)
            put_bits(w, 0, changes[group]), put_bits(w, bits[group], totals[group]);
    }
    w->level = levels[count - 1];
}

/* Codes `count` groups, and reads a whole batch. */
INLINE void write_batch(ListWriter *w, const uint16_t *symbols, int count) {
    int32_t all_levels[1 + BATCH], *levels = all_levels + 1;
    levels[-1] = w->level;
    uint8_t quotients[BATCH * GROUP];
    uint32_t codes[2 * BATCH], lengths[2 * BATCH];
    find_levels(symbols, levels);
    if (count < BATCH) memset(quotients, 0, sizeof quotients);
    uint64_t bit = w->bit * BIT;
    Words last[GROUP / LANES]; /* the line that is being filled */
    for (int i = 0; i < GROUP; i += LANES)
        last[i / LANES] = load_words(w->lines + w->bit / 16 * LINE_BYTES + 2 * i);
    for (int group = 0; group < count; group++) {
        const Level *level = &fast_rice.levels[levels[group]];
        uint8_t *line = w->lines + bit / (16 * BIT) * LINE_BYTES;
        Words power = load_words((const char *)fast_rice.powers[0] + bit % (16 * BIT));
        Words stays = load_words((const char *)fast_rice.stays + bit % (16 * BIT) + level->advance);
        for (int i = 0; i < GROUP; i += LANES) {
            Words values = load_words(symbols + group * GROUP + i), low = values & level->low_mask;
            store_bytes(quotients + group * GROUP + i, shift_down(values, &level->width));
            Words filled = last[i / LANES] | low * power;
            STORE(line + 2 * i, filled);
            last[i / LANES] = (filled & stays) | multiply_high_unsigned(low, power);
        }
        bit += level->advance;
    }
    w->bit = bit / BIT;
    for (int i = 0; i < GROUP; i += LANES)
        STORE(w->lines + w->bit / 16 * LINE_BYTES + 2 * i, last[i / LANES]);
    make_unary(quotients, codes, lengths);
    put_unary(w, levels, codes, lengths, count);
    w->groups += count;
}

/* Codes all batches, and with `is_last` the rest too. */
INLINE void write_waiting(ListWriter *list, int is_last) {
    ListWriter w = *list; /* a copy can stay in registers */
    const uint16_t *symbols = w.buffer;
    for (; w.end - symbols >= BATCH * GROUP; symbols += BATCH * GROUP) write_batch(&w, symbols, BATCH);
    int64_t rest = w.end - symbols;
    w.end = (uint16_t *)memmove(w.buffer, symbols, 2 * rest) + rest;
    if (is_last) {
        memset(w.end, 0, 2 * (BATCH * GROUP - rest));
        write_batch(&w, w.buffer, (rest + GROUP - 1) / GROUP);
    }
    *list = w;
}

void fast_write_groups(ListWriter *w) { write_waiting(w, 0); }

uint8_t *fast_finish_list(ListWriter *w, ListSizes *sizes, uint8_t *to) {
    write_waiting(w, 1);
    *sizes = (ListSizes){w->groups, (w->bit + 15) / 16, w->unary_bytes + (w->pending_bits > 0)};
    int64_t line_bytes = (int64_t)sizes->lines * LINE_BYTES;
    memmove(to, w->lines, line_bytes);
    memmove(to + line_bytes, w->unary, sizes->unary_bytes);
    return to + line_bytes + sizes->unary_bytes;
}
