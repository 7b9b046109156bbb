# When training fails, VACUUM warns, keeps the old model and finishes the table.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

# WAL files are small, so that a limit on the size of files can stop the index alone.
my $node = start_node('main', settings => 'min_parallel_index_scan_size = 0', extra => ['--wal-segsize=1']);

# A graph is built through a temporary file, once its nodes are in the index.
my $no_files = "SET temp_file_limit = '16kB'";

sub make_stale_index
{
	my ($structure, %options) = @_;
	make_table(2000, %options);
	make_index($structure);
	add_rows(2000);
	return;
}

# Runs VACUUM in a session that the script has prepared, and expects this warning.
sub vacuum_survives
{
	my ($label, $script, $cause) = @_;
	my $before = sql('SELECT pg_current_xact_id()');
	my $generation = info('generation');
	my $messages = error_of("$script\nVACUUM (FREEZE, ANALYZE) items");

	like($messages, qr/WARNING: +$cause/, "$label: VACUUM warns with the cause");
	unlike($messages, qr/ERROR|leak|not closed/, "$label: and nothing else goes wrong");
	is( sql("SELECT relfrozenxid::text::bigint > $before, pg_stat_get_analyze_count(oid) > 0
			FROM pg_class WHERE relname = 'items'"),
		't|t', "$label: the table is frozen and analyzed");
	is(info('state, generation'), "stale|$generation", "$label: the old model stays");
	is_whole($label);
	return;
}

my $file_limit = qr/53400: could not train index "items_index": temporary file size exceeds/;
make_stale_index('hnsw');
vacuum_survives('no temporary files', "$no_files;", $file_limit);

# An old snapshot keeps the pages of retired generations, but must not keep these.
my $reader = $node->background_psql('postgres');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
sql("SELECT resinfer_train_projection('items_index')");
add_rows(1000);
error_of("$no_files; VACUUM items");
my $size = index_size();
like(error_of("$no_files; VACUUM items"), $file_limit, "training fails again ($_)") for 1 .. 3;
is(index_size(), $size, 'and the index does not grow');
$reader->quit;
sql('VACUUM items');
is(info('state'), 'trained', 'with the cause gone, VACUUM trains');

# As many rows came as went, so only VACUUM's own count shows that training is due.
sql('UPDATE items SET v = random_point(32) WHERE id % 3 = 0');
error_of("$no_files; VACUUM items");
sql('DELETE FROM items WHERE id = 2; VACUUM (INDEX_CLEANUP on) items');
is(info('state'), 'trained', 'a failed training does not forget the rows that were removed');

# To cut the empty end off the table, VACUUM waits some seconds for this reader.
sql('DELETE FROM items WHERE id > 2500');
$reader = $node->background_psql('postgres');
$reader->query_safe('BEGIN; LOCK items IN ACCESS SHARE MODE');
my $vacuum = $node->background_psql('postgres');
$vacuum->query_until(qr/started/, "$no_files;\n\\echo started\nVACUUM items;\n");
my $phase;
wait_until('truncation', sub {
	$phase = sql("SELECT coalesce(phase, 'unreported')
		FROM pg_stat_activity LEFT JOIN pg_stat_progress_vacuum USING (pid)
		WHERE wait_event = 'VacuumTruncate'");
});
is($phase, 'truncating heap', 'VACUUM still reports its progress after the failure');
$reader->quit;
$vacuum->quit;
is(info('state'), 'stale', 'which that training was');

like(
	error_of("CHECKPOINT; SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 1;
		SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0;
		SET statement_timeout = '2s'; VACUUM items"),
	qr/ERROR: +57014: canceling statement due to statement timeout.*while cleaning up index/s,
	'a timeout stops a VACUUM that is training');

SKIP:
{
	skip 'prlimit is needed', 1 unless -r "/proc/$$/status" && eval { run_log([ 'prlimit', '--version' ]) };
	my $own_pid = "SELECT pg_backend_pid() AS pid \\gset\n\\setenv BACKEND :pid\n";

	for my $structure (@structures)
	{
		make_stale_index($structure, dims => 128);
		vacuum_survives(
			"$structure, a file that cannot grow",
			"$own_pid\\! prlimit --pid \$BACKEND --fsize=" . (index_size() + 3 * 8192),
			qr/\w+: could not train index "items_index": could not extend file/);
	}

	make_stale_index('ivf');
	vacuum_survives(
		'little address space',
		"LOAD 'resinfer'; $own_pid\\! prlimit --pid \$BACKEND "
		  . q{--as=$((($(awk '/^VmSize/ { print $2 }' /proc/$BACKEND/status) + 65536) * 1024))},
		qr/53200: could not train index "items_index": out of memory/);
}

# Before 17 the training is handed on, and it is the background worker that warns.
make_stale_index('hnsw');
sql("CREATE INDEX ON items (id); CREATE INDEX ON items (id);
	ALTER DATABASE postgres $no_files");
my $before = sql('SELECT pg_current_xact_id()');
log_faults();
my $messages = error_of('VACUUM (FREEZE, PARALLEL 1, VERBOSE) items');
like($messages, qr/launched 1 parallel vacuum worker/, 'a VACUUM is parallel');
is(sql("SELECT relfrozenxid::text::bigint > $before FROM pg_class WHERE relname = 'items'"),
	't', 'and freezes the table');
my $faults = '';
wait_until('the warning', sub { $faults .= log_faults() });
like($faults, qr/^.*WARNING: +could not train index.*temp_file_limit.*$/, 'while its training fails');

done_testing();
