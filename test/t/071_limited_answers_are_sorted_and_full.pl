# The index serves the ways in which a query on one table can ask for its nearest rows.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();

CREATE FUNCTION inlined(q vector, n int) RETURNS TABLE (id int, d float8) LANGUAGE sql STABLE
	AS 'SELECT id, v <-> q FROM items ORDER BY 2 LIMIT n';
CREATE FUNCTION unlimited(q vector) RETURNS TABLE (id int, d float8) LANGUAGE sql STABLE
	AS 'SELECT id, v <-> q FROM items ORDER BY 2';
CREATE FUNCTION not_inlined(q vector, n int) RETURNS TABLE (id int, d float8) LANGUAGE sql VOLATILE
	AS 'SELECT id, v <-> q FROM items ORDER BY 2 LIMIT n';
CREATE FUNCTION procedural(q vector, n int, skipped int) RETURNS TABLE (id int, d float8)
LANGUAGE plpgsql AS $$
BEGIN
	RETURN QUERY SELECT i.id, v <-> q FROM items i ORDER BY 2 LIMIT n OFFSET skipped;
END $$;
SQL

my $nearest = 'SELECT id, v <-> :q AS d FROM items';
my $few = 'id % 100 = 1';
my $prepare = 'SET plan_cache_mode = force_generic_plan;
	PREPARE page(vector, int, int, int) AS
		SELECT id, v <-> $1 AS d FROM items WHERE tenant <= $4 ORDER BY 2 LIMIT $2 OFFSET $3';

sub same_as { return "same_as => '$nearest $_[0]'"; }

# Checks each row's rank against the rows of the answer itself.
sub ranked
{
	my ($function, $rest) = @_;
	my $order = $function eq 'row_number()' ? 'd + 0, r' : 'd + 0';
	return "SELECT id, d, r = $function OVER (ORDER BY $order) AS in_place
		FROM (SELECT id, v <-> :q AS d, $function OVER (ORDER BY v <-> :q) AS r FROM items $rest) s";
}

