# Concurrent and parallel builds, and the other commands that rewrite an index.
use strict;
use warnings;
use LiveIndex;
use Test::More;

my $node = live_node('main', 'shared_preload_libraries = pg_stat_statements');

for my $structure (@structures)
{
	my $definition = "items_index ON items USING resinfer (embedding) WITH (structure = $structure)";

	make_table($node, 2500);
	sql($node, 'ALTER TABLE items SET (parallel_workers = 2)');
	like(error_of($node, "SET client_min_messages = debug1; CREATE INDEX $definition"),
		qr/using 2 parallel workers/, "$structure: a build uses parallel workers");
	is_whole($node, "$structure, built in parallel");
	cmp_ok(recall($node), '>=', $least_recall, "$structure, built in parallel: recall");

	sql($node, 'SET max_parallel_workers = 0; REINDEX INDEX items_index');
	is_whole($node, "$structure, when no worker could be had");
	unlike(
		error_of($node, 'SET client_min_messages = debug1; SET max_parallel_maintenance_workers = 0;
			REINDEX INDEX items_index'),
		qr/parallel workers|ERROR/, "$structure: the setting turns workers off");

	sql($node, 'DROP INDEX items_index; CREATE INDEX ON items (id)');
	my $stop = start_load(
		$node,
		[
			[ 1, "INSERT INTO items (embedding) VALUES (random_point(32)), (NULL);\n\\sleep 30 ms" ],
			[ 1, "\\set id random(1, 2500)
				UPDATE items SET embedding = random_point(32) WHERE id = :id" ],
			[ 1, "\\set id random(1, 2500)\nDELETE FROM items WHERE id = :id AND id % 4 = 0" ]
		]);
	my $writes = sub { sql($node, 'SELECT last_value FROM items_id_seq') };
	wait_until('writes', sub { $writes->() > 2501 });
	for my $command ("CREATE INDEX CONCURRENTLY $definition", 'REINDEX INDEX CONCURRENTLY items_index',
		'VACUUM items', "SELECT resinfer_train_projection('items_index')", 'VACUUM FULL items')
	{
		sql($node, $command);
		is_whole($node, "$structure, under writes: " . $command =~ s/ items_index.*//r);
	}
	unlike($stop->(), qr/error/i, "$structure: the writers ran throughout");
	cmp_ok(recall($node), '>=', $least_recall, "$structure, built under writes: recall");
	is(log_faults($node, qr/connection to client lost/), '', "$structure: no statement failed");

	sql($node, 'BEGIN; TRUNCATE items; INSERT INTO items (embedding) VALUES (random_point(32)); ROLLBACK');
	is_whole($node, "$structure, TRUNCATE rolled back");
	sql($node, 'TRUNCATE items');
	is(info($node, 'state'), 'untrained', "$structure: TRUNCATE forgets the model");

	for my $dims (3072, 4096)
	{
		make_table($node, 30, dims => $dims);
		sql($node, 'INSERT INTO items (embedding) SELECT a.embedding + b.embedding + b.embedding
			FROM items a, items b WHERE a.id <= 20');
		make_index($node, $structure);
		sql($node, "SELECT resinfer_train_projection('items_index')");
		is_whole($node, "$structure, $dims dimensions");
		cmp_ok(recall($node, queries => 10), '>=', 0.9, "$structure, $dims dimensions: recall");
	}
}

sub pages_to_build
{
	my ($workers) = @_;
	return sql($node, "ALTER TABLE items SET (parallel_workers = $workers);
		SELECT pg_stat_statements_reset() \\gset
		REINDEX INDEX items_index;
		SELECT shared_blks_hit + shared_blks_read FROM pg_stat_statements WHERE query ^@ 'REINDEX'");
}
make_table($node, 5000, dims => 4);
make_index($node, 'hnsw');
sql($node, 'CREATE EXTENSION pg_stat_statements');
cmp_ok(pages_to_build(2), '>', 0.8 * pages_to_build(0), 'a build counts the pages that its workers read');

make_table($node, 2000, dims => 4);
like(
	error_of($node, "SET allow_in_place_tablespaces = on; CREATE TABLESPACE scratch LOCATION '';
		SET temp_tablespaces = scratch; SET log_temp_files = 0; SET client_min_messages = log;
		CREATE INDEX ON items USING resinfer (embedding) WITH (structure = hnsw)"),
	qr/temporary file: path "pg_tblspc/, 'a graph is built in temp_tablespaces');

# In a parallel operation, this function's subtransaction is an error.  PostgreSQL hides the
# predicate from the build when it truncates a new table, and when it folds it to true.
sql($node, "CREATE FUNCTION unsafe_one() RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN 1; EXCEPTION WHEN OTHERS THEN RETURN 0; END'");
is( error_of($node, "BEGIN;
		CREATE TABLE fresh (id int, embedding vector(3)) WITH (parallel_workers = 2);
		CREATE INDEX ON fresh USING resinfer (embedding) WHERE $_ <= unsafe_one();
		TRUNCATE fresh; ROLLBACK"),
	'', "no worker evaluates a predicate on $_") for 'id', 0;

# No dimension of these rows matters less than another, so centroids take much memory.
make_table($node, 0, dims => 256);
make_index($node, 'ivf', lists => 6000, pruning => 'bits');
sql($node, 'SELECT setseed(0); INSERT INTO items (embedding)
	SELECT ARRAY(SELECT random() FROM generate_series(1, 256) WHERE i > 0)::vector
	FROM generate_series(1, 7000) i');
like(error_of($node, "SET maintenance_work_mem = '16MB'; REINDEX INDEX items_index"),
	qr/6000 lists do not fit/, 'a build refuses more lists than fit its memory');
sql($node, "SET maintenance_work_mem = '16MB'; VACUUM items");
is(info($node, 'state, lists < 6000'), 'trained|t', 'VACUUM makes do with fewer');

done_testing();
