# A search whose filter few near rows pass changes to the plan without the index before it
# has done much; any other keeps to the index, and to its recall.
use strict;
use warnings;
use Harness;
use JSON::PP;
use PostgreSQL::Test::Utils;
use Test::More;

# A bitmap would spare most of these searches the choice.  Test 086 covers that.
start_node('main', one_session => 1, settings => 'enable_bitmapscan = off');

# Each of 12 tenants has a topic of its own, and tenant 99 has five rows.  Halves have no topic.
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
SELECT setseed(0.5);
CREATE FUNCTION about(topic int) RETURNS vector LANGUAGE sql AS $$
	SELECT array_agg(sin(topic * j * j + j) + (4 * random() - 2) / sqrt(j))::vector FROM generate_series(1, 48) j
$$;
CREATE TABLE items AS
SELECT id, tenant, id / 12 % 2 AS half, jsonb_build_object('tenant', tenant) AS meta, about(id % 12)::vector(48) AS v
FROM generate_series(1, 18000) id, LATERAL (SELECT CASE WHEN id <= 5 THEN 99 ELSE id % 12 END) t (tenant);
CREATE TABLE owners AS SELECT id, tenant AS owner, half AS side FROM items;
CREATE TABLE queries AS SELECT n, about(7) AS q FROM generate_series(1, 40) n;
ALTER TABLE items ADD PRIMARY KEY (id);
ALTER TABLE owners ADD PRIMARY KEY (id);
CREATE INDEX ON items (tenant);
CREATE INDEX ON items (half);
CREATE INDEX ON owners (owner);
VACUUM ANALYZE;

CREATE ROLE application;
GRANT SELECT ON items TO application;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON items USING (tenant = current_setting('app.tenant')::int);
SQL

my $q = sql('SELECT quote_literal(q) FROM queries WHERE n = 1');
my $joined = 'JOIN owners USING (id)';
my $generic = 'SET plan_cache_mode = force_generic_plan';

sub nearest { return "SELECT id FROM items $_[0] ORDER BY v <-> $q LIMIT 10"; }

# Runs a plan that was cached for the query's own tenant.
sub cached_for
{
	my ($tenant) = @_;
	return "$generic; SET ROLE application; SET app.tenant = 7; PREPARE search AS ${\ nearest('')};
		DO 'BEGIN EXECUTE ''EXECUTE search''; END'; SET app.tenant = $tenant";
}

sub analyzed { return decode_json(sql("$_[1]; SELECT coalesce(node_of(${\ quoted($_[0])}), '{}')")); }

# A name, a query, settings, and the rows that it is to find.
my @hopeless = (
	[ 'a tiny tenant', nearest('WHERE tenant = (SELECT 99)'), '', 'WHERE tenant = 99' ],
	[ 'an empty tenant', nearest('WHERE tenant = (SELECT 50)'), '', 'WHERE tenant = 50' ],
	[ 'a far tenant', nearest('WHERE tenant = 3'), '', 'WHERE tenant = 3' ],
	[ 'a misjudged filter', nearest("WHERE (meta ->> 'tenant')::int > 50"), '', 'WHERE tenant = 99' ],
	[ 'a far tenant through a join', nearest("$joined WHERE owner = 3"), '', 'WHERE tenant = 3' ],
	[ 'a tiny tenant through a join', nearest("$joined WHERE owner = (SELECT 99)"), '', 'WHERE tenant = 99' ],
	[ 'a cached plan and a tiny tenant', 'EXECUTE search', cached_for(99), 'WHERE tenant = 99' ],
	[ 'a cached plan and a far tenant', 'EXECUTE search', cached_for(3), 'WHERE tenant = 3' ]);
my @hopeful = (
	[ 'a near tenant', nearest('WHERE tenant = 7'), '' ],
	[ 'a large tenant', nearest('WHERE half = 1'), '' ],
	[ 'a near tenant through a join', nearest("$joined WHERE owner = 7"), '' ],
	[ 'a large tenant through a join', nearest("$joined WHERE side = 1"), '' ],
	[ 'a cached plan and a near tenant', 'EXECUTE search', cached_for(7) ]);

