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
    BATCH = 16,             /* groups that are decoded at a time */
    NUMBERS_AHEAD = 1024,   /* unary numbers that are found at a time */
    SYMBOLS_AHEAD = 2048,   /* room in a reader's buffer, so that its rest is seldom moved to the front */
};

/* Bits are counted in 32nds where the kernels loop, which makes a count's low part an offset into `powers`.
 */
enum { BIT = 32 };

typedef struct __attribute__((aligned(128))) {
    Words unit; /* what a quotient counts */
    Words low_mask;
    uint64_t width, advance; /* of the low bits: as it is, and in `BIT`s */
} Level;

typedef struct {
    Level levels[RAW_LEVEL + 1];
    uint16_t powers[2][16][GROUP]; /* 2**n and 2**(15 - n), for each lane */
    uint16_t stays[32][GROUP];     /* all ones while a line has used fewer than 16 bits */
    int64_t steps[256];            /* by unary number: how far it moves in `levels`, in bytes */
} RiceTables;
extern RiceTables fast_rice;

typedef struct __attribute__((packed)) {
    uint32_t groups, lines, unary_bytes;
} ListSizes;

typedef struct {
    uint16_t *buffer, *end, *limit;
    const uint16_t *next; /* the symbols from here to `end` are decoded and not yet taken */
    int64_t groups;       /* still to decode */
    uint64_t level;       /* an offset into `levels` */
    int is_broken;
    const uint8_t *unary, *unary_end;
    uint8_t last_place; /* of the last one that was found, modulo 256 */
    uint8_t *number, *numbers_end;
    const uint8_t *lines, *lines_end;
    uint64_t bit; /* in each lane, counted from `lines` */
    int is_in_tail;
    uint8_t numbers[NUMBERS_AHEAD + 1024];
    uint8_t tail[(2 * BATCH + 4) * LINE_BYTES]; /* the last lines, with room to read round them */
} ListReader;

/* The words of buffer that a reader needs if at most `most` symbols are asked for at once. */
INLINE int64_t reader_words(int64_t most) { return most + SYMBOLS_AHEAD + (BATCH + 2) * GROUP; }

/* A line before `data` must be readable. */
void fast_start_reading(ListReader *, const uint8_t *data, ListSizes, uint16_t *buffer, int64_t most);
void fast_read_more(ListReader *, int64_t count);
/* Whether the list was sound, and has been used up exactly. */
int fast_is_read_whole(ListReader *);

/* The next `count` symbols, with room to read a vector past them. Those past the list's end are anything. The
 * caller moves `next` past those that it takes. */
INLINE const uint16_t *peek_symbols(ListReader *reader, int64_t count) {
    if (reader->end - reader->next < count) fast_read_more(reader, count);
    return reader->next;
}

typedef struct {
    uint16_t *buffer, *end; /* symbols that wait to be coded */
    int64_t groups;
    int level;
    uint8_t *lines, *unary;
    uint64_t bit;                                /* in each lane */
    uint64_t unary_bytes, pending, pending_bits; /* whole ones, and the bits after them */
} ListWriter;

/* The most bytes that `count` symbols take, with room for stores past the end. */
INLINE int64_t most_line_bytes(int64_t count) { return 2 * count + 3 * LINE_BYTES; }
INLINE int64_t most_unary_bytes(int64_t count) { return (count / GROUP + 1) * 10 + 16; }

void fast_start_writing(ListWriter *, uint16_t *buffer, uint8_t *lines, uint8_t *unary);
/* Codes most of the waiting symbols, and leaves fewer than a batch. */
void fast_write_groups(ListWriter *);
/* Codes the rest, and copies the list to `to`. Returns the end of the copy. */
uint8_t *fast_finish_list(ListWriter *, ListSizes *, uint8_t *to);

#endif
