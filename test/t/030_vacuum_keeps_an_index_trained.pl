# An index made on an empty table is right at once, and VACUUM trains it whenever that is due.
use strict;
use warnings;
use LiveIndex;
use Test::More;

my $node = live_node('main', 'autovacuum_naptime = 1s');

# Pages that the usual query reads, which is most of its time.
sub pages_read
{
	return sql($node, "DO 'BEGIN PERFORM setseed(-0.5); END';
		SELECT avg((SELECT pages_read FROM resinfer_scan_stats() WHERE ids IS NOT NULL))
		FROM (SELECT by_index('items', random_point(32), 10) ids FROM generate_series(1, 100)) s");
}

sub is_as_good_as_new
{
	my ($label) = @_;
	is(info($node, 'state'), 'trained', "$label: the index is trained");
	is_whole($node, $label);
	cmp_ok(recall($node), '>=', $least_recall, "$label: recall");
	my $pages = pages_read();
	sql($node, 'REINDEX INDEX items_index');
	cmp_ok($pages, '<=', 1.5 * pages_read(), "$label: queries read as little as after REINDEX");
	return;
}

sub vacuum_trains
{
	my ($options) = @_;
	my $before = info($node, 'generation');
	my $messages = error_of($node, 'VACUUM ' . ($options // '') . ' items');
	die $messages if $messages =~ /ERROR|WARNING/;
	wait_until('the trainer', sub { info($node, 'generation') > $before })
	  if $messages =~ /to a background worker/;
	return info($node, 'generation') > $before;
}

for my $structure (@structures)
{
	make_table($node, 0);
	make_index($node, $structure);
	is_whole($node, "$structure, empty");
	add_rows($node, 1999);
	ok(!vacuum_trains(), "$structure: 1,999 rows are not trained on");
	is(info($node, 'state'), 'untrained', "$structure: and the state says so");
	cmp_ok(recall($node, queries => 20), '==', 1, "$structure: an untrained index is exact");

	add_rows($node, 1);
	sql($node, 'ANALYZE items');
	is(info($node, 'state'), 'untrained', "$structure: ANALYZE does not train");
	ok(vacuum_trains(), "$structure: 2,000 rows are trained on");
	is(info($node, 'structure, trained_rows'), "$structure|2000", "$structure: all of them");
	is_as_good_as_new("$structure, first training");

	add_rows($node, 500);
	sql($node, 'INSERT INTO items (embedding) VALUES (NULL);
		DELETE FROM items WHERE id IN (
			SELECT id FROM items WHERE embedding IS NOT NULL ORDER BY id DESC LIMIT 100)');
	ok(!vacuum_trains('(INDEX_CLEANUP on)'), "$structure: a fifth more rows leave the model");
	is(sql($node, "SELECT reltuples FROM pg_class WHERE relname = 'items_index'"),
		2401, "$structure: VACUUM counts the rows that stay");
	add_rows($node, 1);
	is(info($node, 'state, changed_rows'), 'stale|501',
		"$structure: one more makes it stale, and rows that came and went count as changed");
	ok(!vacuum_trains('(INDEX_CLEANUP off)'), "$structure: INDEX_CLEANUP off does not train");
	sql($node, 'ALTER INDEX items_index SET (auto_train = off)');
	ok(!vacuum_trains(), "$structure: nor does VACUUM with auto_train off");
	sql($node, 'ALTER INDEX items_index RESET (auto_train)');

	# With two B-trees, VACUUM is in parallel mode when it comes to this index.
	sql($node, 'CREATE INDEX first ON items (id); CREATE INDEX second ON items (id);
		ALTER SYSTEM SET min_parallel_index_scan_size = 0; SELECT pg_reload_conf()');
	ok(vacuum_trains('(PARALLEL 1)'), "$structure: a parallel VACUUM trains");
	sql($node, 'UPDATE items SET embedding = random_point(32)
		WHERE id IN (SELECT id FROM items ORDER BY id LIMIT 481)');
	ok(vacuum_trains('(PARALLEL 1)'), "$structure: also when over a fifth of the rows are replaced");

	make_table($node, 600);
	make_index($node, $structure);
	sql($node, "SELECT resinfer_train_projection('items_index')");
	add_rows($node, 5400);
	is_whole($node, "$structure, grown tenfold");
	ok(vacuum_trains(), "$structure: growth is trained on");
	is_as_good_as_new("$structure, grown tenfold and vacuumed");

	my $keep = sub {
		sql($node, "DELETE FROM items WHERE id NOT IN (SELECT id FROM items ORDER BY id LIMIT $_[0])");
	};
	$keep->(4500);
	ok(!vacuum_trains(), "$structure: removing a quarter of the rows leaves the model");
	$keep->(4499);
	ok(vacuum_trains(), "$structure: removing one more does not");
	is_whole($node, "$structure, shrunk");

	sql($node, "SELECT FROM resinfer_train_classifier('items_index',
			ARRAY(SELECT random_point(32) FROM generate_series(1, 50)), 0.99);
		ALTER INDEX items_index SET (pruning = none)");
	isnt(info($node, 'pruning'), 'none', "$structure: an option waits for the next training");
	add_rows($node, 1000);
	sql($node, 'VACUUM items');
	is(info($node, 'pruning, training_queries, pruning_recall'),
		'none|50|0.99', "$structure: which takes it up, and keeps the user's queries");

	$keep->(400);
	sql($node, 'VACUUM items');
	is(info($node, 'state'), 'untrained', "$structure: too few rows make the index exact again");
	is_whole($node, "$structure, nearly emptied");

	make_table($node, 0);
	make_index($node, $structure);
	sql($node, 'ALTER SYSTEM SET autovacuum = on; SELECT pg_reload_conf()');
	my $stop = start_load(
		$node,
		[
			[ 4, "INSERT INTO items (embedding) SELECT random_point(32)
				FROM generate_series(1, (SELECT CASE WHEN last_value < 3500 THEN 100 ELSE 1 END
					FROM items_id_seq));
				\\sleep 100 ms" ],
			[ 1, "SELECT check_whole_scan('items', q), check_exact_search('items', q)
				FROM random_point(32) q" ]
		]);
	ok($node->poll_query_until('postgres', "SELECT generation > 0 FROM resinfer_index_info('items_index')"),
		"$structure: autovacuum trains under reads and writes");
	$stop->();
	sql($node, 'ALTER SYSTEM SET autovacuum = off; SELECT pg_reload_conf()');
	is_whole($node, "$structure, trained by autovacuum");
	cmp_ok(recall($node), '>=', $least_recall, "$structure: recall after autovacuum");
	is(log_faults($node, qr/connection to client lost|canceling autovacuum/),
		'', "$structure: no statement failed");
}

done_testing();
