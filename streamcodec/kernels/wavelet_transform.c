/* The CDF 9/7 transform by lifting: forward in floats, and back in fixed point, so that all decoders agree.
 *
 * Rows are lifted a few at a time, as if they were one long row, in a pass for each of the four stages. Along other
 * axes, one sweep does it all. A peel reflects the planes instead. Samples travel as int32_t, whatever they are.
 */
#include "wavelet.h"

enum { POINT = 14, SHORTEST_TRIMMED = 4 };
enum { PANEL = 512 }; /* elements of each half that are lifted together: they stay in the first cache */
enum { SWEPT = 1024 };  /* lines at a time, for the same reason */
enum { STEPS = 2 };    /* that a sweep takes at once, with what it carries in registers */
enum { FETCHED_AHEAD = 256 }; /* elements, by a sweep */
enum { REFLECTED = 512 };     /* elements of each plane at a time */
enum { INVERSE, FORWARD };
enum { INSIDE, NEAR_END };
enum { LOW, HIGH };
static const int32_t LIFTS[4] = {-25987, -868, 14466, 7266};
static const int32_t TRIMS[2] = {-4096, 6912}; /* at an end whose outermost sample is low; high */

/* Copies without overrunning the end of `to`. It reads and writes back up to seven elements beyond. */
INLINE void copy(int32_t *to, const int32_t *from, int64_t count) {
    int64_t i = 0;
    for (; i + 8 <= count; i += 8) STORE(to + i, AT(from + i));
    STORE(to + i, SELECT(first_lanes(count - i), AT(from + i), AT(to + i)));
}

/* value * factor >> POINT, for a factor that fits an int16. */
INLINE i32x8 times(i32x8 value, int32_t factor) {
#ifdef __SSE2__
    /* A product for each word of the value. The low word is made signed, which takes 32768 from it. */
    i32x8 high = multiply_pairs(value, ALL(factor * 65536)), low = multiply_pairs(value ^ 32768, ALL(factor & 65535));
    return (high << (16 - POINT)) + (low >> POINT) + factor * (32768 >> POINT);
#else
    return (value >> POINT) * factor + ((value & ((1 << POINT) - 1)) * factor >> POINT);
#endif
}

/* The same for one of LIFTS. As whole + part / 65536, the factor needs no shifts: the low word's share is the top
 * of an unsigned product. The high word's is a signed product, for which a large `part` is made to fit. */
INLINE i32x8 times_lift(i32x8 value, int32_t factor) {
#ifdef __SSE2__
    const int32_t scaled = factor * (65536 >> POINT), whole = scaled >> 16, part = scaled & 65535;
    i32x8 parts = ALL(part);
    i32x8 low = EITHER(i32x8, _mm256_mulhi_epu16(M256(value), M256(parts)), OF_HALVES(_mm_mulhi_epu16, value, parts));
    if (part < 32768) return multiply_pairs(value, ALL(part << 16)) + low + whole * value;
    if (whole == -1) return multiply_pairs(value, ALL(scaled * 65536)) + low - (value & 65535);
    return 2 * multiply_pairs(value, ALL(part << 15)) + low + whole * value;
#else
    return times(value, factor);
#endif
}

/* One stage for eight lines: adds a multiple of the two neighbours, or takes it away again. */
INLINE i32x8 lifted(i32x8 own, i32x8 before, i32x8 after, int stage, int forward) {
    if (!forward) return own - times_lift(before + after, LIFTS[stage]);
    return (i32x8)((f32x8)own + ((f32x8)before + (f32x8)after) * ((float)LIFTS[stage] / (1 << POINT)));
}

/* Mirroring leaves the outermost low and high functions far from orthogonal, and so the error at a border
 * 2 to 4 dB above that inside. One more lifting step at each end sets them at about right angles. */
INLINE void trim_bundle(int32_t *lows, int32_t *highs, int64_t length, int64_t width, int forward) {
    for (int end = 0; end < 2 && length >= SHORTEST_TRIMMED; end++) {
        int32_t *restrict low = lows + end * ((length - 1) / 2) * width;
        const int32_t *restrict high = highs + end * (length / 2 - 1) * width;
        int32_t factor = TRIMS[end && length % 2 == 0];
        for (int64_t i = 0; i < width; i++)
            if (forward)
                ((float *)low)[i] += ((const float *)high)[i] * ((float)factor / (1 << POINT));
            else
                low[i] -= (int64_t)high[i] * factor >> POINT;
    }
}

/* Some lines, one after the other, whose places have `width` elements. Both halves of a line take `pitch` elements
 * in the panel, so a line of odd length has a high place to spare. */
