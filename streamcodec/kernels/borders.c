/* The `borders` codec (spec/borders.md): labels as the places where they change along each row.
 *
 * Most borders continue one in the row above, and cost one choice: how far they have moved. That is predicted
 * from their own course, and from that of their twin in the slice behind. A border above may also end, and a
 * new one may begin, whose label and place are then coded. The inside of a region costs no time at all.
 *
 * One walk both encodes and decodes: every `code_` function takes the true answer, which a decoder ignores,
 * and returns the answer that was coded.
 */
#include "borders_choice.h"
#include "borders_rows.h"

enum { BAD_LABEL = -1, TOO_SHORT = -2, TOO_LONG = -3, BAD_PLACE = -4 }; /* refusals, as in borders.py */
enum { MOVED, ENDED, BEGUN, EVENTS };           /* what the last step did */
enum { FROM_LAST, FROM_ABOVE, FROM_TWIN, ANCHORS }; /* what a new border's place is counted from */
enum { CANDIDATES = 9, SPELLING_BITS = 12 };
enum { NEAR = 4 }; /* a twin with one label wrong may lie so far away, and one with both right twice as far */

typedef struct {
    struct {
        Opinion course[16][4][EVENTS], offset[5][2][16], twin_course[5][8][4], run[8][4][2];
        Opinion anchor[ANCHORS][2][2], room[ANCHORS][8][4];
    } opinions;
    struct {
        Tally repeat[2], more[9][EVENTS][2][2][2], candidate[CANDIDATES][8][4][3], fresh;
        Tally spelling[2][1 << SPELLING_BITS];
        Tally from_twin[CANDIDATES + 1][8], from_above[CANDIDATES + 1][6][8], size[32];
    } tallies;
} Model;

typedef struct {
    Border *borders;  /* row after row; the first row is the one that row 0 continues */
    int32_t *heads;   /* the place of each row's head */
} Slice;

/* A block's walk. What is marked "row" starts anew with each row. */
typedef struct {
    Model *model;
    Coder coder;
    int32_t width, size; /* a row's samples, and the bytes in each */
    const uint64_t *palette; /* what the decoder writes for each label; null for the label itself */
    uint8_t *canvas;         /* the decoder's row, with room for strokes past its end */
    Change *changes;         /* the encoder's row */
    uint32_t top, fresh;
    int refusal;
    Slice here, behind;
    Border *made;       /* where the next border goes */
    Border *above;      /* row: the first border above that has neither moved nor ended */
    Border *stray;      /* row: the first border behind that has not been passed */
    Border *sought;     /* row: where the search for a twin starts */
    int32_t x;          /* row: of the last border, or -1 */
    uint32_t label, before; /* row: after and before the last border */
    size_t event;       /* row: the last step */
} Walk;

static const uint8_t COARSE[16] = {0, 0, 0, 1, 1, 1, 2, 3, 4, 5, 5, 5, 6, 6, 6, 7};
static const uint8_t SIDE[16] = {0, 0, 0, 0, 0, 0, 0, 1, 2, 2, 2, 2, 2, 2, 2, 3};
static const uint8_t GRADES[23] = {0, 1, 1, 1, 1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 12, 13, 13, 13, 13, 14};

/* An offset from 0 to 14: exact near 7, which stands for none, and coarser further out. */
INLINE size_t grade(int32_t offset) { return GRADES[MAX(MIN(offset, 11), -11) + 11]; }

INLINE int is_tail(const Border *border) { return border->label == NO_LABEL; }

/* The border in the row behind that is most like the one above, or 0. */
INLINE int32_t seek_twin(Walk *walk) {
    const Border *above = walk->above;
    while (walk->sought->x < above->x - 2 * NEAR) walk->sought++;
    int32_t twin = 0, least = 2 * NEAR + 1;
    for (const Border *b = walk->sought; !is_tail(b) && b->x - above->x <= 2 * NEAR; b++) {
        int alike = (b->label == above->label) + (b[-1].label == walk->label);
        int32_t cost = __builtin_abs(b->x - above->x) + (alike == 2 ? 0 : NEAR);
        if (alike && cost < least) twin = b - walk->behind.borders, least = cost;
    }
    return twin;
}

