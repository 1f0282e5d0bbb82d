# Sourced. Sets up Windows CPython under Wine in build/wine, once, and defines `windows`.
# Delete that folder when the dependencies change.
wine_home=$root/build/wine
windows_python=$wine_home/python
site=$windows_python/Lib/site-packages
as_windows() { echo "Z:${1//\//\\}"; }

export WINEPREFIX=$wine_home/prefix WINEDEBUG=-all LANG=C.UTF-8
# NumPy needs Microsoft's own C runtime, which comes with conda-forge's Python.
# With Wine's OpenMP in place of the one that rawpy brings, LibRaw develops a nearly black picture.
export WINEDLLOVERRIDES='mscoree,mshtml,winedbg.exe=;ucrtbase,vcomp140=n,b'
WINEPATH=$(as_windows "$windows_python")
export WINEPATH="$WINEPATH;$WINEPATH\\Library\\bin;$WINEPATH\\Scripts"
unset PYTHONDONTWRITEBYTECODE PYTHONPATH

# Runs a Windows program. Python will not start on a Unix file as its input or output.
windows() {
    true | wine "$@" 2>&1 | cat
    return "${PIPESTATUS[1]}"
}

# Wine 8 lacks the library from which programs in Rust, such as Pydantic, get random numbers.
add_bcryptprimitives() (
    cd "$(mktemp -d)"
    zig=("$root/build/tools/bin/python" -m ziglang)
    echo 'EXPORTS ProcessPrng = advapi32.SystemFunction036' >forward.def
    echo 'int nothing;' >empty.c
    "${zig[@]}" cc -target x86_64-windows-gnu -g0 -c empty.c -o empty.obj
    "${zig[@]}" lld-link -lldmingw /dll /noentry /machine:x64 /def:forward.def empty.obj \
        /out:bcryptprimitives.dll
    cp -n bcryptprimitives.dll "$WINEPREFIX/drive_c/windows/system32/" || true
    rm -r "$PWD"
)

# Wine 8 now and then loses the byte that wakes asyncio's loop, and Zarr would wait for ever.
# So the loop polls every 20 ms.
make_asyncio_poll() {
    cat >"$site/sitecustomize.py" <<'END'
from asyncio import IocpProactor

select = IocpProactor.select
IocpProactor.select = lambda self, timeout=None: select(self, 0 if timeout == 0 else 0.02)
END
}

set_up_wine() {
    rm -rf "$wine_home"
    mkdir -p "$wine_home"
    cp -r "$root/build/pythons/win-64" "$windows_python"
    rm -rf "$windows_python/lib" # To Windows, this is a second Lib.
    WINEDLLOVERRIDES='mscoree,mshtml=' wine wineboot --init >/dev/null 2>&1
    wine winecfg -v win10 >/dev/null 2>&1
    add_bcryptprimitives
    # Linux's pip is far quicker, but it leaves out what only Windows asks for.
    "$root/build/tools/bin/pip" install -q --target "$site" --platform win_amd64 \
        --python-version 3.11 --only-binary=:all: \
        "$(echo "$root"/dist/win-64/*.whl)[test,all,cluster]" pip colorama tzdata
    make_asyncio_poll
    touch "$wine_home/ready"
}

[[ -e $wine_home/ready ]] || set_up_wine
