# The table's other indexes mask a search by TID, and the answer is that of a sequential scan.
use strict;
use warnings;
use Harness;
use JSON::PP;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1, settings => 'jit = off');

# The padding spreads the rows over more pages than a bitmap of 64 kB can list.
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
SELECT setseed(0.5);
CREATE TABLE items (id int PRIMARY KEY, a int, b int, plain int, day int, tags int[], meta jsonb,
	touched int DEFAULT 0, padding text, v vector(16)) WITH (fillfactor = 40);
INSERT INTO items
SELECT i, nullif(i % 41, 40), i % 13, i % 41, i / 60, ARRAY[i % 23, 100 + i % 7], jsonb_build_object('kind', i % 31),
	0, repeat('x', 600), CASE WHEN i % 997 > 0 THEN clustered(16, i % 20) END
FROM generate_series(1, 6000) i;
CREATE INDEX by_a ON items (a);
CREATE INDEX by_b ON items (b);
CREATE INDEX by_kind ON items (((meta ->> 'kind')::int));
CREATE INDEX by_tags ON items USING gin (tags);
CREATE INDEX by_day ON items USING brin (day) WITH (pages_per_range = 2);
CREATE INDEX by_rare ON items (id) WHERE plain = 5;

CREATE TABLE owners AS SELECT id, id % 3 AS team FROM items;
ALTER TABLE owners ADD PRIMARY KEY (id);
CREATE TABLE parts (id int, a int, v vector(16)) PARTITION BY LIST ((id % 2));
CREATE TABLE parts_0 PARTITION OF parts FOR VALUES IN (0);
CREATE TABLE parts_1 PARTITION OF parts FOR VALUES IN (1);
INSERT INTO parts SELECT id, a, v FROM items;
CREATE INDEX ON parts (a);
CREATE TABLE queries AS SELECT n, clustered(16, n) AS q FROM generate_series(1, 20) n;
ANALYZE;

CREATE ROLE application;
GRANT SELECT ON items, queries TO application;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON items USING (a = current_setting('app.a')::int);
CREATE FUNCTION pry(a int) RETURNS boolean LANGUAGE plpgsql STABLE COST 0.001 AS $$
BEGIN
	ASSERT a = 7, 'a hidden row was shown';
	RETURN true;
END $$;
SQL

my $q = sql('SELECT quote_literal(q) FROM queries WHERE n = 1');
my $forced = 'SET enable_sort = off';
my $generic = 'SET plan_cache_mode = force_generic_plan';

sub nearest { return "SELECT id FROM items WHERE $_[0] ORDER BY v <-> $q LIMIT ${\ ($_[1] // 10)}"; }
sub truth { return sql("${\ ($_[1] // '')}; SET enable_indexscan = off; SET enable_bitmapscan = off; $_[0]"); }
sub analyzed { return decode_json(sql("${\ ($_[1] // $forced)}; SELECT coalesce(node_of(${\ quoted($_[0])}), '{}')")); }

# The answer is right at every effort, and a bitmap of this form masks the search when it is insisted on.
sub masks
{
	my ($label, $from, $bitmap, $settings) = @_;
	my $shape = "SELECT id, v <-> :q AS d FROM $from ORDER BY d {LIMIT 400}";
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		sql(($settings // '') . "; SELECT shape_fault(${\ quoted($shape)}, served => 'forced',
			plan => ${\ quoted(qq{bitmap mask.*$bitmap})}, queries => 'SELECT q FROM queries WHERE n = 1')"),
		'none', $label);
}

