# Concurrent and parallel builds, and the other commands that rewrite an index.
use strict;
use warnings;
use Harness;
use Test::More;

start_node('main', settings => 'shared_preload_libraries = pg_stat_statements');

# The weights of the stopping rules of the first four depths; see docs/storage.md.
sub rule_weights
{
	my ($workers) = @_;
	sql("ALTER TABLE items SET (parallel_workers = $workers)");
	make_index('ivf');
	return unpack '@3432 (f4 x32)4', index_page(0);
}

# Rows are multiplied in other batches, so distances may differ in their last bit.
make_table(5000);
my @alone = rule_weights(0);
my @together = rule_weights(2);
ok( $alone[0] != 0 && !grep({ abs($alone[$_] - $together[$_]) > 0.002 * (1 + abs $alone[$_]) } 0 .. $#alone),
	'workers do not change the calibration')
  or diag "@alone\n@together";

for my $structure (@structures)
{
	my $definition = "items_index ON items USING resinfer (v) WITH (structure = $structure)";

	make_table(2500);
	sql('ALTER TABLE items SET (parallel_workers = 2)');
	like(error_of("SET client_min_messages = debug1; CREATE INDEX $definition"),
		qr/using 2 parallel workers/, "$structure: a build uses parallel workers");
	is_whole("$structure, built in parallel");
	cmp_ok(recall(), '>=', $least_recall, "$structure, built in parallel: recall");

	sql('SET max_parallel_workers = 0; REINDEX INDEX items_index');
	is_whole("$structure, when no worker could be had");
	unlike(
		error_of('SET client_min_messages = debug1; SET max_parallel_maintenance_workers = 0;
			REINDEX INDEX items_index'),
		qr/parallel workers|ERROR/, "$structure: the setting turns workers off");

	sql('DROP INDEX items_index; CREATE INDEX ON items (id)');
	my $stop = start_load(
		[
			[ 1, "INSERT INTO items (v) VALUES (random_point(32)), (NULL);\n\\sleep 30 ms" ],
			[ 1, "\\set id random(1, 2500)
				UPDATE items SET v = random_point(32) WHERE id = :id" ],
			[ 1, "\\set id random(1, 2500)\nDELETE FROM items WHERE id = :id AND id % 4 = 0" ]
		]);
	my $writes = sub { sql('SELECT last_value FROM items_id_seq') };
	wait_until('writes', sub { $writes->() > 2501 });
	for my $command ("CREATE INDEX CONCURRENTLY $definition", 'REINDEX INDEX CONCURRENTLY items_index',
		'VACUUM items', "SELECT resinfer_train_projection('items_index')", 'VACUUM FULL items')
	{
		sql($command);
		is_whole("$structure, under writes: " . $command =~ s/ items_index.*//r);
	}
	unlike($stop->(), qr/error/i, "$structure: the writers ran throughout");
	cmp_ok(recall(), '>=', $least_recall, "$structure, built under writes: recall");
	is(log_faults(qr/connection to client lost/), '', "$structure: no statement failed");

	sql('BEGIN; TRUNCATE items; INSERT INTO items (v) VALUES (random_point(32)); ROLLBACK');
	is_whole("$structure, TRUNCATE rolled back");
	sql('TRUNCATE items');
	is(info('state'), 'untrained', "$structure: TRUNCATE forgets the model");

	for my $dims (3072, 4096)
	{
		make_table(30, dims => $dims);
		sql('INSERT INTO items (v) SELECT a.v + b.v + b.v
			FROM items a, items b WHERE a.id <= 20');
		make_index($structure);
		sql("SELECT resinfer_train_projection('items_index')");
		is_whole("$structure, $dims dimensions");
		cmp_ok(recall(queries => 10), '>=', 0.9, "$structure, $dims dimensions: recall");
	}
}

sub pages_to_build
{
	my ($workers) = @_;
	return sql("ALTER TABLE items SET (parallel_workers = $workers);
		SELECT pg_stat_statements_reset() \\gset
		REINDEX INDEX items_index;
		SELECT shared_blks_hit + shared_blks_read FROM pg_stat_statements WHERE query ^@ 'REINDEX'");
}
make_table(5000, dims => 4);
make_index('hnsw');
sql('CREATE EXTENSION pg_stat_statements');
cmp_ok(pages_to_build(2), '>', 0.8 * pages_to_build(0), 'a build counts the pages that its workers read');

make_table(2000, dims => 4);
like(
	error_of("SET allow_in_place_tablespaces = on; CREATE TABLESPACE scratch LOCATION '';
		SET temp_tablespaces = scratch; SET log_temp_files = 0; SET client_min_messages = log;
		CREATE INDEX ON items USING resinfer (v) WITH (structure = hnsw)"),
	qr/temporary file: path "pg_tblspc/, 'a graph is built in temp_tablespaces');

# In a parallel operation, this function's subtransaction is an error.  PostgreSQL hides the
# predicate from the build when it truncates a new table, and when it folds it to true.
sql("CREATE FUNCTION unsafe_one() RETURNS int IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN RETURN 1; EXCEPTION WHEN OTHERS THEN RETURN 0; END'");
is( error_of("BEGIN;
		CREATE TABLE fresh (id int, v vector(3)) WITH (parallel_workers = 2);
		CREATE INDEX ON fresh USING resinfer (v) WHERE $_ <= unsafe_one();
		TRUNCATE fresh; ROLLBACK"),
	'', "no worker evaluates a predicate on $_") for 'id', 0;

# No dimension of these rows matters less than another, so centroids take much memory.
make_table(0, dims => 256);
make_index('ivf', lists => 6000, pruning => 'bits');
sql('SELECT setseed(0); INSERT INTO items (v)
	SELECT ARRAY(SELECT random() FROM generate_series(1, 256) WHERE i > 0)::vector
	FROM generate_series(1, 7000) i');
sql("SET maintenance_work_mem = '16MB'; REINDEX INDEX items_index");
is(info('state, lists'), 'trained|6000', 'a build makes more lists than its memory has room for centroids');

done_testing();
