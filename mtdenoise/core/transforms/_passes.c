/* The transforms' passes over float32; brightness.py, colour.py and mosaic.py have the same in NumPy. */
#include "../_vectors.h"

enum { LANES = 1, STRETCH = 64, MANY_CHANNELS = 16, ROWS = 4, VECTORS = 2, STRIP = VECTORS * WIDTH };

#define LOOK_UP(name, type)                                                                    \
    static const char *name(const Py_buffer *arrays)                                           \
    {                                                                                          \
        const type *restrict values = arrays[0].buf;                                           \
        const float *restrict table = arrays[1].buf;                                           \
        float *restrict result = arrays[2].buf;                                                \
        if (arrays[1].shape[0] <= (type)-1 || arrays[2].shape[0] != arrays[0].shape[0])        \
            return "the table must have every value, and the result a place for each sample";  \
        for (ptrdiff_t i = 0; i < arrays[0].shape[0]; i++) result[i] = table[values[i]];       \
        return NULL;                                                                           \
    }

LOOK_UP(look_up_uint8, uint8_t)
LOOK_UP(look_up_uint16, uint16_t)

/* Linear interpolation between knots, which holds its value beyond them. */
static double between_knots(double value, const double *from, const double *to, ptrdiff_t knots)
{
    ptrdiff_t low = 0, high = knots - 1;
    if (value <= from[low]) return to[low];
    if (value >= from[high]) return to[high];
    while (high - low > 1) {
        ptrdiff_t middle = (low + high) / 2;
        if (from[middle] <= value) low = middle; else high = middle;
    }
    return to[low] + (value - from[low]) / (from[high] - from[low]) * (to[high] - to[low]);
}

/* In place. The table has the same function in equal steps between two ends, and needs no search. */
static const char *interpolate(const Py_buffer *arrays)
{
    float *restrict values = arrays[0].buf;
    const double *knots = arrays[1].buf, *ends = arrays[3].buf;
    const float *restrict table = arrays[2].buf;
    ptrdiff_t count = arrays[1].shape[1], steps = arrays[2].shape[0] - 1;
    if (arrays[1].shape[0] != 2 || count < 2 || steps < 1 || steps > 1 << 20 || arrays[3].shape[0] != 2)
        return "there must be two rows of knots, a table and its two ends";
    float low = ends[0], rate = steps / (ends[1] - ends[0]), last = steps;
    for (ptrdiff_t i = 0, samples = arrays[0].shape[0]; i < samples; i++) {
        float place = (values[i] - low) * rate;
        if (place >= 0 && place < last) {
            int step = place;
            values[i] = table[step] + (place - step) * (table[step + 1] - table[step]);
        } else {
            values[i] = between_knots(values[i], knots, knots + count, count);
        }
    }
    return NULL;
}

/* A row of weights times so many samples of each channel, whose sums stay in the registers. */
INLINE void mix(const float *weights, const float *in, ptrdiff_t channels, ptrdiff_t stride, float *out, ptrdiff_t samples)
{
    float sums[STRETCH] = {0};
    for (ptrdiff_t c = 0; c < channels; c++) {
        PRAGMA(omp simd) for (ptrdiff_t i = 0; i < samples; i++) sums[i] += weights[c] * in[c * stride + i];
    }
    memcpy(out, sums, samples * sizeof(float));
}

/* The same for a strip of samples and all the rows, a few at a time, so that each load serves several.
 * The strip is copied first, since channels that lie far apart would push each other from the cache. */
INLINE void mix_strip(const float *matrix, const float *in, ptrdiff_t channels, ptrdiff_t stride, float *out, vec *strip)
{
    for (ptrdiff_t c = 0; c < channels; c++) memcpy(strip + c * VECTORS, in + c * stride, STRIP * sizeof(float));
    for (ptrdiff_t next = 0; next < channels; next += ROWS) {
        ptrdiff_t first = MIN(next, channels - ROWS);
        vec sums[ROWS][VECTORS] = {0};
        for (ptrdiff_t c = 0; c < channels; c++)
            REPEAT(row, ROWS) REPEAT(v, VECTORS) sums[row][v] += matrix[(first + row) * channels + c] * strip[c * VECTORS + v];
        REPEAT(row, ROWS) REPEAT(v, VECTORS) ((vec *)(out + (first + row) * stride))[v] = sums[row][v];
    }
}

