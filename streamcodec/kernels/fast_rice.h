/* The `fast` codec's lists of 16-bit symbols: Rice codes in groups of 16 (spec/fast.md, "Lists").
 *
 * Quotients are unary and lie apart from the low bits, so they decode without knowing the parameters: a table
 * turns each byte into the places of its ones, and one subtraction gives a group's quotients. Each of a
 * group's 16 lanes keeps its low bits in words of its own, so all lanes shift by the same amount.
 */
#ifndef SBC_FAST_RICE_H
#define SBC_FAST_RICE_H

#include "fast_vector.h"

enum {
    GROUP = 16,
    RAW_LEVEL = 16,
    LINE_BYTES = 2 * GROUP, /* one word of low bits for each lane */
    BATCH = 8,              /* groups that are decoded at a time */
    PLACES_AHEAD = 1024,    /* ones that are found at a time */
    SYMBOLS_AHEAD = 2048,   /* room in a reader's buffer, so that its rest is seldom moved to the front */
};

typedef struct {
    Words powers[17]; /* 2**n in 16 bits */
    /* By level: */
    Words units[17]; /* what a quotient counts */
    Words low_masks[17];
    uint8_t widths[17];
    uint8_t ones[17]; /* that a group takes of the unary bytes */
} RiceTables;
extern RiceTables fast_rice;

typedef struct __attribute__((packed)) {
    uint32_t groups, lines, unary_bytes;
} ListSizes;

typedef struct {
    uint16_t *buffer, *next, *end, *limit; /* the symbols from `next` to `end` are decoded and not yet taken */
    int64_t groups;                        /* still to decode */
    int level, is_broken;
    const uint8_t *unary, *unary_end;
    uint64_t byte_place; /* of the next unary byte's first bit, modulo 256, in each of eight bytes */
    uint8_t *place, *places_end;
    const uint8_t *lines, *lines_end;
    uint64_t bit; /* in each lane, counted from `lines` */
    int is_in_tail;
    uint8_t places[PLACES_AHEAD + 256];
    uint8_t tail[(2 * BATCH + 4) * LINE_BYTES]; /* the last lines, with room to read past them */
} ListReader;

/* The words of buffer that a reader needs if at most `most` symbols are asked for at once. */
INLINE int64_t reader_words(int64_t most) { return most + SYMBOLS_AHEAD + (BATCH + 2) * GROUP; }

void fast_start_reading(ListReader *, const uint8_t *data, ListSizes, uint16_t *buffer, int64_t most);
void fast_read_more(ListReader *, int64_t count);
/* Whether the list was sound, and has been used up exactly. */
int fast_is_read_whole(ListReader *);

/* The next `count` symbols, with room to read a vector past them. A list that is too short gives any. */
INLINE const uint16_t *take_symbols(ListReader *reader, int64_t count) {
    if (reader->end - reader->next < count) fast_read_more(reader, count);
    reader->next += count;
    return reader->next - count;
}

typedef struct {
    uint16_t *buffer, *end; /* symbols that wait to be coded */
    int64_t groups;
    int level;
    uint8_t *lines, *unary;
    uint64_t bit, unary_bit;
} ListWriter;

/* The most bytes that `count` symbols take, with room for stores past the end. */
INLINE int64_t most_line_bytes(int64_t count) { return 2 * count + 3 * LINE_BYTES; }
INLINE int64_t most_unary_bytes(int64_t count) { return (count / GROUP + 1) * 10 + 16; }

void fast_start_writing(ListWriter *, uint16_t *buffer, uint8_t *lines, uint8_t *unary);
/* Codes the whole groups among the waiting symbols. */
void fast_write_groups(ListWriter *);
/* Codes the rest, and copies the list to `to`. Returns the end of the copy. */
uint8_t *fast_finish_list(ListWriter *, ListSizes *, uint8_t *to);

#endif
