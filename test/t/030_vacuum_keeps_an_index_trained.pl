# An index made on an empty table is right at once, and VACUUM trains it whenever that is due.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', settings => 'autovacuum_naptime = 1s');

# Pages that the usual query reads, which is most of its time.
sub pages_read
{
	return sql("DO 'BEGIN PERFORM setseed(-0.5); END';
		SELECT avg((SELECT pages_read FROM resinfer_scan_stats() WHERE ids IS NOT NULL))
		FROM (SELECT nearest('items', random_point(32), 10) ids FROM generate_series(1, 100)) s");
}

sub is_as_good_as_new
{
	my ($label) = @_;
	is(info('state'), 'trained', "$label: the index is trained");
	is_whole($label);
	cmp_ok(recall(), '>=', $least_recall, "$label: recall");
	my $pages = pages_read();
	sql('REINDEX INDEX items_index');
	cmp_ok($pages, '<=', 1.5 * pages_read(), "$label: queries read as little as after REINDEX");
	return;
}

sub vacuum_trains
{
	my ($options) = @_;
	my $before = info('generation');
	my $messages = error_of('VACUUM ' . ($options // '') . ' items');
	die $messages if $messages =~ /ERROR|WARNING/;
	wait_until('the trainer', sub { info('generation') > $before })
	  if $messages =~ /to a background worker/;
	return info('generation') > $before;
}

for my $structure (@structures)
{
	make_table(0);
	make_index($structure);
	is_whole("$structure, empty");
	add_rows(1999);
	ok(!vacuum_trains(), "$structure: 1,999 rows are not trained on");
	is(info('state'), 'untrained', "$structure: and the state says so");
	cmp_ok(recall(queries => 20), '==', 1, "$structure: an untrained index is exact");

	add_rows(1);
	sql('ANALYZE items');
	is(info('state'), 'untrained', "$structure: ANALYZE does not train");
	ok(vacuum_trains(), "$structure: 2,000 rows are trained on");
	is(info('structure, trained_rows'), "$structure|2000", "$structure: all of them");
	is_as_good_as_new("$structure, first training");

	add_rows(500);
	sql('INSERT INTO items (v) VALUES (NULL);
		DELETE FROM items WHERE id IN (
			SELECT id FROM items WHERE v IS NOT NULL ORDER BY id DESC LIMIT 100)');
	ok(!vacuum_trains('(INDEX_CLEANUP on)'), "$structure: a fifth more rows leave the model");
	is(sql("SELECT reltuples FROM pg_class WHERE relname = 'items_index'"),
		2401, "$structure: VACUUM counts the rows that stay");
	add_rows(1);
	is(info('state, changed_rows'), 'stale|501',
		"$structure: one more makes it stale, and rows that came and went count as changed");
	ok(!vacuum_trains('(INDEX_CLEANUP off)'), "$structure: INDEX_CLEANUP off does not train");
	sql('ALTER INDEX items_index SET (auto_train = off)');
	ok(!vacuum_trains(), "$structure: nor does VACUUM with auto_train off");
	sql('ALTER INDEX items_index RESET (auto_train)');

	# With two B-trees, VACUUM is in parallel mode when it comes to this index.
	sql('CREATE INDEX first ON items (id); CREATE INDEX second ON items (id);
		ALTER SYSTEM SET min_parallel_index_scan_size = 0; SELECT pg_reload_conf()');
	ok(vacuum_trains('(PARALLEL 1)'), "$structure: a parallel VACUUM trains");
	sql('UPDATE items SET v = random_point(32)
		WHERE id IN (SELECT id FROM items ORDER BY id LIMIT 481)');
	ok(vacuum_trains('(PARALLEL 1)'), "$structure: also when over a fifth of the rows are replaced");

	make_table(600);
	make_index($structure);
	sql("SELECT resinfer_train_projection('items_index')");
	add_rows(5400);
	is_whole("$structure, grown tenfold");
	ok(vacuum_trains(), "$structure: growth is trained on");
	is_as_good_as_new("$structure, grown tenfold and vacuumed");

	my $keep = sub {
		sql("DELETE FROM items WHERE id NOT IN (SELECT id FROM items ORDER BY id LIMIT $_[0])");
	};
	$keep->(4500);
	ok(!vacuum_trains(), "$structure: removing a quarter of the rows leaves the model");
	$keep->(4499);
	ok(vacuum_trains(), "$structure: removing one more does not");
	is_whole("$structure, shrunk");

	sql("SELECT FROM resinfer_train_classifier('items_index',
			ARRAY(SELECT random_point(32) FROM generate_series(1, 50)), 0.99);
		ALTER INDEX items_index SET (pruning = none)");
	isnt(info('pruning'), 'none', "$structure: an option waits for the next training");
	add_rows(1000);
	sql('VACUUM items');
	is(info('pruning, training_queries, pruning_recall'),
		'none|50|0.99', "$structure: which takes it up, and keeps the user's queries");

	$keep->(400);
	sql('VACUUM items');
	is(info('state'), 'untrained', "$structure: too few rows make the index exact again");
	is_whole("$structure, nearly emptied");

	make_table(0);
	make_index($structure);
	sql('ALTER SYSTEM SET autovacuum = on; SELECT pg_reload_conf()');
	my $stop = start_load(
		[
			[ 4, "INSERT INTO items (v) SELECT random_point(32)
				FROM generate_series(1, (SELECT CASE WHEN last_value < 3500 THEN 100 ELSE 1 END
					FROM items_id_seq));
				\\sleep 100 ms" ],
			[ 1, "SELECT check_whole_scan('items', q), check_exact_search('items', q)
				FROM random_point(32) q" ]
		]);
	ok($node->poll_query_until('postgres', "SELECT generation > 0 FROM resinfer_index_info('items_index')"),
		"$structure: autovacuum trains under reads and writes");
	$stop->();
	sql('ALTER SYSTEM SET autovacuum = off; SELECT pg_reload_conf()');
	is_whole("$structure, trained by autovacuum");
	cmp_ok(recall(), '>=', $least_recall, "$structure: recall after autovacuum");
	is(log_faults(qr/connection to client lost|canceling autovacuum/),
		'', "$structure: no statement failed");
}

done_testing();
