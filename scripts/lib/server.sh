# shellcheck shell=bash
# A sandbox: a private copy of a PostgreSQL installation with this checkout installed
# in it, and a throwaway server on a Unix socket.  PostgreSQL finds its files relative
# to its programs, so the copy never touches the original.  Source common.sh first.
: "${root:?}" "${build_dir:?}"

# PostgreSQL refuses to run as root.  as_owner is the prefix that runs a command as the
# sandbox's owner.
owner=$(id -un)
as_owner=(env)

choose_owner() {
	((EUID == 0)) || return 0
	owner=postgres
	id "$owner" &>/dev/null || owner=nobody
	as_owner=(setpriv --reuid "$owner" --regid "$(id -g "$owner")" --clear-groups)
}

# Sets PG_CONFIG to the absolute path of the chosen server's pg_config.
find_server() {
	local wanted=${PG_CONFIG:-pg_config}
	PG_CONFIG=$(command -v "$wanted") ||
		die "cannot find $wanted: install PostgreSQL and its headers, or set PG_CONFIG"
	PG_CONFIG=$(realpath -s "$PG_CONFIG")
	export PG_CONFIG
	[[ -x $("$PG_CONFIG" --bindir)/postgres ]] ||
		die "$PG_CONFIG belongs to no installed server: install one, or set PG_CONFIG"
	[[ -f $("$PG_CONFIG" --includedir-server)/postgres.h ]] ||
		die "the server of $PG_CONFIG has no headers: install postgresql-server-dev-$(server_major)"
}

server_major() { "$PG_CONFIG" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/'; }

# install_extension DESTDIR [MAKE ARGUMENT]...: builds the checkout and installs it.
# Each server and set of flags has a folder of its own under build/, so objects never mix.
install_extension() {
	local destdir=$1 key dir
	shift
	key=$({ "$PG_CONFIG" && echo "$* ${COPT-}"; } | cksum)
	dir=$build_dir/pg$(server_major)-${key%% *}
	mkdir -p "$dir"
	(
		flock 9
		find "$dir" -type f ! -name '*.o' -delete
		cd "$root" || exit
		tar -c --format=posix --exclude='*.o' Makefile ./*.control sql src | tar -x --no-same-owner -C "$dir"
		make -s -C "$dir" PG_CONFIG="$PG_CONFIG" DESTDIR="$destdir" "$@" install >&2
	) 9>"$dir.lock" || die "the build failed"
}

remove_sandbox() { rm -rf "$sandbox"; }

# Makes the folder $sandbox, copies the server into it, and puts the copy first on PATH.
make_sandbox() {
	local parent=${TMPDIR:-/tmp} name
	find_server
	choose_owner
	# The owner must reach the folder, and a socket's path holds about 100 bytes.
	if ((${#parent} > 40)) || ! "${as_owner[@]}" test -x "$parent"; then
		parent=/tmp
	fi
	sandbox=$(mktemp -d "$parent/resinfer.XXXXXX")
	at_exit remove_sandbox
	umask 022
	chown "$owner" "$sandbox"
	copy_server "$PG_CONFIG"
	sandbox_bin=$sandbox/install$("$PG_CONFIG" --bindir)
	export PATH=$sandbox_bin:$PATH

	# Nothing in the caller's environment may steer a client to another server.
	for name in "${!PG@}"; do
		[[ $name == PG_* ]] || unset "$name"
	done
}

# copy_server PG_CONFIG: copies that server, with its extensions, below $sandbox/install.
copy_server() {
	local option dir prefix
	prefix=$(dirname "$("$1" --bindir)")
	for option in --bindir --pkglibdir --sharedir --includedir-server; do
		dir=$("$1" "$option")
		mkdir -p "$sandbox/install$dir"
		tar -c -h -C "$dir" --exclude=bitcode --exclude=man --exclude='resinfer*' . |
			tar -x --no-same-owner -C "$sandbox/install$dir"
	done
	# A self-contained server finds its shared libraries relative to its programs.
	dir=$prefix/lib
	if [[ -d $dir && $prefix != /usr && $prefix != /usr/local && $dir != "$("$1" --pkglibdir)" ]]; then
		mkdir -p "$sandbox/install$dir"
		cp -RLn "$dir/." "$sandbox/install$dir"
	fi
}

stop_server() {
	[[ -f $sandbox/data/postmaster.pid ]] || return 0
	"$sandbox/pg_ctl" -s -m immediate stop
}

# start_server [NAME=VALUE]...: starts a new cluster in the sandbox, and points clients at it.
start_server() {
	local setting value
	export PGHOST=$sandbox PGPORT=5432 PGUSER=postgres PGDATA=$sandbox/data
	export RESINFER_PG_CTL=$sandbox/pg_ctl RESINFER_SERVER_LOG=$sandbox/server.log

	(cd "$sandbox" && "${as_owner[@]}" "$sandbox_bin/initdb" --no-sync --auth=trust \
		--username="$PGUSER" --encoding=UTF8 --locale=C >/dev/null) || die "initdb failed"
	for setting in listen_addresses= "unix_socket_directories=$PGHOST" "port=$PGPORT" "$@"; do
		[[ $setting =~ ^[A-Za-z_][A-Za-z0-9_.]*= ]] || die "\"$setting\" is not of the form name=value"
		value=${setting#*=}
		value=${value//\\/\\\\}
		printf "%s = '%s'\n" "${setting%%=*}" "${value//\'/\'\'}"
	done >>"$PGDATA/postgresql.conf"

	printf '#!/usr/bin/env bash\ncd %q && exec %s "$@"\n' "$sandbox" \
		"$(printf '%q ' "${as_owner[@]}" "$sandbox_bin/pg_ctl" -D "$PGDATA" -l "$RESINFER_SERVER_LOG")" \
		>"$RESINFER_PG_CTL"
	chmod +x "$RESINFER_PG_CTL"

	at_exit stop_server
	"$RESINFER_PG_CTL" -s start || {
		cat "$RESINFER_SERVER_LOG" "$sandbox"/reports/* >&2 2>/dev/null || true
		die "the server did not start"
	}
}
