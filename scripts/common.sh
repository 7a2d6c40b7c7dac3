# shellcheck shell=sh
# Sourced by the other scripts.

repo=$(cd "$(dirname "$0")/.." && pwd)
cache=${PG_LSH_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pg_lsh}
version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$repo/Cargo.toml")

die() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# Holds the named lock until the script ends, since several checkouts share the cache.
lock() {
    mkdir -p "$cache"
    exec 9>"$cache/$1.lock"
    flock 9
}
