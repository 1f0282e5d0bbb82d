/* Dithering the cells whose mean plain rounding would move; dither.py has the same in NumPy. */
#include <math.h>

#include "../_native.h"

enum { LANES = 1, CELL = 8, SIDE = 128 };

/* Floats of this size have no fraction. Results of up to 16 bits are far smaller. */
INLINE float rounded(float x) { return x + 0x1.8p23f - 0x1.8p23f; }

enum { VALUES, THRESHOLDS, LIMITS };

/* The tile of `thresholds` is laid from the corner of the `values`. `limits` has the bias that a cell may have:
 * in steps, and as a share of its mean. */
static const char *dither(const Py_buffer *arrays)
{
    const Py_ssize_t *shape = arrays[VALUES].shape;
    ptrdiff_t height = shape[0], width = shape[1];
    if (arrays[THRESHOLDS].shape[0] != SIDE || arrays[THRESHOLDS].shape[1] != SIDE || arrays[LIMITS].shape[0] != 2)
        return "there must be 128 x 128 thresholds, and two limits";
    const float *limits = arrays[LIMITS].buf;
    float *sums = malloc((2 * width + 1) * sizeof(float));
    if (!sums) return NO_MEMORY;
    float *errors = sums + width;
    for (ptrdiff_t top = 0; top < height; top += CELL) {
        ptrdiff_t rows = MIN(CELL, height - top);
        float *values = (float *)arrays[VALUES].buf + top * width;
        const float *thresholds = (float *)arrays[THRESHOLDS].buf + top % SIDE * SIDE;
        memset(sums, 0, 2 * width * sizeof(float));
        for (const float *row = values; row < values + rows * width; row += width)
            PRAGMA(omp simd) for (ptrdiff_t x = 0; x < width; x++) sums[x] += row[x], errors[x] += rounded(row[x]) - row[x];
        for (ptrdiff_t left = 0; left < width; left += CELL) {
            ptrdiff_t right = MIN(left + CELL, width);
            float sum = 0, error = 0;
            for (ptrdiff_t x = left; x < right; x++) sum += sums[x], error += errors[x];
            if (fabsf(error) > MIN(limits[0] * rows * (right - left), limits[1] * fabsf(sum)))
                for (ptrdiff_t y = 0; y < rows; y++)
                    for (ptrdiff_t x = 0; x < right - left; x++)
                        values[y * width + left + x] += thresholds[y * SIDE + left % SIDE + x];
        }
    }
    free(sums);
    return NULL;
}

ARRAY_METHOD(dither, {"values", "f", 2, 1}, {"thresholds", "f", 2, 0}, {"limits", "f", 1, 0})

static PyMethodDef methods[] = {
    {"dither", dither_method, METH_VARARGS, "dither(values, thresholds, limits)"},
    {NULL},
};

DEFINE_MODULE(methods)
