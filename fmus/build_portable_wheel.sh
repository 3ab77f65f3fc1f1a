#!/bin/bash
# Builds, into dist/, a Linux wheel whose FMUs load on glibc 2.17 and on 64-bit Windows.
# Needs MinGW: apt-get install gcc-mingw-w64-x86-64-win32
# Or give the path of a Windows library that is built already.
set -euo pipefail
windows_library=${1:+$(realpath "$1")}
cd "$(dirname "$0")/.."
work=$PWD/target/portable
windows_library=${windows_library:-$(fmus/cross_build_win64.sh)}

# Zig links against the symbols of an old glibc, whatever this machine has.
[[ -d $work/venv ]] || python3 -m venv "$work/venv"
export PATH=$work/venv/bin:$PATH
pip install --quiet "maturin[zig]>=1.12,<2" wheel
rm -rf "$work/wheel"
maturin build --release --locked --zig --compatibility manylinux2014 \
    --target-dir "$work/build" --out "$work/wheel"

wheel unpack --dest "$work/wheel" "$work"/wheel/*.whl
unpacked=$(echo "$work"/wheel/*/)
install -D -m 644 "$windows_library" "$unpacked/gaspath/fmi/libraries/x86_64-windows.dll"

# The FMU library lies inside the extension, where maturin's own check does not look.
python - "$unpacked" >"$work/fmu.so" <<'PYTHON'
import importlib.util, pathlib, sys

path = next(pathlib.Path(sys.argv[1], "gaspath").glob("_core.*.so"))
core = importlib.util.module_from_spec(importlib.util.spec_from_file_location("_core", path))
sys.stdout.buffer.write(core.fmu_library())
PYTHON
newest=$(readelf --version-info "$work/fmu.so" | grep -oE 'GLIBC_[0-9.]+' | sort -V | tail -1)
if [[ $(printf '%s\n' "$newest" GLIBC_2.17 | sort -V | tail -1) != GLIBC_2.17 ]]; then
    echo "the FMU library needs $newest" >&2
    exit 1
fi

mkdir -p dist
wheel pack --dest-dir dist "$unpacked"
echo "Its FMUs need $newest or 64-bit Windows."
