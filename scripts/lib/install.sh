# shellcheck shell=bash
# Installs what a script needs and is missing, and says so: system packages with apt-get,
# Python packages in build/venv.  Source common.sh first.
: "${root:?}" "${build_dir:?}"

oldest_server=15
apt_lists_read=

# one_at_a_time COMMAND...: scripts may run side by side, but apt-get and pip may not.
one_at_a_time() {
	mkdir -p "$build_dir"
	{
		flock 8
		"$@"
	} 8>"$build_dir/$1.lock"
}

apt_get() {
	local sudo=()
	if ((EUID != 0)); then
		command -v sudo >/dev/null || die "this needs root or sudo: apt-get $*"
		sudo=(sudo)
	fi
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@" \
		</dev/null >/dev/null 8>&-
}

read_apt_lists() {
	[[ $apt_lists_read ]] || one_at_a_time apt_get update || say "apt-get update failed; going on with the old lists"
	apt_lists_read=yes
}

# need_packages PACKAGE...
need_packages() {
	local package missing=()
	if ! command -v apt-get >/dev/null; then
		say "No apt-get here; assuming that you have the equivalents of: $*"
		return
	fi
	for package; do
		[[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) =~ (^|$'\n')installed ]] ||
			missing+=("$package")
	done
	((${#missing[@]})) || return 0
	say "Installing with apt-get: ${missing[*]}"
	read_apt_lists
	one_at_a_time apt_get install -y --no-install-recommends "${missing[@]}" ||
		die "apt-get could not install ${missing[*]}"
}

# The newest major version among Debian's installed servers; nothing if there is none.
installed_major() {
	local server
	for server in /usr/lib/postgresql/*/bin/postgres; do
		[[ ! -x $server ]] || cut -d/ -f5 <<<"$server"
	done | sort -n | tail -n 1
}

# A compiler, the libraries, and a server with headers unless PG_CONFIG or PATH has one.
need_build_tools() {
	local major
	need_packages gcc make libc6-dev libopenblas-dev liblapacke-dev
	[[ -z ${PG_CONFIG-} ]] || return 0
	if command -v pg_config >/dev/null && [[ -x $(pg_config --bindir 2>/dev/null)/postgres &&
		-f $(pg_config --includedir-server)/postgres.h ]]; then
		return
	fi
	command -v apt-get >/dev/null || die "install PostgreSQL with its headers, and set PG_CONFIG"
	major=$(installed_major)
	if [[ -z $major ]]; then
		read_apt_lists
		major=$(LC_ALL=C apt-cache depends postgresql | sed -n 's/.*Depends: postgresql-\([0-9]*\)$/\1/p')
	fi
	((${major:-0} >= oldest_server)) ||
		die "this system has PostgreSQL ${major:-in no version}; install $oldest_server or later, and set PG_CONFIG"
	need_packages "postgresql-$major" "postgresql-server-dev-$major"
	export PG_CONFIG=/usr/lib/postgresql/$major/bin/pg_config
}

# [venv_folder=FOLDER] need_python REQUIREMENTS_FILE...: sets $python to an interpreter that has them.
need_python() {
	local venv=${venv_folder:-$build_dir/venv}
	python=$venv/bin/python
	one_at_a_time fill_venv "$@"
}

fill_venv() {
	local file stamp wanted
	if [[ ! -x $venv/bin/pip ]]; then
		python3 -c 'import ensurepip' 2>/dev/null || need_packages python3 python3-venv
		python3 -m venv "$venv"
	fi
	for file; do
		stamp=$venv/installed-$(cksum <"$root/$file" | tr ' ' -)
		[[ ! -e $stamp ]] || continue
		# hnswlib is slow to compile, has no types to check, and only a benchmark run imports it.
		wanted=$(sed -e '/^#/d' -e '/^hnswlib\b/d' "$root/$file")
		say "Installing with pip, in ${venv#"$root"/}: ${wanted//$'\n'/ }"
		"$python" -m pip install -q --disable-pip-version-check --no-compile -r /dev/stdin <<<"$wanted" >&2 ||
			die "pip could not install $file"
		touch "$stamp"
	done
}
