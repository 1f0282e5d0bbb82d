/* The Python face of _sweep.h: it checks its arguments and releases the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "_sweep.h"

#ifdef DOUBLE
#define NAME "_kernel64"
#define INIT PyInit__kernel64
#define CODE "d"
#else
#define NAME "_kernel"
#define INIT PyInit__kernel
#define CODE "f"
#endif

#if defined(__SSE2__)
#include <xmmintrin.h>
#define FLUSH_DENORMALS 0x8040
#endif

static int floats(PyObject *array, Py_buffer *view, int ndim, int flags, const char *name)
{
    if (PyObject_GetBuffer(array, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) return 0;
    if (view->ndim == ndim && !strcmp(view->format, CODE) && (size_t)view->buf % sizeof(real) == 0)
        return 1;
    PyErr_Format(PyExc_TypeError, "%s must be an aligned %d-D array of type " CODE, name, ndim);
    return 0;
}

/* Fills in the sizes of the block; returns what is wrong with them, if anything. */
static const char *fit(Block *p, const Py_buffer *state, const Py_buffer *scratch, const Py_buffer *weights)
{
    p->axes = weights->shape[0], p->channels = weights->shape[1];
    p->rows = state->shape[2] - 2, p->stride = state->shape[4];
    if (p->axes < 2 || p->axes > 3 || p->channels < 1) return "weights must be (2 or 3, channels)";
    if (state->shape[0] != Z + 2 * p->axes || state->shape[1] != p->channels)
        return "state and weights do not match";
    if (p->depth < 1 || p->height < 1 || p->width < 1 || (p->axes == 2 && p->height != 1) ||
        p->rows % p->height || p->rows / p->height != p->depth)
        return "state does not have the rows of the shape";
    if (state->shape[3] != 2 || p->stride <= p->width - p->width / 2 || p->stride % LANES)
        return "rows must be two lines, padded to a multiple of LANES";
    if (scratch->shape[0] != scratch_rows(p) || scratch->shape[1] != 2 * p->stride)
        return "scratch has the wrong shape";
    p->state = state->buf, p->scratch = scratch->buf, p->weights = weights->buf;
    return NULL;
}

static PyObject *step(PyObject *self, PyObject *args)
{
    PyObject *arrays[3], *result = NULL;
    Py_buffer state = {0}, scratch = {0}, weights = {0};
    Block p = {0};
    double sums[SUMS] = {0};
    if (!PyArg_ParseTuple(args, "OOO(nnn)(nnn)(nnn)(" CODE CODE CODE CODE CODE ")" CODE CODE CODE "p",
                          &arrays[0], &arrays[1], &arrays[2],
                          &p.depth, &p.height, &p.width, &p.low[0], &p.low[1], &p.low[2],
                          &p.high[0], &p.high[1], &p.high[2], &p.lambda1, &p.lambda2, &p.lambda3,
                          &p.inverse4, &p.shorten, &p.s, &p.growth, &p.gamma, &p.measure))
        return NULL;
    if (floats(arrays[0], &state, 5, PyBUF_WRITABLE, "state") &&
        floats(arrays[1], &scratch, 2, PyBUF_WRITABLE, "scratch") &&
        floats(arrays[2], &weights, 2, 0, "weights")) {
        const char *fault = fit(&p, &state, &scratch, &weights);
        if (fault) {
            PyErr_SetString(PyExc_ValueError, fault);
        } else {
            Py_BEGIN_ALLOW_THREADS
#ifdef FLUSH_DENORMALS
            /* In flat regions z decays through the denormals, which are very slow. */
            unsigned mode = _mm_getcsr();
            _mm_setcsr(mode | FLUSH_DENORMALS);
#endif
            sweep(&p, sums);
#ifdef FLUSH_DENORMALS
            _mm_setcsr(mode);
#endif
            Py_END_ALLOW_THREADS
            result = Py_BuildValue("ddddd", sums[IMBALANCE], sums[FENCHEL], sums[PENALTY],
                                   sums[FIDELITY], sums[CHANGE]);
        }
    }
    PyBuffer_Release(&state), PyBuffer_Release(&scratch), PyBuffer_Release(&weights);
    return result;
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
    {"step", step, METH_VARARGS, "Take one iteration in place; see _kernel.pyi."},
    {"scratch_rows", rows_of_scratch, METH_VARARGS, "The rows of scratch that step() needs."},
    {NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, NAME, NULL, -1, methods};

PyMODINIT_FUNC INIT(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "LANES", LANES) < 0) Py_CLEAR(module);
    return module;
}
