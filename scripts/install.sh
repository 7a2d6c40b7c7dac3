#!/bin/sh
# Usage: [PG_CONFIG=/path/to/pg_config] [DESTDIR=/root] ./install.sh [--remove]
# Installs the pg_lsh that lies beside this script into a PostgreSQL, or removes pg_lsh from it.
set -eu

die() {
    echo "install.sh: $*" >&2
    exit 1
}

here=$(dirname "$0")
pg_config=${PG_CONFIG:-pg_config}
command -v "$pg_config" >/dev/null || die "cannot find $pg_config; set PG_CONFIG=/path/to/pg_config"
libraries=${DESTDIR:-}$("$pg_config" --pkglibdir)
extensions=${DESTDIR:-}$("$pg_config" --sharedir)/extension

case $* in
'') ;;
--remove)
    rm -f "$libraries/pg_lsh.so"
    for name in pg_lsh pg_lsh_pgvector; do
        rm -f "$extensions/$name.control" "$extensions/$name"--*.sql
    done
    exit
    ;;
*) die "the only option is --remove" ;;
esac

built_for=$(cat "$here/PG_VERSION")
major=$("$pg_config" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
[ "$major" = "$built_for" ] || die "this build is for PostgreSQL $built_for, and $pg_config is for $major"

for directory in "$libraries" "$extensions"; do
    [ -d "$directory" ] || install -d "$directory"
    [ -w "$directory" ] || die "cannot write to $directory; run this again with sudo"
done
# Unlike cp, install makes a new file, so a backend that has the old library mapped runs on.
install -m 755 "$here"/lib/* "$libraries"
install -m 644 "$here"/extension/* "$extensions"
echo "Installed pg_lsh for PostgreSQL $major. In each database, run: CREATE EXTENSION pg_lsh;"
