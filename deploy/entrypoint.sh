#!/bin/sh
# numba reads its cache only from a folder that it can write to, and the image may be read-only.
set -eu
export NUMBA_CACHE_DIR=/tmp/kernels
mkdir -p "$NUMBA_CACHE_DIR"
cp -R /opt/kernels/. "$NUMBA_CACHE_DIR"
exec "$@"
