# shellcheck shell=bash disable=SC2154 # common.sh sets $checkout and $work
# Types README.md's sh blocks, line by line, in the current folder.
#
# A line that serves, mounts or connects goes into the background. Any other must exit 0, unless
# it ends in "# prints: LINE" or "# exits CODE". Lines that start with scripts/ or sudo are left out.

readme_blocks() { awk -v fence='```'"$1" '/^```/ { inside = $0 == fence; next } inside' "$checkout/README.md"; }

ports_and_mounts() {
	ss -Hltn | awk '{ print $4 }' | sort
	grep -c fuse /proc/self/mounts || true
}

ready_or_gone() { [[ $(ports_and_mounts) != "$1" ]] || ! kill -0 "$2"; }

start_server() {
	local before server
	before=$(ports_and_mounts)
	eval "$1" </dev/null &
	server=$!
	await ready_or_gone "$before" "$server"
	kill -0 "$server" || fail "the server ended: $1"
}

type_line() {
	local code=0 want=0 output=$work/output
	eval "$1" </dev/null >"$output" || code=$?
	cat "$output"
	if [[ $1 =~ '# prints: '(.*) ]]; then
		grep -qxF -e "${BASH_REMATCH[1]}" -e "${BASH_REMATCH[1]}"$'\r' "$output" || fail "wrong output from: $1"
		proofs=$((proofs + 1))
		return
	fi
	[[ $1 =~ '# exits '([0-9]+) ]] && want=${BASH_REMATCH[1]}
	same "the exit code of $1" "$code" "$want"
}

# run_quickstart [PATTERN] also leaves out the lines that match.
run_quickstart() {
	local line lines proofs=0 server='cloakroom (cache|sql|fs) (serve|mount|connect|home|edge|gateway)\b'
	mapfile -t lines < <(readme_blocks sh | sed -e ':a; /\\$/ { N; s/\\\n//; ba }' | grep -Ev "${1:-^$}|^(scripts/|sudo |#|$)")
	for line in "${lines[@]}"; do
		echo "\$ $line"
		if [[ ${line%%#*} =~ $server ]]; then start_server "$line"; else type_line "$line"; fi
	done
	((proofs >= 3)) || fail "README.md has $proofs lines that end in '# prints:'; each face needs one"
}

# run_installed_quickstart is for an installed cloakroom, away from any source.
run_installed_quickstart() {
	mkdir "$work/elsewhere"
	cd "$work/elsewhere" || exit
	run_quickstart '^go |^cloakroom demo'
}
