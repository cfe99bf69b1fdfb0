/* Finite-state VQ of a volume (spec/fsvq.md). One loop serves the encoder and the decoder.
 *
 * A word's cost is how badly its three leading faces match the decoded voxels that touch the block. The
 * cheapest words make up the block's state codebook, and its index is a rank among them. Nothing is sorted:
 * ranks are found by counting cheaper words.
 *
 * Where the state codebooks are fixed, only their representatives have costs, and the cheapest one's is used.
 */
#include "vector.h"

enum { GROUP = 32, MAX_SIDE = 16, MAX_PAIRS = 3 * MAX_SIDE * MAX_SIDE / 2, LAYERS = 4 };
enum { COST_LIMIT = 1 << 30 }; /* face values have 10 bits, so every cost is under this */

typedef struct {
    int32_t layer, plane, z, y, x;
    int32_t state; /* the size of its state codebook; 0 for full search */
} Block;

typedef struct {
    int64_t side, count;
    const uint16_t *words; /* [count][side][side][side] */
    const int16_t *faces;  /* [group][pair of face voxels][GROUP][2], shifted right by `shift` */
    /* The fixed state codebooks, if `states` is not 0. Then `faces` are those of their representatives. */
    int64_t states, state_size;
    const int32_t *members; /* [states][state_size] word numbers */
} Book;

typedef struct {
    int64_t planes, z, y, x, shift;
} Canvas;

/* The decoded voxels that touch a block, two at a time, and where each pair lies in a group of faces. */
typedef struct {
    int pairs;
    int32_t place[MAX_PAIRS], values[MAX_PAIRS];
} Border;

INLINE int64_t offset(const Canvas *canvas, int64_t plane, int64_t z, int64_t y, int64_t x) {
    return ((plane * canvas->z + z) * canvas->y + y) * canvas->x + x;
}

static void gather_border(const uint16_t *voxels, const Canvas *canvas, const Block *block, int side,
                          Border *border) {
    REQUIRE(side <= MAX_SIDE && side % 4 == 0);
    const int64_t start[3] = {block->z, block->y, block->x}, size[3] = {canvas->z, canvas->y, canvas->x};
    const int64_t stride[3] = {canvas->y * canvas->x, canvas->x, 1};
    const uint16_t *corner = voxels + offset(canvas, block->plane, block->z, block->y, block->x);
    border->pairs = 0;
    for (int face = 0; face < 3; face++) {
        if (start[face] == 0) continue;
        int slow = face == 0, fast = face == 2 ? 1 : 2;
        for (int i = 0; i < MIN(side, size[slow] - start[slow]); i++)
            for (int j = 0; j < MIN(side, size[fast] - start[fast]); j += 2) {
                const uint16_t *pair = corner - stride[face] + i * stride[slow] + j * stride[fast];
                uint32_t first = pair[0] >> canvas->shift, second = pair[stride[fast]] >> canvas->shift;
                border->place[border->pairs] = ((face * side + i) * side + j) * GROUP;
                border->values[border->pairs++] = (int32_t)(first | second << 16);
            }
    }
}

INLINE i32x8 pair_squares(i16x16 a) {
    return EITHER(i32x8, _mm256_madd_epi16(M256(a), M256(a)),
                  LANEWISE(i32x8, a[2 * i] * a[2 * i] + a[2 * i + 1] * a[2 * i + 1]));
}

/* Each word's sum of squared differences from the border. Past the last word, costs are INT32_MAX. */
static void side_costs(const Book *book, const Border *border, int32_t *costs) {
    const int64_t count = book->states ? book->states : book->count;
    for (int64_t first = 0; first < count; first += GROUP) {
        const int16_t *faces = book->faces + first * 3 * book->side * book->side;
        i32x8 sums[GROUP / 8] = {0};
        for (int pair = 0; pair < border->pairs; pair++) {
            i16x16 values = (i16x16)SPLAT(i32x8, border->values[pair]);
            for (int i = 0; i < GROUP / 8; i++)
                sums[i] += pair_squares(LOAD(i16x16, faces + border->place[pair] + 16 * i) - values);
        }
        memcpy(costs + first, sums, sizeof sums);
    }
    for (int64_t word = count; word % GROUP; word++) costs[word] = INT32_MAX;
}

INLINE int32_t count_below(const int32_t *costs, int64_t count, int32_t bound) {
    int32_t below = 0;
    for (int64_t word = 0; word < count; word++) below += costs[word] < bound;
    return below;
}

/* Words rank by cost, and then by number. */
static int32_t rank_of(const int32_t *costs, int64_t count, int64_t word) {
    return count_below(costs, word, costs[word] + 1) + count_below(costs + word, count - word, costs[word]);
}

static int64_t word_of_rank(const int32_t *costs, int64_t count, int32_t rank) {
    REQUIRE(rank >= 0 && rank < count);
    int32_t low = 0, high = COST_LIMIT, below = 0, within = (int32_t)count;
    /* `below` costs are under `low`, and `within` under `high`. Costs are mostly small, so aim low. */
    while (within - below > 1 && high - low > 1) {
        int32_t middle = low + (low ? (high - low) / 2 : MAX(1, high / 16));
        int32_t found = count_below(costs, count, middle);
        if (found > rank) high = middle, within = found;
        else low = middle, below = found;
    }
    /* Those left between the bounds are one word, or tie and rank by number. */
    for (int64_t first = 0; first < count; first += 8) {
        i32x8 run = LOAD(i32x8, costs + first), hit = (run >= low) & (run < high);
        if (!any32(hit)) continue;
        for (int lane = 0; lane < 8; lane++)
            if (hit[lane] && below++ == rank) return first + lane;
    }
    return 0;
}