/* What becomes of the border above, whose twin in this row is `twin`. */
INLINE int code_step(Walk *walk, const Border *twin, int step) {
    const Border *above = walk->above;
    size_t offset = UNKNOWN, kinship = 0, twin_move = UNKNOWN, twin_next = UNKNOWN;
    if (twin) {
        offset = grade(twin->x - above->x);
        kinship = 1 + (twin->label == above->label) + 2 * (twin[-1].label == walk->label);
        twin_move = twin->move, twin_next = twin->next_move;
    }
    size_t left_blank = walk->label == 0, right_blank = above->label == 0;
    __auto_type all = &walk->model->opinions;
    Opinion *opinions[] = {
        &all->course[above->move][SIDE[above->earlier_move]][walk->event],
        &all->offset[kinship][right_blank][offset],
        &all->twin_course[kinship][COARSE[twin_next]][SIDE[twin_move]],
        &all->run[grade(above[1].x - above->x) - STILL][left_blank + 2 * right_blank][above[1].label == walk->label],
    };
    return code_choice(&walk->coder, opinions, sizeof opinions / sizeof *opinions, step);
}

/* Passes the borders behind that lie well to the left of the last one. Moves have no need of that. */
INLINE void catch_up(Walk *walk) {
    while (walk->stray->x < walk->x - 1) walk->stray++;
}

/* With no border left above: does another begin? */
INLINE int code_more(Walk *walk, uint32_t last_behind, int truth) {
    catch_up(walk);
    const Border *stray = walk->stray;
    int omen = 0;
    if (!is_tail(stray))
        omen = 1 + (stray->move == UNKNOWN) + 2 * !is_tail(stray + 1) + 4 * (stray[-1].label == walk->label);
    Tally *tally = &walk->model->tallies.more[omen][walk->event][walk->above[-1].label == walk->label]
                                             [last_behind == walk->label][walk->label == 0];
    return code_plain(&walk->coder, tally, truth);
}

/* A label that no neighbour has, bit by bit. The bits are learnt for each label on the left, and for all. */
INLINE uint32_t code_stranger(Walk *walk, uint32_t truth) {
    __auto_type tallies = &walk->model->tallies;
    uint32_t label = walk->fresh;
    if (!code_plain(&walk->coder, &tallies->fresh, truth == walk->fresh)) {
        label = 0;
        for (int b = bit_length(walk->top) - 1; b >= 0; b--) {
            uint32_t key = (32 * label + b) * 0x9E3779B1u, own_key = key + (walk->label + 1) * 0x85EBCA6Bu;
            Tally *common = &tallies->spelling[0][key >> (32 - SPELLING_BITS)];
            Tally *own = &tallies->spelling[1][own_key >> (32 - SPELLING_BITS)];
            Tally *asked = *own ? own : common, *other = *own ? common : own;
            int bit = code_plain(&walk->coder, asked, truth >> b & 1);
            count(other, bit);
            label = 2 * label + bit;
        }
    }
    walk->fresh = MAX(walk->fresh, label + 1);
    return label;
}

/* The label that is asked about in the given turn, with a hint to its chances; NO_LABEL if there is none. */
INLINE uint32_t candidate(const Walk *walk, int turn, int *hint) {
    const Border *above = walk->above, *stray = walk->stray;
    *hint = walk->event;
    switch (turn) {
    case 0: *hint += EVENTS * (above[-1].label == walk->before); return walk->before;
    case 1: return above[-1].label;
    case 3: return stray[-1].label;
    case 6: return above->label;
    case 7: return above[-1].x ? above[-2].label : NO_LABEL;
    case 8: return 0;
    }
    for (int skipped = turn == 2 ? 0 : turn - 3; skipped && !is_tail(stray); skipped--) stray++;
    *hint = (stray->move == UNKNOWN) + 2 * (stray->x - above->x < 3) + 4 * (stray[-1].label == walk->label);
    return stray->label;
}

/* A new border's label. `found` gets the turn that found it, or CANDIDATES. */
INLINE uint32_t code_label(Walk *walk, uint32_t truth, int *found) {
    *found = walk->event == BEGUN ? 0 : CANDIDATES;
    if (walk->top == 1) return !walk->label;
    uint32_t denied[CANDIDATES + 2] = {NO_LABEL, walk->label};
    int count = 2;
#pragma GCC unroll 9
    for (int turn = 0; turn < CANDIDATES; turn++) {
        int hint, is_denied = 0;
        uint32_t label = candidate(walk, turn, &hint);
        for (int i = 0; i < count; i++) is_denied |= denied[i] == label;
        denied[count++] = label;
        if (is_denied) continue;
        int support = label == walk->above->label ? 1 : 2 * (label == walk->stray->label);
        int blanks = (walk->label == 0) + 2 * (label == 0);
        *found = turn;
        if (code_plain(&walk->coder, &walk->model->tallies.candidate[turn][hint][blanks][support], truth == label))
            return label;
    }
    *found = CANDIDATES;
    return code_stranger(walk, truth);
}