typedef struct {
    int32_t *half[2];
    int32_t *firsts; /* a mask of each line's first place */
    int64_t length, width, pitch, lines;
    const int32_t *next[4]; /* for each stage, what it fetches */
} panel;

INLINE i32x8 chosen(i32x8 mask, i32x8 yes, i32x8 no) {
    return EITHER(i32x8, _mm256_blendv_ps((__m256)no, (__m256)yes, (__m256)mask), SELECT(mask, yes, no));
}

/* One stage at element `i` of a half. At an end of a line, a place's one neighbour counts twice. */
INLINE i32x8 lifted_at(const panel *p, const int32_t *own, const int32_t *other, int64_t i, int is_odd, int stage,
                       int forward) {
    const int32_t *firsts = p->firsts + i, *lasts = firsts + p->width;
    i32x8 beside = AT(other + i);
    if (stage % 2 == 0)
        return lifted(AT(own + i), beside, chosen(AT(lasts), beside, AT(other + i + p->width)), stage, forward);
    i32x8 before = AT(other + i - p->width), after = is_odd ? chosen(AT(lasts), before, beside) : beside;
    return lifted(AT(own + i), chosen(AT(firsts), beside, before), after, stage, forward);
}

/* Stages 0 and 2 lift the high half by the low one, and the others the low by the high. Meanwhile each fetches
 * a quarter of what the next lines will read and write, for which `interleave` would otherwise wait. */
INLINE void lift(panel p, int32_t *to, const int32_t *own, const int32_t *other, int is_odd, int stage, int forward) {
    int64_t i = 0, count = p.lines * p.pitch;
    for (; i + 8 <= count; i += 8) {
        __builtin_prefetch(p.next[stage] + i);
        STORE(to + i, lifted_at(&p, own, other, i, is_odd, stage, forward));
    }
    STORE(to + i, SELECT(first_lanes(count - i), lifted_at(&p, own, other, i, is_odd, stage, forward), AT(to + i)));
}

/* Parts the even places of `whole` from the odd ones, or joins them. It writes up to 15 elements too many. */
INLINE void interleave(panel p, int32_t *whole, int is_odd, int forward) {
    int64_t lines = is_odd ? p.lines : 1, count = is_odd ? p.pitch : p.lines * p.pitch;
    for (int64_t line = 0; line < lines; line++, whole += p.length * p.width) {
        int32_t *low = p.half[LOW] + line * p.pitch, *high = p.half[HIGH] + line * p.pitch;
        for (int64_t i = 0; i < count; i += p.width == 1 ? 8 : p.width) {
            int32_t *first = whole + 2 * i, *second = first + (p.width == 1 ? 8 : p.width);
            i32x8 a = AT(forward ? first : low + i), b = AT(forward ? second : high + i);
            if (p.width > 1) {
                STORE(forward ? low + i : first, a);
                STORE(forward ? high + i : second, b);
            } else if (forward) {
                STORE(low + i, evens32(a, b));
                STORE(high + i, odds32(a, b));
            } else {
                STORE(first, zip_first32(a, b));
                STORE(second, zip_last32(a, b));
            }
        }
    }
}

INLINE void trim_lines(panel p, int32_t *lows, int32_t *highs, int forward) {
    for (int64_t line = 0; line < p.lines; line++)
        trim_bundle(lows + line * p.pitch, highs + line * (p.length / 2) * p.width, p.length, p.width, forward);
}

INLINE void split_lines(panel p, int32_t *whole, int32_t *lows, int32_t *highs, int is_odd) {
    int32_t *low = p.half[LOW], *high = p.half[HIGH], *last_high = is_odd ? high : highs;
    interleave(p, whole, is_odd, FORWARD);
    lift(p, high, high, low, is_odd, 0, FORWARD);
    lift(p, low, low, high, is_odd, 1, FORWARD);
    lift(p, last_high, high, low, is_odd, 2, FORWARD);
    lift(p, lows, low, last_high, is_odd, 3, FORWARD);
    for (int64_t line = 0, count = p.pitch - p.width; is_odd && line < p.lines; line++)
        copy(highs + line * count, high + line * p.pitch, count);
    trim_lines(p, lows, highs, FORWARD);
}

/* What it writes beyond `whole` lands on later lines, or on nodes that are not decoded yet. */
INLINE void merge_lines(panel p, int32_t *whole, int32_t *lows, int32_t *highs, int is_odd) {
    int32_t *low = p.half[LOW], *high = p.half[HIGH], *first_high = is_odd ? high : highs;
    trim_lines(p, lows, highs, INVERSE);
    for (int64_t line = 0, count = p.pitch - p.width; is_odd && line < p.lines; line++)
        for (int64_t i = 0; i < count; i += 8) STORE(high + line * p.pitch + i, AT(highs + line * count + i));
    lift(p, low, lows, first_high, is_odd, 3, INVERSE);
    lift(p, high, first_high, low, is_odd, 2, INVERSE);
    lift(p, low, low, high, is_odd, 1, INVERSE);
    lift(p, high, high, low, is_odd, 0, INVERSE);
    interleave(p, whole, is_odd, INVERSE);
}

