/* What the `labels`, `masks` and `borders` codecs share (spec/labels.md): a range coder, and tallies that count the
 * answers given in one context.
 */
#ifndef SBC_DECISIONS_H
#define SBC_DECISIONS_H

#include "label_rows.h"

enum { ENCODING, DECODING };
enum { MAX_COUNT = 4095 }; /* both of a tally's counts are halved when one reaches it */
enum { READ_AHEAD = 3 };   /* bytes by which a decoder ends past its stream */

/* From the low bit: 12 bits count the noes, 12 the yeses, and 8 tell the context from others in its slot. */
typedef uint32_t Tally;
#define CHECK 0xFF000000u

typedef struct {
    uint8_t *stream;
    int64_t at, length;
    int decoding;
    uint64_t range, value; /* the encoder's lower bound, or the decoder's distance above it */
} Coder;

INLINE int bit_length(uint64_t positive) { return 64 - __builtin_clzll(positive); }

/* Moves one byte between the stream and `value`. Past the end, reads give 0 and writes are only counted. */
INLINE void shift_byte(Coder *coder) {
    int inside = coder->at < coder->length;
    if (coder->decoding) {
        coder->value = coder->value << 8 | (inside ? coder->stream[coder->at] : 0);
    } else {
        if (inside) {
            coder->stream[coder->at] = coder->value >> 24;
            if (coder->value >> 32) /* carry */
                for (int64_t i = coder->at - 1; i >= 0 && ++coder->stream[i] == 0; i--) {}
        }
        coder->value = (coder->value & 0xFFFFFF) << 8;
    }
    coder->at++;
}

INLINE Coder start_coder(uint8_t *stream, int64_t length, int decoding) {
    Coder coder = {.stream = stream, .length = length, .decoding = decoding, .range = (uint64_t)1 << 32};
    for (int i = 0; decoding && i < 4; i++) shift_byte(&coder);
    return coder;
}

/* The range always holds a multiple of 2**24, so one more byte is enough. */
INLINE int64_t finish_coder(Coder *coder) {
    coder->value += 0xFFFFFF;
    shift_byte(coder);
    return coder->at;
}

INLINE void renormalize(Coder *coder) {
    if (coder->decoding && coder->at + 4 <= coder->length) { /* the same with no branch to mispredict */
        uint32_t next;
        memcpy(&next, coder->stream + coder->at, sizeof next);
        int bits = __builtin_clz(coder->range) & 24;
        coder->value = (coder->value << 32 | __builtin_bswap32(next)) >> (32 - bits);
        coder->range <<= bits, coder->at += bits / 8;
        return;
    }
    for (; coder->range < 1 << 24; coder->range <<= 8) shift_byte(coder);
}

/* `chance` is that of a yes, from 1 to 65535 in 65536. */
INLINE int code_bit(Coder *coder, uint32_t chance, int bit) {
    REQUIRE(chance > 0 && chance < 65536);
    uint64_t split = coder->range * chance >> 16;
    if (coder->decoding) bit = coder->value < split;
    if (!bit) coder->value += coder->decoding ? -split : split;
    coder->range = bit ? split : coder->range - split;
    if (coder->range < 1 << 24) renormalize(coder); /* seldom, since most answers are nearly sure */
    return bit;
}

INLINE void count(Tally *tally, int bit) {
    Tally counted = *tally + (1 << 12 * bit);
    int full = (counted >> 12 * bit & MAX_COUNT) == MAX_COUNT;
    *tally = __builtin_expect(full, 0) ? (counted & CHECK) | (counted >> 1 & 0x7FF7FF) : counted;
}

INLINE int code_plain(Coder *coder, Tally *tally, int bit) {
    uint32_t no = *tally & MAX_COUNT, yes = *tally >> 12 & MAX_COUNT;
    bit = code_bit(coder, ((2 * yes + 1) << 15) / (no + yes + 1), bit);
    count(tally, bit);
    return bit;
}

#endif