# A name, a filter, and the plan of its bitmap.
my @filters = (
	[ 'a B-tree', 'a = 7', 'Scan on by_a' ],
	[ 'a range', 'a BETWEEN 3 AND 6', 'Scan on by_a' ],
	[ 'a list', 'a IN (1, 9, 30)', 'Scan on by_a' ],
	[ 'a null test', 'a IS NULL', 'Scan on by_a' ],
	[ 'an expression', "(meta ->> 'kind')::int = 4", 'Scan on by_kind' ],
	[ 'a partial index', 'plain = 5', 'Scan on by_rare' ],
	[ 'an InitPlan', 'a = (SELECT 7)', 'Scan on by_a' ],
	[ 'a subplan beside it', 'a = 7 AND id NOT IN (SELECT id FROM owners WHERE team = 0)', 'Scan on by_a' ],
	[ 'GIN', "tags @> ARRAY[4]", 'Scan on by_tags' ],
	[ 'BRIN', 'day BETWEEN 20 AND 23', 'Scan on by_day' ],
	[ 'a BitmapAnd', "a = 7 AND (meta ->> 'kind')::int = 4", 'BitmapAnd' ],
	[ 'the better half of one', 'a = 7 AND b < 5', 'Scan on by_a' ],
	[ 'a BitmapOr', "a = 7 OR tags @> ARRAY[4, 101]", 'BitmapOr' ]);

