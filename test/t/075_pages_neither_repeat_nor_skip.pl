# Pages by OFFSET give each row once, and a longer LIMIT begins with a shorter one's rows.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql') . <<'SQL');
CALL load_lattice();
CREATE TABLE tags AS SELECT id, tag FROM items, generate_series(1, id % 3) tag;
ALTER TABLE tags ADD PRIMARY KEY (id, tag);

-- Half of these rows are equal to the query.
CREATE TABLE copies AS SELECT id, CASE WHEN id % 2 = 0 THEN q ELSE v END::vector(24) AS v
FROM items, queries WHERE n = 1;

CREATE TABLE parts (id int, half int, v vector(24)) PARTITION BY LIST (half);
CREATE TABLE first PARTITION OF parts FOR VALUES IN (0);
CREATE TABLE second PARTITION OF parts FOR VALUES IN (1);
INSERT INTO parts SELECT id + 3000 * half, half, v FROM items, generate_series(0, 1) half WHERE id <= 2100;
ANALYZE;

CREATE FUNCTION paging_fault(query text, size int) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	whole jsonb[] := true_rows_of(query);
	longest jsonb[] := rows_of(query || ' LIMIT 150');
	seen jsonb[] := '{}';
	missed bigint;
	n int;
BEGIN
	IF explained(query || ' LIMIT 10') NOT LIKE '%(resinfer)%' THEN
		RETURN 'the index does not serve it';
	END IF;
	FOREACH n IN ARRAY '{1, 7, 10, 11, 37, 101}'::int[] LOOP
		IF rows_of(format('%s LIMIT %s', query, n)) <> longest[:n] THEN
			RETURN format('LIMIT 150 does not begin with LIMIT %s', n);
		ELSIF rows_of(format('%s LIMIT 9 OFFSET %s', query, n)) <> longest[n + 1:n + 9] THEN
			RETURN format('the page at %s is not that part of LIMIT 150', n);
		END IF;
	END LOOP;
	FOR n IN 0 .. cardinality(whole) BY size LOOP
		seen := seen || rows_of(format('%s LIMIT %s OFFSET %s', query, size, n));
	END LOOP;
	missed := count(*) FROM (SELECT unnest(whole)::text EXCEPT SELECT unnest(seen)::text) rest;
	RETURN CASE WHEN missed = 0 AND cardinality(seen) = cardinality(whole) THEN 'none'
		ELSE format('the pages hold %s rows for %s, and miss %s', cardinality(seen), cardinality(whole), missed) END;
END $$;
SQL

my $filtered = 'SELECT id FROM items WHERE tenant = 1 ORDER BY v <-> :q';
my $joined = 'FROM items JOIN tags USING (id) WHERE tenant < 2';

# A name, a query, and the size of a page.
my @queries = (
	[ 'a whole table', 'SELECT id FROM items ORDER BY v <-> :q', 230 ],
	[ 'equal rows', 'SELECT id FROM copies ORDER BY v <-> :q', 230 ],
	[ 'a filter', $filtered, 45 ],
	[ 'a similarity', 'SELECT id FROM items WHERE tenant = 1 ORDER BY -(v <-> :q) DESC', 85 ],
	[ 'ties broken in part', "$filtered, note", 85 ],
	[ 'a threshold', 'SELECT id FROM items WHERE v <-> :q < 5 ORDER BY v <-> :q', 85 ],
	[ 'FOR SHARE', "$filtered FOR SHARE", 85 ],
	[ 'ranks', 'SELECT id FROM items WHERE tenant = 1 ORDER BY rank() OVER (ORDER BY v <-> :q)', 85 ],
	[ 'a join', "SELECT id, tag $joined ORDER BY v <-> :q", 135 ],

	# An Incremental Sort takes 32 rows at a time, so some page would end among the first late ones.
	[ 'a join with ties broken', "SELECT id, tag $joined ORDER BY v <-> :q, id, tag", 29 ],
	[ 'ranks over a join', "SELECT id, tag $joined ORDER BY rank() OVER (ORDER BY v <-> :q)", 135 ],
	[ 'a LIMIT on an ordered subquery', "SELECT * FROM ($filtered) s", 85 ],
	[ 'a LIMIT on an ordered join', "SELECT * FROM (SELECT id, tag $joined ORDER BY v <-> :q) s", 135 ],
	[ 'ranks over partitions', 'SELECT id FROM parts WHERE id % 3 = 0 ORDER BY rank() OVER (ORDER BY v <-> :q)', 135 ],
	[ 'a LIMIT on ordered partitions', 'SELECT * FROM (SELECT id FROM parts WHERE id % 3 = 0 ORDER BY v <-> :q) s', 135 ],
	[ 'partitions with ties broken', 'SELECT id FROM parts WHERE id % 3 = 0 ORDER BY v <-> :q, id % 5', 135 ],
	[ 'a partition chosen at run time', 'SELECT id FROM parts WHERE half = (SELECT 1) ORDER BY v <-> :q', 235 ],
	[ 'partitions', 'SELECT id FROM parts WHERE id % 3 = 0 ORDER BY v <-> :q', 135 ]);

sub ask { return "with_vector('$_[0]', (SELECT q FROM queries WHERE n = 1))"; }

for my $structure (@structures)
{
	sql("CALL index_by('$_', '$structure', 'l2')") for qw(items copies first second);
	for my $mode ([qw(least off)], [qw(least on)], [qw(exact on)])
	{
		my $begin = "BEGIN; CALL search_with('$mode->[0]', '$mode->[1]')";

		# After a first batch from one list, so many rows are late that the others run out within
		# the LIMIT.  The late ones are then sorted in, and pages need not agree.
		$begin .= '; SET LOCAL resinfer.probes = 3' if $mode->[0] eq 'least';
		is(sql("$begin; SELECT paging_fault(${\ ask($_->[1])}, $_->[2]); COMMIT"),
			'none', "$structure, $mode->[0] effort, sorts $mode->[1]: $_->[0]")
		  for @queries;
	}
	is( sql("BEGIN; CALL search_with('least');
			SELECT node_of(${\ ask($filtered)} || tail) ->> 'Search Strategy'
			FROM unnest(ARRAY[' LIMIT 1', ' LIMIT 45 OFFSET 450']) tail; COMMIT"),
		"index search, bitmap mask\nindex search, bitmap mask, then fallback",
		"$structure: those pages cross a change to the fallback");
}

done_testing();
