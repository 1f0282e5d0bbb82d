/* The search and the estimate of groups of patches, on flat pictures. A patch is known by its corner. */
#include "../../../core/_vectors.h"

enum { LANES = WIDTH, MEMBERS = 32 };

#include "_patches.h"

#include "_bayes.h"
#include "_search.h"

static const char OUTSIDE[] = "a patch lies outside the picture";

/* The greatest of an array of places, or one beyond any picture if a place is negative. */
static int64_t farthest(const Py_buffer *places)
{
    const uint32_t *values = places->buf;
    uint32_t most = 0;
    for (ptrdiff_t i = 0; i < places->len / places->itemsize; i++) most = MAX(most, values[i]);
    return most;
}

static const char *nearest(const Py_buffer *arrays)
{
    enum { PICTURE, OFFSETS, LINES, LENGTH, REFERENCES, CORNERS, FOUND };
    ptrdiff_t groups = arrays[FOUND].shape[0], lines = arrays[LINES].shape[0], length = farthest(&arrays[LENGTH]);
    if (arrays[FOUND].shape[1] != MEMBERS || arrays[REFERENCES].shape[0] != groups || arrays[CORNERS].shape[0] != groups)
        return "each group needs a reference, a window and room for its members";
    int64_t last_candidate = farthest(&arrays[CORNERS]) + farthest(&arrays[LINES]) + length + WIDTH - 2;
    if (MAX(last_candidate, farthest(&arrays[REFERENCES])) + farthest(&arrays[OFFSETS]) >= MIN(arrays[PICTURE].shape[0], INT32_MAX))
        return OUTSIDE;
    Search search = {.picture = arrays[PICTURE].buf, .offsets = arrays[OFFSETS].buf, .samples = arrays[OFFSETS].shape[0]};
    if (lines * length < MEMBERS || !lay_out(&search, arrays[LINES].buf, lines, length))
        return "the window has too few or too many candidates";
    find_members(&search, arrays[REFERENCES].buf, arrays[CORNERS].buf, groups, arrays[FOUND].buf);
    return NULL;
}

static const char *add_changes(const Py_buffer *arrays)
{
    enum { GUIDE, RESIDUAL, TOTAL, LINES, TAPER, PRECISION, GROUPS };
    ptrdiff_t size = arrays[GUIDE].shape[0], lines = arrays[TAPER].shape[0], length = arrays[TAPER].shape[1];
    Pictures in = {.guide = arrays[GUIDE].buf, .residual = arrays[RESIDUAL].buf, .total = arrays[TOTAL].buf,
                   .precision = arrays[PRECISION].buf, .taper = arrays[TAPER].buf, .shape = {arrays[LINES].buf, lines, length},
                   .samples = lines * length, .area = arrays[PRECISION].shape[1]};
    if (arrays[RESIDUAL].shape[0] != size || arrays[TOTAL].shape[0] != size || arrays[GROUPS].shape[1] != MEMBERS)
        return "the pictures must have one size, and each group all its members";
    if (arrays[LINES].shape[0] != lines || in.samples > MOST_SAMPLES)
        return "the patch is too large, or does not fit its taper";
    if (in.area && (in.samples % in.area || arrays[PRECISION].shape[0] < in.samples + TILE_ROWS - 1))
        return "the precision must have a matrix for each plane, and three spare rows";
    if (farthest(&arrays[GROUPS]) + farthest(&arrays[LINES]) + length + QUAD - 1 > MIN(size, INT32_MAX)) return OUTSIDE;
    char *memory = calloc(sizeof(Group) + _Alignof(Group), 1);
    if (!memory) return NO_MEMORY;
    Group *group = (Group *)(memory + -(uintptr_t)memory % _Alignof(Group));
    for (ptrdiff_t g = 0; g < arrays[GROUPS].shape[0]; g++) add_change(&in, (int32_t *)arrays[GROUPS].buf + g * MEMBERS, group);
    free(memory);
    return NULL;
}

ARRAY_METHOD(nearest, {"picture", "f", 1, 0}, {"offsets", "i", 1, 0}, {"lines", "i", 1, 0}, {"length", "i", 1, 0},
             {"references", "i", 1, 0}, {"corners", "i", 1, 0}, {"members", "i", 2, 1})
ARRAY_METHOD(add_changes, {"guide", "f", 1, 0}, {"residual", "f", 1, 0}, {"total", "f", 1, 1}, {"lines", "i", 1, 0},
             {"taper", "f", 2, 0}, {"precision", "f", 2, 0}, {"members", "i", 2, 0})

static PyMethodDef methods[] = {
    {"nearest", nearest_method, METH_VARARGS, "Fill in each group's members; search.py makes the arguments."},
    {"add_changes", add_changes_method, METH_VARARGS, "Add each group's change to the total; bayes.py makes the arguments."},
    {NULL},
};

DEFINE_MODULE(methods)
