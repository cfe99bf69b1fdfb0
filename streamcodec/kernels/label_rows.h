/* Ways to read, compare and fill rows of labels, whose samples have 1, 2, 4 or 8 bytes. */
#ifndef SBC_LABEL_ROWS_H
#define SBC_LABEL_ROWS_H

#include "kernel.h"

/* `array_fields` in changes.py: an array of four axes, which may be part of a larger one. */
typedef struct {
    int64_t address, itemsize, shape[4], strides[4];
} Array;

INLINE uint8_t *row_at(const Array *a, int64_t plane, int64_t z, int64_t y) {
    return (uint8_t *)(intptr_t)a->address + plane * a->strides[0] + z * a->strides[1] + y * a->strides[2];
}

INLINE uint64_t sample_at(const uint8_t *row, int64_t x, int size) {
    uint16_t two;
    uint32_t four;
    uint64_t eight;
    if (size == 1) return row[x];
    if (size == 2) return memcpy(&two, row + 2 * x, 2), two;
    if (size == 4) return memcpy(&four, row + 4 * x, 4), four;
    return memcpy(&eight, row + 8 * x, 8), eight;
}

typedef uint8_t Bytes __attribute__((vector_size(16)));
typedef uint16_t Shorts __attribute__((vector_size(16)));
typedef uint32_t Words __attribute__((vector_size(16)));
typedef uint64_t Longs __attribute__((vector_size(16)));

INLINE Bytes load(const uint8_t *at) {
    Bytes bytes;
    memcpy(&bytes, at, sizeof bytes);
    return bytes;
}

/* One bit for each byte of a comparison's result. */
INLINE uint32_t bits_of(Bytes equal) {
#ifdef __SSE2__
    return __builtin_ia32_pmovmskb128((char __attribute__((vector_size(16))))equal);
#else
    Longs packed = ((Longs)equal & 0x8040201008040201u) * 0x0101010101010101u >> 56;
    return packed[0] | packed[1] << 8;
#endif
}

/* One bit for each of the 64 bytes from `at` on: set for the first byte of a sample unlike the one before. */
INLINE uint64_t changes_in(const uint8_t *at, int size) {
    uint64_t same = 0;
    for (int i = 0; i < 64; i += 16) same |= (uint64_t)bits_of((Bytes)(load(at + i) == load(at + i - size))) << i;
    for (int shift = 1; shift < size; shift *= 2) same &= same >> shift;
    return ~same & UINT64_MAX / ((1 << size) - 1);
}

/* 8 bytes of samples that are all `value`. */
INLINE uint64_t repeated(uint64_t value, int size) {
    return value * (size == 1 ? 0x0101010101010101u : size == 2 ? 0x0001000100010001u : size == 4 ? 0x100000001u : 1);
}

enum { BRUSH = 128 }; /* bytes: most runs take one stroke, so that the loop's end is foreseen */

/* Fills from `at` to `end`, and up to BRUSH bytes more, which the next run then covers. */
INLINE void paint(uint8_t *at, const uint8_t *end, uint64_t pattern) {
#ifdef __AVX2__
    typedef uint64_t Stroke __attribute__((vector_size(32)));
#else
    typedef Longs Stroke;
#endif
    Stroke stroke = (Stroke){0} + pattern;
    do {
        for (size_t i = 0; i < BRUSH; i += sizeof stroke) memcpy(at + i, &stroke, sizeof stroke);
        at += BRUSH;
    } while (at < end);
}

#endif
