# An operand that is known only at run time masks as a constant does, and so does a policy.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . slurp_file('test/lib/masks.sql'));
sql(<<'SQL');
SELECT setseed(0.5);
CREATE TABLE items AS
	SELECT id, clustered(16, id % 20)::vector(16) AS v, id % 23 AS tenant_id, 'user_' || id % 7 AS owner,
		timestamptz '2024-01-01 UTC' + id * interval '1 hour' AS created_at
	FROM generate_series(1, 2500) id;
CREATE TABLE tenants AS SELECT nullif(n, 24)::bigint AS tenant FROM generate_series(0, 24) n;
ANALYZE items, tenants;

-- It is the cheapest condition, so only a policy runs before it.
CREATE FUNCTION leak(tenant int, owner text) RETURNS boolean LANGUAGE plpgsql COST 0.0001 AS $$
BEGIN
	IF tenant <> current_setting('app.tenant')::int THEN
		RAISE 'saw a row of tenant %', tenant;
	END IF;
	RETURN true;
END $$;

CREATE ROLE user_3;
CREATE POLICY by_tenant ON items USING (tenant_id = current_setting('app.tenant')::int);
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
SQL
make_queries(2, 'clustered(16, i)');
sql('GRANT SELECT ON items, queries TO user_3');

my $q = quoted(sql('SELECT q FROM queries WHERE n = 1'));

for my $structure (@structures)
{
	make_index($structure, columns => 'tenant_id, created_at, owner');

	# One generic plan serves them all.
	my $filter = 'tenant_id = ANY ($1) AND created_at >= $2';
	my $prepare = "SET plan_cache_mode = force_generic_plan; SET enable_sort = off; SET resinfer.target_recall = 1;
		PREPARE search (bigint[], date) AS SELECT id FROM items WHERE $filter ORDER BY v <-> $q LIMIT 20;
		PREPARE truth (bigint[], date) AS SELECT id FROM items WHERE $filter ORDER BY (v <-> $q) + 0 LIMIT 20";
	my @arguments = ("'{3}', '2024-02-01'", "'{4, 5}', '-infinity'", "'{99}', '2024-01-01'", "NULL, '2024-01-01'",
		"'{3}', NULL", "'{22}', '2024-04-10'");
	my $each = sub { my ($form) = @_; join '', map { sprintf "$form;", $_ } @arguments };

	is(sql("$prepare;" . $each->('EXECUTE search (%s)')), sql("$prepare;" . $each->('EXECUTE truth (%s)')),
		"$structure: a generic plan follows its parameters");
	is(sql("$prepare;" . $each->("SELECT coalesce(node_of(\$\$EXECUTE search (%s)\$\$) ->> 'Rows Rejected', '0')")),
		join("\n", (0) x @arguments), "$structure: and rejects no row of the table");
	like(sql("$prepare; EXPLAIN EXECUTE search ($arguments[0])"), qr/Index Cond: .*\$1.*\$2/,
		"$structure: EXPLAIN shows the conditions");

	my $lateral = 'SELECT tenant, id, d FROM tenants LEFT JOIN LATERAL (
		SELECT id, v <-> :q AS d FROM items WHERE tenant_id = tenant ORDER BY d LIMIT 5) nearest ON true';
	my $query = $lateral =~ s/:q/$q/r;
	is( sql("SET enable_sort = off; SET resinfer.target_recall = 1;
			SELECT rows_of(\$\$$query\$\$) = true_rows_of(\$\$$query\$\$), node ->> 'Actual Loops', node ->> 'Rows Rejected'
			FROM node_of(\$\$$query\$\$) node"),
		't|25|0', "$structure: each row of a LATERAL join has its own mask");

	is(sql("SELECT mask_fault('items', ${\ quoted($_)})"), 'none', "$structure: $_")
	  for 'tenant_id = (SELECT max(tenant) - 1 FROM tenants)', 'tenant_id = ANY (ARRAY(SELECT tenant FROM tenants WHERE tenant < 3))',
	  "created_at > now() - (now() - '2024-04-01')";
	is(sql("SELECT mask_fault('items', 'tenant_id = id % 23 + (random() * 0)::int', 'true')"),
		'none', "$structure: a volatile operand is left to the filter");

	# A plain index scan serves these, since they rely on the order of all rows.
	for my $shape (
		'SELECT count(*), min(id), v <-> :q AS d FROM items WHERE tenant_id = 3 GROUP BY d ORDER BY d {LIMIT 9}',
		"SELECT DISTINCT ON (d) id, v <-> :q AS d FROM items WHERE tenant_id IN (3, 4) AND owner = 'user_1' ORDER BY d {LIMIT 9}",
		'SELECT id, v <-> :q AS d FROM items WHERE tenant_id < 5 AND v IS NOT NULL ORDER BY d',
		'SELECT tenant, ARRAY(SELECT id FROM items WHERE tenant_id = tenant ORDER BY v <-> :q) AS d FROM tenants')
	{
		is(sql("SELECT shape_fault(\$\$$shape\$\$, exact => true, served => 'forced',
				plan => 'Index Scan using items_index.*Index Cond.*Order By')"),
			'none', "$structure: $shape");
	}

	my $discouraged = join '', map { "SET enable_$_ = off;" } qw(seqscan sort hashjoin mergejoin material);
	unlike(sql("$discouraged SET jit = off; EXPLAIN $_"), qr/items_index/, "$structure: no distance, no index: $_")
	  for 'SELECT id FROM items WHERE tenant_id = 3', 'SELECT count(*) FROM items WHERE v IS NULL',
	  'SELECT id FROM items WHERE tenant_id IN (1, 2) ORDER BY tenant_id', 'SELECT min(created_at) FROM items',
	  'SELECT id FROM tenants JOIN items ON tenant_id = tenant', 'DELETE FROM items WHERE tenant_id = 3';

	my $as_tenant = 'SET ROLE user_3; SET app.tenant = 5';
	is(sql("$as_tenant; SELECT mask_fault('items', 'true'), count(*) FROM items"),
		'none|109', "$structure: a policy masks");
	is(sql("$as_tenant; SELECT mask_fault('items', 'owner = current_user', plain => false)"),
		'none', "$structure: a leakproof filter masks beside it");

	my $search = "SELECT tenant_id FROM items ORDER BY v <-> $q LIMIT 1";
	is(sql("$as_tenant; SET enable_sort = off; PREPARE search AS $search; EXECUTE search; SET app.tenant = 6; EXECUTE search"),
		"5\n6", "$structure: a cached plan follows the policy's setting");

	for my $filter ('leak(tenant_id, owner)', 'leak(tenant_id, owner) AND tenant_id IN (5, 6)',
		'leak(tenant_id, owner) AND tenant_id = 6')
	{
		is(sql("$as_tenant; SELECT mask_fault('items', '$filter', 'true')"),
			'none', "$structure: a leaky function sees no hidden row: $filter");
	}

	# Here the mask passes hidden rows, and only the order of the conditions keeps them back.
	sql("ALTER POLICY by_tenant ON items USING (tenant_id + 0 = current_setting('app.tenant')::int)");
	is( sql("$as_tenant; SELECT shape_fault('SELECT id, v <-> :q AS d FROM items
			WHERE leak(tenant_id, owner) AND tenant_id < 9 ORDER BY d {LIMIT 10}', served => 'forced')"),
		'none', "$structure: nor under a policy that cannot mask");
	sql("ALTER POLICY by_tenant ON items USING (tenant_id = current_setting('app.tenant')::int)");
}

done_testing();
