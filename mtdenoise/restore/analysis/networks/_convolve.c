/* The convolutions of the noise estimators. `convolve` in local_estimator.py is the same in NumPy.
 *
 * Channels come last, so one row of a kernel meets one contiguous run of the input. The lanes of
 * a vector are output channels, and several pixels share each load of the weights.
 */
#include "../../../core/_native.h"

/* PIXELS x VECTORS sums, with the weights and one input, fill the registers. */
#if defined(__AVX512F__)
enum { LANES = 16, PIXELS = 10 };
#elif defined(__AVX2__)
enum { LANES = 8, PIXELS = 6 };
#else
enum { LANES = 4, PIXELS = 2 };
#endif
enum { PANEL = 16, VECTORS = PANEL / LANES };

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

#define REPEAT(i, count) PRAGMA(GCC unroll 10) for (int i = 0; i < (count); i++)

typedef struct {
    const float *values; /* (window, height, width, inputs) */
    const float *kernel; /* (side, side, inputs, outputs) */
    const float *bias;   /* (outputs) */
    float *result;       /* (window, rows, columns, outputs) */
    ptrdiff_t windows, height, width, inputs, side, outputs, rows, columns, stride;
} Job;

/* Where the input of a pixel begins, by its number among all the results. */
INLINE const float *corner(const Job *job, ptrdiff_t pixel)
{
    ptrdiff_t column = pixel % job->columns, row = pixel / job->columns % job->rows;
    ptrdiff_t window = pixel / job->columns / job->rows;
    return job->values + ((window * job->height + row * job->stride) * job->width + column * job->stride) * job->inputs;
}

static void run(const Job *job)
{
    const ptrdiff_t count = job->windows * job->rows * job->columns, outputs = job->outputs;
    const ptrdiff_t run_length = job->side * job->inputs, row_length = job->width * job->inputs;
    for (ptrdiff_t first = 0; first < count; first += PIXELS) {
        /* A batch that is short of pixels repeats the last. */
        ptrdiff_t pixels[PIXELS];
        const float *in[PIXELS];
        REPEAT(p, PIXELS) pixels[p] = MIN(first + p, count - 1), in[p] = corner(job, pixels[p]);
        for (ptrdiff_t panel = 0; panel < outputs; panel += PANEL) {
            vec sums[PIXELS][VECTORS] = {0};
            const float *weights = job->kernel + panel;
            const vec *bias = (const vec *)(job->bias + panel);
            for (ptrdiff_t start = 0; start < job->side * row_length; start += row_length)
                for (ptrdiff_t i = start; i < start + run_length; i++, weights += outputs)
                    REPEAT(p, PIXELS) REPEAT(v, VECTORS) sums[p][v] += in[p][i] * ((const vec *)weights)[v];
            REPEAT(p, PIXELS) REPEAT(v, VECTORS) ((vec *)(job->result + pixels[p] * outputs + panel))[v] = sums[p][v] + bias[v];
        }
    }
}

/* Copies the values into a job's own, which have a rim of zeros. None is left under the `floor`. */
static void pad(const float *values, float *padded, const Job *job, ptrdiff_t rim, float floor)
{
    ptrdiff_t length = (job->width - 2 * rim) * job->inputs;
    for (ptrdiff_t window = 0; window < job->windows; window++)
        for (ptrdiff_t y = rim; y < job->height - rim; y++, values += length) {
            float *row = padded + ((window * job->height + y) * job->width + rim) * job->inputs;
            for (ptrdiff_t i = 0; i < length; i++) row[i] = MAX(values[i], floor);
        }
}

enum { VALUES, KERNEL, BIAS, RESULT, SETTINGS };

static const char *convolve(const Py_buffer *views)
{
    if (views[SETTINGS].shape[0] != 2) return "the settings must be the stride, and whether to rectify";
    const int *settings = views[SETTINGS].buf;
    const Py_ssize_t *in = views[VALUES].shape, *kernel = views[KERNEL].shape, *out = views[RESULT].shape;
    Job *job = &(Job){.kernel = views[KERNEL].buf, .bias = views[BIAS].buf, .result = views[RESULT].buf, .stride = settings[0]};
    job->side = kernel[0], job->outputs = kernel[3], job->rows = out[1], job->columns = out[2];
    if (job->stride < 1 || job->stride > job->side) return "the stride must be from 1 to the kernel's side";
    ptrdiff_t rim = (job->side - job->stride) / 2;
    job->windows = in[0], job->height = in[1] + 2 * rim, job->width = in[2] + 2 * rim, job->inputs = in[3];
    if (kernel[1] != job->side || kernel[2] != job->inputs || job->outputs % PANEL || views[BIAS].shape[0] != job->outputs)
        return "the kernel must be square, take the input's channels, and give a multiple of 16, with a bias each";
    if (job->height < job->side || job->width < job->side || out[0] != job->windows ||
        out[3] != job->outputs || job->rows != (job->height - job->side) / job->stride + 1 ||
        job->columns != (job->width - job->side) / job->stride + 1)
        return "the result does not fit the input";
    float *padded = NULL;
    if (rim || settings[1]) {
        if (!(padded = calloc(job->windows * job->height * job->width * job->inputs + 1, sizeof(float)))) return NO_MEMORY;
        pad(views[VALUES].buf, padded, job, rim, settings[1] ? 0 : -__builtin_inff());
    }
    job->values = padded ? padded : views[VALUES].buf;
    run(job);
    free(padded);
    return NULL;
}

ARRAY_METHOD(convolve, {"values", "f", 4, 0}, {"kernel", "f", 4, 0}, {"bias", "f", 1, 0}, {"result", "f", 4, 1},
             {"settings", "i", 1, 0})

static PyMethodDef methods[] = {
    {"convolve", convolve_method, METH_VARARGS, "convolve(values, kernel, bias, result, settings)"},
    {NULL},
};

DEFINE_MODULE(methods)
