/* The walk of the `labels` and `masks` codecs (spec/labels.md): a sample is a series of yes-or-no questions.
 *
 * A slice may repeat an earlier one. Otherwise, where all neighbours have the last label, a run is coded.
 * Elsewhere the questions are: the last label? each other label in the window? a fresh one? else it is spelt.
 *
 * One walk over the block both encodes and decodes: every `code_` function takes the true answer, which a
 * decoder ignores, and returns the answer that was coded.
 *
 * A codec first defines what gives the answers their chances: `Model`, `start_model`, `code_guess` and
 * `code_in_contexts`. It also defines `QUIET`, the neighbours that a run needs, and `REACH`, how far to the right
 * those lie.
 */
#include "decisions.h"

/* The window's rows: three of this slice, four of the nearer earlier slice, and one of the farther. */
enum { HERE, UP, UP2, NEAR, NEAR_UP, NEAR_DOWN, NEAR_DOWN2, FAR, ROWS };
enum { LEFT = 3 }; /* the window's columns before x */
enum { ABOVE_TOP = -1, TOO_SHORT = -2, TOO_LONG = -3 }; /* refusals, as in labels.py */
enum { AS_LEFT, AS_FIRST, AFTER_RUN, AFTER_MISS, SPELLING = 7 }; /* turns */

/* A window has a byte for each row and a bit for each column, from x - LEFT (lowest) on. */
static const uint64_t EVERY_ROW = 0x0101010101010101;

typedef struct {
    Model model;
    struct {
        Tally repeat[4], whole[32][16], half[32][4], fresh;
    } tallies;
} Memory;

typedef struct {
    Memory *memory;
    Coder coder;
    int64_t width;
    uint32_t top, last_stranger;
    uint64_t fresh;
    int refusal;
    uint8_t *rows[ROWS];
    uint64_t present; /* the window's bits whose rows exist */
} Walk;

INLINE void put(uint8_t *row, int64_t x, uint32_t label, int size) { memcpy(row + x * size, &label, size); }

/* Which of the 8 samples from `at` on are `label`, as 8 shorts. */
INLINE Shorts row_matches(const uint8_t *at, uint32_t label, int size) {
    if (size == 2) return (Shorts)((Shorts)load(at) == (uint16_t)label);
    Shorts low = (Shorts)((Words)load(at) == label), high = (Shorts)((Words)load(at + 16) == label);
    return __builtin_shufflevector(low, high, 0, 2, 4, 6, 8, 10, 12, 14);
}

