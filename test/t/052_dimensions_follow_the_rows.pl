# An index on a plain vector column changes its dimension without losing a row or misreading a
# page: in builds, beside scans and writers, on a standby, and through a crash.
use strict;
use warnings;
use Harness;
use Test::More;

my $primary = start_node('primary', allows_streaming => 1,
	settings => "wal_consistency_checking = generic\nmin_parallel_index_scan_size = 0");
my $standby = start_standby('standby');

# They fill the table's first page, which a cursor pins and VACUUM therefore skips.
my $null_rows = 300;
my $other_null_rows = join "\n", (-1) x ($null_rows - 1);

sub create_items { return sql('DROP TABLE IF EXISTS items; CREATE TABLE items (id serial, v vector)') }
sub add { return add_rows($_[0], row => "random_point($_[1])") }
sub bits { return unpack('@3912 Q', index_page(0)) & 4 ? 8 : 16 }

sub holds
{
	my ($node, $dims, $label) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	$primary->wait_for_catchup($standby) if $node == $standby;
	return is(
		error_of($node, "SELECT check_whole_scan('items', q), check_exact_search('items', q)
			FROM random_point($dims) q; SELECT resinfer_verify('items_index')") . info($node, 'dimensions'),
		$dims, "$label: the index is whole, with $dims dimensions");
}

# Its snapshot sees no vector, but its scan has begun on the index as it was.
sub open_cursor
{
	my ($node, $dims) = @_;
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	my $cursor = "DECLARE nearest CURSOR FOR SELECT id FROM items
		ORDER BY v <-> (SELECT random_point($dims)) NULLS FIRST";

	$primary->wait_for_catchup($standby);
	$session->query_safe("SET enable_sort = off; SELECT FROM require_index('$cursor') \\gset
		BEGIN; $cursor; MOVE 1 IN nearest");
	return $session;
}

for my $structure (@structures)
{
	create_items();
	make_index($structure);
	sql("INSERT INTO items SELECT -1 FROM generate_series(1, $null_rows)");
	add(600, 8);
	sql("CREATE INDEX ON items (id); CREATE INDEX ON items (id);
		SELECT resinfer_train_classifier('items_index', ARRAY(SELECT random_point(8) FROM generate_series(1, 100)))");
	is(info('state, training_queries') . '|' . bits(), 'trained|100|16', "$structure: the first rows are trained on");

	my $veteran = $primary->background_psql('postgres');
	$veteran->query_safe("SELECT check_whole_scan('items', random_point(8))");
	sql('DELETE FROM items WHERE id > 0');
	my $cursor = open_cursor($primary, 8);
	sql('VACUUM (PARALLEL 1, TRUNCATE off) items');
	is(info('state, training_queries, dimensions'), 'untrained|0|', "$structure: a parallel VACUUM leaves nothing of them");

	add(600, 100);
	sql("SELECT resinfer_train_projection('items_index'); VACUUM items");
	is(bits(), 8, "$structure: new dimensions choose the width of copies");
	holds($primary, 100, "$structure, refilled");
	is($cursor->query_safe('FETCH ALL FROM nearest'), $other_null_rows, "$structure: an open scan gets its other rows");
	is($veteran->query_safe("SELECT count(*) FROM check_whole_scan('items', random_point(100))"),
		1, "$structure: a session that had the old model takes the new");
	$_->quit for $cursor, $veteran;

	# Nothing holds the pages back for the standby, so other rows get them.  The table is pruned
	# beforehand and has no B-tree, so that PostgreSQL itself sees no conflict.
	sql('DROP INDEX items_id_idx, items_id_idx1; DELETE FROM items WHERE id > 0; VACUUM (INDEX_CLEANUP off) items');
	$cursor = open_cursor($standby, 100);
	sql('VACUUM (INDEX_CLEANUP on, TRUNCATE off) items; SELECT txid_current(); VACUUM (TRUNCATE off) items');
	my $size = index_size();
	add(600, 90);
	is(index_size(), $size, "$structure: the old pages are reused");
	holds($standby, 90, "$structure, on the standby");
	$cursor->query('FETCH ALL FROM nearest');
	like($cursor->{stderr}, qr/conflict with recovery.*emptied/s, "$structure: a standby's open scan fails to serialize");
	$cursor->quit;
}

create_items();
sql('ALTER TABLE items SET (parallel_workers = 1); INSERT INTO items (v) SELECT NULL FROM generate_series(1, 2000)');
add(500, 40);
make_index('ivf');
holds($primary, 40, 'a parallel build');
sql('REINDEX INDEX CONCURRENTLY items_index');
holds($primary, 40, 'a concurrent build');
add(1, 40);
sql('DROP INDEX items_index');
add(1, 41);
like(error_of('CREATE INDEX items_index ON items USING resinfer (v)'),
	qr/22000: index "items_index" is for vectors of 4[01] dimensions, not 4[01]/, 'a parallel build refuses two dimensions');

# Each row must be found as soon as it is inserted, whatever VACUUM does meanwhile.
create_items();
make_index('ivf');
sql(<<'SQL');
CREATE SEQUENCE changes;
CREATE FUNCTION visit(dims int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
	point vector := random_point(dims);
	was_free boolean := (resinfer_index_info('items_index')).dimensions IS NULL;
	mine int;
BEGIN
	BEGIN
		INSERT INTO items (v) VALUES (point) RETURNING id INTO mine;
	EXCEPTION WHEN data_exception THEN
		RETURN;
	END;
	PERFORM nextval('changes') WHERE was_free;
	PERFORM check_whole_scan('items', point);
	DELETE FROM items WHERE id = mine;
END $$;
SQL
my $stop = start_load([ [ 1, 'SELECT visit(3)' ], [ 1, 'SELECT visit(50)' ], [ 4, 'VACUUM (TRUNCATE off) items' ] ], clients => 3);
wait_for('SELECT true FROM changes WHERE last_value >= 30');
unlike($stop->(), qr/ERROR|WARNING/, 'inserts and searches race with VACUUM');
wait_for("SELECT true WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = 'load')");

sql('CREATE UNLOGGED TABLE fleeting (v vector); INSERT INTO fleeting SELECT random_point(5);
	CREATE INDEX ON fleeting USING resinfer (v); CHECKPOINT; VACUUM items');
add(50, 7);
sql('DELETE FROM items; VACUUM items');
add(50, 60);
$primary->stop('immediate');
$primary->start;
holds($primary, 60, 'after a crash');
is(error_of("INSERT INTO fleeting SELECT random_point(6); SELECT resinfer_verify('fleeting_v_idx')"),
	'', 'a crash leaves an unlogged index without a dimension');

done_testing();
