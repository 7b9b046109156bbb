# shellcheck shell=bash
# What every script needs: the checkout's path, messages, and clean-up at exit.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
# shellcheck disable=SC2034 # for the scripts that source this file
build_dir=$root/build

say() { printf '%s\n' "$*" >&2; }

die() {
	say "${0##*/}: $*"
	exit 1
}

# Prints the comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

extension_version() { sed -n "s/^default_version = '\(.*\)'/\1/p" "$root/resinfer.control"; }

# at_exit FUNCTION: calls it when the script ends, however it ends; the latest first.
exit_hooks=()
at_exit() { exit_hooks=("$1" "${exit_hooks[@]}"); }

run_exit_hooks() {
	local status=$? hook
	trap '' INT TERM HUP PIPE
	for hook in "${exit_hooks[@]}"; do
		"$hook" || true
	done
	exit "$status"
}

trap run_exit_hooks EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 141' PIPE
trap 'exit 143' TERM
