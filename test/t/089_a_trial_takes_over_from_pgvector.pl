# Beside pgvector's indexes, a query that ours serves is planned as if those were dropped.
# Other queries keep them, as all do with resinfer.enable_scan off.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'this server has no pgvector' unless server_has('vector');

my $node = start_node('main', bare => 1, one_session => 1, settings => 'jit = off');
add_functions('CREATE EXTENSION resinfer_pgvector CASCADE');
sql(slurp_file('test/lib/shapes.sql'));
load(rows => 6000, dims => 16, queries => 3);
sql("ALTER TABLE items ADD tenant int; UPDATE items SET tenant = id % 20;
	CREATE TABLE tenants AS SELECT i AS tenant, i % 10 AS region FROM generate_series(0, 19) i;
	CREATE TABLE parts (LIKE items) PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (3000);
	CREATE TABLE high PARTITION OF parts DEFAULT;
	INSERT INTO parts TABLE items;
	VACUUM (FULL, ANALYZE) items, tenants, parts;
	CREATE INDEX ON items (id);
	CREATE INDEX ON tenants (tenant);
	CREATE INDEX theirs ON items USING hnsw (v vector_l2_ops) WITH (m = 4, ef_construction = 8);
	CREATE INDEX theirs_flat ON items USING ivfflat (v vector_l2_ops) WITH (lists = 60);
	CREATE INDEX theirs_partial ON items USING ivfflat (v vector_l2_ops) WITH (lists = 20) WHERE tenant = 3;
	CREATE INDEX theirs_cosine ON items USING ivfflat (v vector_cosine_ops) WITH (lists = 60);
	CREATE INDEX theirs_parts ON parts USING ivfflat (v vector_l2_ops) WITH (lists = 60);
	CREATE INDEX ours ON items USING resinfer (v);
	CREATE INDEX ours_parts ON parts USING resinfer (v)");

my $q = sql('SELECT quote_literal(q) FROM queries WHERE n = 1');
my $order = "ORDER BY v <-> $q";
my $no_theirs = 'DROP INDEX theirs, theirs_flat, theirs_partial, theirs_parts';
my $no_ours = 'DROP INDEX ours, ours_parts';
my $off = 'SET resinfer.enable_scan = off';
my $scans_theirs = qr/Index Scan using (?:theirs|low_v_idx|high_v_idx)/;
my $generic = "SET plan_cache_mode = force_generic_plan;
	PREPARE search AS SELECT id FROM items WHERE tenant = \$1 ORDER BY v <-> \$2 LIMIT \$3";

sub plan_of
{
	my ($query, @before) = @_;
	return sql(join ';', 'BEGIN', @before, "EXPLAIN (COSTS OFF) $query", 'ROLLBACK');
}

# A label, a query, the number of its rows, and what to run before it.
for (
	[ 'no filter', "SELECT id FROM items $order LIMIT 100", 100 ],
	[ 'a filter', "SELECT id FROM items WHERE tenant = 17 $order LIMIT 20", 20 ],
	[ 'a filter with a B-tree', "SELECT id FROM items WHERE id > 4000 $order LIMIT 50", 50 ],
	[ 'their partial index', "SELECT id FROM items WHERE tenant = 3 $order LIMIT 20", 20 ],
	[ 'the vector on the right', "SELECT id FROM items WHERE tenant = 17 ORDER BY $q <-> v LIMIT 20", 20 ],
	[ 'a second key', "SELECT id FROM items WHERE tenant = 17 $order, id LIMIT 20", 20 ],
	[ 'a threshold', "SELECT id FROM items WHERE v <-> $q < 1000 $order LIMIT 200", 200 ],
	[ 'a join', "SELECT id FROM items JOIN tenants USING (tenant) WHERE region = 7 $order LIMIT 20", 20 ],
	[ 'partitions', "SELECT id FROM parts WHERE tenant = 17 $order LIMIT 20", 20 ],
	[ 'row locks', "SELECT id FROM items WHERE tenant = 17 $order LIMIT 20 FOR UPDATE", 20 ],
	[ 'a rank', "SELECT rank() OVER ($order) FROM items WHERE tenant = 17 $order LIMIT 20", 20 ],
	[ 'an outer LIMIT', "SELECT id FROM (SELECT id FROM items WHERE tenant = 17 $order) s LIMIT 20", 20 ],
	[ 'LATERAL', 'SELECT id FROM queries, LATERAL (SELECT id FROM items WHERE tenant = 10 + n ORDER BY v <-> q LIMIT 20) s', 60 ],
	[ 'a generic plan', "EXECUTE search(17, $q, 20)", 20, $generic ],
	[ 'a cursor', "DECLARE found CURSOR FOR SELECT id FROM items WHERE tenant = 17 $order", 300 ],
	[ 'no sequential scans', "SELECT id FROM items WHERE tenant = 17 $order LIMIT 20", 20, 'SET enable_seqscan = off' ],
	[ 'no LIMIT', "SELECT id FROM items WHERE tenant = 17 $order", 300, 'SET enable_sort = off' ],
	[ 'min()', "SELECT min(v <-> $q) FROM items", 1 ])
{
	my ($label, $query, $rows, @before) = @$_;
	my $plan = plan_of($query, @before);
	my $fetch = $query =~ /^DECLARE/ ? 'FETCH ALL found' : '';

	like($plan, qr/\(resinfer\)|using ours/, "$label: ours takes the query");
	is($plan, plan_of($query, $no_theirs, @before), "$label: as if theirs were dropped");
	is(scalar(split /\n/, sql(join ';', 'BEGIN', @before, $query, $fetch, 'COMMIT')), $rows, "$label: the answer is full");
	$plan = plan_of($query, $off, @before);
	like($plan, $scans_theirs, "$label: enable_scan = off goes back");
	is($plan, plan_of($query, $no_ours, @before), "$label: as if ours were dropped");
}

# So few rows pass that sorting them is faster than our search.  Theirs finds next to none.
my $few = "SELECT id FROM items WHERE id % 200 = 0 $order LIMIT 1";
my $by_rest = 'CREATE INDEX by_rest ON items ((id % 200)); ANALYZE items';
like(plan_of($few, $by_rest, $off), $scans_theirs, 'a selective filter would take theirs');
like(plan_of($few, $by_rest), qr/Sort.*by_rest/s, 'but is sorted, as it will be without theirs');

my $filtered = "SELECT id FROM items WHERE tenant = 17 $order LIMIT 20";
like(plan_of("SELECT id FROM items ORDER BY v <=> $q LIMIT 10"), qr/using theirs_cosine/, 'another metric keeps theirs');
like(plan_of($filtered, $no_ours, 'CREATE INDEX ON items USING resinfer (v) WHERE tenant = 4'),
	$scans_theirs, 'so does a query that our partial index does not cover');
unlike(plan_of($filtered, $no_ours, 'CREATE INDEX ON items USING resinfer (v) WHERE tenant = 17'),
	$scans_theirs, 'but not one that it covers');
like(plan_of($filtered, "UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'ours'::regclass"),
	$scans_theirs, 'an invalid index takes no query');
like(
	plan_of("SELECT id FROM parts WHERE tenant = 17 $order LIMIT 20", $no_ours, 'CREATE INDEX ON low USING resinfer (v)'),
	qr/\(resinfer\) on low.*using high_v_idx/s,
	'a partition that lacks ours keeps theirs');

# Each of these plans is cached when the setting changes.
my $show = "EXPLAIN (COSTS OFF) EXECUTE search(17, $q, 20)";
my $plans = sql("$generic; $show; $off; $show; RESET resinfer.enable_scan; $show;
	BEGIN; SET LOCAL resinfer.enable_scan = off; $show; ROLLBACK; $show");
is(join(' ', $plans =~ /(?:Index:|Index Scan using) (ours|theirs)/g),
	'ours theirs ours theirs ours', 'a cached plan follows the setting');

done_testing();
