/* The Python face of the three solvers: it checks its arguments and releases the GIL. */
#include "_lines.h"

#include "_gap.h"

#include "_fast.h"
#include "_paper.h"

/* Fills in the sizes of the block; returns what is wrong with them, if anything. */
static const char *fit(Block *p, int copies, const Py_buffer *state, const Py_buffer *scratch, const Py_buffer *faces,
                       const Py_buffer *weights)
{
    p->axes = weights->shape[0], p->channels = weights->shape[1];
    p->rows = state->shape[2] - 2, p->stride = state->shape[4];
    if (p->axes < 2 || p->axes > 3 || p->channels < 1) return "weights must be (2 or 3, channels)";
    if (copies < 1 || copies > 3) return "copies must be 1, 2 or 3";
    ptrdiff_t planes = copies == 1 ? Z + p->axes : p_plane(copies - 1, p->axes) + 1;
    p->reference = state->shape[0] > planes ? planes : 0;
    if (state->shape[0] != planes + (p->reference > 0) || state->shape[1] != p->channels) return "state and weights do not match";
    if (p->depth < 1 || p->height < 1 || p->width < 1 || (p->axes == 2 && p->height != 1) ||
        p->rows % p->height || p->rows / p->height != p->depth)
        return "state does not have the rows of the shape";
    if (state->shape[3] != 2 || p->stride <= p->width - p->width / 2 || p->stride % LANES)
        return "rows must be two lines, padded to a multiple of LANES";
    if (scratch->shape[1] != scratch_rows(p) || scratch->shape[2] != 2 * p->stride)
        return "scratch has the wrong shape";
    p->face_size = faces->shape[3];
    if (faces->shape[0] != p->axes || faces->shape[1] != 2 || faces->shape[2] != p->channels ||
        p->face_size < MAX(p->rows, 2 * p->stride * (p->axes == 3 ? MAX(p->depth, p->height) : 1)))
        return "faces has the wrong shape";
    p->span = ((p->width + 1) / 2 + LANES - 1) / LANES * LANES;
    p->faces = faces->buf, p->state = state->buf, p->scratch = scratch->buf, p->weights = weights->buf;
    p->ring_rows = ring_rows(p->height);
    p->plane_size = (p->rows + 2) * 2 * p->stride, p->ring_size = (p->ring_rows + 2) * 2 * p->stride;
    return NULL;
}

static PyObject *step(PyObject *self, PyObject *args)
{
    PyObject *arrays[5], *result = NULL;
    Py_buffer state = {0}, scratch = {0}, faces = {0}, weights = {0}, tuning = {0};
    Block p = {0};
    int copies;
    double sums[SUMS] = {0};
    if (!PyArg_ParseTuple(args, "OOOO(nnn)(nnn)(nnn)(" CODE CODE CODE CODE CODE CODE ")iOp",
                          &arrays[0], &arrays[1], &arrays[2], &arrays[3],
                          &p.depth, &p.height, &p.width, &p.low[0], &p.low[1], &p.low[2],
                          &p.high[0], &p.high[1], &p.high[2], &p.lambda1, &p.lambda2, &p.lambda3,
                          &p.inverse4, &p.shorten, &p.gamma, &copies, &arrays[4], &p.measure))
        return NULL;
    if (take_array(arrays[0], &state, CODE, 5, PyBUF_WRITABLE, "state") &&
        take_array(arrays[1], &scratch, CODE, 3, PyBUF_WRITABLE, "scratch") &&
        take_array(arrays[2], &faces, CODE, 4, PyBUF_WRITABLE, "faces") &&
        take_array(arrays[3], &weights, CODE, 2, 0, "weights") &&
        take_array(arrays[4], &tuning, CODE, 2, 0, "tuning")) {
        const char *fault = fit(&p, copies, &state, &scratch, &faces, &weights);
        ptrdiff_t count = tuning.shape[0], most = copies == 1 ? MIN(scratch.shape[0], MOST_AT_ONCE) : MIN(scratch.shape[0], 1);
        const real *values = tuning.buf;
        if (count < 1 || count > most || tuning.shape[1] != 2) fault = "tuning must have a pair for each iteration, and each its scratch";
        if (fault) {
            PyErr_SetString(PyExc_ValueError, fault);
        } else {
            COMPUTE(copies == 1 ? fast_iterations(p, values, count, sums)
                                : paper_iteration(p, (Splitting){copies, values[0], values[1]}, sums));
            result = Py_BuildValue("dddddd", sums[IMBALANCE], sums[FENCHEL], sums[PENALTY],
                                   sums[FIDELITY], sums[CHANGE], sums[DISTANCE]);
        }
    }
    PyBuffer_Release(&state), PyBuffer_Release(&scratch), PyBuffer_Release(&faces), PyBuffer_Release(&weights);
    PyBuffer_Release(&tuning);
    return result;
}

