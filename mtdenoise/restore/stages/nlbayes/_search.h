/* Finding the nearest patches; search.py has the same in NumPy.
 *
 * A candidate's key is its squared distance, whose bits sort as integers do, with its number in
 * place of the last bits. So no two keys are equal, and a limit picks exactly MEMBERS of them.
 */
enum { NUMBER_BITS = 12, MOST_CANDIDATES = 1 << NUMBER_BITS, AT_ONCE = 8, FEW = 4 * MEMBERS };
#define NO_CANDIDATE INT32_MAX
static const float FARTHEST = 1e38f; /* which a NaN becomes too */

typedef struct {
    const float *picture;
    const int32_t *offsets; /* of a patch's samples from its corner */
    ptrdiff_t samples, vectors;
    /* For each vector of candidates: where it starts from the window's corner, and what to OR its keys with. */
    int32_t starts[MOST_CANDIDATES / WIDTH];
    bits numbers[MOST_CANDIDATES / WIDTH], keys[MOST_CANDIDATES / WIDTH + 1];
} Search;

/* Returns 0 if the window has too many candidates. */
static int lay_out(Search *search, const int32_t *rows, ptrdiff_t count, ptrdiff_t width)
{
    ptrdiff_t per_row = (width + WIDTH - 1) / WIDTH;
    search->vectors = (count * per_row + AT_ONCE - 1) / AT_ONCE * AT_ONCE;
    if (search->vectors > MOST_CANDIDATES / WIDTH) return 0;
    for (ptrdiff_t v = 0; v < search->vectors; v++) {
        ptrdiff_t row = v / per_row, x = v % per_row * WIDTH;
        search->starts[v] = row < count ? rows[row] + x : 0;
        for (int lane = 0; lane < WIDTH; lane++)
            search->numbers[v][lane] = row < count && x + lane < width ? v * WIDTH + lane : NO_CANDIDATE;
    }
    return 1;
}

static void measure(Search *search, int32_t reference, int32_t corner)
{
    for (ptrdiff_t v = 0; v < search->vectors; v += AT_ONCE) {
        vec sums[AT_ONCE] = {0};
        const float *from[AT_ONCE];
        REPEAT(i, AT_ONCE) from[i] = search->picture + corner + search->starts[v + i];
        for (ptrdiff_t s = 0; s < search->samples; s++) {
            ptrdiff_t offset = search->offsets[s];
            vec own = all(search->picture[reference + offset]);
            REPEAT(i, AT_ONCE) {
                vec difference = own - *(const vec *)(from[i] + offset);
                sums[i] += difference * difference;
            }
        }
        REPEAT(i, AT_ONCE)
            search->keys[v + i] = ((bits)least(sums[i], all(FARTHEST)) & -MOST_CANDIDATES) | search->numbers[v + i];
    }
}

INLINE int count_below(const bits *keys, ptrdiff_t vectors, int32_t limit)
{
    bits counts = {0};
    PRAGMA(GCC unroll 4) for (ptrdiff_t v = 0; v < vectors; v++) counts -= keys[v] < limit;
    int count = 0;
    for (int lane = 0; lane < WIDTH; lane++) count += counts[lane];
    return count;
}

/* Moves the keys below the limit to the front. Returns how many vectors they fill. */
INLINE ptrdiff_t keep_below(bits *keys, ptrdiff_t vectors, int32_t limit)
{
    int32_t *flat = (int32_t *)keys;
    ptrdiff_t kept = 0;
    for (ptrdiff_t v = 0; v < vectors; v++)
        for (unsigned lanes = true_lanes(keys[v] < limit); lanes; lanes &= lanes - 1)
            flat[kept++] = flat[v * WIDTH + __builtin_ctz(lanes)];
    while (kept % WIDTH) flat[kept++] = NO_CANDIDATE;
    return kept / WIDTH;
}

/* Leaves the least MEMBERS keys at the front, by bisection. Returns their limit, as the next guess. */
static int32_t keep_least(bits *keys, ptrdiff_t vectors, int32_t guess)
{
    enum { DOUBLING = 1 << 23 }; /* what doubles a float. The answer is usually that near the guess. */
    int64_t low = 0, high = NO_CANDIDATE, limit = guess, stride = DOUBLING;
    for (int count; (count = count_below(keys, vectors, limit)) != MEMBERS; stride = MIN(2 * stride, INT32_MAX)) {
        if (count > MEMBERS && count <= FEW && vectors * WIDTH > FEW) vectors = keep_below(keys, vectors, limit);
        if (count < MEMBERS) low = limit; else high = limit;
        int64_t middle = (low + high) / 2;
        limit = count < MEMBERS ? MIN(middle, limit + stride) : MAX(middle, limit - stride);
    }
    keep_below(keys, vectors, limit);
    return limit;
}

/* `corners` are those of each group's window. */
static void find_members(Search *search, const int32_t *references, const int32_t *corners, ptrdiff_t groups, int32_t *members)
{
    int32_t guess = NO_CANDIDATE / 2;
    for (ptrdiff_t g = 0; g < groups; g++, members += MEMBERS) {
        int32_t reference = references[g], corner = corners[g], has_reference = 0;
        measure(search, reference, corner);
        guess = keep_least(search->keys, search->vectors, guess);
        for (int i = 0; i < MEMBERS; i++) {
            int number = ((int32_t *)search->keys)[i] % MOST_CANDIDATES;
            members[i] = corner + search->starts[number / WIDTH] + number % WIDTH;
            has_reference |= members[i] == reference;
        }
        /* Among many equal patches it may have lost, and its samples need an estimate. */
        if (!has_reference) members[0] = reference;
    }
}
