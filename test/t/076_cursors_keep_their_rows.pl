# A cursor gives every row once, knows which row it is on, and keeps its recall under filters.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();
CREATE TABLE owners AS SELECT id, id % 3 AS team FROM items;
ALTER TABLE owners ADD PRIMARY KEY (id);
ANALYZE owners;

-- Marks the row that a cursor is on at each step, and counts those that were not the row fetched.
CREATE FUNCTION wrong_updates(query text, OUT wrong int, OUT steps int) LANGUAGE plpgsql AS $$
DECLARE
	c refcursor;
	fetched int;
	updated int;
BEGIN
	wrong := 0;
	steps := 0;
	OPEN c NO SCROLL FOR EXECUTE query;
	WHILE steps < 60 LOOP
		FETCH c INTO fetched;
		EXIT WHEN NOT FOUND;
		UPDATE items SET note = 'seen' WHERE CURRENT OF c RETURNING id INTO updated;
		wrong := wrong + (updated IS DISTINCT FROM fetched)::int;
		steps := steps + 1;
	END LOOP;
	CLOSE c;
END $$;

CREATE FUNCTION first_rows(query text) RETURNS SETOF float8 LANGUAGE plpgsql AS $$
DECLARE
	c refcursor;
	d float8;
BEGIN
	OPEN c FOR EXECUTE query;
	FOR i IN 1 .. 10 LOOP
		FETCH c INTO d;
		RETURN NEXT d;
	END LOOP;
	CLOSE c;
END $$;

CREATE FUNCTION cursor_recall(filter text) RETURNS float8 LANGUAGE sql AS $$
	SELECT avg((d <= distances[10])::int)
	FROM truths('items', '<->', '(SELECT lattice_point(24) AS q FROM generate_series(1, 40)) asked', 10, filter),
		first_rows(with_vector(format('SELECT v <-> :q FROM items WHERE %s ORDER BY 1', filter), q)) d
$$;
SQL

my $q = sql('SELECT quote_literal(q) FROM queries WHERE n = 1');
my $order = "ORDER BY v <-> $q";
my $search = "SELECT id FROM items $order";

sub sorted { return join ' ', sort split /\n/, $_[0]; }

