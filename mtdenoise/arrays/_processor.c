/* Which vector instructions this processor has. native.py picks the kernels by it. */
#include <Python.h>

static int widest(void)
{
#if defined(__x86_64__) && defined(__GNUC__)
    if (__builtin_cpu_supports("avx512f")) return 512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 256;
#endif
    return 128;
}

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_processor", NULL, -1, NULL};

PyMODINIT_FUNC PyInit__processor(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "WIDEST", widest()) < 0) Py_CLEAR(module);
    return module;
}
