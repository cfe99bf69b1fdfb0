/* Plain bits, the highest of each byte first. */
#ifndef SBC_BIT_STREAM_H
#define SBC_BIT_STREAM_H

#include "kernel.h"

/* Reads if `out` is null, else writes: so one walk serves both directions. */
typedef struct {
    const uint8_t *in;
    uint8_t *out;
    int64_t at, size; /* in bits */
    int bad;          /* set for good by a read past the end, or by a caller that meets a bad value */
} bit_stream;

/* Writes `bit`, or ignores it and reads one. Returns the bit that was coded; past the end, 1. */
static inline int code_bit(bit_stream *s, int bit) {
    int64_t byte = s->at >> 3, shift = 7 - (s->at & 7);
    if (s->out)
        s->out[byte] = (shift < 7 ? s->out[byte] : 0) | bit << shift;
    else if (s->at < s->size)
        bit = s->in[byte] >> shift & 1;
    else
        bit = s->bad = 1;
    s->at++;
    return bit;
}

#endif