for my $structure (@structures)
{
	sql("CALL index_by('items', '$structure', 'l2')");

	# The index now names the start of a chain of versions for these rows.
	cmp_ok(
		sql("BEGIN; UPDATE items SET note = note || '.' WHERE id % 9 = 0; UPDATE items SET note = note || '.' WHERE id % 27 = 0;
			SELECT pg_stat_get_xact_tuples_hot_updated('items'::regclass); COMMIT"),
		'>', 300, "$structure: rows are updated in place");
	is(sql("SELECT shape_fault('SELECT ctid, id, note, v <-> :q AS d FROM items WHERE note LIKE ''%.'' ORDER BY d {LIMIT 300}')"),
		'none', "$structure: a search sees their latest versions");

	for my $sorts (qw(off on))
	{
		my $begin = "BEGIN; CALL search_with('least', '$sorts')";
		my $label = "$structure, sorts $sorts";

		for (
			[ 'a table', 'items' ],
			[ 'a filter', 'items WHERE tenant = 1' ],
			[ 'a threshold', "items WHERE v <-> $q < 4.5" ],
			[ 'a join', 'items JOIN owners USING (id) WHERE team > 0' ])
		{
			my ($name, $from) = @$_;
			my $rows = "SELECT items.ctid, id FROM $from";
			like(sql("$begin; EXPLAIN DECLARE c CURSOR FOR $rows $order; COMMIT"),
				qr/\(resinfer\)/, "$label: the index serves a cursor on $name");
			ok( sorted(sql("$begin; DECLARE c CURSOR FOR $rows $order; FETCH 7 FROM c; FETCH ALL FROM c; COMMIT")) eq
				  sorted(sql("SET enable_indexscan = off; $rows")),
				"$label: it gives each row once, with its ctid");
		}

		for my $tail ('', 'LIMIT 60', 'FOR UPDATE', 'LIMIT 60 FOR UPDATE')
		{
			my $query = quoted("SELECT id FROM items WHERE tenant = 1 $order $tail");
			is(sql("$begin; SELECT * FROM wrong_updates($query); ROLLBACK"), '0|60', "$label: WHERE CURRENT OF, with '$tail'");
		}

		my @ids = split /\n/, sql("$begin; $search LIMIT 60; COMMIT");
		my $moves = 'FETCH 30 FROM c; FETCH BACKWARD 3 FROM c; FETCH ABSOLUTE 50 FROM c; FETCH FIRST FROM c';
		my @visited = (0 .. 29, 28, 27, 26, 49, 0);
		my $expected = join "\n", @ids[@visited];
		for my $tail ('', 'LIMIT 60')
		{
			is(sql("$begin; DECLARE c SCROLL CURSOR FOR $search $tail; $moves; COMMIT"), $expected, "$label: SCROLL, with '$tail'");
			is( sql("$begin; DECLARE c SCROLL CURSOR WITH HOLD FOR $search $tail; MOVE 5 IN c; COMMIT; MOVE ABSOLUTE 0 IN c; $moves"),
				$expected, "$label: SCROLL WITH HOLD, with '$tail'");
			is( sql("$begin; DECLARE c CURSOR WITH HOLD FOR $search $tail; FETCH 5 FROM c; COMMIT; FETCH 55 FROM c"),
				join("\n", @ids), "$label: WITH HOLD, with '$tail'");
		}
		my $join = "SELECT id FROM items JOIN owners USING (id) $order";
		for my $query ("$join LIMIT 60", "SELECT * FROM ($join) s LIMIT 60")
		{
			my @rows = split /\n/, sql("$begin; $query; COMMIT");
			is( sql("$begin; DECLARE c SCROLL CURSOR FOR $query; $moves; COMMIT"),
				join("\n", @rows[@visited]), "$label: SCROLL over a join");
		}
		is( sql("$begin; DECLARE c CURSOR FOR $search; DECLARE other CURSOR FOR $search, id; FETCH 20 FROM c;
				MOVE 100 IN other; DELETE FROM items; FETCH 40 FROM c; ROLLBACK"),
			join("\n", @ids), "$label: neither another cursor nor later deletions disturb it");

		for my $filter ('tenant = 1', 'id % 53 = 7')
		{
			cmp_ok(sql("SET enable_sort = $sorts; DO 'BEGIN PERFORM setseed(0.5); END'; SELECT cursor_recall('$filter')"),
				'>=', $least_recall, "$label: recall where $filter");
		}
	}
	sql('VACUUM FULL items');
}

# No row has been fetched, so the fallback is not set up yet.
sql('CREATE INDEX ON items (note); CREATE TABLE tags AS SELECT id, id / 3 AS tag FROM items;
	CREATE INDEX ON tags (id); CREATE INDEX ON tags (tag); ANALYZE items, tags');
for (
	[ 'a filter', 'items WHERE tenant = (SELECT 9)', 'items_tenant_idx' ],
	[ 'two conditions', "items WHERE tenant = 1 OR note = 'none'", 'items_note_idx' ],
	[ 'a join', 'items JOIN tags USING (id) WHERE tag < (SELECT 2)', 'tags_tag_idx' ])
{
	my ($name, $from, $index) = @$_;
	my $begin = 'BEGIN; SET LOCAL enable_seqscan = off';
	my $declare = "DECLARE c CURSOR FOR SELECT id FROM $from $order";

	like(sql("$begin; EXPLAIN $declare; COMMIT"), qr/\(resinfer\).*$index/s, "the fallback for $name has a B-tree");
	like(error_of("$begin; $declare; DROP INDEX $index; FETCH ALL FROM c"),
		qr/55006: cannot DROP INDEX "$index" because it is being used by active queries/,
		"$name: it cannot be dropped under the cursor");
	is(error_of("$begin; $declare; FETCH 1 FROM c; CLOSE c; DROP INDEX $index; ROLLBACK"), '', "$name: but can be afterwards");
}

done_testing();