/* `count` bits that are as often 0 as 1. */
INLINE uint32_t code_bits(Walk *walk, int count, uint32_t truth) {
    uint32_t number = 0;
    while (count--) number = 2 * number + code_bit(&walk->coder, 32768, truth >> count & 1);
    return number;
}

/* A distance's class is a symbol, and its place in the class is plain bits. The last class has no end. */
typedef struct {
    int count;
    int32_t starts[SYMBOLS];
} Classes;
static const Classes ONE_SIDED = {16, {0, 1, 2, 3, 4, 5, 6, 8, 10, 14, 18, 26, 34, 50, 66, 130}};
static const Classes TWO_SIDED = {8, {0, 1, 2, 3, 5, 9, 17, 33}};

INLINE int64_t code_within(Walk *walk, const Classes *classes, int class, int32_t truth) {
    int32_t start = classes->starts[class];
    if (class + 1 < classes->count)
        return start + code_bits(walk, bit_length(classes->starts[class + 1] - start) - 1, truth - start);
    uint32_t excess = truth - start + 1;
    int bits = 0;
    while (bits < 30 && code_plain(&walk->coder, &walk->model->tallies.size[bits], excess >> bits > 1)) bits++;
    return start - 1 + ((int64_t)1 << bits) + code_bits(walk, bits, excess);
}

/* A new border's column, as its distance from the last border, the one above, or its twin. */
INLINE int64_t code_place(Walk *walk, const Border *twin, uint32_t label, int found, int32_t truth) {
    const Border *above = walk->above;
    int32_t anchors[ANCHORS] = {walk->x + 1, above->x, twin ? twin->x : 0};
    int room = MIN(bit_length(MAX(above->x - anchors[FROM_LAST], 0) + (uint64_t)1), 7);
    int cause = walk->event + (walk->x < 0 ? EVENTS : 0), anchor = FROM_LAST;
    if (!walk->coder.decoding) { /* the nearest, with a bias to those that are chosen most */
        int64_t least = truth - anchors[FROM_LAST], off_above = __builtin_abs(truth - above->x);
        if (2 * off_above + 3 < least) anchor = FROM_ABOVE, least = off_above + 1;
        if (twin && __builtin_abs(truth - twin->x) + 2 <= least) anchor = FROM_TWIN;
    }
    __auto_type tallies = &walk->model->tallies;
    int lead = twin ? MIN(bit_length(MAX(twin->x - anchors[FROM_LAST], 0) + (uint64_t)1), 7) : 0;
    if (twin && code_plain(&walk->coder, &tallies->from_twin[found][lead], anchor == FROM_TWIN))
        anchor = FROM_TWIN;
    else
        anchor = code_plain(&walk->coder, &tallies->from_above[found][cause][room], anchor == FROM_ABOVE);

    const Classes *classes = anchor == FROM_LAST ? &ONE_SIDED : &TWO_SIDED;
    int32_t offset = truth - anchors[anchor], size = __builtin_abs(offset);
    int symbol = 0;
    if (!walk->coder.decoding) {
        while (symbol + 1 < classes->count && classes->starts[symbol + 1] <= size) symbol++;
        if (offset < 0) symbol += classes->count;
    }
    __auto_type all = &walk->model->opinions;
    Opinion *opinions[] = {
        &all->anchor[anchor][is_tail(above)][above->label == label],
        &all->room[anchor][room][(walk->label == 0) + 2 * (label == 0)],
    };
    symbol = code_choice(&walk->coder, opinions, sizeof opinions / sizeof *opinions, symbol);
    if (symbol >= classes->count) return anchors[anchor] - code_within(walk, classes, symbol - classes->count, size);
    return anchors[anchor] + code_within(walk, classes, symbol, size);
}

