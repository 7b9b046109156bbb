# Every kind of table keeps a whole index through errors, rollbacks and crashes.  The
# server has wal_level = minimal and checksums.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', checksums => 1);
my $train = "SELECT resinfer_train_projection('items_index')";
my $insert = 'INSERT INTO items (v) SELECT random_point(32) FROM generate_series(1, 200)';

sub crash
{
	$node->stop('immediate');
	$node->start;
	return;
}

for my $structure (@structures)
{
	my $create = "CREATE INDEX items_index ON items USING resinfer (v)
		WITH (structure = $structure)";

	# A new file is either synced or logged at commit, by its size.
	for my $threshold ('0', '1GB')
	{
		make_table(2000);
		sql("SET wal_skip_threshold = '$threshold';
			BEGIN; $create; $insert; $train; $insert; COMMIT; $insert");
		crash();
		is(info('generation'), 2, "$structure, threshold $threshold: the model survives");
		is_whole("$structure, made and trained in one transaction before a crash");
	}

	sql("BEGIN; $insert; $train; $insert; ROLLBACK");
	is(info('generation'), 3, "$structure: ROLLBACK does not undo training");
	is_whole("$structure, rolled back");
	like(error_of("BEGIN; SAVEPOINT s; $insert; $train; SELECT 1 / 0"),
		qr/division by zero/, "$structure: a transaction fails after training");
	is_whole("$structure, after an error");
	like(
		error_of("SELECT resinfer_train_projection('items_index',
			ARRAY(SELECT random_point(31) FROM generate_series(1, 200)))"),
		qr/dimensions/, "$structure: training fails on a bad sample");
	is_whole("$structure, after failed training");

	my $session = $node->background_psql('postgres');
	$session->query_safe("BEGIN; $insert; $train");
	my $generation = info('generation');
	crash();
	$session->{run}->kill_kill;
	is(info('generation'), $generation, "$structure: training is durable before the commit");
	is_whole("$structure, crashed before the commit");

	# The free space map is not logged: here it offers pages that are in use again.
	sql('SELECT pg_current_xact_id(); VACUUM items; CHECKPOINT');
	my $size = index_size();
	sql("$train; $insert");
	is(index_size(), $size, "$structure: training reuses the pages of old generations");
	crash();
	sql("$insert; $train");
	is_whole("$structure, with a stale free space map");
	cmp_ok(recall(), '>=', $least_recall, "$structure: recall after all that");

	make_table(2000, kind => 'UNLOGGED');
	sql($create);
	$node->stop;
	$node->start;
	is(info('state'), 'trained', "$structure, unlogged: a restart keeps the model");
	crash();
	is(info('state'), 'untrained', "$structure, unlogged: a crash empties the index");
	add_rows(2000);
	sql('VACUUM items');
	is(info('structure, state'), "$structure|trained", "$structure, unlogged: it trains again");
	is_whole("$structure, unlogged");
	sql('ALTER TABLE items SET LOGGED');
	crash();
	is(sql("SELECT cardinality(nearest('items', random_point(32), NULL))"),
		2000, "$structure: SET LOGGED makes the index durable");

	is( error_of("
			SET temp_buffers = 100;
			CREATE TEMP TABLE scratch WITH (parallel_workers = 2) AS TABLE items;
			CREATE INDEX scratch_index ON scratch USING resinfer (v) WITH (structure = $structure);
			UPDATE scratch SET v = random_point(32) WHERE id % 2 = 0;
			VACUUM scratch;
			DO 'BEGIN ASSERT (resinfer_index_info(''scratch_index'')).generation = 2; END';
			SELECT check_whole_scan('scratch', random_point(32)), resinfer_verify('scratch_index')"),
		'', "$structure: a temporary table's index is built, written, trained and whole");
}

done_testing();