for my $structure (@structures)
{
	make_index($structure);
	for (@hopeless)
	{
		my ($name, $query, $settings, $same) = @$_;
		my $shown = analyzed($query, $settings);

		like($shown->{'Search Strategy'}, qr/fallback$/, "$structure: $name changes course");
		cmp_ok($shown->{'Rows Rejected'}, '<', 1000, "$structure: $name does so early");
		is(sql("$settings; $query"), sql('SET enable_indexscan = off;' . nearest($same)), "$structure: $name gets the exact rows");
	}
	for (@hopeful)
	{
		my ($name, $query, $settings) = @$_;
		my $shown = analyzed($query, $settings);

		is($shown->{'Search Strategy'}, 'index search', "$structure: $name keeps to the index");
		cmp_ok($shown->{Candidates}, '<', 3000, "$structure: $name reads little of it");
	}

	for my $rest ('WHERE half = 1', 'WHERE id % 37 = 1', "$joined WHERE side = 1", "$joined WHERE owners.id % 37 = 1", "$joined WHERE owner = 3")
	{
		sql("DROP TABLE IF EXISTS truths; CREATE TABLE truths AS
			SELECT q, ARRAY(SELECT (v <-> q) + 0 FROM items $rest ORDER BY 1 LIMIT 10) AS distances FROM queries");
		cmp_ok(
			sql("SET enable_sort = $_; SET jit = off; SELECT count(*) / 400.0 FROM truths,
				LATERAL (SELECT v <-> q AS d FROM items $rest ORDER BY 1 LIMIT 10) found WHERE d <= distances[10]"),
			'>=', $least_recall, "$structure, sorts $_: recall $rest") for qw(on off);
	}
}

# A fallback would show rows to a volatile condition a second time.  A subquery that runs once is harmless.
sql(<<'SQL');
CREATE SEQUENCE calls;
CREATE TABLE seen (id int);
CREATE FUNCTION note(id int) RETURNS boolean LANGUAGE plpgsql COST 1 AS 'BEGIN INSERT INTO seen VALUES (id); RETURN true; END';
CREATE ROLE watched;
GRANT ALL ON items, owners, seen TO watched;
CREATE POLICY noted ON items TO watched USING (note(id));
ALTER POLICY own ON items TO application;
SQL
for (
	[ 'in a subquery', nearest('WHERE CASE WHEN (SELECT note(id)) THEN tenant = 3 END'), '' ],
	[ 'in a nested subquery', nearest('WHERE CASE WHEN (SELECT (SELECT note(id))) THEN tenant = 3 END'), '' ],
	[ 'in a subquery under a join', nearest("$joined WHERE owner = 3 AND (SELECT note(items.id))"), '' ],
	[ 'in a policy under a join', nearest("$joined WHERE owner = 3"), 'SET ROLE watched' ])
{
	my ($name, $query, $settings) = @$_;

	is(sql("TRUNCATE seen; $settings; SELECT cardinality(rows_of(${\ quoted($query)}));
			SELECT count(*) > 0, count(*) - count(DISTINCT id) FROM seen"),
		"10\nt|0", "a volatile condition $name sees each row once");
}
like(analyzed(nearest("WHERE tenant = (SELECT 3 + 0 * nextval('calls'))::int"), '')->{'Search Strategy'},
	qr/fallback$/, 'a volatile subquery that runs once allows a fallback');
is(sql('SELECT last_value FROM calls'), 1, 'and does run once');

my $parallel = 'SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0; SET jit = off';
my $rare = "WHERE md5(md5(md5(meta::text))) = (SELECT md5(md5(md5('{\"tenant\": 99}'))))";
my $rescans = "SELECT n, id FROM queries, LATERAL (SELECT id FROM items $rare ORDER BY v <-> q LIMIT 3) s WHERE n <= 3";
like(
	sql("$parallel; EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) $rescans"),
	qr/Strategy: [^\n]*fallback\n.*Workers Launched: [1-9].*Parallel Seq Scan on items/s,
	'a fallback is parallel where the plan without the index would be');
is(sql("$parallel; $rescans"), sql("SET enable_indexscan = off; $rescans"), 'and gets the exact rows in each rescan');

# In uniform noise the codes prune little, so even the first rows take much reading.
sql(<<'SQL');
DROP TABLE items CASCADE;
SELECT setseed(0.5);
CREATE TABLE items AS
SELECT id, jsonb_build_object('id', id) AS meta, ARRAY(SELECT random() - 0.5 FROM generate_series(id, id + 127))::vector(128) AS v
FROM generate_series(1, 20000) id;
CREATE INDEX ON items USING resinfer (v vector_cosine_ops);
ANALYZE items;
SQL
my $shown = analyzed(
	"SELECT id FROM items WHERE md5(md5(meta::text)) || id = '' ORDER BY v <=> (SELECT v FROM items LIMIT 1) LIMIT 10", '');
is($shown->{'Search Strategy'}, 'index search, then fallback', 'a costly search for no rows changes course');
cmp_ok($shown->{'Rows Rejected'}, '<=', 20, 'within its first steps');

done_testing();
