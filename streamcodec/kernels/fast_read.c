/* Reads the `fast` codec's lists. fast_rice.h says how they are laid out. */
#include "fast_rice.h"

#define EACH_BYTE 0x0101010101010101ull

/* After so many unary bytes, places modulo 256 start again. */
enum { ROUND = 32 };

void fast_start_reading(ListReader *r, const uint8_t *data, ListSizes sizes, uint16_t *buffer, int64_t most) {
    r->next = r->buffer = r->end = buffer;
    r->limit = buffer + most + SYMBOLS_AHEAD;
    r->groups = sizes.groups;
    r->lines = data;
    r->unary = r->lines_end = data + (int64_t)sizes.lines * LINE_BYTES;
    r->unary_end = r->unary + sizes.unary_bytes;
    r->level = r->bit = r->is_in_tail = 0;
    r->is_broken = sizes.unary_bytes && !r->unary_end[-1];
    r->last_place = 255; /* as if there were a one just before the first bit */
    r->number = r->numbers_end = r->numbers;
}

INLINE uint8_t *put_places(uint8_t *to, uint64_t byte, int index) {
    STORE(to, LOAD(uint64_t, fast_bytes.places[byte]) + 8 * index * EACH_BYTE);
    return to + count_byte(byte);
}

/* Adds about NUMBERS_AHEAD unary numbers to those that are left. */
static void read_unary(ListReader *r) {
    typedef uint8_t Bytes __attribute__((vector_size(sizeof(Words))));
    uint8_t places[1 + NUMBERS_AHEAD + 8 * ROUND + sizeof(Bytes)], *to = places + 1;
    const uint8_t *from = r->unary, *end = r->unary_end;
    places[0] = r->last_place;
    for (; to <= places + NUMBERS_AHEAD && end - from >= ROUND; from += ROUND) {
#pragma GCC unroll 32
        for (int i = 0; i < ROUND; i++) to = put_places(to, from[i], i);
    }
    if (to <= places + NUMBERS_AHEAD)
        for (int i = 0; from < end; i++) to = put_places(to, *from++, i);
    int64_t kept = r->numbers_end - r->number, found = to - places - 1;
    uint8_t *numbers = (uint8_t *)memmove(r->numbers, r->number, kept) + kept;
    for (int64_t i = 0; i < found; i += sizeof(Bytes))
        STORE(numbers + i, LOAD(Bytes, places + i + 1) + ~LOAD(Bytes, places + i));
    r->unary = from, r->last_place = to[-1];
    r->number = r->numbers, r->numbers_end = numbers + found;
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
        r->lines = memcpy(r->tail + LINE_BYTES, r->lines, left);
        r->lines_end = r->lines + left, r->is_in_tail = 1;
    }
}

INLINE void read_groups(ListReader *r, int count) {
    /* Counted from 15 bits before the first line, 1 to 16 bits of a line are used. One product with a power
     * of two then shifts its rest down, and another shifts the next line up. */
    const uint8_t *lines = r->lines - LINE_BYTES;
    uint64_t bit = (r->bit + 15) * BIT, offset = r->level;
    uint8_t *number = r->number;
    uint16_t *to = r->end;
#pragma GCC unroll 4
    for (int group = 0; group < count; group++, to += GROUP) {
        offset += fast_rice.steps[number[0]];
        if (__builtin_expect(offset > RAW_LEVEL * sizeof(Level), 0)) {
            r->is_broken = 1;
            return;
        }
        const Level *level = (const Level *)((const char *)fast_rice.levels + offset);
        const uint8_t *line = lines + bit / (16 * BIT) * LINE_BYTES;
        Words power = load_words((const char *)fast_rice.powers[1] + bit % (16 * BIT));
        Words low[GROUP / LANES];
        for (int i = 0; i < GROUP; i += LANES) {
            Words bits = multiply_high_unsigned(load_words(line + 2 * i), power) |
                         load_words(line + LINE_BYTES + 2 * i) * power;
            low[i / LANES] = bits & level->low_mask;
        }
        bit += level->advance;
        number++;
        /* A branch, so that the next group need not wait for this one's level. */
        if (__builtin_expect(offset % (RAW_LEVEL * sizeof(Level)) != 0, 1)) {
            for (int i = 0; i < GROUP; i += LANES) low[i / LANES] |= load_bytes(number + i) * level->unit;
            number += GROUP;
        }
        for (int i = 0; i < GROUP; i += LANES) STORE(to + i, low[i / LANES]);
    }
    r->number = number, r->end = to, r->bit = bit / BIT - 15, r->level = offset;
    r->groups -= count;
    if (number > r->numbers_end) r->is_broken = 1;
}

void fast_read_more(ListReader *r, int64_t count) {
    if (r->next > r->end) r->is_broken = 1;
    if (r->is_broken) r->next = r->end = r->buffer;
    if (r->next + count > r->limit) {
        int64_t kept = r->end - r->next;
        r->next = memmove(r->buffer, r->next, 2 * kept);
        r->end = r->buffer + kept;
    }
    while (r->end - r->next < count && r->groups) {
        if (r->lines_end - r->lines < (int64_t)(r->bit / 16 + BATCH + 2) * LINE_BYTES) guard_lines(r);
        if (r->is_broken) return;
        if (r->numbers_end - r->number < BATCH * (1 + GROUP) && r->unary < r->unary_end) read_unary(r);
        if (r->groups >= BATCH) read_groups(r, BATCH);
        else read_groups(r, 1);
    }
}

int fast_is_read_whole(ListReader *r) {
    int has_right_symbols = !r->groups && r->next <= r->end && r->end - r->next < GROUP;
    int has_right_ones = r->number == r->numbers_end && r->unary == r->unary_end;
    int has_right_lines = r->lines_end - r->lines == (int64_t)(r->bit + 15) / 16 * LINE_BYTES;
    return !r->is_broken && has_right_symbols && has_right_ones && has_right_lines;
}