int64_t wavelet_panel_room(const header *h) {
    int64_t longest = MAX(MAX(h->shape[0], h->shape[1]), MAX(h->shape[2], h->shape[3]));
    int64_t widest_pitch = MIN(7 * ((longest + 1) / 2), root_of(h).size);
    return MAX(3 * (MAX(PANEL, widest_pitch) + 2 * SLACK), 4 * SWEPT);
}

/* Between `whole`, which is [outer][length][inner], and `halves`, which has all the lows and then the highs. */
INLINE void transform(int32_t *whole, int32_t *halves, int64_t outer, int64_t length, int64_t inner,
                      int32_t *room, int forward) {
    REQUIRE(length >= 2 && inner < 8);
    const int64_t pitch = (length + 1) / 2 * inner, lines = MIN(outer, MAX(1, PANEL / pitch));
    const int64_t apart = (lines * pitch + 2 * SLACK) & -8;
    panel p = {{room + apart, room + 2 * apart}, room, length, inner, pitch};
    memset(p.firsts, 0, apart * sizeof *room);
    for (int64_t line = 0; line <= lines; line++) STORE(p.firsts + line * pitch, first_lanes(inner));
    for (int64_t first = 0; first < outer; first += lines) {
        int32_t *joined = whole + first * length * inner, *lows = halves + first * pitch;
        int32_t *highs = halves + outer * pitch + first * (length / 2) * inner;
        p.lines = MIN(lines, outer - first);
        const int64_t count = p.lines * pitch;
        p.next[0] = lows + count, p.next[1] = highs + p.lines * (length / 2) * inner;
        p.next[2] = joined + p.lines * length * inner, p.next[3] = p.next[2] + count;
        if (forward && length % 2) split_lines(p, joined, lows, highs, 1);
        else if (forward) split_lines(p, joined, lows, highs, 0);
        else if (length % 2) merge_lines(p, joined, lows, highs, 1);
        else merge_lines(p, joined, lows, highs, 0);
    }
}

/* Lines that lie side by side, eight or more of them, need no panel. A sweep takes two places of each at a
 * time through all four stages, each stage a place behind the one before. */
typedef struct {
    int32_t *whole, *half[2];
    int64_t length, inner;
} bundle;

/* A place in the whole or in its half. One beyond an end is not used, but must be somewhere. */
INLINE int32_t *place_in(const bundle *b, int64_t place, int is_near_end, int is_whole) {
    if (is_near_end) place = MAX(0, MIN(place, b->length - 1));
    return is_whole ? b->whole + place * b->inner : b->half[place & 1] + (place >> 1) * b->inner;
}

/* Each of `steps` reads two places from `place` on, and writes the two that are then finished. `carried` has, for
 * each vector of lines, the neighbour that each stage saw last. At an end, a place's one neighbour counts twice. */
INLINE void sweep_steps(const bundle *b, int64_t place, int steps, int64_t begin, int64_t end, i32x8 *carried,
                        int is_near_end, int forward) {
    int32_t *from[2 * STEPS], *to[2 * STEPS];
    for (int i = 0; i < 2 * steps; i++) {
        from[i] = place_in(b, place + i, is_near_end, forward);
        to[i] = place_in(b, place + i - 3, is_near_end, !forward);
    }
    const int64_t last = b->length - 1, final = b->inner - 8;
    for (int64_t column = begin; column < end; column += 8, carried += 4) {
        int64_t x = MIN(column, final); /* the last vector overlaps the one before */
        i32x8 seen[4] = {AT(carried), AT(carried + 1), AT(carried + 2), AT(carried + 3)};
#pragma GCC unroll 2
        for (int i = 0; i < 2 * steps; i += 2) {
            i32x8 own = AT(from[i] + x), after = AT(from[i + 1] + x);
            for (int k = 0; k < 2 && !is_near_end; k++) {
                __builtin_prefetch(from[i + k] + x + FETCHED_AHEAD);
                __builtin_prefetch(to[i + k] + x + FETCHED_AHEAD);
            }
#pragma GCC unroll 4
            for (int k = 0; k < 4; k++) {
                int stage = forward ? k : 3 - k;
                int64_t at = place + i - k;
                i32x8 before = seen[k];
                seen[k] = after;
                if (!is_near_end || (at > 0 && at < last))
                    after = lifted(own, before, after, stage, forward);
                else if (at == 0)
                    after = lifted(own, after, after, stage, forward);
                else if (at == last)
                    after = lifted(own, before, before, stage, forward);
                own = before;
                if (k >= 2 && (!is_near_end || (at >= 0 && at <= last))) STORE(to[i + 3 - k] + x, after);
            }
        }
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++) STORE(carried + k, seen[k]);
    }
}

