/* Parses the hierarchical block codes of spec/bitplane.md, whose lengths are known only bit by bit. */
#include "kernel.h"

typedef struct {
    const uint8_t *bytes;
    int64_t size, position, count, room, *places;
} Parser;

/* Notes the places of a block's ones. Gives 0 for an empty block, 1 for another and -1 for a bad code. */
static int parse_block(Parser *parser, int64_t place, int depth) {
    if (parser->position >= 8 * parser->size) return -1;
    int64_t at = parser->position++;
    if (!(parser->bytes[at >> 3] << (at & 7) & 128)) return 0;
    if (!depth) {
        if (parser->count == parser->room) return -1;
        parser->places[parser->count++] = place;
        return 1;
    }
    int found = 0;
    for (int quarter = 0; quarter < 4 && found >= 0; quarter++)
        found |= parse_block(parser, 4 * place + quarter, depth - 1);
    return found > 0 ? 1 : -1;
}

/* Reads `blocks` codes from bit `*position`, which moves on. Gives the number of ones. */
EXPORT sbc_block_codes(const uint8_t *bytes, int64_t size, int64_t *position, int64_t blocks, int64_t depth,
                       int64_t *places, int64_t room) {
    Parser parser = {bytes, size, *position, 0, room, places};
    for (int64_t block = 0; block < blocks; block++)
        if (parse_block(&parser, block, depth) < 0) return -1;
    *position = parser.position;
    return parser.count;
}
