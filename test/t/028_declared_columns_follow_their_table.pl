# Digests stay right through writes, VACUUM, training and a dump, in every kind of index.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', one_session => 1);
my $folder = PostgreSQL::Test::Utils::tempdir;
sql(slurp_file('test/lib/shapes.sql') . slurp_file('test/lib/masks.sql'));

my @filters = ('tenant = 3', 'tenant = 77', 'tenant IN (1, 2) AND day < 40', 'day >= 90', 'tenant IS NULL');

sub create_items
{
	my ($dims, $clauses) = @_;
	sql("DROP TABLE IF EXISTS items; CREATE TABLE items (id int, v vector($dims), tenant int, day int) " . ($clauses // ''));
	make_queries(1, "clustered($dims, 0)");
	return;
}

sub insert_items
{
	my ($dims, $first, $last) = @_;
	sql("SELECT setseed(1.0 / $first); INSERT INTO items
		SELECT id, CASE WHEN id % 97 <> 0 THEN clustered($dims, id % 7) END, nullif(id % 11, 0), id % 100
		FROM generate_series($first, $last) id; ANALYZE items");
	return;
}

# The arguments after the label replace the usual filters.
sub masks_hold
{
	my ($label, @own) = @_;
	my $list = join ', ', map { quoted($_) } @own ? @own : @filters;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql("SELECT fault FROM unnest(ARRAY[$list]) filter, mask_fault('items', filter) fault WHERE fault <> 'none'")
		  . error_of("SELECT resinfer_verify('items_index')"),
		'', $label);
}

sub train { return sql("SELECT resinfer_train_projection('items_index')") }

for my $structure (@structures)
{
	create_items(16, 'WITH (fillfactor = 50)');
	make_index($structure, columns => 'tenant, day');
	masks_hold("$structure, empty");
	insert_items(16, 1, 2200);
	is(info('state'), 'untrained', "$structure: the index is untrained");
	masks_hold("$structure, untrained");
	sql('VACUUM items');
	is(info('state'), 'trained', "$structure: VACUUM trains it");
	masks_hold("$structure, trained");

	sql('UPDATE items SET tenant = CASE id % 3 WHEN 0 THEN 77 WHEN 1 THEN 3 END WHERE id % 40 = 0;
		UPDATE items SET day = 99 - day WHERE id % 50 = 1;
		BEGIN; UPDATE items SET tenant = 3 WHERE id % 50 = 2; ROLLBACK');
	is( sql("SELECT string_agg(DISTINCT mask_fault('items', filter, 'true'), ', ')
			FROM unnest(ARRAY[${\ join ', ', map { quoted($_) } @filters}]) filter"),
		'none', "$structure: updated rows are found by their new values alone");
	sql('DELETE FROM items WHERE tenant = 2 AND id > 1000; VACUUM (INDEX_CLEANUP on) items');
	masks_hold("$structure, after VACUUM");
	insert_items(16, 3001, 3200);
	masks_hold("$structure, with other rows in the freed places");
	sql("SELECT FROM resinfer_train_classifier('items_index', ARRAY(SELECT clustered(16, i) FROM generate_series(1, 40) i))");
	masks_hold("$structure, calibrated on queries");

	my ($other) = grep { $_ ne $structure } qw(ivf hnsw);
	sql("ALTER INDEX items_index SET (structure = $other)");
	train();
	masks_hold("$structure, trained into $other");
	sql("ALTER INDEX items_index SET (structure = $structure); REINDEX INDEX CONCURRENTLY items_index");
	masks_hold("$structure, rebuilt concurrently");

	sql('ALTER TABLE items SET (parallel_workers = 2); ALTER TABLE items ALTER tenant TYPE bigint, ALTER day TYPE float8');
	masks_hold("$structure, rebuilt in parallel for other types");

	$node->command_ok([ 'pg_dump', "--file=$folder/$structure", 'postgres' ], "$structure: dumped");
	create_database($structure);
	sql(slurp_file("$folder/$structure") . 'ANALYZE');
	masks_hold("$structure, restored");
	use_database('postgres');

	create_items(40);
	insert_items(40, 1, 600);
	for my $method (@methods)
	{
		make_index($structure, columns => 'tenant, day', pruning => $method, ef_construction => 16);
		train();
		sql('DELETE FROM items WHERE id > 600; VACUUM (INDEX_CLEANUP on) items');
		insert_items(40, 601, 630);
		masks_hold("$structure, $method");
	}
	for my $operator ('<=>', '<#>')
	{
		make_index($structure, columns => 'tenant, day', operator => $operator, ef_construction => 16);
		train();
		sql("INSERT INTO items VALUES (-1, array_fill(0, '{40}')::vector, 3, 1), (-2, array_fill(1e6, '{40}')::vector, 3, 1)");
		keeps_promises($operator, "$structure, $metric_of{$operator}, $_", filter => $_) for 'tenant = 3', 'day < 9';
		is(error_of("SELECT resinfer_verify('items_index')"), '', "$structure, $metric_of{$operator}: the index is sound");
		sql('DELETE FROM items WHERE id < 0; VACUUM (INDEX_CLEANUP on) items');
	}

	sql("DROP INDEX items_index;
		CREATE INDEX items_index ON items USING resinfer (v, tenant, day) WITH (structure = $structure) WHERE day < 95");
	train();
	masks_hold("$structure, partial", map { "$_ AND day < 95" } @filters);

	# A copy of 4,100 dimensions is longer than a page.
	for ([ 600, 520 ], [ 4100, 40 ])
	{
		my ($dims, $rows) = @$_;

		create_items($dims);
		insert_items($dims, 1, $rows);
		make_index($structure, columns => 'tenant, day', ef_construction => 16);
		train() if $rows > 500;
		insert_items($dims, 1001, 1020);
		masks_hold("$structure, copies of $dims dimensions span pages", 'tenant = 3', 'day < 9');
	}

	# All the columns that an index can have, beside short and long codes.
	for ([ 16, 'auto' ], map { [ 256, $_ ] } qw(bits res))
	{
		my ($dims, $method) = @$_;

		create_items($dims);
		insert_items($dims, 1, 520);
		make_index($structure, columns => join(', ', 'tenant', (map { "(id % $_)" } 2 .. 30), 'day'),
			pruning => $method, ef_construction => 16);
		train();
		insert_items($dims, 1001, 1020);
		masks_hold("$structure, 31 columns, $method",
			@filters, 'id % 30 = 7', join(' AND ', 'tenant = 3', (map { "id % $_ = ${\ (25 % $_)}" } 2 .. 30), 'day = 25'));
	}

	# One partition is trained, and another has its columns in another order.
	create_items(16, 'PARTITION BY RANGE (id)');
	sql('CREATE TABLE early PARTITION OF items FOR VALUES FROM (1) TO (2201);
		CREATE TABLE late (day int, gone int, tenant int, v vector(16), id int); ALTER TABLE late DROP gone;
		ALTER TABLE items ATTACH PARTITION late DEFAULT');
	insert_items(16, 1, 2600);
	make_index($structure, columns => 'tenant, day', ef_construction => 16);
	for my $filter (@filters)
	{
		is(sql("SELECT shape_fault('SELECT id, v <-> :q AS d FROM items WHERE $filter ORDER BY d {LIMIT 10}',
				served => 'forced', plan => '(Custom Scan \\(resinfer\\).*Index Cond.*){2}')"),
			'none', "$structure, partitioned, $filter");
	}
	is(error_of("SELECT resinfer_verify(relid) FROM pg_partition_tree('items_index') WHERE isleaf"),
		'', "$structure: the partitions' indexes are sound");
}

done_testing();
