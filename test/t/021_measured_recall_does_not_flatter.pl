# Without queries, resinfer_measure_recall() reports about what fresh queries get, even if
# each row has near copies.
use strict;
use warnings;
use Harness;
use Test::More;

# So little effort that many neighbours are missed.
my $low_effort = 'SET resinfer.probes = 4; SET resinfer.ef_search = 10';

# The function draws only 100 rows.
my $chance = 0.08;

# Rows that are left out leave a hole in a graph, which so narrow a search often fails to get around.
# In lists, a row with near copies is left out with its whole cell, which wastes one of the probes.
sub understatement
{
	my ($label) = @_;

	return info('structure') eq 'hnsw' || $label =~ /near copies/ ? 0.2 : $chance;
}

sub agrees_with_fresh_queries
{
	my ($op, $label) = @_;
	my $fresh = recall(operator => $op, truths => "truths_$metric_of{$op}", settings => $low_effort);
	my $measured = sql("$low_effort; SELECT recall FROM resinfer_measure_recall('items_index')");

	cmp_ok($fresh, '<', 0.8, "$label: fresh queries miss enough to tell");
	cmp_ok($measured, '<', $fresh + $chance, "$label: the measured recall does not flatter");
	cmp_ok($measured, '>', $fresh - understatement($label), "$label: nor is it far too low");
	return;
}

start_node('main', one_session => 1);
for ([ 'near copies', 'scattered(32, i / 12, 0.002)' ], [ 'ordinary rows', 'scattered(32, i, 0)' ])
{
	my ($name, $row) = @$_;

	load(rows => 6000, dims => 32, row => $row, queries => 300, query => 'scattered(32, -i, 0)');
	find_truths($_, into => "truths_$metric_of{$_}") for @operators;
	each_index($name, \&agrees_with_fresh_queries);
}

done_testing();
