#!/bin/sh
# Removes from the image's virtual environment what prognoser never loads. `make image-check` tries what is left.
set -eu
rm -rf "$1/share"
cd "$1"/lib/python3*/site-packages

find . -type d -name tests -prune -exec rm -r {} +
find . -type f \( -name '*.pyi' -o -name '*.pyx' -o -name '*.pxd' -o -name '*.c' -o -name '*.cpp' \) -delete

# Of plotly, the dashboard needs only the script.
find plotly -type f ! -path plotly/__init__.py ! -name plotly.min.js -delete

# Parquet files are read from the local disk, so Arrow's network protocol is of no use.
rm -rf pyarrow/include pyarrow/*flight*

# pymavlink imports the dialect `all` by itself, and prognoser imports the other two.
find pymavlink/dialects -type f ! -name __init__.py ! -name all.py ! -name common.py ! -name ardupilotmega.py -delete

# These come with their debugging symbols. numpy and scipy are left alone, since strip damages relinked libraries.
find llvmlite numba uvloop zstandard lz4 kiwisolver fontTools sqlalchemy -name '*.so' -exec strip --strip-unneeded {} +
