# Every kind of table keeps a whole index through errors, rollbacks and crashes.  The
# server has wal_level = minimal and checksums.
use strict;
use warnings;
use LiveIndex;
use Test::More;

my $node = live_node('main', '', checksums => 1);
my $train = "SELECT resinfer_train_projection('items_index')";
my $insert = 'INSERT INTO items (embedding) SELECT random_point(32) FROM generate_series(1, 200)';

sub crash
{
	$node->stop('immediate');
	$node->start;
	return;
}

for my $structure (@structures)
{
	my $create = "CREATE INDEX items_index ON items USING resinfer (embedding)
		WITH (structure = $structure)";

	# A new file is either synced or logged at commit, by its size.
	for my $threshold ('0', '1GB')
	{
		make_table($node, 2000);
		sql($node, "SET wal_skip_threshold = '$threshold';
			BEGIN; $create; $insert; $train; $insert; COMMIT; $insert");
		crash();
		is(info($node, 'generation'), 2, "$structure, threshold $threshold: the model survives");
		is_whole($node, "$structure, made and trained in one transaction before a crash");
	}

	sql($node, "BEGIN; $insert; $train; $insert; ROLLBACK");
	is(info($node, 'generation'), 3, "$structure: ROLLBACK does not undo training");
	is_whole($node, "$structure, rolled back");
	like(error_of($node, "BEGIN; SAVEPOINT s; $insert; $train; SELECT 1 / 0"),
		qr/division by zero/, "$structure: a transaction fails after training");
	is_whole($node, "$structure, after an error");
	like(
		error_of($node, "SELECT resinfer_train_projection('items_index',
			ARRAY(SELECT random_point(31) FROM generate_series(1, 200)))"),
		qr/dimensions/, "$structure: training fails on a bad sample");
	is_whole($node, "$structure, after failed training");

	my $session = $node->background_psql('postgres');
	$session->query_safe("BEGIN; $insert; $train");
	my $generation = info($node, 'generation');
	crash();
	$session->{run}->kill_kill;
	is(info($node, 'generation'), $generation, "$structure: training is durable before the commit");
	is_whole($node, "$structure, crashed before the commit");

	# The free space map is not logged: here it offers pages that are in use again.
	sql($node, 'SELECT pg_current_xact_id(); VACUUM items; CHECKPOINT');
	my $size = index_size($node);
	sql($node, "$train; $insert");
	is(index_size($node), $size, "$structure: training reuses the pages of old generations");
	crash();
	sql($node, "$insert; $train");
	is_whole($node, "$structure, with a stale free space map");
	cmp_ok(recall($node), '>=', $least_recall, "$structure: recall after all that");

	make_table($node, 2000, kind => 'UNLOGGED');
	sql($node, $create);
	$node->stop;
	$node->start;
	is(info($node, 'state'), 'trained', "$structure, unlogged: a restart keeps the model");
	crash();
	is(info($node, 'state'), 'untrained', "$structure, unlogged: a crash empties the index");
	add_rows($node, 2000);
	sql($node, 'VACUUM items');
	is(info($node, 'structure, state'), "$structure|trained", "$structure, unlogged: it trains again");
	is_whole($node, "$structure, unlogged");
	sql($node, 'ALTER TABLE items SET LOGGED');
	crash();
	is(sql($node, "SELECT cardinality(by_index('items', random_point(32), NULL))"),
		2000, "$structure: SET LOGGED makes the index durable");

	is( error_of($node, "
			SET temp_buffers = 100;
			CREATE TEMP TABLE scratch WITH (parallel_workers = 2) AS TABLE items;
			CREATE INDEX scratch_index ON scratch USING resinfer (embedding) WITH (structure = $structure);
			UPDATE scratch SET embedding = random_point(32) WHERE id % 2 = 0;
			VACUUM scratch;
			DO 'BEGIN ASSERT (resinfer_index_info(''scratch_index'')).generation = 2; END';
			SELECT check_whole_scan('scratch', random_point(32)), resinfer_verify('scratch_index')"),
		'', "$structure: a temporary table's index is built, written, trained and whole");
}

done_testing();
