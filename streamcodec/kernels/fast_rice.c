/* Reads and writes the `fast` codec's lists. fast_rice.h says how they are laid out. */
#include "fast_rice.h"

#define EACH_BYTE 0x0101010101010101ull

/* A group gets the least width at which its quotients cannot add up to more than this. */
#ifndef MOST_QUOTIENTS
#define MOST_QUOTIENTS 26
#endif

void fast_start_reading(ListReader *r, const uint8_t *data, ListSizes sizes, uint16_t *buffer, int64_t most) {
    r->buffer = r->next = r->end = buffer;
    r->limit = buffer + most + SYMBOLS_AHEAD;
    r->groups = sizes.groups;
    r->lines = data;
    r->unary = r->lines_end = data + (int64_t)sizes.lines * LINE_BYTES;
    r->unary_end = r->unary + sizes.unary_bytes;
    r->level = r->bit = r->byte_place = r->is_in_tail = 0;
    r->is_broken = sizes.unary_bytes && !r->unary_end[-1];
    r->places[0] = 255; /* as if there were a one just before the first bit */
    r->place = r->places_end = r->places + 1;
}

static void find_ones(ListReader *r) {
    int64_t kept = r->places_end - r->place;
    memmove(r->places, r->place - 1, kept + 1);
    r->place = r->places + 1;
    uint8_t *to = r->place + kept;
    const uint8_t *from = r->unary;
    uint64_t first = r->byte_place;
    const uint64_t whole_bytes = 0xf8 * EACH_BYTE;
    for (; to < r->places + PLACES_AHEAD && r->unary_end - from >= 8; from += 8) {
        /* `first` is a multiple of 64 here, so no sum carries into the next byte. */
        for (int i = 0; i < 8; i++) {
            unsigned byte = from[i];
            STORE(to, LOAD(uint64_t, fast_bytes.places[byte]) + first);
            to += fast_bytes.count[byte];
            first += 8 * EACH_BYTE;
        }
        first &= whole_bytes;
    }
    for (; to < r->places + PLACES_AHEAD && from < r->unary_end; from++) {
        STORE(to, LOAD(uint64_t, fast_bytes.places[*from]) + first);
        to += fast_bytes.count[*from];
        first += 8 * EACH_BYTE;
    }
    r->unary = from, r->places_end = to, r->byte_place = first;
}

/* Makes sure that a batch can read its low bits without a check. */
static void guard_lines(ListReader *r) {
    r->lines += r->bit / 16 * LINE_BYTES;
    r->bit %= 16;
    int64_t left = r->lines_end - r->lines;
    if (left < 0) {
        r->is_broken = 1;
    } else if (!r->is_in_tail) {
        memset(r->tail, 0, sizeof r->tail);
        memcpy(r->tail, r->lines, left);
        r->lines = r->tail, r->lines_end = r->tail + left, r->is_in_tail = 1;
    }
}

INLINE void read_groups(ListReader *r, int count) {
    const uint8_t *lines = r->lines;
    uint8_t *place = r->place;
    uint16_t *to = r->end;
    uint64_t bit = r->bit, level = r->level;
    for (int group = 0; group < count; group++, to += GROUP) {
        int64_t change = (uint8_t)(place[0] + ~place[-1]);
        level += (change >> 1) ^ -(change & 1);
        if (__builtin_expect(level > RAW_LEVEL, 0)) {
            r->is_broken = 1;
            return;
        }
        const uint8_t *line = lines + bit / 16 * LINE_BYTES;
        int used = bit % 16;
        for (int i = 0; i < GROUP; i += LANES) {
            Words low = load_words(line + 2 * i) >> used;
            low |= load_words(line + LINE_BYTES + 2 * i) * fast_rice.powers[16 - used];
            STORE(to + i, byte_gaps(place + 1 + i) * fast_rice.units[level] | (low & fast_rice.low_masks[level]));
        }
        bit += fast_rice.widths[level];
        place += fast_rice.ones[level];
    }
    r->place = place, r->end = to, r->bit = bit, r->level = level;
    r->groups -= count;
    if (place > r->places_end) r->is_broken = 1;
}

void fast_read_more(ListReader *r, int64_t count) {
    if (r->next + count > r->limit) {
        int64_t kept = r->end - r->next;
        memmove(r->buffer, r->next, 2 * kept);
        r->next = r->buffer, r->end = r->buffer + kept;
    }
    while (r->end - r->next < count) {
        if (r->lines_end - r->lines < (int64_t)(r->bit / 16 + BATCH + 2) * LINE_BYTES) guard_lines(r);
        if (r->is_broken || !r->groups) {
            r->is_broken = 1;
            r->end = r->next + count;
            return;
        }
        if (r->places_end - r->place < BATCH * (1 + GROUP)) find_ones(r);
        if (r->groups >= BATCH) read_groups(r, BATCH);
        else read_groups(r, 1);
    }
}

int fast_is_read_whole(ListReader *r) {
    int has_symbols_left = r->groups || r->end - r->next >= GROUP;
    int has_ones_left = r->place != r->places_end || r->unary != r->unary_end;
    int has_right_lines = r->lines_end - r->lines == (int64_t)(r->bit + 15) / 16 * LINE_BYTES;
    return !r->is_broken && !has_symbols_left && !has_ones_left && has_right_lines;
}

