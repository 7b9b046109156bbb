# With resinfer.check_recall, EXPLAIN ANALYZE prints a query's true recall, and changes nothing else.
use strict;
use warnings;
use Harness;
use JSON::PP;
use List::Util qw(sum);
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1, settings => 'jit = off');
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();
INSERT INTO queries SELECT n, lattice_point(24) FROM generate_series(3, 12) n;
CREATE TABLE owners AS SELECT id, id % 3 AS team FROM items;
ALTER TABLE owners ADD PRIMARY KEY (id);
CREATE TABLE parts (LIKE items) PARTITION BY LIST ((id % 2));
CREATE TABLE parts_0 PARTITION OF parts FOR VALUES IN (0);
CREATE TABLE parts_1 PARTITION OF parts FOR VALUES IN (1);
INSERT INTO parts (id, v) SELECT i, lattice_point(24) FROM generate_series(1, 6000) i;
CREATE SEQUENCE calls;
ANALYZE;

CREATE ROLE application;
GRANT SELECT ON items, owners, queries TO application;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON items USING (EXISTS (SELECT FROM owners o WHERE o.id = items.id AND team = 1 OFFSET 0));

CREATE FUNCTION sees_only_own(id int) RETURNS boolean LANGUAGE plpgsql STABLE COST 0.001 AS $$
BEGIN
	ASSERT id % 3 = 1, 'a hidden row was shown';
	RETURN true;
END $$;

-- Scores an answer against the true one.  Both queries give distances, as d.
CREATE FUNCTION score(answer text, truth text) RETURNS text LANGUAGE sql AS $$
	WITH wanted AS MATERIALIZED (SELECT (r ->> 'd')::float8 AS d FROM unnest(true_rows_of(truth)) r)
	SELECT count(*) FILTER (WHERE (r ->> 'd')::float8 <= (SELECT max(d) FROM wanted)) || ' of ' || (SELECT count(*) FROM wanted)
	FROM unnest(rows_of(answer)) r
$$;

CREATE FUNCTION nodes_of(query text) RETURNS jsonb
	RETURN jsonb_path_query_array(explained(query, 'ANALYZE, FORMAT JSON')::jsonb,
		'strict $.** ? (@."Custom Plan Provider" == "resinfer")');
SQL

my @queries = split /\n/, sql('SELECT quote_literal(q) FROM queries ORDER BY n');
my $q = $queries[0];
my $least = 'SET resinfer.probes = 1; SET resinfer.ef_search = 1';
my $forced = "$least; SET enable_sort = off";
my $check = 'SET resinfer.check_recall = on';

