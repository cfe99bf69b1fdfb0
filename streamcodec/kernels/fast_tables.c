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
        fast_rice.powers[level] = same_words(1 << level);
        fast_rice.units[level] = same_words(has_quotients ? 1 << width : 0);
        fast_rice.low_masks[level] = same_words((1 << width) - 1);
        fast_rice.widths[level] = width;
        fast_rice.ones[level] = has_quotients ? 1 + GROUP : 1;
    }
}
