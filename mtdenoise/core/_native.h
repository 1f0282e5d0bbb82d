/* What the kernels share. setup.py builds each once per vector width, and names it by MODULE. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __SSE2__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
#define SEPARATE static __attribute__((noinline))
#define PRAGMA(text) _Pragma(#text)
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define MIN(a, b) ((a) < (b) ? (a) : (b))

/* The kernels keep no state of their own, so a free-threaded Python need not take its lock for them. */
INLINE PyObject *module_with(PyModuleDef *definition, const char *constant, int value)
{
    PyObject *module = PyModule_Create(definition);
    if (module && PyModule_AddIntConstant(module, constant, value) < 0) Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}

/* Defines the module, which has these methods and the constant LANES. */
#define DEFINE_MODULE(methods) DEFINE_EXPANDED(MODULE, methods)
#define DEFINE_EXPANDED(name, methods) DEFINE_NAMED(name, methods)
#define DEFINE_NAMED(name, methods)                                                    \
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, #name, NULL, -1, methods}; \
    PyMODINIT_FUNC PyInit_##name(void) { return module_with(&definition, "LANES", LANES); }

/* A struct code without any mark which only says that the byte order is this machine's. */
INLINE const char *without_own_order(const char *format)
{
    const char own = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '<' : '>';
    return format + (*format == own || *format == '=' || *format == '@');
}

/* Takes the buffer of a C-contiguous, aligned array whose struct code is `code`, or raises. */
static inline int take_array(PyObject *array, Py_buffer *view, const char *code, int ndim, int flags, const char *name)
{
    if (PyObject_GetBuffer(array, view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) return 0;
    int aligned = (size_t)view->buf % view->itemsize == 0;
    if (aligned && view->ndim == ndim && !strcmp(without_own_order(view->format), code)) return 1;
    PyErr_Format(PyExc_TypeError, "%s must be an aligned %d-D array of type %s", name, ndim, code);
    return 0;
}

/* Runs a statement without the GIL. Denormals, which are very slow, count as zero meanwhile. */
#ifdef __SSE2__
#define FLUSH_DENORMALS 0x8040
#define COMPUTE(statement)                      \
    Py_BEGIN_ALLOW_THREADS                      \
    unsigned mode = _mm_getcsr();               \
    _mm_setcsr(mode | FLUSH_DENORMALS);         \
    statement;                                  \
    _mm_setcsr(mode);                           \
    Py_END_ALLOW_THREADS
#else
#define COMPUTE(statement) Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS
#endif

/* An argument that is an array: its name, struct code and number of axes, and whether it is written. */
typedef struct { const char *name, *code; int ndim, written; } Wanted;
/* Checks the arrays' shapes and does the work, without the GIL. Returns what is wrong, if anything. */
typedef const char *Work(const Py_buffer *arrays);
enum { MOST_ARRAYS = 11 };
static const char NO_MEMORY[] = "there is not enough memory";

INLINE PyObject *with_arrays(PyObject *args, const Wanted *wanted, int count, Work *work)
{
    Py_buffer views[MOST_ARRAYS] = {0};
    const char *fault = NULL;
    int fine = PyTuple_Size(args) == count;
    if (!fine) PyErr_Format(PyExc_TypeError, "%d arrays are needed", count);
    for (int i = 0; fine && i < count; i++)
        fine = take_array(PyTuple_GetItem(args, i), &views[i], wanted[i].code, wanted[i].ndim,
                          wanted[i].written ? PyBUF_WRITABLE : 0, wanted[i].name);
    if (fine) {
        COMPUTE(fault = work(views));
    }
    if (fault) PyErr_SetString(fault == NO_MEMORY ? PyExc_MemoryError : PyExc_ValueError, fault);
    for (int i = 0; i < count; i++) PyBuffer_Release(&views[i]);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* Defines NAME_method, which gives the Work of that name the arrays that are described. */
#define ARRAY_METHOD(name, ...)                                              \
    static PyObject *name##_method(PyObject *self, PyObject *args)           \
    {                                                                        \
        static const Wanted wanted[] = {__VA_ARGS__};                        \
        return with_arrays(args, wanted, sizeof wanted / sizeof *wanted, name); \
    }
