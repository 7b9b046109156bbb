# The index serves nearest rows through joins, rescans, partitions, views and policies.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();
CREATE TABLE owners AS SELECT id, id % 3 AS team FROM items WHERE id % 5 <> 0;
CREATE TABLE tags AS SELECT id, tag FROM items, generate_series(1, id % 4) tag;
CREATE TABLE teams AS SELECT team, 'team ' || team AS name FROM generate_series(0, 2) team;
ALTER TABLE owners ADD PRIMARY KEY (id);
ALTER TABLE tags ADD PRIMARY KEY (id, tag);
ALTER TABLE teams ADD PRIMARY KEY (team);
CREATE INDEX ON owners (team);
CREATE TABLE measured AS SELECT id, v <-> q AS d FROM items, queries WHERE n = 1;
ALTER TABLE measured ADD PRIMARY KEY (id);

-- The second partition has its columns in another order, and the third is too small to train on.
CREATE TABLE parts (id int, part int, v vector(24)) PARTITION BY LIST (part);
CREATE TABLE first PARTITION OF parts FOR VALUES IN (1);
CREATE TABLE second (dropped int, v vector(24), part int, id int);
ALTER TABLE second DROP dropped;
ALTER TABLE parts ATTACH PARTITION second FOR VALUES IN (2);
CREATE TABLE third PARTITION OF parts FOR VALUES IN (3);
INSERT INTO parts SELECT id, 1, v FROM items WHERE id <= 2100;
INSERT INTO parts SELECT id + 3000, 2, v FROM items WHERE id > 900;
INSERT INTO parts SELECT id + 6000, 3, v FROM items WHERE id % 30 = 11;
CREATE TABLE no_parts (LIKE parts) PARTITION BY LIST (part);
CREATE INDEX ON no_parts USING resinfer (v);

CREATE TABLE others AS SELECT id, tenant, v, v::real[] AS numbers FROM items;

CREATE ROLE application;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO application;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE FUNCTION pry(id int, tenant int) RETURNS bool LANGUAGE plpgsql STABLE COST 0.001 AS $$
BEGIN
	IF tenant <> 1 THEN
		RAISE 'row % has leaked', id;
	END IF;
	RETURN id % 3 > 0;
END $$;
CREATE VIEW guarded WITH (security_barrier) AS SELECT * FROM items WHERE tenant = 1;
ANALYZE;

DO $$ BEGIN
	EXECUTE with_vector('CREATE VIEW ordered AS SELECT id, v <-> :q AS d FROM items ORDER BY 2', lattice_point(24));
END $$;
SQL

my $d = 'v <-> :q AS d';
my $forced = "served => 'forced'";
my $joined = 'items JOIN owners USING (id)';
my $generic = 'SET plan_cache_mode = force_generic_plan';

sub policy
{
	return "DROP POLICY IF EXISTS own ON items; CREATE POLICY own ON items USING ($_[0]);
		SET ROLE application; SET app.tenant = 1";
}

