# The planner takes the index whose columns serve the filter best, and EXPLAIN says how they did.
use strict;
use warnings;
use Harness;
use JSON::PP;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1, settings => 'jit = off');

# Tenant 0 has half of the rows, and each other has two.
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
SELECT setseed(0.5);
CREATE TABLE items AS
SELECT id, CASE WHEN id > 3000 THEN 0 ELSE (id + 1) / 2 END AS tenant, id % 50 AS day, id % 5 = 0 AS open,
	clustered(16, id % 20)::vector(16) AS v
FROM generate_series(1, 6000) id;
CREATE INDEX ON items (tenant);
CREATE INDEX bare ON items USING resinfer (v vector_l2_ops) WITH (structure = ivf);
CREATE INDEX by_tenant ON items USING resinfer (v vector_l2_ops, tenant, day) WITH (structure = ivf);
CREATE INDEX by_day ON items USING resinfer (v vector_l2_ops, day, tenant, open) WITH (structure = ivf);
ANALYZE items;
SQL

my $q = quoted(sql('SELECT v FROM items WHERE id = 1'));

sub nearest { return "SELECT id FROM items WHERE $_[0] ORDER BY v <-> $q LIMIT 10"; }

sub shown
{
	my ($query, $settings, @fields) = @_;
	my $node = decode_json(sql("$settings; SELECT coalesce(node_of(${\ quoted($query)}), '{}')"));
	return join '|', map { $_ // '-' } @$node{@fields};
}

for (
	[ 'true', 'bare|-' ],
	[ 'tenant <> 7', 'bare|-' ],
	[ 'tenant = id', 'bare|-' ],
	[ 'tenant = ALL (ARRAY[7, 7])', 'bare|-' ],
	[ 'tenant = 7', 'by_tenant|(tenant = 7)' ],
	[ '7 > tenant', 'by_tenant|(tenant < 7)' ],
	[ 'day IN (1, 2) AND tenant > 7', "by_day|((day = ANY ('{1,2}'::integer[])) AND (tenant > 7))" ],
	[ 'tenant = 7 AND open', 'by_tenant|(tenant = 7)' ],
	[ 'tenant > 7 AND NOT open', 'by_day|((tenant > 7) AND (open = false))' ],
	[ 'open IS TRUE', 'by_day|(open = true)' ],
	[ 'open IS NOT TRUE', 'bare|-' ])
{
	my ($filter, $expected) = @$_;
	is(shown(nearest($filter), 'SET enable_sort = off', 'Index Name', 'Index Cond'), $expected, "the index for $filter");
}

is(shown(nearest('true'), '', 'Search Strategy', 'Entries Masked'), 'index search|-', 'a bare search shows no mask');
like(shown(nearest('day < 25'), '', 'Search Strategy', 'Entries Masked', 'Rows Rejected'),
	qr/^index search\|[1-9]\d*\|0$/, 'a range masks entries');
is(shown(nearest('day = 3'), '', 'Search Strategy'), 'index search, own run', 'a value has its own run');

is(shown(nearest('tenant = 7'), '', 'Index Name'), '-', 'two rows are sorted without the index');
is( shown('EXECUTE search(0)', "SET plan_cache_mode = force_generic_plan; PREPARE search AS ${\ nearest('tenant = $1')}", 'Index Name'),
	'by_tenant',
	'but a plan for any tenant has it');

is(shown("SELECT id FROM items WHERE day = 3 AND v <-> $q < 2", '', 'Index Name', 'Index Cond'),
	'by_day|(day = 3)', 'a threshold alone is masked');
is( shown("SELECT FROM generate_series(1, 5) n, LATERAL (${\ nearest('day = n')}) s",
		'SET resinfer.check_recall = on; SET resinfer.target_recall = 1; SET enable_sort = off', 'Rows Found', 'Rows Wanted'),
	'50|50',
	'the recall of each loop is checked');

done_testing();
