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

# Prints an upgrade script, followed by the parts in the folder of the same name, if it has one.
whole_upgrade() {
    awk 1 "$1"
    for part in "${1%.sql}"/*.sql; do
        [ ! -e "$part" ] || awk 1 "$part"
    done
}

# Prints the first Python that is new enough and can make an environment.
find_python() {
    for python in python3 python3.13 python3.12 python3.11; do
        if "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    return 1
}
