# Replacing rows over and over, with VACUUM between, neither wears an index out nor bloats it.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main');
my ($rows, $dims) = (2000, 96);

# The transaction at the end lets the next VACUUM reuse a generation that this one retired.
sub replace
{
	my ($condition, $round) = @_;
	sql("SELECT setseed($round / 100.0);
		UPDATE items SET v = random_point($dims) WHERE $condition;
		VACUUM items; SELECT pg_current_xact_id()");
	return index_size();
}

for my $structure (@structures)
{
	make_table($rows, dims => $dims);
	make_index($structure);
	my @sizes = map { replace('true', $_) } 1 .. 10;
	is_whole("$structure, every row replaced ten times");
	my $recall = recall(queries => 300);
	sql('REINDEX INDEX items_index');
	note "$structure: sizes @sizes, fresh " . index_size();
	cmp_ok($recall, '>=', recall(queries => 300) - 0.01,
		"$structure: recall is within a point of a fresh build's");
	cmp_ok($sizes[-1], '<=', 3 * index_size(), "$structure: size is within three times");
	cmp_ok($sizes[-1], '<=', 1.03 * $sizes[4], "$structure: and no longer grows");

	# The same few rows change, so most are always those that were trained on.
	make_index($structure, pruning => 'adsampling', m => 4, ef_construction => 8);
	@sizes = map { replace('id % 6 = 0', $_) } 1 .. 20;
	note "$structure: sizes @sizes";
	cmp_ok($sizes[-1], '<=', 1.03 * $sizes[9], "$structure: a few busy rows do not make it grow");
	is_whole("$structure, a few rows replaced twenty times");
}

# The search for each survivor's new links could cross the whole graph.
sub pages_to_vacuum
{
	my ($survivors) = @_;
	my $count = "SELECT pg_stat_force_next_flush() \\gset
		SELECT pg_stat_get_blocks_fetched('items_index'::regclass);";
	make_table(10_000, dims => 4);
	make_index('hnsw', m => 4, ef_construction => 32, pruning => 'none');
	my ($before, $after) = split ' ',
	  sql("DELETE FROM items WHERE id > $survivors + 1; $count VACUUM items; $count");
	note "hnsw: $survivors survivors, ", $after - $before, ' pages';
	return $after - $before;
}
cmp_ok(pages_to_vacuum(20) - pages_to_vacuum(0),
	'<', 20 * 10_000 / 2, 'hnsw: VACUUM does not search the whole graph for each survivor');

# Each round removes some copies of every vector, and with them any place in its ring.
make_table(300, dims => 4);
sql('CREATE TABLE vectors AS SELECT v AS q FROM items;
	INSERT INTO items (v) SELECT q FROM vectors, generate_series(1, 19)');
make_index('hnsw');
for my $round (1 .. 2)
{
	sql("SELECT setseed($round / 10.0);
		DELETE FROM items WHERE id IN (
			SELECT unnest((array_agg(id ORDER BY random()))[:2]) FROM items GROUP BY v);
		VACUUM (INDEX_CLEANUP on) items");
	my $copies = 20 - 2 * $round;
	is( sql("SET resinfer.ef_search = 100; SELECT info.generation, count(*)
			FROM vectors, resinfer_index_info('items_index') info
			WHERE 0 = ALL (distances(nearest('items', q, $copies))) GROUP BY 1"),
		'1|300', "hnsw: the $copies copies that VACUUM leaves of a vector come first");
}

# After a restart, all that VACUUM reads could pass through its small ring of buffers.
make_table(10_000, dims => 32);
make_index('hnsw');
sql('DELETE FROM items WHERE id % 20 = 0');
$node->stop;
$node->start;
sql("SELECT pg_stat_reset(); VACUUM (INDEX_CLEANUP on) items; SELECT pg_stat_force_next_flush()");
cmp_ok(
	sql("SELECT idx_blks_read * current_setting('block_size')::int
		FROM pg_statio_user_indexes WHERE indexrelname = 'items_index'"),
	'<', 5 * index_size(), 'hnsw: VACUUM reads a cold index only a few times over');

done_testing();
