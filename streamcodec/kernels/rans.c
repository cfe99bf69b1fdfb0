/* The entropy coder's tables, and its use on a plain list of values (spec/entropy.md).
 *
 * A table is stored as levels, the rounded roots of its counts, each as a difference from what the levels
 * before it foretell. Both sides then share the slots out among the tokens by the squares of their levels.
 */
#include "bit_stream.h"
#include "rans.h"

#include <math.h>

enum { MAX_LEVEL = 4095, MAX_ZEROS = 14 /* before the 1 of an Exp-Golomb code */ };

uint8_t rans_spread[256][16], rans_squeeze[256][16], rans_word_bytes[256];

__attribute__((constructor)) static void make_shuffles(void) {
#ifdef __AVX2__
    memset(rans_spread, 128, sizeof rans_spread); /* which makes a shuffle give 0 */
#endif
    for (int mask = 0; mask < 256; mask++) rans_word_bytes[mask] = 2 * __builtin_popcount(mask);
    for (int mask = 0; mask < 256; mask++)
        for (int byte = 0, used = 0; byte < 16; byte++)
            if (mask >> byte / 2 & 1) {
                rans_squeeze[mask][16 - 2 * __builtin_popcount(mask) + used] = byte;
                rans_spread[mask][byte] = used++;
            }
}

static int bit_length(uint32_t value) { return value ? 32 - __builtin_clz(value) : 0; }

static int fold(int difference) { return difference > 0 ? 2 * difference - 1 : -2 * difference; }

/* A signed Exp-Golomb code of the given order. */
static int code_difference(bit_stream *s, int difference, int order) {
    int word = fold(difference) + (1 << order), length = order + 1, coded = 1;
    while (!code_bit(s, length == bit_length(word)) && !s->bad) s->bad = ++length > order + MAX_ZEROS;
    while (--length) coded = coded << 1 | code_bit(s, word >> (length - 1) & 1);
    coded -= 1 << order;
    return coded & 1 ? (coded + 1) / 2 : -coded / 2;
}

/* A token's weight is the square of its level: a count's noise is then the same at every level. */
static void choose_levels(const uint32_t *counts, int tokens, int precision, uint16_t *level) {
    double total = 0;
    int used = 0;
    for (int t = 0; t < tokens; t++) total += counts[t], used += counts[t] > 0;
    double scale = used > 1 ? MIN(1 / 3.0, (16 << precision) / total) : 0;
    for (int t = 0; t < tokens; t++) level[t] = counts[t] ? MAX(1, (int)(sqrt(counts[t] * scale) + 0.5)) : 0;
}

/* A row is expected to fall as the last row with any tokens did, or else to keep falling as it has. */
static int expected_level(const uint16_t *level, const uint16_t *above, int t) {
    if (t == 0) return above ? above[0] : 0;
    int now = 1, before = 1;
    if (above && above[t - 1] > 2)
        now = above[t] + 1, before = above[t - 1] + 1;
    else if (t > 1 && level[t - 2] > level[t - 1])
        now = level[t - 1] + 2, before = level[t - 2] + 2;
    return MIN(MAX_LEVEL, (level[t - 1] * now + before / 2) / before);
}

/* Reads or writes the rows: whether one has tokens, how many, and their levels. `miss` follows the recent
 * differences' sizes, and sets the order of the next code. */
static void code_levels(bit_stream *s, rans_tables tables) {
    const uint16_t *above = NULL;
    for (int c = 0, last_used = 0, first_miss = 8; c < tables.contexts && !s->bad; c++) {
        uint16_t *level = tables.frequency + (size_t)c * tables.tokens;
        int used = tables.tokens, miss = first_miss;
        while (used && !level[used - 1]) used--;
        if (!code_bit(s, used > 0)) continue;
        used = last_used += code_difference(s, used - last_used, 1);
        s->bad |= used < 1 || used > tables.tokens;
        for (int t = 0; t < used && !s->bad; t++) {
            int expected = expected_level(level, above, t);
            int difference = code_difference(s, level[t] - expected, bit_length((miss + expected / 4) / 6));
            level[t] = expected + difference;
            s->bad |= expected + difference < (t == used - 1) || expected + difference > MAX_LEVEL;
            miss = miss / 2 + fold(difference);
            if (t == 0) first_miss = miss;
        }
        above = level;
    }
    while (s->at & 7) s->bad |= code_bit(s, 0);
}

/* Turns a row of levels into frequencies, in place. */
static void share_slots(uint16_t *row, int tokens, int precision) {
    int64_t slots = 1 << precision, total = 0, spare = slots, common = 0, rare = 0, sum = 0, given = 0;
    for (int t = 0; t < tokens; t++) total += row[t] * row[t], spare -= row[t] > 0;
    if (!total) {
        row[0] = slots;
        return;
    }
    /* A rare token, whose share is under one slot, gets one. The common ones share the rest. */
    for (int t = 0; t < tokens; t++)
        if (row[t] * row[t] * spare >= total)
            common += row[t] * row[t];
        else
            rare += row[t] > 0;
    for (int t = 0; t < tokens; t++)
        if (row[t] * row[t] * spare >= total) {
            sum += row[t] * row[t];
            row[t] = sum * (slots - rare) / common - given;
            given += row[t];
        } else
            row[t] = row[t] > 0;
}

