# shellcheck shell=bash
# Virtual environments for launch/run, launch/test, cluster/install and .ci/run.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
    echo "$0: $*" >&2
    exit 2
}

# The comment at the head of the calling script.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
}

is_new_enough() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

find_python() {
    local name names=(python3 python3.{14,13,12,11} python)
    [[ -z ${PYTHON:-} ]] || names=("$PYTHON")
    for name in "${names[@]}"; do
        is_new_enough "$name" && echo "$name" && return
    done
    fail "needs Python 3.11 or newer, and tried ${names[*]}. Install it, or set PYTHON to its path."
}

# make_environment DIR: make it, unless a working one is there.
make_environment() {
    local python
    if [[ -f $1/pyvenv.cfg ]] && is_new_enough "$1/bin/python"; then
        # Some tools make environments without pip.
        "$1/bin/python" -c 'import pip' 2>/dev/null || "$1/bin/python" -m ensurepip >&2 ||
            fail "$1 has no pip. Debian and Ubuntu need python3-venv for it."
        return
    fi
    [[ ! -e $1 || -f $1/pyvenv.cfg || (-d $1 && -z $(ls -A "$1")) ]] ||
        fail "$1 holds other files, and is not a virtual environment."
    python=$(find_python) || exit
    "$python" -m venv --clear "$1" >&2 ||
        fail "could not make $1. Is its folder writable? Debian and Ubuntu also need python3-venv."
}

# prepare DIR EXTRA...: install the clone there with those extras, and put DIR first on the path.
# The install is editable, so it is repeated only for new extras, requirements, kernels or places.
prepare() {
    local venv=$1 state extra missing=
    shift
    state=$(cd "$root" && { echo "$root $venv" && find mpignep -name '*.pyx' | sort |
        xargs cat pyproject.toml setup.py mpignep/__init__.py; } | cksum)
    for extra; do
        [[ -x $venv/bin/python && $(cat "$venv/installed-$extra" 2>/dev/null) == "$state" ]] ||
            missing=yes
    done
    if [[ $missing ]]; then
        # The commands in a moved environment still name its old place.
        if [[ -f $venv/installed-at && $(cat "$venv/installed-at") != "$venv" ]]; then
            rm -f "$venv/bin/python"
        fi
        make_environment "$venv"
        echo "$venv" >"$venv/installed-at"
        echo "Installing mpignep in $venv, with the extras: $*" >&2
        # In pip's default mode, a clone named mpignep would hide the package from its parent folder.
        (cd "$root" && IFS=, && "$venv/bin/python" -m pip install --quiet \
            --disable-pip-version-check --config-settings editable_mode=compat \
            --editable ".[$*]" >&2) ||
            fail "pip could not install mpignep. Mend what it reports above, and run this again."
        # Where Python may not write bytecode, every rank would compile the package anew.
        "$venv/bin/python" -m compileall -q "$root/mpignep" >&2 || true
        for extra; do echo "$state" >"$venv/installed-$extra"; done
    fi
    export PATH=$venv/bin:$PATH
}
