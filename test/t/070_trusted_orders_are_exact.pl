# A plan node that relies on the order of all rows gets exact results, at any effort.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();
CREATE TABLE roots AS SELECT sqrt(i::float8) AS root FROM generate_series(0, 100) i;
CREATE INDEX ON roots (root);
ANALYZE roots;

CREATE FUNCTION through_cursor(query text) RETURNS TABLE (n int, d float8) LANGUAGE plpgsql AS $$
DECLARE
	c refcursor;
BEGIN
	OPEN c FOR EXECUTE query;
	FOR i IN 1 .. 10000 LOOP
		FETCH c INTO d;
		EXIT WHEN NOT FOUND;
		n := i;
		RETURN NEXT;
	END LOOP;
	CLOSE c;
END $$;
SQL

sub by_cursor { return "SELECT n, d FROM through_cursor(\$\$$_[0]\$\$)"; }

my $merging = 'SET enable_hashjoin = off; SET enable_nestloop = off';
my $sorting = 'SET enable_hashagg = off';
my $by_index = 'Order By: ';
my $hidden = 'Function Scan';
my $nearest = 'SELECT id, v <-> :q AS d FROM items ORDER BY 2';

# A name, a shape, the plan to expect when sorts are off, and settings.
my @shapes = (
	[ 'min()', 'SELECT min(v <-> :q) AS least FROM items', $by_index, 'SET enable_seqscan = off' ],
	[ 'min() under a filter', 'SELECT min(v <-> :q) AS least FROM items WHERE id % 5 = 1', $by_index, 'SET enable_seqscan = off' ],
	[ 'min() under a LIMIT', 'SELECT min(v <-> :q) AS least FROM items ORDER BY 1 LIMIT 1', $by_index, 'SET enable_seqscan = off' ],
	[ 'max() of a similarity', 'SELECT max(1 - (v <-> :q)) AS most FROM items', '' ],
	[ 'GROUP BY', 'SELECT v <-> :q AS root, count(*) FROM items GROUP BY 1', $by_index, $sorting ],
	[ 'GROUP BY under a LIMIT', 'SELECT v <-> :q AS d, count(*), min(id) FROM items GROUP BY 1 ORDER BY 1 LIMIT 8', $by_index, $sorting ],
	[ 'DISTINCT', 'SELECT DISTINCT v <-> :q AS root FROM items ORDER BY 1 LIMIT 8', $by_index, $sorting ],
	[ 'DISTINCT ON', 'SELECT DISTINCT ON (1) v <-> :q AS d, id FROM items ORDER BY 1, 2 LIMIT 8', '' ],
	[ 'GROUP BY over an ordered subquery', "SELECT d, count(*), min(id) FROM ($nearest) s GROUP BY 1 ORDER BY 1 LIMIT 8", $by_index, $sorting ],
	[ 'DISTINCT over an ordered subquery', "SELECT DISTINCT d AS root FROM ($nearest) s LIMIT 8", $by_index, $sorting ],
	[ 'GROUP BY over an ordered WITH query', "WITH s AS MATERIALIZED ($nearest) SELECT d, count(*), min(id) FROM s GROUP BY 1 ORDER BY 1 LIMIT 8", $by_index, $sorting ],
	[ 'UNION', 'SELECT v <-> :q AS root FROM items UNION SELECT 0 ORDER BY 1 LIMIT 8', '', $sorting ],
	[ 'a merge join', 'SELECT id, root AS d FROM items JOIN roots ON root = v <-> :q ORDER BY 2', "Merge Join.*$by_index", $merging ],
	[ 'a merge join under a LIMIT', 'SELECT id, root AS d FROM items JOIN roots ON root = v <-> :q ORDER BY 2 {LIMIT 200}', 'Merge Join', $merging ],
	[ 'a merge join with an ordered subquery', "SELECT id, d FROM ($nearest) s JOIN roots ON root = d ORDER BY 2 {LIMIT 200}", "Merge Join.*$by_index", $merging ],
	[ 'an order with no LIMIT', $nearest, $by_index ],
	[ 'an order with only an OFFSET', "$nearest {OFFSET 2900}", $by_index ],
	[ 'a count over the whole window', 'SELECT id, v <-> :q AS d, count(*) OVER () FROM items ORDER BY 2 {LIMIT 20}', '' ],
	[ 'a running count', 'SELECT id, v <-> :q AS d, count(*) OVER (ORDER BY v <-> :q) FROM items ORDER BY 2 {LIMIT 20}', $by_index ],
	[ 'percent_rank()', 'SELECT id, v <-> :q AS d, percent_rank() OVER (ORDER BY v <-> :q) FROM items ORDER BY 2 {LIMIT 20}', $by_index ],
	[ 'lead()', 'SELECT lead(v <-> :q, 30) OVER w, row_number() OVER w FROM items WINDOW w AS (ORDER BY v <-> :q) ORDER BY v <-> :q LIMIT 20', $by_index ],
	[ 'a rank within each tenant', 'SELECT id, v <-> :q AS d, rank() OVER (PARTITION BY tenant ORDER BY v <-> :q) FROM items ORDER BY 2 {LIMIT 20}', '' ],
	[ 'a rank by another column', 'SELECT id, v <-> :q AS d, rank() OVER (ORDER BY id) FROM items ORDER BY 2 {LIMIT 20}', '' ],
	[ 'the last ranks', 'SELECT id, rank() OVER (ORDER BY v <-> :q) AS d FROM items ORDER BY 2 DESC {LIMIT 20}', $by_index ],
	[ 'ranks in the order of another column', 'SELECT id AS d, id, rank() OVER (ORDER BY v <-> :q) FROM items ORDER BY 1 {LIMIT 20}', '' ],
	[ 'a cursor that groups', by_cursor('SELECT v <-> :q FROM items GROUP BY 1 ORDER BY 1'), $hidden, $sorting ],
	[ 'a cursor over a merge join', by_cursor('SELECT root FROM items JOIN roots ON root = v <-> :q ORDER BY 1'), $hidden, $merging ],
	[ 'a cursor that ranks', by_cursor('SELECT rank() OVER (ORDER BY v <-> :q) FROM items ORDER BY v <-> :q'), $hidden ],
	[ 'distance + 0', 'SELECT id, (v <-> :q) + 0 AS d FROM items ORDER BY 2 {LIMIT 20}', '' ]);

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2')");
	like(
		sql("SELECT shape_fault('$nearest {LIMIT 20}', exact => true)"),
		qr/^least effort, sorts off: inexact/,
		"$structure: the least effort misses rows where it may");
	for (@shapes)
	{
		my ($name, $shape, $plan, $settings) = @$_;
		is( sql(($settings // '') . "; SELECT shape_fault(\$shape\$$shape\$shape\$,
				exact => true, plan => '$plan', served => 'forced')"),
			'none', "$structure: $name");
	}

	# A minimum is wrong only if the very first row is, which takes more queries to see.
	is( sql("SET resinfer.probes = 1; SET resinfer.ef_search = 1; SET enable_seqscan = off; SET jit = off;
			SELECT count(*) FILTER (WHERE (SELECT min(v <-> q) FROM items) <> (SELECT min((v <-> q) + 0) FROM items))
			FROM (SELECT lattice_point(24) AS q FROM generate_series(1, 50)) asked"),
		0, "$structure: min() in a correlated subquery");
}

done_testing();