INLINE void sweep(int32_t *whole, int32_t *halves, int64_t outer, int64_t length, int64_t inner, int32_t *room,
                  int forward) {
    REQUIRE(length >= 2 && inner >= 8);
    for (int64_t o = 0, lows = (length + 1) / 2; o < outer; o++) {
        const bundle b = {whole + o * length * inner,
                          {halves + o * lows * inner, halves + (outer * lows + o * (length / 2)) * inner},
                          length, inner};
        if (!forward) trim_bundle(b.half[0], b.half[1], length, inner, INVERSE);
        for (int64_t begin = 0; begin < inner; begin += SWEPT) {
            int64_t end = MIN(begin + SWEPT, inner);
            /* The first stage lifts the odd places going forward, and the even ones going back. */
            for (int64_t place = forward ? -1 : 0, steps; place < length + 3; place += 2 * steps)
                if (place > 3 && place + 2 * STEPS <= length)
                    sweep_steps(&b, place, steps = STEPS, begin, end, (i32x8 *)room, INSIDE, forward);
                else
                    sweep_steps(&b, place, steps = 1, begin, end, (i32x8 *)room, NEAR_END, forward);
        }
        if (forward) trim_bundle(b.half[0], b.half[1], length, inner, FORWARD);
    }
}

/* Rows get their own copy of the code, in which a line's width is known. */
INLINE void transform_node(const node *n, int axis, void *whole, void *halves, int32_t *room, int forward) {
    int64_t length = n->shape[axis], inner = inner_size(n, axis), outer = n->size / length / inner;
    if (inner == 1)
        transform(whole, halves, outer, length, 1, room, forward);
    else if (inner < 8)
        transform(whole, halves, outer, length, inner, room, forward);
    else
        sweep(whole, halves, outer, length, inner, room, forward);
}

/* x - u (u . x) across the planes, which is its own inverse but for the rounding of u. */
INLINE void reflect(const header *h, const node *n, const int32_t *from, int32_t *to, int forward) {
    REQUIRE(n->depth < h->peels && n->shape[0] >= 2);
    int64_t planes = n->shape[0], area = n->size / planes;
    const int64_t *u = h->vectors + (h->shape[0] + planes + 1) * n->depth / 2;
    double norm = 0;
    for (int64_t p = 0; p < planes && forward; p++) norm += u[p] * u[p];
    float inverse = 1 / (norm - (1 << 2 * POINT));
    /* A stretch of each plane at a time, since planes may lie so far apart that they contend for the cache. */
    for (int64_t first = 0; first < area; first += REFLECTED) {
        const int64_t count = MIN(REFLECTED, area - first);
        i32x8 dots[REFLECTED / 8] = {{0}};
        for (int64_t p = 0; p < planes; p++) {
            const int32_t *plane = from + p * area + first, factor = u[p];
            for (int64_t i = 0; i < count; i += 8)
                if (forward)
                    dots[i / 8] = (i32x8)((f32x8)dots[i / 8] + LOAD(f32x8, plane + i) * (float)factor);
                else
                    dots[i / 8] += times(AT(plane + i), factor);
        }
        for (int64_t p = 0; p < planes; p++) {
            const int32_t *plane = from + p * area + first, factor = u[p];
            int32_t *result = to + p * area + first;
            for (int64_t i = 0; i < count; i += 8) {
                i32x8 x = AT(plane + i), dot = dots[i / 8];
                x = forward ? (i32x8)((f32x8)x - (f32x8)dot * (inverse * factor)) : x - times(dot, factor);
                STORE(result + i, i + 8 <= count ? x : SELECT(first_lanes(count - i), x, AT(result + i)));
            }
        }
    }
}

void wavelet_split(const header *h, const node *n, void *whole, void *halves, int32_t *room) {
    if (n->axis == PEEL)
        reflect(h, n, whole, halves, FORWARD);
    else
        transform_node(n, n->axis, whole, halves, room, FORWARD);
}

void wavelet_merge(const header *h, const node *n, int32_t *whole, int32_t *halves, int32_t *room) {
    if (n->axis == PEEL)
        reflect(h, n, halves, whole, INVERSE);
    else
        transform_node(n, n->axis, whole, halves, room, INVERSE);
}