static int64_t code_tables(bit_stream s, rans_tables tables) {
    REQUIRE(tables.tokens > 0 && tables.tokens <= 1 << tables.precision);
    code_levels(&s, tables);
    if (s.bad) return -1;
    for (size_t c = 0; c < (size_t)tables.contexts; c++)
        share_slots(tables.frequency + c * tables.tokens, tables.tokens, tables.precision);
    return s.at / 8;
}

int64_t rans_write_tables(rans_tables tables, const uint32_t *counts, uint8_t *out) {
    for (size_t row = 0; row < (size_t)tables.contexts * tables.tokens; row += tables.tokens)
        choose_levels(counts + row, tables.tokens, tables.precision, tables.frequency + row);
    return code_tables((bit_stream){.out = out}, tables);
}

int64_t rans_read_tables(rans_tables tables, const uint8_t *data, int64_t size) {
    memset(tables.frequency, 0, sizeof(uint16_t) * tables.contexts * tables.tokens);
    return code_tables((bit_stream){.in = data, .size = 8 * size}, tables);
}

static uint32_t frequency_of(rans_tables tables, int context, int token) {
    if (context == tables.contexts) return token ? 0 : 1 << tables.precision;
    return tables.frequency[(size_t)context * tables.tokens + token];
}

/* An entry is frequency << 16 | first slot. */
void rans_encoding_table(rans_tables tables, uint32_t *entries) {
    for (int c = 0; c <= tables.contexts; c++)
        for (int t = 0, start = 0; t < tables.tokens; start += frequency_of(tables, c, t++))
            *entries++ = frequency_of(tables, c, t) << 16 | start;
}

/* Lists have one state and search their tables, which lets them have thousands of tokens. */
enum { LIST_PRECISION = 14 };

static int raw_bits(uint32_t value, int mantissa) { return MAX(0, bit_length(value) - 1 - mantissa); }

static int list_index(uint32_t value, int context, int tokens, int mantissa) {
    int count = raw_bits(value, mantissa);
    REQUIRE((count << mantissa) + (value >> count) < (uint32_t)tokens);
    return context * tokens + (count << mantissa) + (value >> count);
}

/* `out` holds RANS_TABLE_BYTES + 6 * count + 6 bytes; `entries` (contexts + 1) * tokens zeros. */
EXPORT sbc_rans_pack(const uint32_t *values, const uint16_t *context, int64_t count, int64_t contexts,
                     int64_t tokens, int64_t mantissa, uint16_t *frequency, uint32_t *entries, uint8_t *out,
                     int64_t size) {
    rans_tables tables = {contexts, tokens, LIST_PRECISION, frequency};
    /* Count the tokens, write their tables, and code the values backwards from the end of `out`. */
    for (int64_t i = 0; i < count; i++) entries[list_index(values[i], context[i], tokens, mantissa)]++;
    int64_t head = rans_write_tables(tables, entries, out);
    rans_encoding_table(tables, entries);
    rans_encoder e;
    rans_start_encoder(&e, 1, LIST_PRECISION, entries, out + size);
    while (count--) {
        int bits = raw_bits(values[count], mantissa);
        uint32_t raw = values[count] & ((1u << bits) - 1);
        if (bits > 16) rans_put_field(&e, e.state, raw >> 16, bits - 16);
        if (bits) rans_put_field(&e, e.state, raw & 65535, MIN(bits, 16));
        rans_put_token(&e, e.state, list_index(values[count], context[count], tokens, mantissa));
    }
    uint8_t *first = rans_finish_encoder(&e);
    memmove(out + head, first, out + size - first);
    return head + (out + size - first);
}

/* Returns 0, or -1 for bad tables or a bad stream. */
EXPORT sbc_rans_unpack(const uint8_t *data, int64_t size, const uint16_t *context, int64_t count,
                       int64_t contexts, int64_t tokens, int64_t mantissa, uint16_t *frequency,
                       uint32_t *entries, uint32_t *values) {
    rans_tables tables = {contexts, tokens, LIST_PRECISION, frequency};
    int64_t head = rans_read_tables(tables, data, size);
    rans_decoder d;
    if (head < 0 || rans_start_decoder(&d, 1, LIST_PRECISION, NULL, data + head, size - head)) return -1;
    rans_encoding_table(tables, entries);
    for (int64_t i = 0; i < count; i++) {
        REQUIRE(context[i] < contexts);
        /* Search the row for the token whose slots hold the state's. */
        const uint32_t *row = entries + context[i] * tokens;
        uint32_t slot = d.state[0] & ((1 << LIST_PRECISION) - 1), token = 0;
        for (int left = tokens; left > 1; left -= left / 2)
            token += (row[token + left / 2] & 65535) <= slot ? left / 2 : 0;
        slot -= row[token] & 65535;
        d.state[0] = rans_refill_one(&d, (row[token] >> 16) * (d.state[0] >> LIST_PRECISION) + slot);
        /* The raw bits, at most 16 at a time. */
        int bits = MAX(0, (int)(token >> mantissa) - 1);
        values[i] = (token - (bits << mantissa)) << bits | rans_get_field(&d, d.state, MIN(bits, 16));
        if (bits > 16) values[i] |= rans_get_field(&d, d.state, bits - 16) << 16;
    }
    return rans_finished(&d) ? 0 : -1;
}
