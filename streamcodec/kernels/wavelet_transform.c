/* The CDF 9/7 transform by lifting: forward in floats, and back in fixed point, so that all decoders agree.
 *
 * Rows are moved into a panel, lifted there in four stages, and moved out. Along other axes, one sweep does it
 * all. A peel reflects the planes instead. The end of the file has the steps by which a decoder makes samples of its bands.
 */
#include "wavelet.h"

enum { POINT = 14, SHORTEST_TRIMMED = 4, PANEL = 3072, RIM = 2 };
enum { SWEPT = PANEL / 4 }; /* lines at a time, so that what a sweep carries fits a panel's room */
enum { INVERSE, FORWARD };
enum { INSIDE, NEAR_END };
enum { ALL_PLACES = -1, EVEN_PLACES, ODD_PLACES }; /* of a line: the whole, its low half, its high half */
static const int32_t LIFTS[4] = {-25987, -868, 14466, 7266};
static const int32_t TRIMS[2] = {-4096, 6912}; /* at an end whose outermost sample is low; high */

/* Lines are lifted in a panel small enough for the first cache. There each half of a line has a mirrored
 * rim, so that one flat loop lifts them all. Samples travel as int32_t, whatever they are. */
typedef struct {
    int32_t *half[2];
    int64_t length, width, lines, pitch; /* `lines` bundles of `width` lines, `pitch` elements apart */
} panel;

/* Copies without overrunning either end, and faster than memcpy for the short counts that are usual here. */
INLINE void copy(int32_t *to, const int32_t *from, int64_t count) {
    if (count >= 4 && count < 8) {
        memcpy(to, from, 4 * sizeof *to);
        memcpy(to + count - 4, from + count - 4, 4 * sizeof *to);
    } else if (count < 8)
        for (int64_t i = 0; i < count; i++) to[i] = ((const volatile int32_t *)from)[i]; /* not a call */
    else {
        for (int64_t i = 0; i + 8 < count; i += 8) STORE(to + i, AT(from + i));
        STORE(to + count - 8, AT(from + count - 8));
    }
}

INLINE int32_t *panel_at(const panel *p, int64_t line, int64_t place) {
    return p->half[place & 1] + line * p->pitch + (RIM + (place >> 1)) * p->width;
}

INLINE void mirror(const panel *p) {
    for (int64_t reach = 1, last = p->length - 1; reach <= 2 * RIM; reach++) {
        int32_t *before = panel_at(p, 0, -reach), *first = panel_at(p, 0, reach);
        int32_t *after = panel_at(p, 0, last + reach), *final = panel_at(p, 0, last - reach);
        for (int64_t i = 0; i < p->lines * p->pitch; i += p->pitch) {
            copy(before + i, first + i, p->width);
            copy(after + i, final + i, p->width);
        }
    }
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

/* One stage for eight lines: adds a multiple of the two neighbours, or takes it away again. */
INLINE i32x8 lifted(i32x8 own, i32x8 before, i32x8 after, int stage, int forward) {
    if (!forward) return own - times(before + after, LIFTS[stage]);
    return (i32x8)((f32x8)own + ((f32x8)before + (f32x8)after) * ((float)LIFTS[stage] / (1 << POINT)));
}

INLINE void lift(const panel *p, int stage, int forward) {
    int32_t *to = p->half[!(stage & 1)] + (stage & 1) * p->width, *from = p->half[stage & 1];
    for (int64_t i = 0, width = p->width, end = p->lines * p->pitch - width; i < end; i += 8)
        STORE(to + i, lifted(AT(to + i), AT(from + i), AT(from + i + width), stage, forward));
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
                low[i] -= (high[i] >> POINT) * factor + ((high[i] & ((1 << POINT) - 1)) * factor >> POINT);
    }
}

INLINE void trim(const panel *p, int forward) {
    for (int64_t line = 0; line < p->lines; line++)
        trim_bundle(panel_at(p, line, 0), panel_at(p, line, 1), p->length, p->width, forward);
}

/* Moves a bundle between the panel and an array whose places are `stride` apart. `parity` is that of the
 * places which the array holds, or ALL_PLACES. */
