# shellcheck shell=bash
# Shared by the checks in this folder, which all need root.
set -euo pipefail
checkout=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")

fail() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
	exit 1
}

# same WHAT GOT WANT
same() { [[ $2 == "$3" ]] || fail "$1 is \"$2\", want \"$3\""; }

# await COMMAND... repeats it until it succeeds, for at most a minute.
await() {
	local deadline=$((SECONDS + 60))
	until "$@" &>/dev/null; do
		((SECONDS < deadline)) || fail "gave up waiting for: $*"
		sleep 0.1
	done
}

# isolate "$@" reruns this script with a network, mounts and processes of its own. So it may use
# default ports, reaches no server but its own, and leaves nothing running. It sets $work.
isolate() {
	if (($$ != 1)); then
		((EUID == 0)) || fail "this needs root, to make namespaces"
		work=$(mktemp -d -t cloakroom-check-XXXXXX)
		trap 'rmdir "$work"' EXIT
		work=$work timeout --foreground -s KILL 15m unshare --net --mount --ipc --pid --mount-proc --kill-child "$0" "$@"
		exit
	fi
	trap 'exit 130' INT TERM
	ip link set lo up
	mount -t tmpfs tmpfs /dev/shm
	mount -t tmpfs -o mode=755 tmpfs "$work"
	unset "${!PG@}" "${!CLOAKROOM@}"
}

# start_postgres FOLDER serves an empty database, shop, on localhost:5432 without a password.
start_postgres() {
	local programs
	programs=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
	as_nobody() { (cd / && setpriv --reuid=65534 --regid=65534 --clear-groups "$programs/$1" "${@:2}"); }
	install -d -o 65534 "$1"
	as_nobody initdb -D "$1/data" --username=postgres --auth=trust --encoding=UTF8 --no-locale --no-sync >/dev/null
	as_nobody pg_ctl -D "$1/data" -l "$1/log" -s -o "-k '' -c wal_level=logical -c fsync=off" start
	psql -Xq -h localhost -U postgres -c 'create database shop'
}

# snapshot_checkout FOLDER makes a bare repository whose one commit holds the files as they are now.
snapshot_checkout() {
	export GIT_CONFIG_GLOBAL=/dev/null
	git init -q --bare -b main "$1"
	local git=(git -C "$checkout" --git-dir="$1" --work-tree=. -c user.name=check -c user.email=check@example.invalid)
	"${git[@]}" add -A
	"${git[@]}" commit -qm "The checkout"
}
