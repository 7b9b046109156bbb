# EXPLAIN and the statistics tell what a search did, and a session can keep off the index.
use strict;
use warnings;
use Harness;
use JSON::PP;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('main', one_session => 1);
load(rows => 4000, dims => 32, queries => 1);
sql(slurp_file('test/lib/shapes.sql'));

my $q = sql('SELECT quote_literal(q) FROM queries');
my $search = "SELECT id FROM items ORDER BY v <-> $q LIMIT 10";
my $filtered = "SELECT id FROM items WHERE id % 2 = 0 ORDER BY v <-> $q LIMIT 10";
my $threshold = "SELECT id FROM items WHERE v <-> $q < 2";
my $minimum = "SELECT min(v <-> $q) FROM items";

sub analyzed { return decode_json(sql(($_[1] // '') . "; SELECT node_of(${\ quoted($_[0])})")); }

sub searches_by
{
	my ($query, $settings) = @_;
	return sql("BEGIN; $settings; SELECT searches() AS before \\gset
		SELECT FROM rows_of(${\ quoted($query)}) WHERE result IS NULL; SELECT searches() - :before; COMMIT");
}

for my $structure (@structures)
{
	make_index($structure);

	my $plan = sql("EXPLAIN (COSTS OFF) $search");
	like($plan, qr/Custom Scan \(resinfer\) on items\n +Index: items_index\n +Order By: \(v <-> /, "$structure: EXPLAIN names the index");
	unlike($plan, qr/Strategy|Candidates/, "$structure: it has no counts without ANALYZE");
	like(
		sql("EXPLAIN (VERBOSE) SELECT id FROM items i ORDER BY -(v <-> $q) DESC NULLS LAST, id LIMIT 1"),
		qr/on public\.items i .*Output: .*Order By: \(- \(i\.v <-> [^\n]*\)\) DESC NULLS LAST, i\.id$/s,
		"$structure: VERBOSE shows the whole order");
	like(
		sql("SET enable_sort = off; EXPLAIN (ANALYZE) $filtered"),
		qr/Search Strategy: index search\n +Exact: no\n +Effort: [1-9]\d*\n +Candidates: [1-9]\d*\n +Rows Rejected: [1-9]/,
		"$structure: ANALYZE shows the search");
	like(sql("EXPLAIN (ANALYZE) SELECT FROM ($search) s LIMIT 0"), qr/never executed/, "$structure: and one that never ran");
	like(
		sql("EXPLAIN (ANALYZE, VERBOSE, BUFFERS, FORMAT $_)
			SELECT a.id, b.id FROM items a, queries, LATERAL (SELECT n AS id OFFSET 0) b
			WHERE a.id NOT IN (SELECT n FROM queries) ORDER BY a.v <-> (SELECT q FROM queries) LIMIT 3"),
		qr/items_index/, "$structure: a join with subplans can be shown as $_") for qw(TEXT JSON YAML XML);

	my $shown = analyzed($filtered, 'SET enable_sort = off');
	is("@$shown{'Index Name', 'Relation Name', 'Actual Rows'}", 'items_index items 10', "$structure: JSON names the index");
	is($shown->{'Rows Rejected'}, $shown->{'Rows Removed by Filter'}, "$structure: the rows rejected are the filter's");
	is( sql('SELECT candidates, effort, rechecks FROM resinfer_scan_stats()'),
		join('|', @$shown{qw(Candidates Effort Rechecks)}),
		"$structure: resinfer_scan_stats() has the same counts");
	sql($search);
	is(sql('SELECT returned FROM resinfer_scan_stats()'), 10, "$structure: and the rows returned");
	is(analyzed($search, 'SET resinfer.probes = 7; SET resinfer.ef_search = 17')->{Effort},
		$structure eq 'ivf' ? 7 : 17, "$structure: the effort is the one set");
	is( join('|', @{ analyzed($search, 'SET resinfer.target_recall = 1') }{ 'Exact', 'Exact Because' }),
		'yes|the target recall is 1', "$structure: an exact search says why");
	is(analyzed('SELECT id FROM items ORDER BY v <-> (SELECT NULL::vector) LIMIT 10', 'SET enable_sort = off')->{Exact},
		'yes', "$structure: a null query misses nothing");

	for ([ 'an order', $search ], [ 'a threshold', $threshold ], [ 'min()', $minimum ])
	{
		my ($name, $query) = @$_;
		is(searches_by($query, 'SET enable_seqscan = off'), 1, "$structure: $name counts as one index scan");
		is(searches_by($query, "SET enable_sort = off; SET $_ = off"), 0, "$structure: $_ = off keeps $name off the index")
		  for qw(enable_indexscan resinfer.enable_scan);
	}
	is(searches_by($search, 'SET enable_sort = off; SET enable_seqscan = off; SET resinfer.enable_scan = off'),
		0, "$structure: even when all else is off");
	is(searches_by("SELECT id FROM items ORDER BY (v <-> $q) + 0 LIMIT 10", 'SET enable_sort = off'),
		0, "$structure: so does distance + 0");
	is(searches_by("SELECT id FROM items WHERE (v <-> $q) + 0 < 2", 'SET enable_seqscan = off'),
		0, "$structure: also in a threshold");
	is(searches_by("SELECT FROM generate_series(1, 3) n, LATERAL ($search OFFSET n) s", ''), 3, "$structure: each rescan counts");

	# Each of these is a new session.  With no constant of our type, nothing has loaded the library.
	my $unloaded = 'SELECT id FROM items ORDER BY v <-> (SELECT q FROM queries) LIMIT 10';
	like($node->safe_psql('postgres', "EXPLAIN $unloaded"), qr/\(resinfer\)/, "$structure: a session's first query is served");
	unlike($node->safe_psql('postgres', "SET resinfer.enable_scan = off; EXPLAIN $unloaded"),
		qr/items_index/, "$structure: unless it has refused beforehand");

	sql('SELECT pg_stat_force_next_flush(); SELECT pg_stat_reset()');
	sql("$search; $search; SELECT pg_stat_force_next_flush()");
	is(sql("SELECT idx_scan, idx_tup_fetch >= 20 FROM pg_stat_user_indexes WHERE indexrelname = 'items_index'"),
		'2|t', "$structure: pg_stat_user_indexes counts scans and rows");
}

done_testing();
