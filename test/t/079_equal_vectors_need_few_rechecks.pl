# Thousands of equal vectors cost tens of rechecks, and nearly equal ones are still told apart.
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;

sub label_with
{
	my ($noise) = @_;
	return "(SELECT array_agg(sin((i % 3 + 1) * j * j) + $noise) FROM generate_series(1, 32) j)::vector";
}

start_node('main', one_session => 1);
sql(slurp_file('test/lib/shapes.sql'));

load(rows => 4500, dims => 32, row => label_with(0), queries => 3, query => label_with('random() - 0.5'));
each_index(
	'equal',
	sub {
		my ($op, $label) = @_;

		for my $query ('q', '(SELECT v FROM items WHERE id = n)')
		{
			cmp_ok(
				sql("SELECT coalesce(max((resinfer_scan_stats()).rechecks), 4500)
					FROM queries WHERE cardinality(index_answers('items', '$op', $query, tail => 'LIMIT 10')) = 10"),
				'<', 100, "$label: few rechecks for $query");
		}
		find_truths($op);
		recall_reaches(1, $op, $label);
		is( sql("SELECT cardinality(rows_of(with_vector('SELECT id FROM items ORDER BY v $op :q FETCH FIRST 5 ROWS WITH TIES', q)))
				FROM queries WHERE n = 1"),
			1500, "$label: WITH TIES gives them all");
		is( sql("SELECT rows_of(with_vector('SELECT id FROM items ORDER BY v $op :q, id DESC LIMIT 2', q))::text
				FROM queries WHERE n = 3"),
			sql(q(SELECT rows_of('SELECT id FROM (VALUES (4500), (4497)) last (id)'))),
			"$label: a further key chooses among them all");
	});

# These differ by less than the index's compact copies can tell: all of them, or one in fifty.
for my $noise ('1e-6 * random()', '1e-6 * random() * (i % 50 = 0)::int')
{
	load(rows => 2400, dims => 32, row => label_with($noise), queries => 12, query => label_with('random() - 0.5'));
	find_truths('<->');
	for my $structure (@structures)
	{
		make_index($structure);
		recall_reaches($least_recall, '<->', "$structure, apart by $noise");
		recall_reaches(1, '<->', "$structure, apart by $noise, exact", settings => 'SET resinfer.target_recall = 1');
	}
}

done_testing();
