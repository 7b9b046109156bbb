# Replacing rows over and over, with VACUUM between, neither wears an index out nor bloats it.
use strict;
use warnings;
use LiveIndex;
use Test::More;

my $node = live_node('main');
my ($rows, $dims) = (2000, 96);

# The transaction at the end lets the next VACUUM reuse a generation that this one retired.
sub replace
{
	my ($condition, $round) = @_;
	sql($node, "SELECT setseed($round / 100.0);
		UPDATE items SET embedding = random_point($dims) WHERE $condition;
		VACUUM items; SELECT pg_current_xact_id()");
	return index_size($node);
}

for my $structure (@structures)
{
	make_table($node, $rows, dims => $dims);
	make_index($node, $structure);
	my @sizes = map { replace('true', $_) } 1 .. 10;
	is_whole($node, "$structure, every row replaced ten times");
	my $recall = recall($node, queries => 300);
	sql($node, 'REINDEX INDEX items_index');
	note "$structure: sizes @sizes, fresh " . index_size($node);
	cmp_ok($recall, '>=', recall($node, queries => 300) - 0.01,
		"$structure: recall is within a point of a fresh build's");
	cmp_ok($sizes[-1], '<=', 3 * index_size($node), "$structure: size is within three times");
	cmp_ok($sizes[-1], '<=', 1.03 * $sizes[4], "$structure: and no longer grows");

	# The same few rows change, so most are always those that were trained on.
	make_index($node, $structure, pruning => 'adsampling', m => 4, ef_construction => 8);
	@sizes = map { replace('id % 6 = 0', $_) } 1 .. 20;
	note "$structure: sizes @sizes";
	cmp_ok($sizes[-1], '<=', 1.03 * $sizes[9], "$structure: a few busy rows do not make it grow");
	is_whole($node, "$structure, a few rows replaced twenty times");
}

# The search for each survivor's new links could cross the whole graph.
sub pages_to_vacuum
{
	my ($survivors) = @_;
	my $count = "SELECT pg_stat_force_next_flush() \\gset
		SELECT pg_stat_get_blocks_fetched('items_index'::regclass);";
	make_table($node, 10_000, dims => 4);
	make_index($node, 'hnsw', m => 4, ef_construction => 32, pruning => 'none');
	my ($before, $after) = split ' ',
	  sql($node, "DELETE FROM items WHERE id > $survivors + 1; $count VACUUM items; $count");
	note "hnsw: $survivors survivors, ", $after - $before, ' pages';
	return $after - $before;
}
cmp_ok(pages_to_vacuum(20) - pages_to_vacuum(0),
	'<', 20 * 10_000 / 2, 'hnsw: VACUUM does not search the whole graph for each survivor');

# Each round removes some copies of every vector, and with them any place in its ring.
make_table($node, 300, dims => 4);
sql($node, 'CREATE TABLE vectors AS SELECT embedding AS q FROM items;
	INSERT INTO items (embedding) SELECT q FROM vectors, generate_series(1, 19)');
make_index($node, 'hnsw');
for my $round (1 .. 2)
{
	sql($node, "SELECT setseed($round / 10.0);
		DELETE FROM items WHERE id IN (
			SELECT unnest((array_agg(id ORDER BY random()))[:2]) FROM items GROUP BY embedding);
		VACUUM (INDEX_CLEANUP on) items");
	my $copies = 20 - 2 * $round;
	is( sql($node, "SET resinfer.ef_search = 100; SELECT info.generation, count(*)
			FROM vectors, resinfer_index_info('items_index') info
			WHERE 0 = ALL (distances('items', q, by_index('items', q, $copies))) GROUP BY 1"),
		'1|300', "hnsw: the $copies copies that VACUUM leaves of a vector come first");
}

# After a restart, all that VACUUM reads could pass through its small ring of buffers.
make_table($node, 10_000, dims => 32);
make_index($node, 'hnsw');
sql($node, 'DELETE FROM items WHERE id % 20 = 0');
$node->stop;
$node->start;
sql($node, "SELECT pg_stat_reset(); VACUUM (INDEX_CLEANUP on) items; SELECT pg_stat_force_next_flush()");
cmp_ok(
	sql($node, "SELECT idx_blks_read * current_setting('block_size')::int
		FROM pg_statio_user_indexes WHERE indexrelname = 'items_index'"),
	'<', 5 * index_size($node), 'hnsw: VACUUM reads a cold index only a few times over');

done_testing();
