/* What the `labels` and `borders` codecs share (spec/labels.md): a range coder, tallies that count the answers
 * given in one context, and ways to read rows of samples of 1, 2 or 4 bytes.
 */
#ifndef SBC_DECISIONS_H
#define SBC_DECISIONS_H

#include "kernel.h"

enum { ENCODING, DECODING };
enum { MAX_COUNT = 4095 }; /* both of a tally's counts are halved when one reaches it */
enum { READ_AHEAD = 3 };   /* bytes by which a decoder ends past its stream */

/* From the low bit: 12 bits count the noes, 12 the yeses, and 8 tell the context from others in its slot. */
typedef uint32_t Tally;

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
    renormalize(coder);
    return bit;
}

INLINE void count(Tally *tally, int bit) {
    Tally counted = *tally + (1 << 12 * bit);
    int full = (counted >> 12 * bit & MAX_COUNT) == MAX_COUNT;
    *tally = __builtin_expect(full, 0) ? (counted & 0xFF000000) | (counted >> 1 & 0x7FF7FF) : counted;
}

INLINE int code_plain(Coder *coder, Tally *tally, int bit) {
    uint32_t no = *tally & MAX_COUNT, yes = *tally >> 12 & MAX_COUNT;
    bit = code_bit(coder, ((2 * yes + 1) << 15) / (no + yes + 1), bit);
    count(tally, bit);
    return bit;
}

INLINE uint32_t sample_at(const uint8_t *row, int64_t x, int size) {
    return size == 1 ? row[x] : size == 2 ? ((const uint16_t *)row)[x] : ((const uint32_t *)row)[x];
}

typedef uint8_t Bytes __attribute__((vector_size(16)));
typedef uint16_t Shorts __attribute__((vector_size(16)));
typedef uint32_t Words __attribute__((vector_size(16)));
typedef uint64_t Longs __attribute__((vector_size(16)));

/* One bit for each byte of a comparison's result. */
INLINE uint32_t bits_of(Bytes equal) {
#ifdef __SSE2__
    return __builtin_ia32_pmovmskb128((char __attribute__((vector_size(16))))equal);
#else
    Longs packed = ((Longs)equal & 0x8040201008040201u) * 0x0101010101010101u >> 56;
    return packed[0] | packed[1] << 8;
#endif
}

INLINE Bytes load(const uint8_t *at) {
    Bytes bytes;
    memcpy(&bytes, at, sizeof bytes);
    return bytes;
}

#endif