# A name, a shape, more arguments of shape_fault(), and settings.
my @shapes = (
	[ 'LIMIT 0', "$nearest ORDER BY 2 {LIMIT 0}" ],
	[ 'LIMIT 1', "$nearest ORDER BY 2 {LIMIT 1}" ],
	[ 'LIMIT 300', "$nearest ORDER BY 2 {LIMIT 300}" ],
	[ 'a LIMIT just short of the table', "$nearest ORDER BY 2 {LIMIT 2990}" ],
	[ 'the largest LIMIT', "$nearest ORDER BY 2 {LIMIT 9223372036854775807 OFFSET 5}" ],
	[ 'OFFSET', "$nearest ORDER BY 2 {LIMIT 20 OFFSET 35}" ],
	[ 'an OFFSET near the end', "$nearest ORDER BY 2 {LIMIT 500 OFFSET 2700}" ],
	[ 'an OFFSET past the end', "$nearest ORDER BY 2 {LIMIT 10 OFFSET 5000}" ],
	[ 'a distance that is not selected', 'SELECT id{|, v <-> :q AS d} FROM items ORDER BY v <-> :q {LIMIT 40}' ],
	[ 'whole rows and system columns', 'SELECT items, ctid, xmin, tableoid, v <-> :q AS d FROM items WHERE tenant = 1 ORDER BY d {LIMIT 40}' ],
	[ 'the query on the left', 'SELECT id, :q <-> v AS d FROM items ORDER BY 2 {LIMIT 20}' ],
	[ 'a query from a subquery', 'SELECT id, v <-> (SELECT :q) AS d FROM items ORDER BY 2 {LIMIT 20}' ],
	[ 'a filter', "$nearest WHERE note = 'note 3' ORDER BY 2 {LIMIT 20}" ],
	[ 'a filter with a B-tree', "$nearest WHERE tenant = 2 ORDER BY 2 {LIMIT 200}" ],
	[ 'a filter that too few rows pass', "$nearest WHERE $few ORDER BY 2 {LIMIT 50}", "served => 'forced'" ],
	[ 'a filter with a subplan', "$nearest WHERE id NOT IN (SELECT n * 7 FROM queries) AND tenant > (SELECT min(n) FROM queries) ORDER BY 2 {LIMIT 900}" ],
	[ 'a filter with a correlated subplan', "$nearest WHERE (SELECT count(*) FROM queries WHERE n <= tenant) = 2 ORDER BY 2 {LIMIT 900}" ],
	[ 'a filter that is the same for all rows', "$nearest WHERE current_setting('work_mem') <> '' ORDER BY 2 {LIMIT 2990}" ],
	[ 'such a filter beside a fallback', "$nearest WHERE tenant = 1 AND current_user <> 'x' ORDER BY 2 {LIMIT 700}" ],
	[ 'a LIMIT from a subquery', "$nearest ORDER BY 2 {LIMIT (SELECT 2990) OFFSET (SELECT 3)}" ],
	[ 'a LIMIT that turns out NULL', "$nearest ORDER BY 2 {LIMIT (SELECT NULL::int)}" ],
	[ 'a volatile LIMIT', "$nearest ORDER BY 2 {LIMIT 20 + 0 * random()}", "plan => ''" ],
	[ 'WITH TIES', "$nearest ORDER BY 2 {FETCH FIRST 20 ROWS WITH TIES}" ],
	[ 'WITH TIES and an OFFSET', "$nearest ORDER BY 2 {OFFSET 2500 FETCH FIRST 400 ROWS WITH TIES}" ],
	[ 'WITH TIES, and the distance not selected', 'SELECT id{|, v <-> :q AS d} FROM items ORDER BY v <-> :q {FETCH FIRST 20 ROWS WITH TIES}' ],
	[ 'FOR UPDATE', "$nearest WHERE tenant = 1 ORDER BY 2 {LIMIT 700} FOR UPDATE" ],
	[ 'FOR SHARE with an OFFSET', "$nearest WHERE tenant = 1 ORDER BY 2 {LIMIT 20 OFFSET 20} FOR SHARE" ],
	[ 'FOR UPDATE of a subquery', "SELECT * FROM ($nearest WHERE tenant = 1 ORDER BY 2 {LIMIT 700}) s FOR UPDATE" ],
	[ 'a generic plan', 'EXECUTE page(:q, 20, 15, 2)', same_as('WHERE tenant <= 2 ORDER BY 2 {LIMIT 20 OFFSET 15}'), $prepare ],
	[ 'a generic plan with NULL for LIMIT and OFFSET', 'EXECUTE page(:q, NULL, NULL, 0)', same_as('WHERE tenant <= 0 ORDER BY 2'), $prepare ],
	[ 'an inlined function', 'SELECT * FROM inlined(:q, 2990)', same_as('ORDER BY 2 {LIMIT 2990}') ],
	[ 'a SQL function', 'SELECT * FROM not_inlined(:q, 2990)', same_as('ORDER BY 2 {LIMIT 2990}') . ", plan => 'Function Scan'" ],
	[
		'a PL/pgSQL function',
		'SELECT * FROM procedural(:q, 40, 5)',
		same_as('ORDER BY 2 {LIMIT 40 OFFSET 5}') . ", plan => 'Function Scan'",
		'SET plan_cache_mode = force_generic_plan'
	],
	[ 'a LIMIT on an ordered function', 'SELECT * FROM unlimited(:q) {LIMIT 2990}' ],
	[ 'a LIMIT on an ordered subquery', "SELECT * FROM ($nearest ORDER BY 2) s {LIMIT 400 OFFSET 2590}" ],
	[ 'a LIMIT and a filter on an ordered subquery', "SELECT * FROM ($nearest ORDER BY 2) s WHERE id % 3 = 0 {LIMIT 20}", "plan => 'Order By', served => 'forced'" ],
	[ 'a LIMIT on an ordered subquery with an OFFSET', "SELECT * FROM ($nearest ORDER BY 2 {OFFSET 30}) s {LIMIT 20}", "plan => 'Order By', served => 'forced'" ],
	[ 'a LIMIT on a LIMIT', "SELECT * FROM ($nearest ORDER BY 2 {LIMIT 2990}) s ORDER BY d {LIMIT 20}" ],
	[ 'a WITH query', "WITH s AS MATERIALIZED ($nearest ORDER BY 2 {LIMIT 2990}) SELECT * FROM s ORDER BY d" ],
	[ 'a set-returning function that adds rows', 'SELECT id, generate_series(1, 3), v <-> :q AS d FROM items ORDER BY 3 {LIMIT 20}', "plan => 'Order By', served => 'forced'" ],
	[ 'a set-returning function that drops rows', 'SELECT id, generate_series(3, tenant), v <-> :q AS d FROM items ORDER BY 3 {LIMIT 20}', "plan => 'Order By', served => 'forced'" ],
	[ 'a set-returning function over an ordered subquery', "SELECT id, generate_series(3, id % 4), d FROM ($nearest ORDER BY 2) s {LIMIT 20}", "plan => 'Order By', served => 'forced'" ],
	[ 'rank(), by the distance', ranked('rank()', 'ORDER BY 2 {LIMIT 2990}') ],
	[ 'rank(), by the rank', ranked('rank()', 'ORDER BY 3 {LIMIT 2990}') ],
	[ 'dense_rank() under a filter', ranked('dense_rank()', 'WHERE tenant = 1 ORDER BY 3 {LIMIT 700}') ],
	[ 'rank() under a misjudged filter', ranked('rank()', 'WHERE id % 3 = 0 ORDER BY 2 {LIMIT 20}') ],
	[ 'row_number()', ranked('row_number()', 'ORDER BY 2 {LIMIT 40}') ],
	[ 'a rank that is not selected', "$nearest ORDER BY rank() OVER (ORDER BY v <-> :q) {LIMIT 400 OFFSET 2590}" ],
	[ 'a rank without the distance', 'SELECT id{|, v <-> :q AS d} FROM items ORDER BY rank() OVER (ORDER BY v <-> :q) {LIMIT 40}' ],
	[ 'ranks with ties broken', 'SELECT id, (v <-> :q, id)::text AS d, rank() OVER (ORDER BY v <-> :q) > 0 FROM items ORDER BY v <-> :q, id {LIMIT 40}' ]);

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2')");
	cmp_ok(
		sql("BEGIN; CALL search_with('least', 'off');
			SELECT FROM queries, not_inlined(q, 300) WHERE n = 1 AND id < 0;
			SELECT held_back FROM resinfer_scan_stats(); COMMIT"),
		'>', 0, "$structure: rows come late at the least effort");
	for (@shapes)
	{
		my ($name, $shape, @arguments) = @$_[ 0, 1, 2 ];
		my $arguments = join ', ', "\$\$$shape\$\$", grep { defined } @arguments;
		is(sql(($_->[3] // '') . "; SELECT shape_fault($arguments)"), 'none', "$structure: $name");
	}
}

done_testing();
