# shellcheck shell=bash
# Runs the sandbox's server under a memory checker, whose reports go to $sandbox/reports.
: "${root:?}"

# shellcheck disable=SC2034 # for scripts/test
asan_flags='-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer'

# wrap_server asan|valgrind: replaces the sandbox's postgres with a script that starts it so.
# "pg_ctl restart" would pass that script by, so tests stop the server and start it instead.
wrap_server() {
	local reports=${sandbox:?}/reports real=${sandbox_bin:?}/postgres.real launcher
	mkdir "$reports"
	chown "${owner:?}" "$reports"
	export RESINFER_CHECKER=$1
	if [[ $1 == asan ]]; then
		# Left to start at the first malloc, the runtime can deadlock inside gettext.  This
		# empty library starts it before any other's constructor runs.
		gcc -fsanitize=address -fPIC -shared -Wl,-z,initfirst -x c -o "$sandbox/first.so" - <<<'int unused;'
		# The server leaks at exit by design, and measures its depth by stack addresses.
		launcher=(env "LD_PRELOAD=$(gcc -print-file-name=libasan.so) $sandbox/first.so"
			"ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=0:log_path=$reports/asan"
			"UBSAN_OPTIONS=print_stacktrace=1:log_path=$reports/ubsan")
	else
		cp "$root/scripts/lib/valgrind.supp" "$sandbox"
		launcher=(valgrind --quiet --leak-check=no --max-stackframe=16000000
			"--suppressions=$sandbox/valgrind.supp" "--log-file=$reports/valgrind.%p")
		export PGCTLTIMEOUT=600 PG_TEST_TIMEOUT_DEFAULT=1800
	fi
	mv "$sandbox_bin/postgres" "$real"
	cat >"$sandbox_bin/postgres" <<-SCRIPT
		#!/usr/bin/env bash
		# initdb's runs load none of our code.
		case \$1 in -V | --boot | --check | --single) exec ${real@Q} "\$@" ;; esac
		exec ${launcher[*]@Q} ${real@Q} "\$@"
	SCRIPT
	chmod +x "$sandbox_bin/postgres"
}

# Prints the checker's reports, and fails if there are any.
no_checker_reports() {
	! find "$sandbox/reports" -type f -size +0 -exec cat {} + | grep .
}