sub nearest
{
	my ($from, $vector, $tail) = @_;
	return "SELECT v <-> $vector AS d FROM $from ORDER BY d " . ($tail // 'LIMIT 10');
}

sub nodes { return @{ decode_json(sql("$check; ${\ ($_[1] // $forced)}; SELECT nodes_of(${\ quoted($_[0])})")) }; }
sub counts_in { return $_[0]{'Recall Not Checked'} // join ' of ', map { $_ // '?' } @{ $_[0] }{ 'Rows Found', 'Rows Wanted' }; }
sub printed { return counts_in((nodes(@_))[0]); }

# The truth is by default the same query without the index.
sub scored
{
	my ($query, $settings, $truth) = @_;
	return sql(($settings // $forced) . "; SELECT score(${\ quoted($query)}, ${\ quoted($truth // $query)})");
}

sub total
{
	my @scores = map { [ split / of / ] } @_;
	return sum(map { $_->[0] } @scores) . ' of ' . sum(map { $_->[1] } @scores);
}

# The figure is the one expected, and so low that it cannot be right by default.
sub agrees
{
	my ($printed, $expected, $label) = @_;
	my ($found, $wanted) = split / of /, $expected;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	is($printed, $expected, "$label: $expected");
	cmp_ok($found, '<', 0.95 * $wanted, "$label: rows were missed");
	return;
}

# Takes a function that makes a query of a vector.
sub agrees_for_all
{
	my ($label, $query_for, $settings) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return agrees(
		total(map { printed($query_for->($_), $settings) } @queries),
		total(map { scored($query_for->($_), $settings) } @queries), $label);
}

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2', 'cosine'); CALL index_by('parts', '$structure', 'l2')");

	# Points of a lattice often tie at the last distance.
	for (
		[ 'no filter', 'items' ],
		[ 'a filter', 'items WHERE tenant < 2' ],
		[ 'a subquery in the filter', 'items WHERE tenant < (SELECT 2) OR tenant < (SELECT 1 WHERE false)' ],
		[ 'a hashed subquery', 'items WHERE id NOT IN (SELECT id FROM owners WHERE team = 0)' ],
		[ 'a further sort key', 'items', ', id LIMIT 10' ])
	{
		my ($name, $from, $tail) = @$_;
		agrees_for_all("$structure, $name", sub { nearest($from, $_[0], $tail) });
	}
	agrees_for_all("$structure, a threshold and a LIMIT", sub { nearest("items WHERE v <-> $_[0] < 4", $_[0]) });
	for my $order ('', 'ORDER BY d LIMIT 1000')
	{
		agrees_for_all(
			"$structure, an incomplete threshold, with '$order'",
			sub { "SELECT v <-> $_[0] AS d FROM items WHERE v <-> $_[0] < 4 $order" },
			"$forced; SET enable_seqscan = off; SET resinfer.complete_thresholds = off; SET cpu_operator_cost = 1");
	}
	agrees_for_all("$structure, row-level security",
		sub { nearest('items WHERE sees_only_own(id)', $_[0]) }, "$forced; SET ROLE application");

	my $first_ten = total(map { scored(nearest('items', $_)) } @queries);
	agrees(total(map { printed(nearest('items', $_, 'LIMIT 3 OFFSET 7')) } @queries),
		$first_ten, "$structure, the rows before an OFFSET count");
	agrees(
		total(map { printed("SELECT 1 - (v <=> $_) AS s FROM items WHERE v IS NOT NULL ORDER BY s DESC LIMIT 14") } @queries),
		total(('4 of 4') x @queries, map { scored("SELECT v <=> $_ AS d FROM items ORDER BY d LIMIT 10") } @queries),
		"$structure, a similarity, with NaN first");
	agrees(
		total(map { printed(nearest('items', $_, 'NULLS FIRST LIMIT 14')) } @queries),
		total(('4 of 4') x @queries, $first_ten), "$structure, NULL first");
	agrees(total(map { printed(nearest('items JOIN owners USING (id)', $_)) } @queries),
		$first_ten, "$structure, a join");

	my $prepare = "SET plan_cache_mode = force_generic_plan; PREPARE search AS ${\ nearest('items WHERE tenant < $1', '$2', 'LIMIT $3')}";
	agrees(
		total(map { printed("EXECUTE search(3, $_, 7)", "$forced; $prepare") } @queries),
		total(map { scored(nearest('items WHERE tenant < 3', $_, 'LIMIT 7')) } @queries),
		"$structure, parameters");

	# Each loop has a vector, a filter and a LIMIT of its own.
	for my $note ('mark', '(SELECT mark)')
	{
		agrees(
			printed("SELECT d FROM (SELECT *, 'note ' || (13 - n) % 7 AS mark FROM queries OFFSET 0) asked,
				LATERAL (${\ nearest(qq{items WHERE note >= $note AND id % 12 < n}, 'q', 'LIMIT n')}) s"),
			total(map { scored(nearest("items WHERE note >= 'note ${\ ((13 - $_) % 7)}' AND id % 12 < $_", $queries[ $_ - 1 ], "LIMIT $_")) } 1 .. @queries),
			"$structure, rescans with $note");
	}

	my (@printed, @scored);
	for my $vector (@queries)
	{
		for my $part (nodes(nearest('parts', $vector), $least))
		{
			push @printed, counts_in($part);
			push @scored, scored(nearest($part->{'Relation Name'}, $vector, "LIMIT $part->{'Actual Rows'}"));
		}
	}
	is("@printed", "@scored", "$structure: each partition has its own recall");
	agrees(total(@printed), total(@scored), "$structure, partitions");

	is(printed(nearest('items', '(SELECT NULL::vector)')), '10 of 10', "$structure: all rows tie for a null query");
	is(printed('SELECT id FROM items ORDER BY v <=> array_fill(0, ARRAY[24])::vector LIMIT 10'),
		'10 of 10', "$structure: and for a zero one under cosine");
	is(printed(nearest('items', $q, 'LIMIT 5000')), '3000 of 3000', "$structure: a LIMIT beyond the table");
	is(join('|', @{ (nodes(nearest("items WHERE note = 'none'", $q)))[0] }{ 'Recall', 'Rows Wanted' }) =~ s/\.0+//r,
		'1|0', "$structure: an empty answer misses nothing");

	my $rare = nearest('items WHERE id % 500 = (SELECT 7)', $q);
	my ($shown) = nodes($rare, $least);
	like($shown->{'Search Strategy'}, qr/fallback/, "$structure: a rare condition falls back");
	is(counts_in($shown), scored($rare, $least), "$structure: and has its true recall");

	# The nearest rows have a match, and then few do.
	sql("UPDATE owners SET team = team + 3 WHERE id % 200 = 0 OR id IN (SELECT id FROM items ORDER BY (v <-> $q) + 0 LIMIT 30)");
	($shown) = nodes(nearest('items JOIN owners USING (id) WHERE team + 0 >= (SELECT 3)', $q, 'LIMIT 40'), 'SET resinfer.target_recall = 1');
	is($shown->{'Search Strategy'}, 'index search, then fallback', "$structure: an exact search under a join falls back halfway");
	is(counts_in($shown), join(' of ', (0 + $shown->{'Actual Rows'}) x 2), "$structure: the rows that the join skips are not missed");
	sql('UPDATE owners SET team = id % 3 WHERE team >= 3');

	for (
		[ 'a filter', nearest('items WHERE tenant < 2', $q), $forced ],
		[ 'a policy', nearest('items', $q), "$forced; SET ROLE application" ],
		[ 'a bitmap scan in the filter',
			nearest('items a WHERE (SELECT count(*) FROM items WHERE id = a.id + 1 OR id = a.id + 2) > 0', $q), $forced ],
		[ 'a fallback', nearest('items WHERE id % 50 = 7', $q), $least ],
		[ 'a search in the filter',
			nearest('items a WHERE id <> (SELECT id FROM items ORDER BY v <-> a.v LIMIT 1 OFFSET 1)', $q), $forced ])
	{
		my ($name, $query, $settings) = @$_;
		my $explain = "EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, SUMMARY OFF) $query; SELECT * FROM resinfer_scan_stats()";
		my (undef, $plain, $checked) = map { sql("$settings; $_; $explain") =~ s/^Planning:\n.*\n//mr } '', '', $check;

		ok($checked =~ s/^ +Recall: .*\n//mg, "$structure: $name is checked");
		is($checked, $plain, "$structure: and no other count changes");
	}
}

my $search = nearest('items', $q);
my ($found) = split / of /, scored($search);
my $recall = sprintf '%.3f', $found / 10;
for (
	[ TEXT => qr/^ +Recall: $recall \($found of 10\)$/m ],
	[ JSON => qr/"Recall": $recall,\s+"Rows Found": $found,\s+"Rows Wanted": 10\b/ ],
	[ YAML => qr/Recall: $recall\s+Rows Found: $found\s+Rows Wanted: 10\b/ ],
	[ XML => qr{<Recall>$recall</Recall>\s+<Rows-Found>$found</Rows-Found>\s+<Rows-Wanted>10<} ])
{
	like(sql("$check; $forced; EXPLAIN (ANALYZE, FORMAT $_->[0]) $search"), $_->[1], "the recall is shown as $_->[0]");
}
unlike(sql("$forced; EXPLAIN ANALYZE $search"), qr/Recall/, 'but not by default');
unlike(sql("$check; $forced; EXPLAIN $search"), qr/Recall/, 'nor without ANALYZE');
unlike(sql("$check; $forced; EXPLAIN ANALYZE SELECT FROM ($search) s LIMIT 0"), qr/Recall/, 'nor for a scan that never ran');
like(
	sql("$check; $forced; BEGIN; EXPLAIN ANALYZE DELETE FROM items WHERE id IN (SELECT id FROM items ORDER BY v <-> $q LIMIT 10); ROLLBACK"),
	qr/Recall: $recall /, "a query's own changes do not alter its recall");
is( printed($search, "$forced; SET parallel_setup_cost = 0; SELECT set_config(name, 'on', false) AS mode FROM pg_settings
		WHERE name IN ('force_parallel_mode', 'debug_parallel_query') \\gset\n"),
	"$found of 10", 'no search is hidden in a parallel worker');
like(
	sql("$check; $forced; SET work_mem = '64kB';
		EXPLAIN ANALYZE SELECT FROM items a, LATERAL (${\ nearest('items', 'a.v')}) s WHERE a.id <= 1000"),
	qr/Recall: .*\n +Loops Checked: [1-9]\d\d?\d?\n/, 'loops beyond work_mem are left out');

for (
	[ 'the filter is volatile', "items WHERE nextval('calls') > 0" ],
	[ 'the filter is volatile', "items WHERE id < (SELECT nextval('calls') + id)" ],
	[ 'the filter is volatile', "items WHERE id > 0 OR id < (SELECT nextval('calls'))" ],
	[ 'the query locks rows', 'items', 'LIMIT 10 FOR UPDATE' ],
	[ 'the query locks rows', 'items WHERE (SELECT true FROM owners o WHERE o.id = items.id FOR SHARE)' ],
	[ 'a subquery in the filter cannot be run again', 'items WHERE id > (SELECT c FROM counted WHERE c >= id LIMIT 1) - 1' ],
	[ 'a subquery in the filter cannot be run again', 'items WHERE id <> (SELECT n + id)' ])
{
	my ($reason, $from, $tail) = @$_;
	my $query = "WITH counted AS (SELECT nextval('calls') AS c FROM owners)
		SELECT d FROM queries, LATERAL (${\ nearest($from, 'q', $tail)}) s";
	my $effects = "SELECT nextval('calls'), count(*) FROM (SELECT xmax FROM items UNION ALL SELECT xmax FROM owners) rows
		WHERE xmax = pg_current_xact_id()::xid";
	my ($plain, $checked) =
	  map { sql("$forced; $_; ALTER SEQUENCE calls RESTART; BEGIN; EXPLAIN ANALYZE $query; $effects; ROLLBACK") } '', $check;

	like($checked, qr/Recall Not Checked: $reason\n/, "$from: $reason");
	is((split /\n/, $checked)[-1], (split /\n/, $plain)[-1], "$from: there is no further side effect");
}
like(printed(nearest('items WHERE id <> (SELECT id + 1)', '(SELECT q FROM queries ORDER BY random() LIMIT 1)')),
	qr/^\d+ of 10$/, 'a volatile query vector is no obstacle');

SKIP:
{
	skip 'auto_explain is not installed', 3 if error_of("LOAD 'auto_explain'");
	my $auto = "LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0; SET auto_explain.log_analyze = on;
		SET auto_explain.log_nested_statements = on; SET auto_explain.log_level = notice; $check; $forced";
	my $logged = error_of("$auto; $search; DO \$\$ BEGIN PERFORM FROM ($search) s; END \$\$");

	like($logged, qr/Search Strategy/, 'auto_explain shows a search');
	unlike($logged, qr/Recall/, 'but does not check it');
	like(sql("$auto; EXPLAIN ANALYZE $search"), qr/Recall: $recall /, 'nor keeps EXPLAIN from doing so');
}

done_testing();
