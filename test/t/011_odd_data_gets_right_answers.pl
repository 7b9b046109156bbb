# Duplicates, NULLs, zeros, extreme magnitudes and degenerate shapes are indexed and
# searched as a sequential scan would.
use strict;
use warnings;
use Harness;
use Test::More;

# The default target is 0.97; the rest is room for chance over 100 queries.
my $usual_recall = 0.95;
my $ordinary = 'clustered(24, i % 20)';
my $zero = 'array_fill(0, ARRAY[24])::vector';
my $copy = 'array_fill(0.25, ARRAY[24])::vector';

# "also" lists queries to scan to the end for, beside the first of the usual ones.
my @cases = (
	'10,000 copies among others' => {
		rows => 12500,
		row => "CASE WHEN i % 5 > 0 THEN $copy ELSE clustered(24, i / 5 % 20) END",
		query => $ordinary,
		also => [$copy]
	},
	'nothing but copies' => { rows => 10000, row => $copy, query => $ordinary, queries => 3, also => [$copy] },
	'every vector twelve times' => {
		rows => 3600,
		queries => 400,
		row => "(SELECT array_agg(hashint4(i / 12 * 24 + j) / 2e9) FROM generate_series(1, 24) j)::vector",
		query => 'clustered(24, i)'
	},
	'NULLs and zeros' => {
		rows => 2600,
		row => "CASE i % 11 WHEN 0 THEN NULL WHEN 1 THEN $zero ELSE $ordinary END",
		query => $ordinary,
		also => [ 'NULL', $zero ]
	},
	'norms from 0.1 to 100' => { row => 'clustered(24, i % 20, 0.03 * 1000 ^ random())' },
	'components near 1e20' => { row => 'clustered(24, i % 20, 1e20)', also => [$copy] },
	'components near 1e-25' => { row => 'clustered(24, i % 20, 1e-25)', also => [$copy] },
	'rows offset by 1e6' => { row => 'clustered(24, i % 20, 1, 1e6)', also => [$copy] },
	'one huge outlier' => {
		row => 'clustered(24, i % 20, CASE i WHEN 1234 THEN 1e30 ELSE 1 END)',
		also => ['(SELECT v FROM items WHERE id = 1234)']
	},
	'one dimension' => { dims => 1, row => 'clustered(1, i % 20)' },
	'one-hot rows' => {
		dims => 384,
		queries => 20,
		row => '(array_fill(0, ARRAY[i % 100]) || 1 || array_fill(0, ARRAY[383 - i % 100]))::vector'
	},
	'constant columns' => { row => "clustered(4, i % 20) || array_fill(7, ARRAY[20])::vector" });

start_node('main', one_session => 1);
while (my ($name, $case) = splice @cases, 0, 2)
{
	load(dims => 24, rows => 2100, %$case);
	find_truths($_, into => "truths_$metric_of{$_}") for @operators;
	each_index(
		$name,
		sub {
			my ($op, $label) = @_;
			is(info('state'), 'trained', "$label: trains");
			recall_reaches($usual_recall, $op, $label, truths => "truths_$metric_of{$op}");
			keeps_promises($op, $label);
			keeps_promises($op, "$label, query $_", query => $_) for @{ $case->{also} };
			keeps_promises($op, "$label, exact", exact => 1, settings => 'SET resinfer.target_recall = 1');
		});
}

# A method that reads copies to steer gives this row an infinite key, which calibration meets.
load(dims => 24, rows => 2100, row => 'clustered(24, i % 20, CASE WHEN i % 700 = 0 THEN 1e37 ELSE 1e-6 END)',
	query => 'clustered(24, i % 20, 1e-6)');
for my $op (@operators)
{
	my $label = "keys that overflow, $metric_of{$op}";

	make_index('hnsw', operator => $op, pruning => 'none');
	is(error_of("SELECT resinfer_verify('items_index')"), '', "$label: the index is sound");
	keeps_promises($op, $label);
}

# Empty and tiny tables are not trained, and so answer in total order.
for my $rows (0, 1, 9, 11, 300)
{
	load(rows => $rows, dims => 400, queries => 1);
	each_index("$rows rows", sub { keeps_promises(@_, exact => 1) });
}

load(rows => 520, dims => 600, queries => 50);
find_truths($_, into => "truths_$metric_of{$_}") for @operators;
each_index(
	'fewer rows than dimensions',
	sub {
		my ($op, $label) = @_;
		sql("SELECT resinfer_train_projection('items_index')");
		recall_reaches($usual_recall, $op, $label, truths => "truths_$metric_of{$op}");
		keeps_promises($op, $label);
	});

done_testing();
