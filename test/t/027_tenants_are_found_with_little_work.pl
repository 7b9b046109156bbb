# A masked search meets the target recall, and in IVF a small tenant costs little wherever the
# query is, whenever the tenant came, and however many others there are.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . slurp_file('test/lib/masks.sql'));

# Tenants 1 and 2 have 40% and 10% of the rows, in all clusters.  Tenant 3 has one cluster, and
# tenant 4 a few rows far from the rest.  Over 3,000 others have two rows each.
sql(<<'SQL');
SELECT setseed(0.5);
CREATE TABLE original AS
	SELECT id, tenant, hashint4(-id) & 1023 AS day,
		clustered(24, cluster, shift => 4 * (tenant = 4)::int)::vector(24) AS v
	FROM generate_series(1, 16000) id, mod(id, 20) cluster, mod(id / 20, 10) tenth, LATERAL (
		SELECT CASE WHEN cluster = 19 THEN 3 WHEN id % 200 = 5 THEN 4 WHEN tenth < 4 THEN 1 WHEN tenth = 4 THEN 2
			ELSE 100 + id / 2 END) t (tenant);

CREATE FUNCTION work_for(tenant int, q vector, OUT candidates int, OUT pages int, OUT rejected int, OUT searched bool)
LANGUAGE plpgsql AS $$
DECLARE
	node jsonb := node_of(format('SELECT id FROM items WHERE tenant = %s ORDER BY v <-> %L LIMIT 10', tenant, q));
BEGIN
	SELECT node -> 'Candidates', pages_read, node -> 'Rows Rejected', node ->> 'Search Strategy' NOT LIKE '%fallback%'
	INTO candidates, pages, rejected, searched FROM resinfer_scan_stats();
END $$;
SQL
make_queries(40, 'clustered(24, i % 19)');
my $q = quoted(sql('SELECT q FROM queries WHERE n = 1'));

# Holds the search for each of some tenants, with the planner left free, to the work that its rows need.
sub costs_little
{
	my ($label, $tenants, $rows) = @_;
	my ($candidates, $pages, $rejected, $searched) = split /\|/, sql("
		SELECT max(candidates), max(pages), max(rejected), bool_and(searched)
		FROM $tenants tenant, work_for(tenant, $q)");
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return ok($searched eq 't' && $candidates <= $rows && $pages <= 12 + $rows / 4 && $rejected == 0,
		"$label: $candidates candidates, $pages pages, $rejected rows rejected");
}

my %truths;

for my $structure (@structures)
{
	sql('DROP TABLE IF EXISTS items; CREATE TABLE items AS TABLE original; ANALYZE items');
	make_index($structure, columns => 'tenant, day', auto_train => 'off', ef_construction => 32);

	for my $filter ('true', (map { "tenant = $_" } 1 .. 4), 'tenant IN (2, 4, 150)', 'tenant >= 7000', 'day < 30',
		'day < 300', 'tenant = 1 AND day BETWEEN 500 AND 600')
	{
		my $truths = 'truths_' . ($truths{$filter} //= keys %truths);

		find_truths('<->', into => $truths, filter => $filter) if $structure eq $structures[0];
		recall_reaches($least_recall, '<->', "$structure, $filter", truths => $truths, filter => $filter);
		is(sql("SET enable_sort = off; SELECT node_of(\$\$SELECT id FROM items WHERE $filter
				ORDER BY v <-> $q LIMIT 10\$\$) -> 'Rows Rejected'"),
			0, "$structure, $filter: no row of the table is rejected");
	}
	keeps_promises('<->', "$structure, $_", filter => $_) for 'tenant = 2', 'tenant = 4', 'day < 30';
	keeps_promises('<->', "$structure, $_, exact", filter => $_, exact => 1, settings => 'SET resinfer.target_recall = 1')
	  for 'tenant = 3', 'day < 30';

	for my $filter ('tenant = 2', 'tenant = 4', 'day < 100')
	{
		is(sql("SELECT shape_fault('SELECT id FROM items WHERE $filter AND v <-> :q < 5', exact => true, plan => '',
				queries => 'SELECT q FROM queries LIMIT 2')"),
			'none', "$structure, $filter: a threshold is complete");
	}

	if ($structure eq 'ivf')
	{
		costs_little('a small tenant far from the query', 'generate_series(4, 4)', 80);
		costs_little('tenants of two rows', 'generate_series(150, 8100, 100)', 2);
		costs_little('a tenant with no rows', 'generate_series(5, 9)', 0);

		# An answer that is short goes on to the rows without a vector, which must be quick to find.
		sql('INSERT INTO items VALUES (19999, -1, 0, NULL)');
		my ($rows, $pages) = split /\n/, sql("SET enable_sort = off;
			SELECT count(*) FROM (SELECT id FROM items WHERE tenant = -1 ORDER BY v <-> $q LIMIT 10) answer;
			SELECT pages_read FROM resinfer_scan_stats();
			DELETE FROM items WHERE id = 19999;
			VACUUM (INDEX_CLEANUP ON) items");
		ok($rows == 1 && $pages <= 40, "a tenant's row without a vector is found in $pages pages");
	}

	sql("SELECT setseed(0.25);
		INSERT INTO items SELECT id, 20000 + id % 20, 0, clustered(24, 50, shift => -3) FROM generate_series(20001, 20600) id");
	is(sql("SELECT string_agg(DISTINCT mask_fault('items', 'tenant = ' || n), ', ') FROM generate_series(20000, 20020, 5) n"),
		'none', "$structure: tenants that came after the build are found");
	recall_reaches($least_recall, '<->', "$structure, a new tenant",
		filter => 'tenant = 20007', truths => "truths('items', '<->', '(TABLE queries LIMIT 10) q', 10, 'tenant = 20007')");
	costs_little('tenants that came after the build', 'generate_series(20000, 20019)', 30) if $structure eq 'ivf';
	is(error_of("SELECT resinfer_verify('items_index')"), '', "$structure: the index is sound");
}

done_testing();
