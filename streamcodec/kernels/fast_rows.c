/* Moves rows between the caller's samples and the halves in which the `fast` codec keeps them. */
#include "fast_samples.h"
#include "fast_vector.h"

/* Whether the samples are integers of 8 or 16 bits, side by side, with an offset for their mapping. They are
 * then converted in the vectors that part or join the halves. */
INLINE int is_plain(const Converter *c) {
    const Geometry *g = c->cursor.geometry;
    return c->mapping.kind == OFFSET && !c->present && g->itemsize <= 2 && g->step == g->itemsize &&
           g->width >= 2 * LANES;
}

typedef struct {
    Words base, stride, top;
    /* Rounding: what is added to a sample's offset, and the stride's inverse in units of 2**-16. */
    Words half, inverse;
} Offsets;

/* The nearest code. The product with the inverse is the quotient or one less, which the remainder tells. */
INLINE Words round_offsets(Words offsets, const Offsets *o) {
    Words codes = multiply_high_unsigned(offsets, o->inverse);
    Words rest = offsets - codes * o->stride + o->half; /* under three strides */
    codes -= (Words)((SignedWords)rest >= (SignedWords)o->stride);
    codes -= (Words)((SignedWords)rest >= (SignedWords)(o->stride + o->stride));
    return least_words(codes, o->top);
}

INLINE void load_pairs(const char *from, uint16_t *even, int64_t half, const Offsets *o, int itemsize,
                       int rounds) {
    for (int parity = 0; parity < 2; parity++) {
        Words first = load_words(from), codes;
        if (itemsize == 2) codes = alternate(first, load_words(from + sizeof(Words)), parity) - o->base;
        else codes = ((parity ? first >> 8 : first) - o->base) & 255;
        STORE(even + parity * half, rounds ? round_offsets(codes, o) : codes);
    }
}

INLINE void store_pairs(char *to, const uint16_t *even, int64_t half, const Offsets *o, int itemsize) {
    Words first = least_words(load_words(even), o->top) * o->stride + o->base;
    Words second = least_words(load_words(even + half), o->top) * o->stride + o->base;
    if (itemsize == 2) interleave(to, first, second);
    else STORE(to, (first & 255) | second << 8);
}

enum { STORING, LOADING, ROUNDING };

INLINE void move_pairs(char *samples, uint16_t *even, int64_t half, const Offsets *o, int itemsize, int way) {
    if (way == STORING) store_pairs(samples, even, half, o, itemsize);
    else load_pairs(samples, even, half, o, itemsize, way == ROUNDING);
}

/* The last sample of a row of odd width, which has no partner. */
INLINE void move_last(char *sample, uint16_t *code, const Offsets *o, int itemsize, int way) {
    uint16_t value = 0;
    if (way == STORING) {
        value = MIN(*code, o->top[0]) * (uint32_t)o->stride[0] + o->base[0];
        memcpy(sample, &value, itemsize);
    } else {
        memcpy(&value, sample, itemsize);
        Words codes = (same_words(value) - o->base) & (uint16_t)((1 << 8 * itemsize) - 1);
        *code = (way == ROUNDING ? round_offsets(codes, o) : codes)[0];
    }
}

INLINE void move_plain_rows(Converter *c, int64_t rows, uint16_t *halves, int64_t half, int itemsize,
                            int way) {
    const Geometry *g = c->cursor.geometry;
    const Mapping *m = &c->mapping;
    const Offsets o = {same_words(m->base - m->margin), same_words(m->stride), same_words(m->top),
                       same_words(m->stride / 2 - m->margin),
                       same_words(way == ROUNDING ? 65536 / m->stride : 0)};
    const int64_t axis = g->axes - 1, stride = g->strides[axis], pairs = g->width / 2, is_odd = g->width % 2;
    while (rows) {
        int64_t count = MIN(rows, g->lengths[axis] - c->cursor.index[axis]);
        char *row = c->cursor.row;
        for (int64_t y = 0; y < count; y++, row += stride, halves += 2 * half) {
            for (int64_t i = 0; i < pairs - LANES; i += LANES)
                move_pairs(row + 2 * i * itemsize, halves + i, half, &o, itemsize, way);
            /* The last vector ends with the row, and may overlap the one before. */
            move_pairs(row + 2 * (pairs - LANES) * itemsize, halves + pairs - LANES, half, &o, itemsize, way);
            if (is_odd) move_last(row + 2 * pairs * itemsize, halves + pairs, &o, itemsize, way);
        }
        skip_rows(&c->cursor, count);
        rows -= count;
    }
}

#define MOVE_PLAIN_ROWS(halves, way) \
    (c->cursor.geometry->itemsize == 2 ? move_plain_rows(c, rows, halves, half, 2, way) \
                                       : move_plain_rows(c, rows, halves, half, 1, way))

void fast_load_rows(Converter *c, int64_t rows, uint16_t *halves, int64_t half, uint16_t *spare) {
    enum { MOST_STRIDE = 32767 / 3 }; /* for `round_offsets` */
    if (is_plain(c) && c->mapping.stride == 1) return MOVE_PLAIN_ROWS(halves, LOADING);
    if (is_plain(c) && c->mapping.stride <= MOST_STRIDE) return MOVE_PLAIN_ROWS(halves, ROUNDING);
    const int64_t width = c->cursor.geometry->width;
    const Offsets none = {0};
    fast_load_codes(c, rows * width, spare);
    for (int64_t y = 0; y < rows; y++, spare += width, halves += 2 * half)
        for (int64_t i = 0; 2 * i < width; i += LANES)
            load_pairs((char *)(spare + 2 * i), halves + i, half, &none, 2, 0);
}

void fast_store_rows(Converter *c, int64_t rows, const uint16_t *halves, int64_t half, uint16_t *spare) {
    if (is_plain(c)) return MOVE_PLAIN_ROWS((uint16_t *)halves, STORING);
    const int64_t width = c->cursor.geometry->width;
    const Offsets none = {.stride = same_words(1), .top = same_words(c->mapping.top)};
    for (int64_t y = 0; y < rows; y++, halves += 2 * half)
        for (int64_t i = 0; 2 * i < width; i += LANES)
            store_pairs((char *)(spare + y * width + 2 * i), halves + i, half, &none, 2);
    fast_store_codes(c, rows * width, spare);
}
