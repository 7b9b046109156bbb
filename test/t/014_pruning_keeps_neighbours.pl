# Every method prunes, and loses little against no pruning at the same effort.
use strict;
use warnings;
use Harness;
use Test::More;

my @pruners = grep { $_ ne 'none' } @methods;
my $effort = 'SET resinfer.probes = 16; SET resinfer.ef_search = 80';

# Half a point is allowed; the rest is room for chance over 2,000 neighbours.
my $most_loss = 0.008;

start_node('main', one_session => 1);

# A prime number of dimensions: no block size or number of subspaces divides it.
load(rows => 2000, dims => 101, queries => 200);
for my $op (@operators)
{
	find_truths($op);
	for my $structure (@structures)
	{
		# Left alone, a longer code would have more lists, and fewer rows in each probe.
		my @options = (operator => $op, $structure eq 'ivf' ? (lists => 62) : ());

		make_index($structure, @options, pruning => 'none');
		my $unpruned = sql("$effort; SELECT recall('items', '$op', 'truths')");

		for my $method (@pruners, 'auto')
		{
			my $label = "$method, $structure, $metric_of{$op}";

			make_index($structure, @options, pruning => $method);
			is( info('pruning'),
				$method eq 'auto' ? 'bits' : $method,
				"$label: the index names its method");
			recall_reaches($unpruned - $most_loss, $op, "$label, against $unpruned", settings => $effort);
			recall_reaches(0.96, $op, "$label, by default");

			# The untrained baseline's fixed margin is wide at so few dimensions.
			cmp_ok(
				sql("$effort;
					SELECT index_answers('items', '$op', q, tail => 'LIMIT 10') FROM queries WHERE n = 1 \\gset
					SELECT (SELECT sum(n) FROM unnest(pruned) n) / candidates FROM resinfer_scan_stats()"),
				'>',
				$method eq 'adsampling' ? 0 : 0.5,
				"$label: the share of candidates that are pruned");
			keeps_promises($op, $label);
		}
	}
}

# Stages mostly lose the same neighbours.  Margins that ignored this would keep far more than is
# asked, and prune less.  pca keeps more in any case, since its bound has a ceiling.
load(rows => 2000, dims => 256, queries => 1);
for ([ res => 0.95 ], [ pca => 0.99 ])
{
	my ($method, $most) = @$_;

	make_index('ivf', pruning => $method);
	my $kept = sql("SELECT min(neighbors_kept) FROM resinfer_train_classifier('items_index', pruning_recall => 0.9)");
	ok($kept >= 0.9 && $kept < $most, "$method: all stages together keep $kept for 0.9");
}

# Fewer dimensions than a block, or than there are subspaces.
for my $dims (3, 33)
{
	load(rows => 2000, dims => $dims);
	find_truths('<->');
	for my $structure (@structures)
	{
		for my $method (@pruners)
		{
			make_index($structure, pruning => $method);
			recall_reaches(0.95, '<->', "$method, $structure, $dims dimensions");
		}
	}
}

done_testing();