static void copy_rows(real *image, real *lines, ptrdiff_t rows, ptrdiff_t width, ptrdiff_t stride, int to_lines)
{
    for (ptrdiff_t i = 0; i < rows; i++) {
        real *restrict row = image + i * width, *restrict even = lines + 2 * i * stride, *restrict odd = even + stride;
        for (ptrdiff_t x = 0; x < width / 2 && to_lines; x++) even[x] = row[2 * x], odd[x] = row[2 * x + 1];
        for (ptrdiff_t x = 0; x < width / 2 && !to_lines; x++) row[2 * x] = even[x], row[2 * x + 1] = odd[x];
        if (width % 2 && to_lines) even[width / 2] = row[width - 1];
        if (width % 2 && !to_lines) row[width - 1] = even[width / 2];
    }
}

static PyObject *copy(PyObject *self, PyObject *args)
{
    PyObject *arrays[2];
    Py_buffer image = {0}, lines = {0};
    int to_lines;
    if (PyArg_ParseTuple(args, "OOp", &arrays[0], &arrays[1], &to_lines) &&
        take_array(arrays[0], &image, CODE, 2, to_lines ? 0 : PyBUF_WRITABLE, "image") &&
        take_array(arrays[1], &lines, CODE, 3, PyBUF_WRITABLE, "lines")) {
        if (lines.shape[0] != image.shape[0] || lines.shape[1] != 2 || 2 * lines.shape[2] < image.shape[1]) {
            PyErr_SetString(PyExc_ValueError, "the lines do not fit the image");
        } else {
            COMPUTE(copy_rows(image.buf, lines.buf, image.shape[0], image.shape[1], lines.shape[2], to_lines));
        }
    }
    PyBuffer_Release(&image), PyBuffer_Release(&lines);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *rows_of_scratch(PyObject *self, PyObject *args)
{
    int channels, height;
    if (!PyArg_ParseTuple(args, "ii", &channels, &height)) return NULL;
    if (channels < 1 || height < 1 || channels > 1 << 20 || height > 1 << 28)
        return PyErr_Format(PyExc_ValueError, "channels or height out of range");
    Block p = {.channels = channels, .height = height};
    return PyLong_FromSsize_t(scratch_rows(&p));
}

static PyMethodDef methods[] = {
    {"step", step, METH_VARARGS,
     "step(state, scratch, faces, weights, shape, core_low, core_high, model, copies, tuning, measure)\n"
     "Iterate in place, and return the last sums. A further plane of the state is the clean image.\n"
     "`model` is λ1, λ2, λ3, 1/λ4, 1 - slack and γ.\n"
     "With 1 copy it is the fast solver, and each row of `tuning` a step and its growth. With 2 or 3 it\n"
     "is pd or dr, and the one row is the sweeps' over-relaxation and the change at which they end."},
    {"copy", copy, METH_VARARGS, "copy(image, lines, to_lines)\nCopy rows into their two lines, or back."},
    {"scratch_rows", rows_of_scratch, METH_VARARGS, "The rows of scratch that step() needs."},
    {NULL},
};

DEFINE_MODULE(methods)