/* The window's samples that are `label`. Bits outside the block are arbitrary. */
INLINE uint64_t matches(const Walk *walk, int64_t x, uint32_t label, int size) {
    int decoding = walk->coder.decoding;
    uint64_t window = 0;
    for (int r = 0; r < ROWS; r += 2) {
        const uint8_t *b = walk->rows[r + 1] + (x - LEFT) * size;
        const uint8_t *a = r == HERE && decoding ? b : walk->rows[r] + (x - LEFT) * size;
        Bytes equal;
        if (size == 1)
            equal = (Bytes)((Bytes)(Longs){((Longs)load(a))[0], ((Longs)load(b))[0]} == (uint8_t)label);
        else
            equal = __builtin_shufflevector((Bytes)row_matches(a, label, size),
                                            (Bytes)row_matches(b, label, size),
                                            0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
        window |= (uint64_t)bits_of(equal) << 8 * r;
    }
    if (!decoding) return window;
    /* A vector load would have to wait for the samples that were just stored. */
    window &= ~(uint64_t)0xFF;
    for (int c = 0; c < LEFT; c++) window |= (sample_at(walk->rows[HERE], x + c - LEFT, size) == label) << c;
    return window;
}

/* The first column from x on at which one of `count` rows is not `label`, or `end`. */
INLINE int64_t first_other(uint8_t *const *rows, int count, int64_t x, int64_t end, uint32_t label, int size) {
    Bytes pattern = (Bytes)((Longs){0} + repeated(label, size));
    for (; x < end; x += 16 / size) {
        Bytes equal = ~(Bytes){0};
        for (int r = 0; r < count; r++) equal &= (Bytes)(load(rows[r] + x * size) == pattern);
        uint32_t other = bits_of(equal) ^ 0xFFFF;
        if (other) return MIN(x + __builtin_ctz(other) / size, end);
    }
    return end;
}

INLINE int has_row(const Walk *walk, int row) { return walk->present >> 8 * row & 1; }

/* Where the rows above and behind stop being `label`. */
INLINE int64_t quiet_until(const Walk *walk, int64_t x, uint32_t label, int size) {
    if (!has_row(walk, UP) && !has_row(walk, NEAR)) return walk->width;
    uint8_t *up = walk->rows[has_row(walk, UP) ? UP : NEAR];
    uint8_t *near = has_row(walk, NEAR) ? walk->rows[NEAR] : up;
    uint8_t *rows[] = {up, near, has_row(walk, NEAR_DOWN) ? walk->rows[NEAR_DOWN] : up};
    return first_other(rows, 3, x, walk->width, label, size);
}

/* Returns the first column from x on that is not `label`, found by halving, or `end`. */
INLINE int64_t code_run(Walk *walk, int64_t x, int64_t end, uint32_t label, int size) {
    __auto_type tallies = &walk->memory->tallies;
    int64_t stop = walk->coder.decoding ? 0 : first_other(walk->rows, 1, x, end, label, size);
    int place = 8 * (x == 0) + 4 * (end == walk->width) + 2 * has_row(walk, NEAR) + (label == 0);
    if (code_plain(&walk->coder, &tallies->whole[bit_length(end - x)][place], stop == end)) return end;
    int64_t low = x, high = end;
    while (high - low > 1) {
        int64_t middle = (low + high) / 2;
        Tally *tally = &tallies->half[bit_length(high - low)][2 * (low == x) + (high == end)];
        if (code_plain(&walk->coder, tally, stop < middle)) high = middle;
        else low = middle;
    }
    return low;
}

/* 1 plus bit b of `other` if its higher bits are those of `label`, or else 0. */
INLINE uint64_t hint(uint64_t other, uint64_t label, int b) {
    return other >> b >> 1 == label ? 1 + (other >> b & 1) : 0;
}

/* Codes a label bit by bit, the highest first. */
INLINE uint64_t code_spelling(Walk *walk, uint64_t first, uint32_t truth) {
    uint64_t label = 0;
    for (int b = bit_length(walk->top) - 1; b >= 0; b--) {
        uint64_t prefix = 32 * label + b;
        Context contexts[] = {{prefix, SPELLING},
                              {prefix, SPELLING + TURNS * first},
                              {b, SPELLING + TURNS * hint(walk->last_stranger, label, b)},
                              {b, SPELLING + TURNS * hint(first, label, b)}};
        int bit = code_in_contexts(&walk->coder, &walk->memory->model, contexts, SPELLING, 0, truth >> b & 1);
        label = 2 * label + bit;
    }
    return label;
}

/* A label that the window lacks. Ids that were handed out in reading order are each one above all before. */
INLINE uint32_t code_stranger(Walk *walk, uint32_t first, uint32_t truth) {
    int is_fresh = code_plain(&walk->coder, &walk->memory->tallies.fresh, truth == walk->fresh);
    uint64_t label = is_fresh ? walk->fresh : code_spelling(walk, first, truth);
    if (label > walk->top) walk->refusal = ABOVE_TOP, label = 0;
    walk->fresh = MAX(walk->fresh, label + 1);
    return walk->last_stranger = label;
}

/* The bit of `open` to ask about next: the lowest in the last rank that has any. Later ranks are likelier. */
INLINE int next_neighbour(uint64_t open) {
    static const uint64_t RANKS[] = {1ull << 42, 1 << 10 | 1ull << 44, 1 << 12 | 1 << 28 | 1ull << 43,
                                     1 << 11 | 1 << 27};
    uint64_t best = open;
    for (size_t i = 0; i < sizeof RANKS / sizeof *RANKS; i++) { /* no branch: which it is cannot be foreseen */
        uint64_t some = open & RANKS[i];
        best = some | (best & -(uint64_t)!some);
    }
    return __builtin_ctzll(best);
}

/* The sample is not `first`: asks about each other label in the window, whose bits are `open`. */
INLINE uint32_t code_other(Walk *walk, int64_t x, uint64_t open, uint32_t first, int after_run, int size) {
    if (walk->top == 1) return !first;
    uint32_t truth = walk->coder.decoding ? 0 : sample_at(walk->rows[HERE], x, size);
    for (int asked = 0; open; asked = 1) {
        int bit = next_neighbour(open);
        uint32_t label = sample_at(walk->rows[bit / 8], x + bit % 8 - LEFT, size);
        uint64_t same = matches(walk, x, label, size) & open;
        open &= ~same;
        int turn = after_run ? AFTER_RUN : AFTER_MISS + 2 * asked + (open != 0);
        if (code_guess(&walk->coder, &walk->memory->model, same, label, first, turn, truth == label)) return label;
    }
    return code_stranger(walk, first, truth);
}

/* The window's bits that lie in the block. */
INLINE uint64_t window_inside(const Walk *walk, int64_t x) {
    if (x >= LEFT && x + 8 - LEFT <= walk->width) return walk->present;
    uint64_t columns = 0xFF << MAX(LEFT - x, 0) & 0xFF >> MAX(x + 8 - LEFT - walk->width, 0);
    return walk->present & columns * EVERY_ROW;
}

INLINE void code_row(Walk *walk, int size) {
    uint8_t *row = walk->rows[HERE];
    int64_t width = walk->width, edge = 0;
    int start = has_row(walk, UP) ? UP : NEAR;
    uint32_t label = has_row(walk, start) ? sample_at(walk->rows[start], 0, size) : 0;
    for (int64_t x = 0; x < width; x++) {
        uint64_t inside = window_inside(walk, x), same = matches(walk, x, label, size) & inside;
        int quiet = !((same ^ inside) & QUIET), kept = 0;
        if (quiet) {
            /* A run, up to where the neighbours change. If it stops early, that sample is another label. */
            if (edge <= x) edge = quiet_until(walk, x, label, size); /* once, however often the run breaks */
            int64_t end = edge == width ? width : edge - REACH;
            int64_t stop = code_run(walk, x, end, label, size);
            if (walk->coder.decoding) paint(row + x * size, row + stop * size, repeated(label, size));
            x = stop - (stop == end); /* after a whole run, the loop steps on to `end` */
            if (stop == end) continue;
            inside = window_inside(walk, x);
            same = matches(walk, x, label, size) & inside;
        } else {
            int truth = !walk->coder.decoding && sample_at(row, x, size) == label;
            kept = code_guess(&walk->coder, &walk->memory->model, same, label, label, x ? AS_LEFT : AS_FIRST, truth);
        }
        if (!kept) label = code_other(walk, x, inside & ~same, label, quiet, size);
        if (walk->coder.decoding) put(row, x, label, size);
    }
}

/* Whether the slice repeats `source`. */
INLINE int code_repeat(Walk *walk, uint8_t *slice, const uint8_t *source, int64_t bytes, int history) {
    int truth = !walk->coder.decoding && memcmp(slice, source, bytes) == 0;
    int repeats = code_plain(&walk->coder, &walk->memory->tallies.repeat[history], truth);
    if (repeats && walk->coder.decoding) memcpy(slice, source, bytes);
    return repeats;
}

/* `near` and `far` are the earlier slices, or null. */
INLINE void code_slice(Walk *walk, uint8_t *slice, uint8_t *near, uint8_t *far, int64_t height, int size) {
    static const int8_t DOWN[ROWS] = {0, -1, -2, 0, -1, 1, 2, 0};
    uint8_t *sources[ROWS] = {slice, slice, slice, near, near, near, near, far};
    for (int64_t y = 0; y < height; y++) {
        uint64_t present = 0;
        for (int r = 0; r < ROWS; r++) {
            int exists = sources[r] && y + DOWN[r] >= 0 && y + DOWN[r] < height;
            walk->rows[r] = exists ? sources[r] + (y + DOWN[r]) * walk->width * size : slice;
            present |= exists ? (uint64_t)(r == HERE ? 0x07 : 0xFF) << 8 * r : 0;
        }
        walk->present = present;
        code_row(walk, size);
    }
}

INLINE void code_block(Walk *walk, uint8_t *samples, int64_t planes, int64_t depth, int64_t height, int size) {
    int64_t bytes = height * walk->width * size;
    int repeats = 0;
    for (int64_t s = 0; s < planes * depth && !walk->refusal; s++) {
        uint8_t *slice = samples + s * bytes;
        /* How many slices back the two references lie: along z where there is one, else in earlier planes. */
        int64_t z = s % depth, near = z ? 1 : depth, far = z && s >= depth ? depth : 2 * near;
        repeats = (s >= near && code_repeat(walk, slice, slice - near * bytes, bytes, repeats)) ||
                  (s >= far && code_repeat(walk, slice, slice - far * bytes, bytes, 2 + repeats));
        if (!repeats)
            code_slice(walk, slice, s >= near ? slice - near * bytes : NULL,
                       s >= far ? slice - far * bytes : NULL, height, size);
        if (walk->coder.decoding && walk->coder.at > walk->coder.length + READ_AHEAD) walk->refusal = TOO_SHORT;
    }
}

INLINE Walk walk_block(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream, int64_t length,
                       uint8_t *scratch, int decoding) {
    REQUIRE(top > 0 && top <= UINT32_MAX && shape[0] > 0 && shape[1] > 0 && shape[2] > 0 && shape[3] > 0);
    Memory *memory = (Memory *)(scratch + -(uintptr_t)scratch % _Alignof(Memory));
    start_model(&memory->model);
    memset(&memory->tallies, 0, sizeof memory->tallies);
    Walk walk = {.memory = memory, .width = shape[3], .top = top, .fresh = 1};
    walk.coder = start_coder(stream, length, decoding);
    if (top < 1 << 8) code_block(&walk, samples, shape[0], shape[1], shape[2], 1);
    else if (top < 1 << 16) code_block(&walk, samples, shape[0], shape[1], shape[2], 2);
    else code_block(&walk, samples, shape[0], shape[1], shape[2], 4);
    return walk;
}

enum { SCRATCH = _Alignof(Memory) + sizeof(Memory) };

/* Both directions reach up to BRUSH bytes before and after `samples`, and use none of them.
 * Returns the stream's length, of which only `capacity` bytes were written. */
INLINE int64_t encode_block(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream,
                            int64_t capacity, uint8_t *scratch) {
    Walk walk = walk_block(samples, shape, top, stream, capacity, scratch, ENCODING);
    return finish_coder(&walk.coder);
}

/* Returns 0, or the refusal. */
INLINE int64_t decode_block(uint8_t *samples, const int64_t *shape, int64_t top, uint8_t *stream,
                            int64_t length, uint8_t *scratch) {
    Walk walk = walk_block(samples, shape, top, stream, length, scratch, DECODING);
    if (walk.refusal) return walk.refusal;
    return walk.coder.at < length + READ_AHEAD ? TOO_LONG : 0;
}
