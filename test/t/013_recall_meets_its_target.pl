# On unseen queries recall is within a point of the target, for any k and under filters.
use strict;
use warnings;
use Harness;
use Test::More;

# Filters on id % 20 pass whole clusters, or parts of one.  Each has its number of
# queries: few rows pass the narrow ones, so their scans go deep.
my @filters = (
	[ '10% at random', 'id % 11 = 3', 100 ],
	[ '1% at random', 'id % 101 = 3', 40 ],
	[ '0.1% at random', 'id % 701 = 3', 10 ],
	[ '10% by cluster', 'id % 20 < 2', 50 ],
	[ '1% by cluster', 'id % 100 = 0', 30 ],
	[ '0.1% by cluster', 'id % 700 = 0', 10 ]);

start_node('main', one_session => 1);
load(rows => 10000, dims => 32, queries => 400);

for my $op (@operators)
{
	find_truths($op, depth => 100);
	sql('DROP TABLE IF EXISTS few; CREATE TABLE few AS TABLE truths LIMIT 60');
	while (my ($i, $filter) = each @filters)
	{
		my (undef, $condition, $queries) = @$filter;
		sql("DROP TABLE IF EXISTS filtered$i;
			CREATE TEMP TABLE passing AS SELECT * FROM items WHERE $condition;
			CREATE TEMP TABLE asked AS TABLE queries LIMIT $queries;
			CREATE TABLE filtered$i AS SELECT * FROM truths('passing', '$op', 'asked', 10)");
	}

	for my $structure (@structures)
	{
		my @efforts;
		make_index($structure, operator => $op);
		for my $target (0.9, 0.97, 0.99)
		{
			my $label = "$structure, $metric_of{$op}, target $target";
			my $least = $target - 0.01;

			sql("ALTER INDEX items_index SET (target_recall = $target)");
			push @efforts, info('effort');
			recall_reaches($least, $op, "$label, k = $_", k => $_) for 1, 10;
			recall_reaches($least, $op, "$label, k = 100", k => 100, truths => 'few');

			# One filter's queries are too few to resolve a point, so each gets two
			# standard errors more, and all together get none.
			my ($found, $asked);
			while (my ($i, $filter) = each @filters)
			{
				my ($name, $condition, $queries) = @$filter;
				my $recall = sql("SELECT recall('items', '$op', 'filtered$i', 10, '$condition')");
				my $error = sqrt($target * (1 - $target) / (10 * $queries));

				cmp_ok($recall, '>=', $least - 2 * $error, "$label, $name: recall $recall");
				$found += $recall * $queries;
				$asked += $queries;
			}
			cmp_ok($found / $asked, '>=', $least, "$label: recall over all filters");
		}

		# Searching exactly would pass all of the above.
		ok($efforts[0] < $efforts[1] && $efforts[1] < $efforts[2],
			"$structure, $metric_of{$op}: effort rises with the target: @efforts");
		cmp_ok(sql("SET resinfer.target_recall = 0.9; SELECT recall('items', '$op', 'truths')"),
			'<', 0.98, "$structure, $metric_of{$op}: a low target wastes no effort");
	}
}

make_index('ivf');
sql('UPDATE queries SET q = clustered(32, n, 3)');
find_truths('<->');
recall_reaches(0.96, '<->', 'queries apart from the rows');

# A row of one of several cubes that stand in a line.
sub beside
{
	my ($cube) = @_;
	return "(SELECT array_agg((j = 1)::int * 8 * ($cube) + 6 * random() + 0 * i)::vector
		FROM generate_series(1, 16) j)";
}

# The filter keeps the next cluster, whose rows are the few that a search would miss.
load(
	rows => 10000,
	dims => 16,
	row => beside('i % 10'),
	query => beside(1),
	queries => 200);
find_truths('<->', filter => 'id % 10 = 0');
for my $structure (@structures)
{
	make_index($structure);
	for my $target (0.9, 0.97, 0.99)
	{
		recall_reaches(
			$target - 0.01, '<->', "$structure, target $target, the next cluster, k = $_",
			k => $_,
			filter => 'id % 10 = 0',
			settings => "SET resinfer.target_recall = $target") for 1, 10;
	}
}

done_testing();