for my $structure (@structures)
{
	make_index($structure, table => $_) for qw(items parts_0 parts_1);

	# These rows are now found at another place than their indexes name.
	cmp_ok(
		sql("BEGIN; UPDATE items SET touched = touched + 1 WHERE id % 2 = 0;
			SELECT pg_stat_get_xact_tuples_hot_updated('items'::regclass); COMMIT"),
		'>', 2000, "$structure: many rows are in HOT chains");

	masks("$structure: $_->[0]", "items WHERE $_->[1]", $_->[2]) for @filters;
	masks("$structure: a join", 'items JOIN owners USING (id) WHERE a = 7 AND team < 2', 'Scan on by_a');
	masks("$structure: partitions", 'parts WHERE a = 7', 'parts_0_a_idx.*bitmap mask.*parts_1_a_idx');
	masks("$structure: a policy", 'items WHERE pry(a)', 'Scan on by_a', 'SET ROLE application; SET app.a = 7');

	my $wide = "tags && ARRAY[1, 5, 9, 13, 17, 21] AND id % 50 = 0";
	my ($exact, $lossy) = map { analyzed(nearest($wide, 400), "$forced; SET work_mem = '$_'") } qw(4MB 64kB);
	cmp_ok($lossy->{'Rows Rejected'}, '>', 1.2 * $exact->{'Rows Rejected'}, "$structure: a lossy bitmap passes more");
	masks("$structure: and its answer is right", "items WHERE $wide", 'Scan on by_tags', "SET work_mem = '64kB'");

	for my $filter ('a = 7', "tags @> ARRAY[4]")
	{
		my $masked = analyzed(nearest($filter));
		my $unmasked = analyzed(nearest($filter), "$forced; SET enable_bitmapscan = off");

		cmp_ok($masked->{'Entries Masked'}, '>', 0, "$structure, $filter: entries are masked");
		cmp_ok($masked->{'Rows Rejected'}, '<', $unmasked->{'Rows Rejected'} / 4, "$structure, $filter: few rows are rejected");
		is(join('|', $unmasked->{'Search Strategy'}, $unmasked->{Plans} // 'no child'),
			'index search|no child', "$structure, $filter: unless bitmap scans are off");

		my $pages = sql(join ';', $forced, map { nearest($filter, '23 OFFSET ' . 23 * $_) } 0 .. 11);
		is(join(' ', sort split /\n/, $pages), join(' ', sort split /\n/, truth("SELECT id FROM items WHERE $filter")),
			"$structure, $filter: pages neither repeat nor skip");

		find_truths('<->', filter => $filter);
		recall_reaches($least_recall, '<->', "$structure, $filter", filter => $filter);
	}

	# The bitmap changes with each loop, or stays while the vector changes.
	for my $filter ('a = n', 'tags @> ARRAY[n]', 'a = n OR tags @> ARRAY[n + 20]', "tags @> ARRAY[4]", 'a = 7')
	{
		my $loops = "SELECT n, ARRAY(SELECT id FROM (SELECT id FROM items WHERE $filter ORDER BY v <-> q LIMIT 700) s ORDER BY id)
			FROM queries WHERE n <= 5";

		is(sql("$forced; $loops"), truth($loops), "$structure, $filter: each rescan has its own rows");
		is(analyzed($loops)->{'Search Strategy'}, 'index search, bitmap mask', "$structure, $filter: and is masked");
	}

	my $prepare = "$generic; PREPARE below AS ${\ nearest('a < $1')}";
	like(analyzed('EXECUTE below(1)', "$forced; $prepare")->{'Search Strategy'},
		qr/bitmap mask/, "$structure: a generic plan masks for a rare value");
	is(analyzed('EXECUTE below(40)', "$forced; $prepare")->{'Search Strategy'},
		'index search', "$structure: and not for a common one");

	my $checked = analyzed(nearest('a = 7', 200), "$forced; SET resinfer.check_recall = on");
	is(join('|', @$checked{ 'Search Strategy', 'Rows Found', 'Rows Wanted' }),
		join('|', 'index search, bitmap mask', (sql('SELECT count(*) FROM items WHERE a = 7')) x 2),
		"$structure: the recall of a masked search is checked");
}

is(sql("$forced; SELECT explained(${\ quoted(nearest($_))}) ~ 'Bitmap'"), 'f', "no bitmap is planned for $_")
  for 'true', 'plain = 6', 'a + 0 = 7';

like(
	error_of("BEGIN; $forced; DECLARE c CURSOR FOR ${\ nearest('a = 7')}; DROP INDEX by_a"),
	qr/being used by active queries/,
	'the index of a bitmap cannot be dropped before it is read');

# The plan is made for a table of one page.
sql("CREATE TABLE grown (id int, a int, v vector(16)); CREATE INDEX ON grown (a);
	INSERT INTO grown SELECT id, a, v FROM items LIMIT 20; ANALYZE grown");
make_index($structures[0], table => 'grown');
my $all = "SELECT id FROM grown WHERE a = 7 ORDER BY v <-> $q LIMIT 500";
my $grown = sql("$forced; PREPARE search AS $all; DO 'BEGIN EXECUTE ''EXECUTE search''; END';
	INSERT INTO grown SELECT id, a, v FROM items OFFSET 20; EXECUTE search");
is(join(' ', sort split /\n/, $grown), join(' ', sort split /\n/, truth($all)), 'a cached plan serves a table that has grown');

make_index('ivf');

# No row has two of these tags, though many have each.
my $none = analyzed(nearest('tags @> ARRAY[100, 101] OR tags @> ARRAY[102, 103] OR tags @> ARRAY[104, 105]'), '');
is(join('|', $none->{'Search Strategy'} =~ s/^index search, then //r, map { $_->{'Actual Loops'} } @{ $none->{Plans} }),
	'fallback|1|1', 'the true size of a GIN bitmap decides on the fallback');

my $parallel = "SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET random_page_cost = 100; $generic;
	PREPARE search AS ${\ nearest(q{a < $1 AND md5(md5(padding || id)) < '1'}, 100)}";
like(sql("$parallel; EXPLAIN (ANALYZE) EXECUTE search(2)"), qr/bitmap mask.*Gather.*Scan on by_a/s, 'a bitmap works beside a parallel fallback');
is( join(' ', sort split /\n/, sql("$parallel; EXECUTE search(2)")),
	join(' ', sort split /\n/, truth('EXECUTE search(2)', $parallel)), 'and the answer is right');

# With a declared column, only what it leaves is worth a bitmap.
sql('DROP INDEX items_index; CREATE INDEX items_index ON items USING resinfer (v vector_l2_ops, day, b)');
is(sql("$forced; SELECT explained(${\ quoted(nearest('b = 3 AND day > 10'))}) ~ 'Bitmap'"),
	'f', 'no bitmap repeats the declared columns');
masks('a bitmap beside a declared column', 'items WHERE day > 10 AND a = 7', 'Scan on by_a');

done_testing();