INLINE void move(const panel *p, int64_t line, int32_t *array, int64_t stride, int parity, int inward) {
    int64_t place = MAX(parity, 0), length = p->length;
    int32_t *low = panel_at(p, line, 0), *high = panel_at(p, line, 1);
    if (parity >= 0 && stride == p->width) {
        int32_t *half = parity ? high : low;
        copy(inward ? half : array, inward ? array : half, (length + 1 - parity) / 2 * stride);
        return;
    }
    for (; stride == 1 && place + 16 <= length; place += 16, array += 16)
        if (inward) {
            STORE(low + place / 2, evens32(AT(array), AT(array + 8)));
            STORE(high + place / 2, odds32(AT(array), AT(array + 8)));
        } else {
            i32x8 even = AT(low + place / 2), odd = AT(high + place / 2);
            STORE(array, zip_first32(even, odd));
            STORE(array + 8, zip_last32(even, odd));
        }
    /* The rest of a row goes eight at a time, overlapping what is done. The rim takes what hangs over. */
    for (; stride == 1 && length >= 8 && place + 1 < length; place += 8, array += 8) {
        int64_t back = MAX(0, place - ((length - 8) & -2));
        place -= back, array -= back;
        if (inward) {
            STORE(low + place / 2, evens32(AT(array), AT(array)));
            STORE(high + place / 2, odds32(AT(array), AT(array)));
        } else
            STORE(array, zip_first32(AT(low + place / 2), AT(high + place / 2)));
    }
    for (; place < length; place += 1 + (parity >= 0), array += stride) {
        int32_t *inside = (place & 1 ? high : low) + (place >> 1) * p->width;
        copy(inward ? inside : array, inward ? array : inside, p->width);
    }
}

int64_t wavelet_panel_room(const header *h) {
    int64_t longest = MAX(MAX(h->shape[0], h->shape[1]), MAX(h->shape[2], h->shape[3]));
    return 2 * (MAX(PANEL, MIN(16 * longest, 4 * root_of(h).size) + 32 * (2 * RIM + 1)) + SLACK);
}

/* Between `whole`, which is [outer][length][inner], and `halves`, which has all the lows and then the highs. */
INLINE void transform(int32_t *whole, int32_t *halves, int64_t outer, int64_t length, int64_t inner,
                      int32_t *room, int forward) {
    REQUIRE(length >= 2);
    int64_t lows = (length + 1) / 2, rows = lows + 2 * RIM, width = MIN(inner, MAX(32, PANEL / rows & -16));
    int64_t lines = MAX(1, PANEL / (rows * width));
    for (int64_t first = 0; first < outer; first += lines)
        for (int64_t column = 0; column < inner; column += width) {
            panel p = {{room}, length, inner == 1 ? 1 : MIN(width, inner - column), MIN(lines, outer - first)};
            p.pitch = rows * p.width;
            p.half[1] = room + ((p.lines * p.pitch + 23) & -8);
            /* Move in, lift, move out. */
            for (int inward = 1; inward >= 0; inward--) {
                for (int64_t line = 0, o = first; line < p.lines; line++, o++)
                    if (inward == forward)
                        move(&p, line, whole + o * length * inner + column, inner, ALL_PLACES, inward);
                    else {
                        move(&p, line, halves + o * lows * inner + column, inner, EVEN_PLACES, inward);
                        move(&p, line, halves + (outer * lows + o * (length / 2)) * inner + column, inner,
                             ODD_PLACES, inward);
                    }
                if (!inward) break;
                if (!forward) trim(&p, INVERSE);
                mirror(&p);
                for (int stage = 0; stage < 4; stage++) lift(&p, forward ? stage : 3 - stage, forward);
                if (forward) trim(&p, FORWARD);
            }
        }
}

/* Lines that lie side by side, eight or more of them, need no panel. A sweep takes two places of each at a
 * time through all four stages, each stage a place behind the one before. */
typedef struct {
    int32_t *whole, *half[2];
    int64_t length, inner;
} bundle;

