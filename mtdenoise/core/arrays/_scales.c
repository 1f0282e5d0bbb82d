/* Halving, doubling and smoothing of (plane, row, column); scales.py has the same in NumPy. */
#include "../_native.h"

enum { LANES = 1 };

static const char *halve(const Py_buffer *arrays)
{
    const Py_ssize_t *large = arrays[0].shape, *small = arrays[1].shape;
    ptrdiff_t height = large[1], width = large[2];
    if (small[0] != large[0] || small[1] != (height + 1) / 2 || small[2] != (width + 1) / 2)
        return "the result must have half the size";
    float *restrict out = arrays[1].buf;
    for (ptrdiff_t plane = 0; plane < large[0]; plane++)
        for (ptrdiff_t y = 0; y < height; y += 2, out += small[2]) {
            const float *upper = (float *)arrays[0].buf + (plane * height + y) * width;
            const float *lower = y + 1 < height ? upper + width : upper;
            for (ptrdiff_t x = 0; x < width / 2; x++)
                out[x] = ((upper[2 * x] + lower[2 * x]) + (upper[2 * x + 1] + lower[2 * x + 1])) / 4;
            if (width % 2) out[width / 2] = (upper[width - 1] + lower[width - 1]) / 2;
        }
    return NULL;
}

static const char *enlarge(const Py_buffer *arrays)
{
    const Py_ssize_t *small = arrays[0].shape, *large = arrays[1].shape;
    ptrdiff_t height = small[1], width = small[2];
    if (large[0] != small[0] || large[1] != 2 * height || large[2] != 2 * width || !width)
        return "the result must have twice the size";
    float *restrict mixed = malloc((width + 2) * sizeof(float)), *restrict out = arrays[1].buf;
    if (!mixed) return NO_MEMORY;
    for (ptrdiff_t plane = 0; plane < small[0]; plane++)
        for (ptrdiff_t y = 0; y < 2 * height; y++, out += 2 * width) {
            const float *rows = (float *)arrays[0].buf + plane * height * width, *near = rows + y / 2 * width;
            const float *far = rows + (y % 2 ? MIN(y / 2 + 1, height - 1) : MAX(y / 2 - 1, 0)) * width;
            for (ptrdiff_t x = 0; x < width; x++) mixed[x + 1] = 0.75f * near[x] + 0.25f * far[x];
            mixed[0] = mixed[1], mixed[width + 1] = mixed[width];
            for (ptrdiff_t x = 0; x < width; x++) {
                out[2 * x] = 0.75f * mixed[x + 1] + 0.25f * mixed[x];
                out[2 * x + 1] = 0.75f * mixed[x + 1] + 0.25f * mixed[x + 2];
            }
        }
    free(mixed);
    return NULL;
}

INLINE const char *box(const Py_buffer *arrays, int side)
{
    const Py_ssize_t *shape = arrays[0].shape;
    ptrdiff_t height = shape[1], width = shape[2], rim = side / 2;
    if (memcmp(shape, arrays[1].shape, 3 * sizeof *shape) || !width) return "the result must have the same size";
    float *restrict sums = malloc((width + 2 * rim) * sizeof(float)), *restrict out = arrays[1].buf;
    if (!sums) return NO_MEMORY;
    for (ptrdiff_t plane = 0; plane < shape[0]; plane++)
        for (ptrdiff_t y = 0; y < height; y++, out += width) {
            memset(sums + rim, 0, width * sizeof(float));
            for (ptrdiff_t at = y - rim; at <= y + rim; at++) {
                const float *row = (float *)arrays[0].buf + (plane * height + MIN(MAX(at, 0), height - 1)) * width;
                for (ptrdiff_t x = 0; x < width; x++) sums[rim + x] += row[x];
            }
            for (ptrdiff_t x = 0; x < rim; x++) sums[x] = sums[rim], sums[rim + width + x] = sums[rim + width - 1];
            for (ptrdiff_t x = 0; x < width; x++) {
                float sum = sums[x];
                for (int i = 1; i < side; i++) sum += sums[x + i];
                out[x] = sum * (1.0f / (side * side));
            }
        }
    free(sums);
    return NULL;
}

static const char *box3(const Py_buffer *arrays) { return box(arrays, 3); }
static const char *box5(const Py_buffer *arrays) { return box(arrays, 5); }

#define PLANES {"values", "f", 3, 0}, {"result", "f", 3, 1}
ARRAY_METHOD(halve, PLANES)
ARRAY_METHOD(enlarge, PLANES)
ARRAY_METHOD(box3, PLANES)
ARRAY_METHOD(box5, PLANES)

static PyMethodDef methods[] = {
    {"halve", halve_method, METH_VARARGS, "halve(values, result)"},
    {"enlarge", enlarge_method, METH_VARARGS, "enlarge(values, result)"},
    {"box3", box3_method, METH_VARARGS, "box3(values, result)"},
    {"box5", box5_method, METH_VARARGS, "box5(values, result)"},
    {NULL},
};

DEFINE_MODULE(methods)
