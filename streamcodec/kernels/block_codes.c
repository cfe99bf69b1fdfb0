/* Parses the hierarchical block codes of spec/bitplane.md, whose lengths are known only bit by bit.
 *
 * A block's code is 0 if it is empty, and else 1 and the codes of its four quarters, down to single bits.
 * The parser recurses as the code does, and lists the Z-order place of each 1.
 */
#include "kernel.h"

typedef struct {
    const uint8_t *bytes;
    int64_t size, position, count, room, *places;
} Parser;

enum { BAD_CODE = -1, EMPTY, FILLED }; /* or-ing the quarters' results gives that of their block */

/* Notes the places of a block's ones. A block that is flagged but holds none is a bad code. */
static int parse_block(Parser *parser, int64_t place, int depth) {
    if (parser->position >= 8 * parser->size) return BAD_CODE;
    int64_t at = parser->position++;
    if (!(parser->bytes[at >> 3] << (at & 7) & 128)) return EMPTY;
    if (!depth) {
        if (parser->count == parser->room) return BAD_CODE;
        parser->places[parser->count++] = place;
        return FILLED;
    }
    int found = EMPTY;
    for (int quarter = 0; quarter < 4 && found >= 0; quarter++)
        found |= parse_block(parser, 4 * place + quarter, depth - 1);
    return found > 0 ? FILLED : BAD_CODE;
}

/* Reads `blocks` codes from bit `*position`, which moves on. Gives the number of ones. */
EXPORT sbc_block_codes(const uint8_t *bytes, int64_t size, int64_t *position, int64_t blocks, int64_t depth,
                       int64_t *places, int64_t room) {
    REQUIRE(*position >= 0 && depth >= 0 && depth < 32);
    Parser parser = {bytes, size, *position, 0, room, places};
    for (int64_t block = 0; block < blocks; block++)
        if (parse_block(&parser, block, depth) < 0) return -1;
    *position = parser.position;
    return parser.count;
}