void fast_start_writing(ListWriter *w, uint16_t *buffer, uint8_t *lines, uint8_t *unary) {
    *w = (ListWriter){.buffer = buffer, .end = buffer, .lines = lines, .unary = unary};
    memset(lines, 0, LINE_BYTES);
    unary[0] = 0;
}

INLINE int level_of(const uint16_t *symbols) {
    uint32_t sum = 0;
    for (int i = 0; i < GROUP; i += LANES) sum += sum_words(load_words(symbols + i));
    int level = 32 - __builtin_clz((sum - 1) / MOST_QUOTIENTS * 2 + 1);
    return sum ? MIN(level, RAW_LEVEL) : 0;
}

/* The unary codes of a group's quotients, of which `length` gets the number of bits. */
INLINE uint64_t unary_codes(const uint16_t *symbols, int width, int *length) {
    uint64_t halves[2];
    for (int i = 0; i < GROUP; i += LANES) store_bytes((char *)halves + i, load_words(symbols + i) >> width);
    /* The multiplication adds each byte to all later ones, which gives the place of each code's one. */
    uint64_t first = (halves[0] + (EACH_BYTE << 8)) * EACH_BYTE;
    uint64_t second = (halves[1] + EACH_BYTE + (first >> 56)) * EACH_BYTE;
    *length = (second >> 56) + 1;
#ifdef __AVX2__
#define ONES(places) _mm256_sllv_epi64(_mm256_set1_epi64x(1), _mm256_cvtepu8_epi64(_mm_cvtsi32_si128(places)))
    __m256i four = ONES(first) | ONES(first >> 32) | ONES(second) | ONES(second >> 32);
    __m128i two = _mm256_castsi256_si128(four) | _mm256_extracti128_si256(four, 1);
    return _mm_cvtsi128_si64(two | _mm_unpackhi_epi64(two, two));
#undef ONES
#else
    uint64_t early = 0, late = 0;
    for (int i = 0; i < 64; i += 8) early |= 1ull << (first >> i & 63), late |= 1ull << (second >> i & 63);
    return early | late;
#endif
}

/* Appends at most 56 bits. `pending` holds those of the last byte. */
INLINE void put_bits(uint8_t *bytes, uint64_t *bit, uint64_t *pending, uint64_t bits, int length) {
    int used = *bit % 8;
    *pending |= bits << used;
    STORE(bytes + *bit / 8, *pending);
    *pending >>= (used + length) & ~7;
    *bit += length;
}

void fast_write_groups(ListWriter *w) {
    enum { RUN = 64 }; /* levels are found for so many groups first, since all else waits for them */
    const uint16_t *symbols = w->buffer;
    uint8_t *lines = w->lines, *unary = w->unary, levels[RUN];
    uint64_t bit = w->bit, unary_bit = w->unary_bit, pending = unary_bit % 8 ? unary[unary_bit / 8] : 0;
    int before = w->level;
    for (int count; (count = MIN((w->end - symbols) / GROUP, RUN)); w->groups += count) {
        for (int group = 0; group < count; group++) levels[group] = level_of(symbols + group * GROUP);
        for (int group = 0; group < count; group++, symbols += GROUP) {
            int level = levels[group], width = fast_rice.widths[level], change = level - before;
            change = (change * 2) ^ (change >> 31);
            before = level;
            put_bits(unary, &unary_bit, &pending, 1ull << change, change + 1);
            if (!level) continue;
            if (level != RAW_LEVEL) {
                int length;
                uint64_t codes = unary_codes(symbols, width, &length);
                put_bits(unary, &unary_bit, &pending, codes, length);
            }
            uint8_t *line = lines + bit / 16 * LINE_BYTES;
            int used = bit % 16;
            for (int i = 0; i < GROUP; i += LANES) {
                Words low = load_words(symbols + i) & fast_rice.low_masks[level];
                STORE(line + 2 * i, load_words(line + 2 * i) | low * fast_rice.powers[used]);
                STORE(line + LINE_BYTES + 2 * i, low >> 1 >> (15 - used));
            }
            bit += width;
        }
    }
    int64_t rest = w->end - symbols;
    memmove(w->buffer, symbols, 2 * rest);
    w->end = w->buffer + rest;
    w->bit = bit, w->unary_bit = unary_bit, w->level = before;
}

uint8_t *fast_finish_list(ListWriter *w, ListSizes *sizes, uint8_t *to) {
    while ((w->end - w->buffer) % GROUP) *w->end++ = 0;
    fast_write_groups(w);
    *sizes = (ListSizes){w->groups, (w->bit + 15) / 16, (w->unary_bit + 7) / 8};
    int64_t line_bytes = (int64_t)sizes->lines * LINE_BYTES;
    memcpy(to, w->lines, line_bytes);
    memcpy(to + line_bytes, w->unary, sizes->unary_bytes);
    return to + line_bytes + sizes->unary_bytes;
}