/* A square matrix times each of (picture, channel, sample). */
static const char *rotate(const Py_buffer *arrays)
{
    const Py_ssize_t *shape = arrays[1].shape;
    ptrdiff_t channels = shape[1], count = shape[2];
    if (arrays[0].shape[0] != channels || arrays[0].shape[1] != channels || memcmp(shape, arrays[2].shape, 3 * sizeof *shape))
        return "the matrix, the values and the result must have the same channels";
    const float *matrix = arrays[0].buf, *in = arrays[1].buf;
    float *out = arrays[2].buf;
    ptrdiff_t in_strips = channels < MANY_CHANNELS ? 0 : count - count % STRIP;
    vec *strip = malloc((channels + 1) * STRIP * sizeof(float));
    if (!strip) return NO_MEMORY;
    for (ptrdiff_t picture = 0; picture < shape[0]; picture++, in += channels * count, out += channels * count) {
        for (ptrdiff_t done = 0; done < in_strips; done += STRIP) mix_strip(matrix, in + done, channels, count, out + done, strip);
        for (ptrdiff_t done = in_strips; done < count; done += STRETCH)
            for (ptrdiff_t c = 0; c < channels; c++) {
                const float *weights = matrix + c * channels;
                /* Spelled out so that the usual case is compiled with its length constant. */
                count - done >= STRETCH ? mix(weights, in + done, channels, count, out + c * count + done, STRETCH)
                                        : mix(weights, in + done, channels, count, out + c * count + done, count - done);
            }
    }
    free(strip);
    return NULL;
}

enum { WINDOW = 5, TAPS = 3 * WINDOW * WINDOW, RUN = 48 }; /* a run is whole vectors, and whole cells */

/* Each colour of so many pixels of a row, from their windows and (colour, row, column, pixel) weights. */
INLINE void demosaic_run(const float *in, ptrdiff_t stride, const float *weights, float *out, ptrdiff_t plane, ptrdiff_t pixels)
{
    for (int colour = 0; colour < 3; colour++) {
        float sums[RUN] = {0};
        for (int y = 0; y < WINDOW; y++)
            for (int x = 0; x < WINDOW; x++, weights += RUN) {
                PRAGMA(omp simd) for (ptrdiff_t i = 0; i < pixels; i++) sums[i] += weights[i] * in[y * stride + x + i];
            }
        memcpy(out + colour * plane, sums, pixels * sizeof(float));
    }
}

/* From a mosaic with a margin of half a window, and the weights of each site of its cell. */
static const char *demosaic(const Py_buffer *arrays)
{
    const Py_ssize_t *padded = arrays[0].shape, *table = arrays[1].shape, *shape = arrays[2].shape;
    ptrdiff_t side = table[0], height = shape[1], width = shape[2];
    if (side < 1 || RUN % side || table[1] != side || table[2] != TAPS || shape[0] != 3 ||
        padded[0] != height + WINDOW - 1 || padded[1] != width + WINDOW - 1)
        return "the mosaic must have its margin, each site its weights, and the result three colours";
    const float *mosaic = arrays[0].buf, *of_sites = arrays[1].buf;
    float *rgb = arrays[2].buf, weights[TAPS * RUN];
    for (ptrdiff_t first = 0; first < side; first++) {
        for (int i = 0; i < TAPS * RUN; i++) weights[i] = of_sites[(first * side + i % side) * TAPS + i / RUN];
        for (ptrdiff_t y = first; y < height; y += side)
            for (ptrdiff_t x = 0; x < width; x += RUN) {
                const float *in = mosaic + y * padded[1] + x;
                float *out = rgb + y * width + x;
                width - x >= RUN ? demosaic_run(in, padded[1], weights, out, height * width, RUN)
                                 : demosaic_run(in, padded[1], weights, out, height * width, width - x);
            }
    }
    return NULL;
}

ARRAY_METHOD(look_up_uint8, {"values", "B", 1, 0}, {"table", "f", 1, 0}, {"result", "f", 1, 1})
ARRAY_METHOD(look_up_uint16, {"values", "H", 1, 0}, {"table", "f", 1, 0}, {"result", "f", 1, 1})
ARRAY_METHOD(interpolate, {"values", "f", 1, 1}, {"knots", "d", 2, 0}, {"table", "f", 1, 0}, {"ends", "d", 1, 0})
ARRAY_METHOD(rotate, {"matrix", "f", 2, 0}, {"values", "f", 3, 0}, {"result", "f", 3, 1})
ARRAY_METHOD(demosaic, {"mosaic", "f", 2, 0}, {"weights", "f", 3, 0}, {"rgb", "f", 3, 1})

static PyMethodDef methods[] = {
    {"look_up_uint8", look_up_uint8_method, METH_VARARGS, "look_up_uint8(values, table, result)"},
    {"look_up_uint16", look_up_uint16_method, METH_VARARGS, "look_up_uint16(values, table, result)"},
    {"interpolate", interpolate_method, METH_VARARGS, "interpolate(values, knots, table, ends)"},
    {"rotate", rotate_method, METH_VARARGS, "rotate(matrix, values, result)"},
    {"demosaic", demosaic_method, METH_VARARGS, "demosaic(mosaic, weights, rgb)"},
    {NULL},
};

DEFINE_MODULE(methods)