static void gather_voxels(const uint16_t *source, const Canvas *canvas, const Block *block, int64_t side,
                          int32_t *vector) {
    for (int64_t i = 0; i < side * side * side; i++)
        vector[i] = source[offset(canvas, block->plane, MIN(block->z + i / (side * side), canvas->z - 1),
                                  MIN(block->y + i / side % side, canvas->y - 1),
                                  MIN(block->x + i % side, canvas->x - 1))];
}

/* The sum of squared differences from a word, or a part of it that has reached `enough`. */
INLINE uint64_t distance(const int32_t *vector, const Book *book, int64_t word, uint64_t enough) {
    const int64_t length = book->side * book->side * book->side;
    const uint16_t *voxels = book->words + word * length;
    uint64_t error = 0;
    for (int64_t start = 0; start < length && error < enough; start += 32)
        for (int64_t i = start; i < start + 32; i++) {
            uint32_t difference = (uint32_t)(vector[i] - voxels[i]);
            error += difference * difference;
        }
    return error;
}

/* The word of the block's state codebook that is nearest to its voxels in `source`. */
static int64_t best_in_state(const uint16_t *source, const Canvas *canvas, const Block *block, const Book *book,
                             const int32_t *costs) {
    int32_t vector[MAX_SIDE * MAX_SIDE * MAX_SIDE];
    gather_voxels(source, canvas, block, book->side, vector);
    const int64_t last = word_of_rank(costs, book->count, block->state - 1);
    int64_t best = last;
    uint64_t least = UINT64_MAX;
    for (int64_t word = 0; word < book->count; word++) {
        if (costs[word] >= costs[last] + (word <= last)) continue; /* it ranks after `last` */
        uint64_t error = distance(vector, book, word, least);
        if (error < least) least = error, best = word;
    }
    return best;
}

/* The place in a fixed state codebook of the master's `nearest` word, or else of the member nearest to the block. */
static int32_t best_member(const uint16_t *source, const Canvas *canvas, const Block *block, const Book *book,
                           const int32_t *members, int64_t nearest) {
    for (int32_t place = 0; place < block->state; place++)
        if (members[place] == nearest) return place;
    int32_t vector[MAX_SIDE * MAX_SIDE * MAX_SIDE], best = 0;
    gather_voxels(source, canvas, block, book->side, vector);
    uint64_t least = UINT64_MAX;
    for (int32_t place = 0; place < block->state; place++) {
        uint64_t error = distance(vector, book, members[place], least);
        if (error < least) least = error, best = place;
    }
    return best;
}

static void paint(uint16_t *voxels, const Canvas *canvas, const Block *block, const Book *book, int64_t word) {
    const int64_t side = book->side, width = MIN(side, canvas->x - block->x);
    for (int64_t z = 0; z < MIN(side, canvas->z - block->z); z++)
        for (int64_t y = 0; y < MIN(side, canvas->y - block->y); y++)
            memcpy(voxels + offset(canvas, block->plane, block->z + z, block->y + y, block->x),
                   book->words + ((word * side + z) * side + y) * side, 2 * width);
}

static int fits(const Block *block, const Canvas *canvas, const Book *books) {
    return block->layer >= 0 && block->layer < LAYERS && block->plane >= 0 && block->plane < canvas->planes &&
           (block->z | block->y | block->x) >= 0 && (block->z | block->y | block->x) % 4 == 0 &&
           block->z < canvas->z && block->y < canvas->y && block->x < canvas->x && block->state >= 0 &&
           block->state <= books[block->layer].count;
}

/* Paints `voxels`, whose sides are multiples of 4. With a `source`, `indices` comes in as each block's
 * nearest word of the master codebook and goes out as its FSVQ index. Without, it is the FSVQ indices.
 * `costs` has room for the most faces of any book, rounded up to a GROUP. */
EXPORT sbc_side_match(const Block *blocks, int64_t count, const Book *books, const Canvas *canvas,
                      const uint16_t *source, int32_t *indices, uint16_t *voxels, int32_t *costs) {
    REQUIRE((canvas->z | canvas->y | canvas->x) % 4 == 0);
    Border border;
    for (int64_t i = 0; i < count; i++) {
        const Block *block = blocks + i;
        if (!fits(block, canvas, books)) return -1;
        const Book *book = books + block->layer;
        int64_t word = indices[i];
        if (word < 0 || word >= (block->state && !source ? block->state : book->count)) return -1;
        if (block->state) {
            gather_border(voxels, canvas, block, (int)book->side, &border);
            side_costs(book, &border, costs);
            if (book->states) {
                if (block->state != book->state_size) return -1;
                const int32_t *members = book->members + word_of_rank(costs, book->states, 0) * book->state_size;
                if (source) indices[i] = best_member(source, canvas, block, book, members, word);
                word = members[indices[i]];
            } else if (!source) {
                word = word_of_rank(costs, book->count, indices[i]);
            } else if ((indices[i] = rank_of(costs, book->count, word)) >= block->state) {
                word = best_in_state(source, canvas, block, book, costs);
                indices[i] = rank_of(costs, book->count, word);
            }
        }
        paint(voxels, canvas, block, book, word);
    }
    return count;
}