/* A place in the whole or in its half. One beyond an end is not used, but must be somewhere. */
INLINE int32_t *place_in(const bundle *b, int64_t place, int is_whole) {
    place = MAX(0, MIN(place, b->length - 1));
    return is_whole ? b->whole + place * b->inner : b->half[place & 1] + (place >> 1) * b->inner;
}

/* Reads `place` and the next, and writes the two that are then finished. `carried` has, for each vector of
 * lines, the neighbour that each stage saw last. At an end, a place's one neighbour counts twice. */
INLINE void sweep_step(const bundle *b, int64_t place, int64_t begin, int64_t end, i32x8 *carried, int is_near_end,
                       int forward) {
    const int32_t *first = place_in(b, place, forward), *second = place_in(b, place + 1, forward);
    int32_t *later = place_in(b, place - 2, !forward), *earlier = place_in(b, place - 3, !forward);
    const int64_t last = b->length - 1, final = b->inner - 8;
    for (int64_t column = begin; column < end; column += 8, carried += 4) {
        int64_t x = MIN(column, final); /* the last vector overlaps the one before */
        i32x8 own = AT(first + x), after = AT(second + x);
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++) {
            int stage = forward ? k : 3 - k;
            i32x8 before = AT(carried + k);
            STORE(carried + k, after);
            if (!is_near_end || (place - k > 0 && place - k < last))
                after = lifted(own, before, after, stage, forward);
            else if (place - k == 0)
                after = lifted(own, after, after, stage, forward);
            else if (place - k == last)
                after = lifted(own, before, before, stage, forward);
            own = before;
            if (k >= 2 && (!is_near_end || (place - k >= 0 && place - k <= last)))
                STORE((k == 2 ? later : earlier) + x, after);
        }
    }
}

