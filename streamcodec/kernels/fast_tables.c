/* The `fast` codec's tables, filled when the library is loaded. */
#include "fast_rice.h"

ByteTables fast_bytes;
RiceTables fast_rice;

__attribute__((constructor)) static void fill_tables(void) {
    for (int byte = 0; byte < 256; byte++) {
        int count = 0;
        for (int place = 0; place < 8; place++) {
            if (!(byte >> place & 1)) continue;
            fast_bytes.places[byte][count] = place;
            for (int half = 0; half < 2; half++) {
                fast_bytes.spread[byte][2 * place + half] = 2 * count + half;
                fast_bytes.gather[byte][2 * count + half] = 2 * place + half;
            }
            count++;
        }
        fast_bytes.count[byte] = count;
    }
    for (int level = 0; level <= RAW_LEVEL; level++) {
        int has_quotients = level != 0 && level != RAW_LEVEL;
        int width = has_quotients ? level - 1 : level;
        fast_rice.levels[level] = (Level){
            .unit = same_words(has_quotients ? 1 << width : 0),
            .low_mask = same_words((1 << width) - 1),
            .width = width,
            .advance = width * BIT,
        };
    }
    for (int n = 0; n < 16; n++)
        for (int lane = 0; lane < GROUP; lane++)
            fast_rice.powers[0][n][lane] = fast_rice.powers[1][15 - n][lane] = 1 << n;
    memset(fast_rice.stays, 255, sizeof fast_rice.stays / 2);
    for (int number = 0; number < 256; number++)
        fast_rice.steps[number] = ((number >> 1) ^ -(number & 1)) * (int64_t)sizeof(Level);
}
