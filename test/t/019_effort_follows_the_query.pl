# A search spends more on a hard query than on an easy one, unless its effort is set by hand.
use strict;
use warnings;
use Harness;
use Test::More;

my %setting_of = (ivf => 'resinfer.probes', hnsw => 'resinfer.ef_search');

start_node('main', one_session => 1);

# An aggregate of the columns of resinfer_scan_stats(), over some of the queries.
sub spent
{
	my ($aggregate, $op, $queries, $settings, $limit) = @_;

	$limit //= 10;
	return sql(($settings // '') . "; SELECT $aggregate FROM (
		SELECT (resinfer_scan_stats()).* FROM queries
		WHERE CASE WHEN $queries THEN index_answers('items', '$op', q, tail => 'LIMIT $limit') IS NOT NULL END) scans");
}

# The first hundred queries lie in clusters, and the others in none.
load(
	rows => 8000,
	dims => 32,
	row => 'scattered(32, i % 100, 0.6)',
	queries => 200,
	query => 'scattered(32, CASE WHEN i <= 100 THEN i - 1 ELSE -i END, 0.6)');
for my $op (@operators)
{
	for my $structure (@structures)
	{
		my $label = "$structure, $metric_of{$op}";

		make_index($structure, operator => $op);
		my ($easy, $hard) = map { spent('round(avg(candidates))', $op, $_) } 'n <= 100', 'n > 100';
		cmp_ok($hard, '>', 2 * $easy, "$label: hard queries take $hard candidates, and easy ones $easy");

		# Searches try only some efforts by themselves, and 13 and 50 are not among them.
		is(spent('min(effort), max(effort)', $op, 'true', "SET $setting_of{$structure} = $_"),
			"$_|$_", "$label: each query gets a hand-set effort of $_") for 13, 50;
	}
}

# A hand-set effort grows with the depth alone, and so shows how deep a search went.
if (grep { $_ eq 'ivf' } @structures)
{
	make_index('ivf');
	is(spent('min(effort) = max(effort), sum(held_back) > 0', '<->', 'n > 100', 'SET resinfer.probes = 4', 100),
		't|t', 'rows that come late do not take a search beyond its LIMIT');

	# A rule that is fitted to few queries must be cautious, and effort would leap where it begins.
	load(rows => 20000, dims => 12, row => 'scattered(12, i, 0)', queries => 40, query => 'scattered(12, -i, 0)');
	make_index('ivf');
	my ($hundred, $more) = map { spent('round(avg(candidates))', '<->', 'true', 'SET enable_sort = off', $_) } 100, 110;
	cmp_ok($more, '<', 1.15 * $hundred, "110 rows take $more candidates, and 100 take $hundred");
}

# A sweep would be cheap for the rows that the graph was trained on, but not for those that it has now.
if (grep { $_ eq 'hnsw' } @structures)
{
	load(rows => 2000, dims => 24, row => 'scattered(24, i, 0)', query => 'scattered(24, -i, 0)');
	make_index('hnsw', auto_train => 'off');
	add_rows(14000, row => 'scattered(24, 2000 + i, 0)');
	sql('ANALYZE items');
	is(spent('count(*) FILTER (WHERE copies_read >= 15000)', '<->', 'true', 'SET resinfer.target_recall = 0.99'),
		0, 'a graph that has outgrown its training does not give way to sweeps');
}

done_testing();