INLINE void sweep(int32_t *whole, int32_t *halves, int64_t outer, int64_t length, int64_t inner, int32_t *room,
                  int forward) {
    REQUIRE(length >= 2 && inner >= 8);
    for (int64_t o = 0, lows = (length + 1) / 2; o < outer; o++) {
        const bundle b = {whole + o * length * inner,
                          {halves + o * lows * inner, halves + (outer * lows + o * (length / 2)) * inner}, length, inner};
        if (!forward) trim_bundle(b.half[0], b.half[1], length, inner, INVERSE);
        for (int64_t begin = 0; begin < inner; begin += SWEPT) {
            int64_t end = MIN(begin + SWEPT, inner);
            /* The first stage lifts the odd places going forward, and the even ones going back. */
            for (int64_t place = forward ? -1 : 0; place < length + 3; place += 2)
                if (place > 3 && place < length - 1)
                    sweep_step(&b, place, begin, end, (i32x8 *)room, INSIDE, forward);
                else
                    sweep_step(&b, place, begin, end, (i32x8 *)room, NEAR_END, forward);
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
    for (int64_t i = 0; i < area; i += 8) {
        i32x8 dot = {0}, live = first_lanes(area - i);
        f32x8 sum = {0};
        for (int64_t p = 0; p < planes; p++)
            if (forward)
                sum += (f32x8)(AT(from + p * area + i) & live) * (float)u[p];
            else
                dot += times(AT(from + p * area + i), (int32_t)u[p]);
        for (int64_t p = 0, at = i; p < planes; p++, at += area) {
            i32x8 x = AT(from + at) & live;
            x = forward ? (i32x8)((f32x8)x - sum * (inverse * u[p])) : x - times(dot, (int32_t)u[p]);
            STORE(to + at, live[7] ? x : SELECT(live, x, AT(to + at)));
        }
    }
}

void wavelet_split(const header *h, const node *n, void *whole, void *halves, int32_t *room) {
    if (n->axis == PEEL)
        reflect(h, n, whole, halves, FORWARD);
    else
        transform_node(n, n->axis, whole, halves, room, FORWARD);
}

static int list_nodes(node n, const uint8_t **tree, node *nodes, int count) {
    n.axis = n.peels ? PEEL : *(*tree)++;
    if (n.axis < LEAF && n.shape[n.axis] < 2) return -1;
    for (int high = 0; high < 2 && n.axis != LEAF && count >= 0; high++)
        count = list_nodes(half_of(n, n.axis, high), tree, nodes, count);
    if (count < 0) return -1;
    nodes[count] = n;
    return count + 1;
}

int wavelet_nodes(const header *h, const uint8_t *tree, node *nodes) { return list_nodes(root_of(h), &tree, nodes, 0); }

synthesis wavelet_synthesis(const header *h, arena *a) {
    int64_t size = root_of(h).size;
    return (synthesis){h, {TAKE(a, int32_t, size), TAKE(a, int32_t, size)}, TAKE(a, int32_t, wavelet_panel_room(h))};
}

/* A node's place in its own buffer, or in the spare one, which holds its halves. */
enum { OWN, SPARE };
static int32_t *band_of(const synthesis *s, const node *n, int spare) {
    return s->buffer[(n->depth + spare) & 1] + n->offset;
}

static int is_leaning(leans l) { return l.of[0] || l.of[1] || l.of[2]; }

int32_t *wavelet_start_band(const synthesis *s, const node *n, leans l) {
    return memset(band_of(s, n, is_leaning(l)), 0, n->size * sizeof(int32_t));
}

/* The lanes to the left of a row's first eight. The first has none, and gets 0. */
INLINE i32x8 shifted_in(const int32_t *row) {
#ifdef __AVX2__
    return __builtin_shufflevector(AT(row), ALL(0), 8, 0, 1, 2, 3, 4, 5, 6);
#else
    return HALFWISE(h ? LOAD(i32x4, row + 3) : __builtin_shufflevector(LOAD(i32x4, row), (i32x4){0}, 4, 0, 1, 2));
#endif
}

/* A coefficient that was quantized to 0 most likely leans the way that its neighbours' signs foretell. */
void wavelet_end_band(const synthesis *s, const node *n, leans l) {
    if (!is_leaning(l)) return;
    const grid g = grid_of(n);
    const int32_t *from = band_of(s, n, SPARE), unit = n->step >> 6;
    int32_t *to = band_of(s, n, OWN);
    for (int64_t z = 0, area = g.height * g.width; z < g.slices; z++)
        for (int64_t y = 0; y < g.height; y++, from += g.width, to += g.width) {
            /* A coefficient stands in for a neighbour that it lacks: it counts only if it is 0. */
            const int32_t *front = from - (z > 0) * area, *back = from + (z + 1 < g.slices) * area;
            const int32_t *up = from - (y > 0) * g.width, *down = from + (y + 1 < g.height) * g.width;
            i32x8 along_z = ALL(unit * l.of[0]), along_y = ALL(unit * l.of[1]), along_x = ALL(unit * l.of[2]);
            for (int64_t x = 0; x < g.width; x += 8) {
                i32x8 own = AT(from + x), left = x ? AT(from + x - 1) : shifted_in(from);
                i32x8 right = AT(from + x + 1) & first_lanes(g.width - 1 - x);
                i32x8 guess = with_sign(along_z, AT(front + x)) + with_sign(along_z, AT(back + x)) +
                              with_sign(along_y, AT(up + x)) + with_sign(along_y, AT(down + x)) +
                              with_sign(along_x, left) + with_sign(along_x, right);
                STORE(to + x, own | (guess & EQUAL(own, 0)));
            }
        }
}

void wavelet_restore(const synthesis *s, const node *n) {
    int32_t *halves = band_of(s, n, SPARE);
    if (n->axis == PEEL) reflect(s->header, n, halves, band_of(s, n, OWN), INVERSE);
    if (n->axis < LEAF) transform_node(n, n->axis, band_of(s, n, OWN), halves, s->panel, INVERSE);
}

INLINE int32_t clip(int32_t value, int32_t top) { return MIN(MAX(value, 0), top); }

void wavelet_samples(const synthesis *s, void *samples) {
    const header *h = s->header;
    const int32_t *value = s->buffer[0];
    const int32_t fraction = h->fraction, half = 1 << fraction >> 1, mean = h->mean, top = h->top;
    EACH_SAMPLE(h, samples, *sample = clip(((*value++ + half) >> fraction) + mean, top));
}
