/* Which vector instructions this processor has. native.py picks the kernels by it.
 *
 * It asks the processor itself, since __builtin_cpu_supports denies everything when zig builds it.
 */
#include "_native.h"

#ifdef __x86_64__
#include <cpuid.h>

/* The registers that the system saves: those of SSE and AVX, and with them those of AVX-512. */
enum { SAVES_256 = 0x06, SAVES_512 = 0xe6 };

static int has(unsigned found, unsigned wanted) { return (found & wanted) == wanted; }

static int widest(void)
{
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 128;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!has(saved, SAVES_256) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2)) return 128;
    return has(saved, SAVES_512) && has(b, bit_AVX512F | bit_AVX512BW) && has(c, bit_AVX512VNNI) ? 512 : 256;
}

static int has_avx_vnni(void)
{
    enum { AVX_VNNI = 1 << 4 };
    unsigned a, b, c, d;
    return widest() >= 256 && __get_cpuid_count(7, 1, &a, &b, &c, &d) && has(a, AVX_VNNI);
}
#else
static int widest(void) { return 128; }
static int has_avx_vnni(void) { return 0; }
#endif

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_processor", NULL, -1, NULL};

PyMODINIT_FUNC PyInit__processor(void)
{
    PyObject *module = module_with(&definition, "WIDEST", widest());
    if (module && PyModule_AddIntConstant(module, "HAS_AVX_VNNI", has_avx_vnni()) < 0) Py_CLEAR(module);
    return module;
}