INLINE Border code_beginning(Walk *walk, const Change *truth) {
    catch_up(walk);
    int found;
    uint32_t label = code_label(walk, walk->coder.decoding ? 0 : truth->label, &found);
    if (label > walk->top || label == walk->label) walk->refusal = BAD_LABEL;
    const Border *twin = walk->stray;
    if (twin->label != label && !is_tail(twin)) twin++;
    if (twin->label != label) twin = NULL;
    int64_t x = code_place(walk, twin, label, found, walk->coder.decoding ? 0 : truth->x);
    return (Border){.x = MAX(MIN(x, walk->width), -1), .label = label, .twin = twin ? twin - walk->behind.borders : 0,
                    .move = UNKNOWN, .earlier_move = UNKNOWN, .next_move = UNKNOWN};
}

/* Turns the list from `head` to its tail into samples. The canvas takes what strokes put past the row's end. */
INLINE void paint_row(const Walk *walk, const Border *head, uint8_t *row) {
    int64_t size = walk->size;
    uint64_t ones = repeated(1, size);
    for (const Border *b = head; !is_tail(b); b++) {
        uint64_t value = walk->palette ? walk->palette[b->label] : b->label;
        paint(walk->canvas + b->x * size, walk->canvas + b[1].x * size, value * ones);
    }
    memcpy(row, walk->canvas, walk->width * size);
}

INLINE void code_row(Walk *walk, uint8_t *row, int64_t y) {
    Change *changes = walk->changes;
    int decoding = walk->coder.decoding;
    Border *head = walk->made++, *behind = walk->behind.borders;
    walk->here.heads[y + 1] = head - walk->here.borders;
    walk->above = walk->here.borders + walk->here.heads[y] + 1;
    walk->stray = walk->sought = behind + walk->behind.heads[y + 1] + 1;
    uint32_t last_behind = behind[walk->behind.heads[y + 2] - 2].label;
    walk->x = -1, walk->label = walk->above[-1].label, walk->before = NO_LABEL;
    walk->event = MOVED;
    *head = (Border){.label = walk->label};
    if (decoding) foresee_writing(row, (int64_t)walk->width * walk->size);
    else find_changes(row, walk->width, walk->size, walk->label, changes);
    for (;;) {
        if (walk->above->label == walk->label) walk->above++;
        Border *above = walk->above, *border = walk->made;
        int step = BEGINS;
        int32_t twin = 0;
        if (!is_tail(above)) {
            twin = y ? behind[above->twin].below : above->twin;
            if (!twin) twin = seek_twin(walk);
            step = code_step(walk, twin ? behind + twin : NULL, decoding ? 0 : plan_step(changes, walk->label, above));
        } else if (!code_more(walk, last_behind, !decoding && changes->label != NO_LABEL)) {
            break;
        }
        if (step == ENDS) {
            walk->above++, walk->event = ENDED;
            continue;
        }
        if (step == BEGINS) {
            *border = code_beginning(walk, changes);
            walk->event = BEGUN;
        } else {
            *border = (Border){.x = above->x + step - STILL, .label = above->label, .twin = twin,
                               .move = y ? step : UNKNOWN, .earlier_move = above->move, .next_move = UNKNOWN};
            above->next_move = step;
            above->below = border->x ? walk->made - walk->here.borders : 0;
            walk->above++, walk->event = MOVED;
        }
        if (decoding && !walk->refusal && (border->x <= walk->x || border->x >= walk->width)) walk->refusal = BAD_PLACE;
        if (decoding && walk->refusal) return;
        walk->stray = MAX(walk->stray, behind + border->twin + 1);
        walk->x = border->x, walk->before = walk->label, walk->label = border->label;
        if (border->x) walk->made++;
        else head->label = border->label;
        changes++;
    }
    *walk->made++ = (Border){.x = walk->width, .label = NO_LABEL, .move = UNKNOWN};
    if (decoding) paint_row(walk, head, row);
}

INLINE void code_slice(Walk *walk, uint8_t *slice, int64_t height, int64_t row_stride) {
    /* Row 0 continues a copy of the first row behind. */
    walk->made = walk->here.borders, walk->here.heads[0] = 0;
    for (int32_t i = walk->behind.heads[1]; i < walk->behind.heads[2]; i++) {
        const Border *border = &walk->behind.borders[i];
        *walk->made++ = (Border){.x = border->x, .label = border->label, .twin = i,
                                 .move = UNKNOWN, .earlier_move = UNKNOWN};
    }
    for (int64_t y = 0; y < height && !walk->refusal; y++) {
        code_row(walk, slice + y * row_stride, y);
        if (walk->coder.decoding && walk->coder.at > walk->coder.length + READ_AHEAD) walk->refusal = TOO_SHORT;
    }
    walk->here.heads[height + 1] = walk->made - walk->here.borders;
    Slice done = walk->here;
    walk->here = walk->behind, walk->behind = done;
}

