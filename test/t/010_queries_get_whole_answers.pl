# Filters, paging, thresholds and dead rows never shorten a result or repeat a row.
use strict;
use warnings;
use Harness;
use Test::More;

# The default target is 0.97; the rest is room for chance over 30 queries.
my $usual_recall = 0.94;
my $q = '(SELECT q FROM queries WHERE n = 1)';
my %filters = (
	'1% of rows' => 'id % 101 = 7',
	'0.1% of rows' => 'id % 997 = 7',
	'far rows' => 'id % 20 = 11');

start_node('main', one_session => 1);
load(rows => 10000, dims => 32, queries => 30, query => 'clustered(32, i % 3)');
sql(<<'SQL');
CREATE FUNCTION paged(op text, q vector, pages int, OUT result answer[]) LANGUAGE plpgsql AS $$
BEGIN
	FOR page IN 0 .. pages - 1 LOOP
		result := result || index_answers('items', op, q, tail => 'LIMIT 10 OFFSET ' || 10 * page);
	END LOOP;
END $$;
SQL

each_index(
	'clusters',
	sub {
		my ($op, $label) = @_;

		keeps_promises($op, $label);
		keeps_promises(
			$op, "$label, least effort",
			settings => 'SET resinfer.probes = 1; SET resinfer.ef_search = 1; SET work_mem = 64');
		keeps_promises($op, "$label, exact", exact => 1, settings => 'SET resinfer.target_recall = 1');

		for my $name (sort keys %filters)
		{
			find_truths($op, filter => $filters{$name});
			recall_reaches($usual_recall, $op, "$label, $name", filter => $filters{$name});
		}

		my $thousand = "index_answers('items', '$op', $q, tail => 'LIMIT 1000')";
		is( sql("SELECT count(*), count(DISTINCT id) FROM unnest($thousand)"),
			'1000|1000', "$label: LIMIT 1000 gives as many rows");
		is(sql("SELECT paged('$op', $q, 25) = ($thousand)[:250]"), 't', "$label: pages agree");

		my $search = "SELECT id FROM items ORDER BY v $op $q";
		is( sql("BEGIN; SET enable_sort = off; DECLARE c CURSOR FOR $search;" . 'FETCH 125 FROM c;' x 8 . 'COMMIT'),
			sql("SELECT id FROM unnest($thousand)"),
			"$label: a cursor gives the same rows");
		is( sql("BEGIN; SET enable_sort = off; DECLARE c SCROLL CURSOR FOR $search;
				MOVE 30 IN c; MOVE BACKWARD 25 IN c; FETCH 5 FROM c; COMMIT"),
			sql("SELECT id FROM unnest(($thousand)[6:10])"),
			"$label: a cursor can go back");

		is( sql("SET resinfer.probes = 1; SET resinfer.ef_search = 1;
				SELECT bool_and(cardinality(found) = 3 AND by_id(found) = by_id(nearest[:3]))
				FROM (SELECT q FROM queries WHERE n <= 5) some_queries,
					sorted_answers('items', '$op', q, tail => 'LIMIT 4') nearest,
					index_answers('items', '$op', q,
						format('v $op %L < %s', q, nearest[4].distance), 'LIMIT 100') found"),
			't',
			"$label: a threshold that three rows pass gives all three, at any effort");

		# The queries of one cluster lose their nearest rows.
		cmp_ok(
			sql("BEGIN;
				DELETE FROM items WHERE id IN (SELECT id FROM items ORDER BY (v $op $q) + 0 LIMIT 5000);
				CREATE TEMP VIEW near AS SELECT q FROM queries WHERE n % 3 = 1;
				CREATE TEMP TABLE rest AS SELECT * FROM truths('items', '$op', 'near', 10);
				SELECT recall('items', '$op', 'rest');
				ROLLBACK"),
			'>=',
			$usual_recall,
			"$label: the next ten follow 5,000 dead rows");
	});

done_testing();
