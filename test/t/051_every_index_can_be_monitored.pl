# resinfer_indexes shows each index and the error of its training, reads only metapages,
# and is neither held up nor failed by any index.
use strict;
use warnings;
use Errno;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', allows_streaming => 1, settings => 'min_parallel_index_scan_size = 0');

# A graph is built through a temporary file.
my $no_files = 'SET temp_file_limit = 0';
my $failed = qr/^stale\|t\|53400\|temporary file size exceeds "?temp_file_limit"? \(\.\.\.kB\)$/;
my $outcome = 'state, error_time > last_training, error_code, error_message';

sub status
{
	my ($columns, $on) = @_;
	return sql($on // $node, "SET ROLE watcher; SELECT $columns FROM resinfer_indexes WHERE indexrelname = 'items_index'");
}

sub states
{
	my ($on) = @_;
	return sql($on // $node, "SET ROLE watcher; SET lock_timeout = '10s';
		SELECT string_agg(relname || ' ' || state, ', ' ORDER BY relname) FROM resinfer_indexes");
}

sub file_of { return $node->data_dir . '/' . sql("SELECT pg_relation_filepath('$_[0]')") }

# The server must be stopped.  See docs/storage.md for the offsets.
sub overwrite
{
	my ($file, $offset, $bytes) = @_;
	open my $handle, '+<:raw', $file or die "could not open $file: $!";
	seek $handle, $offset, 0;
	print $handle $bytes;
	close $handle;
	return;
}

sql('CREATE ROLE watcher IN ROLE pg_monitor; CREATE ROLE reader IN ROLE pg_read_all_data; CREATE ROLE keeper');
make_table(100, dims => 2);
make_index('hnsw', columns => 'id', pruning => 'none', m => 4, ef_construction => 8);
is( status("relid::regclass, schemaname, state, rows, max_new_rows, size_bytes = pg_relation_size(indexrelid),
		format_version, copy_bits, declared_columns, last_training, error_time"),
	'items|public|untrained|100|0|t|2|16|1||', 'pg_monitor sees a new index');
add_rows(1900);
is(status('rows, max_new_rows BETWEEN 1900 AND 2100'), '100|t', 'and a bound on the rows that came since');

my $start = sql('SELECT now()');
sql('VACUUM items');
is(status("state, rows, last_training BETWEEN '$start' AND now()"), 'trained|2000|t', 'and the time of its training');
is( sql("BEGIN; SELECT FROM resinfer_indexes \\gset
		SELECT pg_stat_get_xact_blocks_fetched('items_index'::regclass),
			(SELECT count(*) FROM pg_locks WHERE relation IN ('items'::regclass, 'items_index'::regclass))"),
	'1|0', 'the view reads one page, and keeps no lock');

my $seen = "SELECT count(*) FROM resinfer_indexes; SELECT count(*) FROM resinfer_index_status('items_index')";
is(sql("SET ROLE $_; $seen"), "0\n0", "$_ sees nothing") for qw(reader keeper);
is(sql("ALTER TABLE items OWNER TO keeper; SET ROLE keeper; $seen"), "1\n1", 'an owner sees its own');
is(sql("SELECT count(*) FROM unnest('{0, items, pg_class_oid_index}'::regclass[]) r, resinfer_index_status(r)"),
	0, 'other relations have no status');

add_rows(1000);
error_of("$no_files; VACUUM items");
like(status($outcome), $failed, "VACUUM's error is shown, without its arguments");
$node->stop('immediate');
$node->start;
like(status($outcome), $failed, 'also after a crash');
sql('VACUUM items');
is(status($outcome), 'trained|||', 'the next training clears it');

sql("ALTER DATABASE postgres $no_files; CREATE INDEX one ON items (id); CREATE INDEX two ON items (id)");
add_rows(1000);
like(error_of('VACUUM (PARALLEL 1) items'), qr/to a background worker/, 'a training is handed on');
wait_until("the trainer's error", sub { status('error_code') });
like(status($outcome), $failed, "the trainer's error is shown");
sql("SET temp_file_limit = -1; SELECT resinfer_train_projection('items_index')");
is(status($outcome), 'trained|||', 'training by hand clears it');

add_rows(1500);
sql("ALTER SYSTEM SET autovacuum = on; ALTER SYSTEM SET autovacuum_naptime = 1;
	ALTER TABLE items SET (autovacuum_vacuum_insert_threshold = 0, autovacuum_vacuum_insert_scale_factor = 0);
	SELECT pg_reload_conf()");
wait_until("autovacuum's error", sub { status('error_code') });
like(status($outcome), $failed, "autovacuum's error is shown");
sql('ALTER SYSTEM RESET ALL; ALTER DATABASE postgres RESET ALL; SELECT pg_reload_conf()');

sql("CREATE TABLE broken (v vector(2)); CREATE INDEX ON broken USING resinfer (v);
	CREATE TABLE doomed (v vector(2)); CREATE INDEX ON doomed USING resinfer (v);
	CREATE TABLE failed AS SELECT 0 AS n, '[1]'::vector(1) AS v;
	CREATE TABLE parent (v vector(2), n int) PARTITION BY LIST (n);
	CREATE TABLE part PARTITION OF parent DEFAULT; CREATE INDEX ON parent USING resinfer (v);
	CREATE UNLOGGED TABLE unlogged (v vector(2)); CREATE INDEX ON unlogged USING resinfer (v)");
error_of('CREATE INDEX CONCURRENTLY ON failed USING resinfer (v) WHERE 1 / n > 0');

my $standby = start_standby('standby');
$node->wait_for_catchup($standby);
like(states($standby), qr/part untrained, unlogged inaccessible$/, 'a standby passes over an unlogged index');
like(status($outcome, $standby), $failed, "and shows the primary's error");
$standby->stop;

make_table(10000, table => 'large', dims => 2);
make_index('ivf', table => 'large');
my ($broken, $large) = map { file_of($_) } qw(broken_v_idx large_index);
$node->stop;
overwrite($broken, 64, 'junk');
overwrite($large, 3984, pack 'q l l a112', 1, 0, Errno::ENOSPC, "%m: %1\$-*.3lld%% \xFF" . 'x' x 93 . '%');
$node->start;

my $message = "SELECT error_message FROM resinfer_indexes WHERE relname = 'large'";
like(sql($message), qr/^No space left on device: \.\.\.% \?x+\.\.\.$/, 'any stored format is safe to show');
add_rows(500, table => 'large');
unlike(error_of('VACUUM (VERBOSE) large'), qr/(?:training|calibrating) index/, 'VACUUM only splits lists');
is(sql("$message; DROP TABLE large"), '', 'which clears the error too');

my $other = $node->background_psql('postgres');
$other->query_safe('CREATE TEMP TABLE private (v vector(2)); CREATE INDEX ON private USING resinfer (v)');
$other->query_safe('BEGIN; DROP TABLE doomed');
is( states(),
	'broken unreadable, doomed locked, failed invalid, items stale, parent partitioned, part untrained, '
	  . 'private inaccessible, unlogged untrained',
	'no index hides another');
is(sql("SELECT error_code, error_message FROM resinfer_indexes WHERE relname = 'broken'"),
	'XX002|index "..." is damaged', 'an unreadable one tells why');

my $early = $node->background_psql('postgres');
$early->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
$other->query_safe('COMMIT');
is($early->query_safe("SELECT count(*) FROM resinfer_indexes WHERE relname = 'doomed'"),
	0, 'an index that was dropped since the snapshot is left out');
$_->quit for $early, $other;

# No training will come to clear the error of an index that is empty.
sql('DROP TABLE items; CREATE TABLE items (id serial, v vector)');
add_rows(2000, row => 'random_point(2)');
make_index('hnsw', pruning => 'none', m => 4, ef_construction => 8, copy_bits => 8);
add_rows(1000, row => 'random_point(2)');
error_of("$no_files; VACUUM items");
like(status($outcome), $failed, 'a plain column has a failed training');
sql('DELETE FROM items; VACUUM items');
is(status('state, copy_bits, last_training, error_code'), 'untrained|||', 'nothing of it outlasts the dimension');

# A parallel VACUUM has left its request, and the trainer fails as it counts the rows.
make_table(10, dims => 2);
make_index('ivf');
my $file = file_of('items_index');
$node->stop;
overwrite($file, 36, pack 'S', 2);
overwrite($file, 2 * 8192 + 24, pack 'S', 99);
$node->start;
error_of("SELECT nearest('items', random_point(2), 1)");
wait_until('the error of the count', sub { status('error_code') });
is(status('error_code'), 'XX002', "the trainer's error is shown even if it came before the training");

done_testing();
