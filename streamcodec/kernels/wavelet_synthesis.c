/* The steps by which a decoder makes a block of its bands: it lists the nodes, fills each band, and merges. */
#include "wavelet.h"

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
    const i32x8 along_z = ALL(unit * l.of[0]), along_y = ALL(unit * l.of[1]), along_x = ALL(unit * l.of[2]);
    const i32x8 last_rights = first_lanes((g.width - 1) % 8); /* the lanes of a row's last vector that have one */
    for (int64_t z = 0, area = g.height * g.width; z < g.slices; z++)
        for (int64_t y = 0; y < g.height; y++, from += g.width, to += g.width) {
            /* A coefficient stands in for a neighbour that it lacks: it counts only if it is 0. */
            const int32_t *front = from - (z > 0) * area, *back = from + (z + 1 < g.slices) * area;
            const int32_t *up = from - (y > 0) * g.width, *down = from + (y + 1 < g.height) * g.width;
            i32x8 left = shifted_in(from);
            for (int64_t x = 0; x < g.width; left = AT(from + x + 7), x += 8) {
                i32x8 own = AT(from + x), right = AT(from + x + 1);
                if (x + 8 >= g.width) right &= last_rights;
                i32x8 guess = with_sign(along_z, AT(front + x)) + with_sign(along_z, AT(back + x)) +
                              with_sign(along_y, AT(up + x)) + with_sign(along_y, AT(down + x)) +
                              with_sign(along_x, left) + with_sign(along_x, right);
                STORE(to + x, own | (guess & EQUAL(own, 0)));
            }
        }
}

void wavelet_restore(const synthesis *s, const node *n) {
    if (n->axis != LEAF) wavelet_merge(s->header, n, band_of(s, n, OWN), band_of(s, n, SPARE), s->panel);
}
