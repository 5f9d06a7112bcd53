# shellcheck shell=bash
# Sourced by the wrappers beside it. Runs the checkout's own build of `stagehand`, or else an installed one.

run_stagehand() {
    local program
    program=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/../target/release/stagehand
    if ! [[ -x $program ]] && ! program=$(command -v stagehand); then
        echo "$1: stagehand is not built: run 'cargo build --release'" >&2
        exit 1
    fi
    # Started under a command's name, it is that command.
    exec -a "$1" "$program" "${@:2}"
}