# Each row of "s" starts the search again.  Where all rows are found, their ids are added up.
# No aggregate has DISTINCT or ORDER BY: since PostgreSQL 16 that would sort the input of all.
sub for_each
{
	my ($values, $search) = @_;
	my ($limit) = $search =~ /LIMIT (\d+)$/;
	return "SELECT n, nearest.* FROM unnest(ARRAY[$values]) WITH ORDINALITY s (x, n), LATERAL (
		SELECT count(*), (SELECT count(DISTINCT one) FROM unnest(array_agg(id)) one) AS ids,
			array_agg(d) = ARRAY(SELECT unnest(array_agg(d)) ORDER BY 1) AS sorted,
			CASE WHEN count(*) < ${\ ($limit // 0)} THEN sum(id) END AS total
		FROM ($search) found) nearest";
}

# A name, a shape, more arguments of shape_fault(), and settings.
my @shapes = (
	[ 'an inner join', "SELECT id, team, $d FROM $joined ORDER BY d {LIMIT 20}" ],
	[ 'a join under a filter', "SELECT id, $d FROM $joined WHERE team = 1 ORDER BY d {LIMIT 20 OFFSET 30}" ],
	[ 'a join whose rows run out', "SELECT id, $d FROM $joined WHERE team = 1 ORDER BY d {LIMIT 790}" ],
	[ 'a join that few rows pass', "SELECT id, $d FROM $joined WHERE (team + id) % 200 = 1 ORDER BY d {LIMIT 5}", $forced ],
	[ 'a join with no distance selected', "SELECT id{|, $d} FROM $joined ORDER BY v <-> :q {LIMIT 40}" ],
	[ 'a join of three tables', "SELECT id, name, $d FROM $joined JOIN teams USING (team) WHERE name <> 'team 0' ORDER BY d {LIMIT 300}" ],
	[ 'a left join', "SELECT id, team, $d FROM items LEFT JOIN owners USING (id) ORDER BY d {LIMIT 2990}" ],
	[ 'a left join that keeps what has no match', "SELECT id, $d FROM items LEFT JOIN owners USING (id) WHERE coalesce(team, 0) = 0 ORDER BY d {LIMIT 300}" ],
	[ 'the nullable side of a join', "SELECT o.id, $d FROM owners o LEFT JOIN items i ON i.id = o.id + 100 ORDER BY d NULLS FIRST {LIMIT 100}", "plan => ''" ],
	[ 'a semi-join', "SELECT id, $d FROM items i WHERE EXISTS (SELECT FROM tags WHERE id = i.id AND tag > 1) ORDER BY d {LIMIT 300}" ],
	[ 'an anti-join', "SELECT id, $d FROM items i WHERE NOT EXISTS (SELECT FROM owners WHERE id = i.id) ORDER BY d {LIMIT 590}" ],
	[ 'a join to many', "SELECT id, tag, $d FROM items JOIN tags USING (id) ORDER BY d {LIMIT 1001}" ],
	[ 'a join to many that few rows pass', "SELECT id, tag, $d FROM items JOIN tags USING (id) WHERE (id + 0 * tag) % 100 = 3 ORDER BY d {LIMIT 80}", $forced ],
	[ 'a join to itself', "SELECT a.id, b.id AS other, a.$d FROM items a JOIN items b ON b.id = a.id + 1 WHERE b.tenant = 1 ORDER BY d {LIMIT 300}" ],
	[ 'a join on the distance', "SELECT id, $d FROM $joined WHERE v <-> :q > 4 + team ORDER BY d {LIMIT 100}" ],
	[
		'an order by a column that equals the distance',
		"SELECT m.id, m.d FROM items i JOIN measured m ON m.id = i.id AND m.d = v <-> :q
			JOIN owners o ON o.id = m.id + 1 ORDER BY m.d {LIMIT 20}",
		"$forced, queries => 'SELECT q FROM queries WHERE n = 1'"
	],
	[ 'a join to a function', "SELECT id, x, $d FROM items, generate_series(2, tenant) x ORDER BY d {LIMIT 2200}", $forced ],
	[ 'a join WITH TIES', "SELECT id, tag, $d FROM items JOIN tags USING (id) ORDER BY d {FETCH FIRST 30 ROWS WITH TIES}" ],
	[ 'a join with ties broken', "SELECT id, tag, (v <-> :q, tag, id)::text AS d FROM items JOIN tags USING (id) ORDER BY v <-> :q, tag, id {LIMIT 4400}" ],
	[ 'a join by similarity', "SELECT id, 1 - (v <-> :q) AS d FROM $joined WHERE team < 2 ORDER BY d DESC {LIMIT 300}" ],
	[ 'a join FOR UPDATE', "SELECT id, $d FROM $joined WHERE team = 1 ORDER BY d {LIMIT 790} FOR UPDATE" ],
	[ 'a join FOR UPDATE OF the other table', "SELECT id, $d FROM $joined WHERE team = 1 ORDER BY d {LIMIT 100} FOR UPDATE OF owners" ],
	[
		'ranks over a join',
		"SELECT id, tag, d, r = rank() OVER (ORDER BY d + 0) AS in_place FROM (
			SELECT id, tag, $d, rank() OVER (ORDER BY v <-> :q) AS r FROM items JOIN tags USING (id) ORDER BY r {LIMIT 4400}) s"
	],
	[ 'ranks over a join WITH TIES', "SELECT id, $d, rank() OVER (ORDER BY v <-> :q) > 0 FROM $joined ORDER BY d {FETCH FIRST 30 ROWS WITH TIES}", "exact => true, $forced" ],
	[ 'a page of ranks over a join', "SELECT id, $d FROM $joined ORDER BY rank() OVER (ORDER BY v <-> :q) {LIMIT 300 OFFSET 2090}" ],
	[ 'two searches in one query', "SELECT * FROM ((SELECT id, $d FROM items WHERE tenant = 1 ORDER BY d {LIMIT 740})
		UNION ALL (SELECT id, $d FROM items WHERE tenant = 2 ORDER BY d {LIMIT 740})) s ORDER BY d {LIMIT 1400}" ],

	[ 'rescans with other vectors', for_each(':q, NULL, :q + :q, :q', 'SELECT id, v <-> x AS d FROM items ORDER BY 2 LIMIT 300') ],
	[ 'rescans with other LIMITs', for_each('5, 0, NULL, 2990, 1', "SELECT id, $d FROM items ORDER BY 2 LIMIT x OFFSET n") ],
	[ 'rescans with other filters', for_each('1, 9, 2, NULL, 2, 3', "SELECT id, $d FROM items WHERE tenant = x ORDER BY 2 LIMIT 800") ],
	[ 'rescans with other ranges', for_each('3000, 5, 2000, 0, 30, 30', "SELECT id, $d FROM items WHERE id <= x ORDER BY 2 LIMIT 20") ],
	[ 'rescans of a join', for_each('1, 9, 2, NULL, 2', "SELECT id, $d FROM $joined WHERE team = x ORDER BY 2 LIMIT 900"), $forced ],
	[
		'rescans of ranks over a join',
		for_each('1, 9, 2, 2', "SELECT id, $d FROM $joined WHERE team = x ORDER BY rank() OVER (ORDER BY v <-> :q) OFFSET n LIMIT 790"), $forced
	],
	[ 'rescans of an ordered join', for_each('2390, 0, NULL, 7', "SELECT * FROM (SELECT id, $d FROM $joined ORDER BY 2) j LIMIT x OFFSET n") ],
	[ 'rescans of partitions', for_each('1, 3, 9, 2, 1', "SELECT id, $d FROM parts WHERE part = x ORDER BY 2 LIMIT 2200") ],
	[
		'rescans with a hashed subplan whose parameter changes',
		"SELECT k, ARRAY(SELECT (count(*), bool_or(id % 3 = k))::text FROM unnest(ends) e, LATERAL (
			SELECT id FROM items WHERE id <= e AND id % 3 NOT IN (SELECT team FROM teams WHERE team = k)
			ORDER BY v <-> :q LIMIT 9) found)
		FROM (VALUES (1, ARRAY[3000]), (2, ARRAY[5, 3000]), (0, ARRAY[3000, 5])) asked (k, ends)"
	],
	[ 'LATERAL', "SELECT x, id, (x, d)::text AS d FROM generate_series(0, 4) x,
		LATERAL (SELECT id, $d FROM items WHERE tenant = x AND id % 5 = 1 ORDER BY 2 {LIMIT 140}) s" ],
	[ 'a correlated subquery', "SELECT x, cardinality(ARRAY(SELECT id FROM items WHERE id <= x ORDER BY v <-> :q LIMIT 20))
		FROM unnest(ARRAY[3000, 5, 0, 100, 7]) x" ],

	[ 'partitions', "SELECT id, part, $d FROM parts ORDER BY d {LIMIT 40 OFFSET 10}" ],
	[ 'partitions whose rows run out', "SELECT id, $d FROM parts WHERE id % 10 = 1 ORDER BY d {LIMIT 500}", $forced ],
	[ 'partitions by similarity', 'SELECT id, -(v <-> :q) AS d FROM parts ORDER BY d DESC {LIMIT 40}' ],
	[ 'partitions with ties broken', 'SELECT id, (v <-> :q, id)::text AS d FROM parts ORDER BY v <-> :q, id {LIMIT 4200}' ],
	[ 'partitions WITH TIES', "SELECT id, $d FROM parts ORDER BY d {FETCH FIRST 30 ROWS WITH TIES}" ],
	[ 'a partition with its own column order', "SELECT parts, tableoid, $d FROM parts WHERE part = 2 AND id % 2 = 0 ORDER BY d {LIMIT 1000}" ],
	[ 'partitions pruned at run time', "SELECT id, $d FROM parts WHERE part >= (SELECT 2) ORDER BY d {LIMIT 2100}" ],
	[
		'partitions pruned in a generic plan', 'EXECUTE search(:q, 2, 2090)',
		"same_as => 'SELECT id, $d FROM parts WHERE part = 2 ORDER BY d {LIMIT 2090}'",
		"$generic; PREPARE search AS SELECT id, v <-> \$1 AS d FROM parts WHERE part = \$2 ORDER BY d LIMIT \$3"
	],
	[ 'no partitions', "SELECT id, $d FROM no_parts ORDER BY d {LIMIT 10}", "plan => ''" ],
	[ 'partitions in a join', "SELECT id, $d FROM parts JOIN owners USING (id) ORDER BY d {LIMIT 1600}", $forced ],
	[ 'partitions FOR UPDATE', "SELECT id, $d FROM parts WHERE id % 10 = 1 ORDER BY d {LIMIT 500} FOR UPDATE", $forced ],
	[ 'ranks over partitions', "SELECT id, $d FROM parts ORDER BY rank() OVER (ORDER BY v <-> :q) {LIMIT 400 OFFSET 3890}" ],
	[ 'a LIMIT on ordered partitions', "SELECT * FROM (SELECT id, $d FROM parts ORDER BY d) s {LIMIT 400 OFFSET 3890}" ],
	[ 'a partition without the index', "SELECT id, $d FROM parts ORDER BY d {LIMIT 4200}", "served => 'freely'", 'DROP INDEX third_l2' ],
	[ 'UNION ALL', "SELECT id, $d FROM (SELECT id, v FROM items UNION ALL SELECT id, v FROM second) u ORDER BY d {LIMIT 5000}" ],

	[ 'a partial index', "SELECT id, $d FROM others WHERE tenant < 3 ORDER BY d {LIMIT 2200}", "plan => 'Index: others_partial'" ],
	[ 'a partial index under a narrower filter', "SELECT id, $d FROM others WHERE tenant < 2 ORDER BY d {LIMIT 40}", "plan => 'Index: others_partial'" ],
	[ 'a partial index that lacks rows', "SELECT id, $d FROM others ORDER BY d {LIMIT 40}", "exact => true, plan => ''" ],
	[ 'an expression index', 'SELECT id, numbers::vector(24) <-> :q AS d FROM others WHERE id % 2 = 0 ORDER BY d {LIMIT 1400}', "plan => 'Index: others_expression'" ],

	[ 'a view with an order', 'SELECT * FROM ordered {LIMIT 2990}' ],
	[ 'a LIMIT on an ordered join', "SELECT * FROM (SELECT id, $d FROM $joined ORDER BY d) s {LIMIT 400 OFFSET 1990}" ],
	[ 'a security barrier', "SELECT id, $d FROM guarded WHERE pry(id, tenant) ORDER BY d {LIMIT 20}", "plan => ''" ],
	[ 'a policy', "SELECT id, $d FROM items WHERE pry(id, tenant) ORDER BY d {LIMIT 490}", undef, policy("tenant = current_setting('app.tenant')::int") ],
	[ 'a policy with a subplan', "SELECT id, $d FROM items WHERE pry(id, tenant) ORDER BY d {LIMIT 490}", undef, policy('tenant IN (SELECT team FROM teams WHERE team % 2 = 1)') ],
	[ 'a policy with a correlated subplan', "SELECT id, $d FROM items WHERE pry(id, tenant) ORDER BY d {LIMIT 490}", undef,
		policy('EXISTS (SELECT FROM owners o WHERE o.id = items.id AND o.id % 4 = 1)') ],
	[ 'a policy and a join', "SELECT id, $d FROM $joined WHERE pry(id, tenant) ORDER BY d {LIMIT 390}", undef, policy('tenant = (SELECT 1)') ],
	[ 'a policy and a threshold', "SELECT id, $d FROM items WHERE v <-> :q < 5 ORDER BY d {LIMIT 490}", 'exact => true', policy('tenant = 1') ]);

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2');
		CALL index_by('first', '$structure', 'l2');
		CALL index_by('second', '$structure', 'l2');
		CALL index_by('third', '$structure', 'l2');
		DROP INDEX IF EXISTS others_partial, others_expression;
		CREATE INDEX others_partial ON others USING resinfer (v) WITH (structure = $structure) WHERE tenant < 3;
		CREATE INDEX others_expression ON others USING resinfer ((numbers::vector(24))) WITH (structure = $structure)");
	for (@shapes)
	{
		my ($name, $shape, @arguments) = @$_[ 0, 1, 2 ];
		my $arguments = join ', ', "\$\$$shape\$\$", grep { defined } @arguments;
		is(sql(($_->[3] // '') . "; SELECT shape_fault($arguments)"), 'none', "$structure: $name");
	}
}

# Expressions that the plan holds twice must not be taken for one another.
my $q = '(SELECT q FROM queries WHERE n = 1)';
my $exact = 'SET resinfer.target_recall = 1; SET enable_sort = off';
sql('CREATE SEQUENCE numbers');
for my $from ('parts', 'items JOIN owners USING (id)')
{
	is( sql("$exact; SELECT count(*) FILTER (WHERE x <> y) FROM (SELECT * FROM (
			SELECT nextval('numbers') AS x, nextval('numbers') AS y FROM $from ORDER BY v <-> $q) s LIMIT 3) t"),
		3, "$from: equal volatile columns stay apart under an outer LIMIT");
}

my $is_first = '1 IN (SELECT g FROM generate_series(k, k) g)';
for (
	[ 'a threshold', "SELECT count(*) FROM items WHERE v <-> $q < CASE WHEN $is_first THEN 4 ELSE 5 END" ],
	[ 'a query vector', "SELECT v <-> CASE WHEN $is_first THEN $q ELSE $q + $q END FROM items ORDER BY 1 LIMIT 1" ],
	[
		'a further key', "SELECT array_agg(f) FROM (SELECT id % 2 + 1 IN (SELECT g FROM generate_series(k, k) g) AS f
			FROM items ORDER BY v <-> $q, f, id LIMIT 60) s"
	])
{
	my $query = "SELECT k, ($_->[1]) FROM generate_series(1, 3) k";
	is(sql("$exact; $query"), sql("SET enable_indexscan = off; $query"), "a hashed subplan in $_->[0] follows its parameter");
}

is( sql("$exact; SET plan_cache_mode = force_generic_plan;
		PREPARE first(bigint) AS SELECT * FROM (SELECT \$1 AS k FROM parts ORDER BY v <-> $q) s LIMIT \$1;
		EXECUTE first(2)"),
	"2\n2", 'a LIMIT may also be a column');

done_testing();
