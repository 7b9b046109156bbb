# With default settings the planner uses the index where it helps, and only there.
use strict;
use warnings;
use Harness;
use Test::More;

start_node('main', one_session => 1);
my $q = '(SELECT q FROM queries WHERE n = 1)';

sub uses
{
	my ($query, $label) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(sql('SELECT uses_index(' . quoted($query) . ')'), 't', $label)
	  || diag(sql("EXPLAIN $query") =~ s/'\[.*?\]'/q/gr);
}

sub avoids
{
	my ($query, $label) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return unlike(sql("EXPLAIN $query"), qr/\bitems_index\b/, $label);
}

# The index is used, and an exact search gives what a sequential scan does, with the fallback
# and without.
sub serves
{
	my ($query, $label) = @_;
	my $sorted = sql("SET enable_indexscan = off; $query");
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	uses($query, "$label uses the index");
	is(sql("SET resinfer.target_recall = 1; SET enable_sort = $_; $query"),
		$sorted, "$label is right, with enable_sort $_")
	  for qw(on off);
	return;
}

# These vectors lie in TOAST, so the heap looks tiny.
load(rows => 0, dims => 1536, queries => 1, query => 'clustered(48, 1)');
sql("CREATE FUNCTION widened(v vector) RETURNS vector RETURN " . join(' || ', ('v') x 32) . ";
	INSERT INTO items SELECT i, widened(v)
	FROM (SELECT i, clustered(48, i % 20) AS v FROM generate_series(1, 5000) i) narrow;
	UPDATE queries SET q = widened(q);
	ANALYZE items");
my $wide = quoted(sql("SELECT $q"));
each_index(
	'1,536 dimensions',
	sub {
		my ($op, $label) = @_;
		uses("SELECT id FROM items ORDER BY v $op $wide LIMIT 10", "$label: a literal");
		uses("SELECT id FROM items ORDER BY v $op $q LIMIT 10", "$label: a subquery");
		for my $limit ('10', '$2')
		{
			like(
				sql("SET plan_cache_mode = force_generic_plan;
					PREPARE search(vector, int) AS SELECT id FROM items ORDER BY v $op \$1 LIMIT $limit;
					EXPLAIN EXECUTE search($wide, 10)"),
				qr/Order By: \(v \Q$op\E \$1\)/,
				"$label: a parameter, and LIMIT $limit");
		}
	});

load(rows => 8000, dims => 32, queries => 3);
sql('CREATE INDEX ON items (id)');
my $literal = quoted(sql("SELECT $q"));
each_index(
	'one table',
	sub {
		my ($op, $label) = @_;
		my $order = "ORDER BY v $op $literal";
		my $reltuples = "SELECT reltuples FROM pg_class WHERE relname IN ('items', 'items_index')";

		is(sql($reltuples), "8000\n8000", "$label: reltuples after CREATE INDEX");
		serves("SELECT id FROM items WHERE id BETWEEN 800 AND 4000 $order LIMIT 10", "$label: a wide filter");
		serves(
			"SELECT n, id FROM queries, LATERAL (SELECT id FROM items ORDER BY v $op q LIMIT 5) near",
			"$label: LATERAL");
		serves("SELECT id FROM items $order LIMIT 10 FOR UPDATE", "$label: FOR UPDATE");
		serves("SELECT id FROM items ORDER BY 1 - (v $op $literal) DESC LIMIT 10", "$label: a similarity");

		avoids("SELECT id FROM items $order", "$label: no LIMIT");
		avoids('SELECT count(*) FROM items', "$label: count(*)");
		is(sql('SET enable_seqscan = off; SELECT count(*) FROM items'), 8000, "$label: count(*) is right");
		avoids("SELECT id FROM items WHERE id < 30 $order LIMIT 10", "$label: a narrow B-tree filter");
		avoids("SELECT id FROM items $order DESC LIMIT 10", "$label: farthest first");

		sql("INSERT INTO items SELECT -id, CASE WHEN id > 20 THEN v END FROM items WHERE id <= 500;
			VACUUM (DISABLE_PAGE_SKIPPING) items");
		is(sql($reltuples), "8500\n8500", "$label: reltuples after inserts and VACUUM");
		sql('DELETE FROM items WHERE id < 0; VACUUM (DISABLE_PAGE_SKIPPING) items');
		is(sql($reltuples), "8000\n8000", "$label: reltuples after deletes and VACUUM");
	});

sql("DROP INDEX items_index, items_id_idx;
	CREATE TABLE parts (LIKE items) PARTITION BY HASH (id);
	CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE part1 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	INSERT INTO parts TABLE items;
	ANALYZE parts");
for my $structure (@structures)
{
	for my $op (@operators)
	{
		my $label = "$structure, $metric_of{$op}";
		my $class = "vector_$metric_of{$op}_ops) WITH (structure = $structure)";
		my $order = "ORDER BY v $op $literal LIMIT 10";
		my $head = 'subvector(v, 1, 8)::vector(8)';

		sql("CREATE INDEX items_index ON items USING resinfer (v $class WHERE id % 3 = 0");
		serves("SELECT id FROM items WHERE id % 3 = 0 AND id > 9 $order", "$label: a partial index");
		avoids("SELECT id FROM items $order", "$label: a partial index, without its condition");
		is( sql('SET enable_seqscan = off; SELECT count(*) FROM items WHERE id % 3 = 0'),
			2666, "$label: counting a partial index's rows");

		sql("DROP INDEX items_index; CREATE INDEX items_index ON items USING resinfer (($head) $class");
		serves("SELECT id FROM items ORDER BY $head $op '[1,0,1,0,1,0,1,0]' LIMIT 10", "$label: an expression");

		sql("DROP INDEX items_index; CREATE INDEX items_index ON parts USING resinfer (v $class");
		serves("SELECT id FROM parts $order", "$label: a partitioned table");
		sql('DROP INDEX items_index');
	}
}

# Vectors of ones and twos have few distances, and each is here four times, so the tenth row
# always ties with the eleventh.
my $coarse = '(SELECT array_agg(1 + (hashint4(i % 1500 * 32 + j) & 1)) FROM generate_series(1, 32) j)::vector';
load(rows => 6000, dims => 32, row => $coarse, queries => 1, query => $coarse =~ s/i % 1500/-i/r);
$literal = quoted(sql("SELECT $q"));
each_index(
	'ties',
	sub {
		my ($op, $label) = @_;
		my $order = "ORDER BY v $op $literal";
		my $with_ties = "(SELECT id FROM items $order FETCH FIRST 10 ROWS WITH TIES) near";

		cmp_ok(sql("SET enable_indexscan = off; SELECT count(*) FROM $with_ties"),
			'>', 10, "$label: the tenth row has ties");
		serves("SELECT id FROM $with_ties ORDER BY id", "$label: WITH TIES");
		serves("SELECT rank() OVER ($order) FROM items $order LIMIT 20", "$label: rank()");
		serves("SELECT id FROM items $order, id DESC LIMIT 10", "$label: a tie-break");
	});

done_testing();