/* The scratch space: the model, the lists of two slices, and a row for the encoder or the decoder. */
INLINE int64_t most_borders(const Array *a) { return (a->shape[2] + 1) * (a->shape[3] + 1); }

EXPORT sbc_borders_scratch(const Array *a) {
    int64_t slice = most_borders(a) * sizeof(Border) + (a->shape[2] + 2) * sizeof(int32_t);
    return _Alignof(Model) + sizeof(Model) + 2 * slice + a->shape[3] * sizeof(Change) + BRUSH;
}

INLINE Walk start_walk(const Array *a, int64_t top, Coder coder, uint8_t *scratch) {
    int64_t height = a->shape[2];
    REQUIRE(top > 0 && top < (int64_t)1 << 31 && most_borders(a) < INT32_MAX);
    Model *model = (Model *)(scratch + -(uintptr_t)scratch % _Alignof(Model));
    start_opinions((Opinion *)&model->opinions, sizeof model->opinions / sizeof(Opinion));
    memset(&model->tallies, 0, sizeof model->tallies);
    Walk walk = {.model = model, .coder = coder, .width = a->shape[3], .size = a->itemsize, .top = top, .fresh = 1};
    walk.here.borders = (Border *)(model + 1);
    walk.behind.borders = walk.here.borders + most_borders(a);
    walk.here.heads = (int32_t *)(walk.behind.borders + most_borders(a));
    walk.behind.heads = walk.here.heads + height + 2;
    walk.changes = (Change *)(walk.behind.heads + height + 2);
    walk.canvas = (uint8_t *)walk.changes;
    for (int64_t y = 0; y <= height; y++) { /* behind the first slice lies one of zeros */
        walk.behind.borders[2 * y] = (Border){0};
        walk.behind.borders[2 * y + 1] = (Border){.x = walk.width, .label = NO_LABEL, .move = UNKNOWN};
        walk.behind.heads[y + 1] = 2 * y + 2;
    }
    return walk;
}

INLINE void code_block(Walk *walk, const Array *a) {
    int64_t height = a->shape[2], row_bytes = a->shape[3] * a->itemsize, stride = a->strides[2];
    const uint8_t *last = NULL;
    int repeats = 0;
    for (int64_t s = 0; s < a->shape[0] * a->shape[1] && !walk->refusal; s++) {
        uint8_t *slice = row_at(a, s / a->shape[1], s % a->shape[1], 0);
        if (last) {
            int truth = !walk->coder.decoding && memcmp(slice, last, height * row_bytes) == 0;
            repeats = code_plain(&walk->coder, &walk->model->tallies.repeat[repeats], truth);
        }
        if (!repeats) code_slice(walk, slice, height, stride);
        else if (walk->coder.decoding)
            for (int64_t y = 0; y < height; y++) memmove(slice + y * stride, last + y * stride, row_bytes);
        last = slice;
    }
}

/* The samples are contiguous. Returns the stream's length, of which only `capacity` was written. */
EXPORT sbc_borders_encode(const Array *samples, int64_t top, uint8_t *stream, int64_t capacity, uint8_t *scratch) {
    Walk walk = start_walk(samples, top, start_coder(stream, capacity, ENCODING), scratch);
    code_block(&walk, samples);
    return finish_coder(&walk.coder);
}

/* The samples' rows are contiguous. Returns 0, or the refusal. */
EXPORT sbc_borders_decode(const Array *samples, int64_t top, const uint64_t *palette, uint8_t *stream,
                          int64_t length, uint8_t *scratch) {
    Walk walk = start_walk(samples, top, start_coder(stream, length, DECODING), scratch);
    walk.palette = palette;
    code_block(&walk, samples);
    if (walk.refusal) return walk.refusal;
    if (walk.coder.at == length + READ_AHEAD) return 0;
    return walk.coder.at < length + READ_AHEAD ? TOO_LONG : TOO_SHORT;
}
