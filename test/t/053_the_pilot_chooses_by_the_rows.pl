# Training tries its choices on a sample: the method, the width of its first stage, and
# whether rows enter two cells.  Each must follow the rows.
use strict;
use warnings;
use Harness;
use Test::More;

start_node('main', one_session => 1);

# Rows that vary alike in some of their dimensions, and not at all in the others.
sub load_flat
{
	my ($varying, $dims, $rows) = @_;

	load(
		rows => $rows // 4000,
		dims => $dims,
		row => "(ARRAY(SELECT random() FROM generate_series(1, $varying) WHERE i > 0)
			|| array_fill(0::float8, ARRAY[$dims - $varying]))::vector");
	find_truths('<->');
	return;
}

# An expression of the counters of the first query's search.
sub counted
{
	my ($probes, $expression) = @_;

	return sql("SET resinfer.probes = $probes;
		SELECT index_answers('items', '<->', q, tail => 'LIMIT 10') FROM queries WHERE n = 1 \\gset
		SELECT $expression FROM resinfer_scan_stats()");
}

sub cells_of_a_row { return counted(100000, 'round(candidates / 4000.0)') }

# An entry has 20 bytes beside its first stage, and 4 more if it has a tail.
sub first_dims { return info('code_bytes - 20 - 4 * (stages > 1)::int') }

load_flat(2, 192);
make_index('ivf');
is(cells_of_a_row(), 1, 'rows on a plane enter one cell');
make_index('ivf', pruning => 'res');
is(first_dims(), 32, 'and one run of components is enough for them');

load(rows => 4000, dims => 192);
make_index('ivf');
is(info('pruning'), 'bits', 'rows in clusters get sign bits');

load_flat(192, 192);
for my $method (qw(res pca adsampling))
{
	make_index('ivf', pruning => $method);
	cmp_ok(first_dims(), '>', 64, "rows that fill their space give $method a wide first stage");
	recall_reaches(0.96, '<->', $method);
}

# A page holds about 80 tails.  Read by their bounds, each would take a page.
cmp_ok(counted(100000, '(pages_read - copies_read) / (candidates - pruned[1])::float8'),
	'<', 0.3, 'tails are read a page at a time');

load_flat(30, 768, 15000);
make_index('ivf');
is(info('pruning'), 'res', 'rows that fill a small part of their space get res');
recall_reaches(0.96, '<->', 'auto');
make_index('hnsw');
is(info('pruning'), 'bits', 'but a graph is steered by sign bits');

# Each row blends two of many topics, so its neighbours are in the cells of both.
load(rows => 4000, dims => 64, row => 'scattered(64, i % 40, 0.3) + scattered(64, 40 + i / 100, 0.3)');
make_index('ivf');
is(cells_of_a_row(), 2, 'rows of two topics enter two cells');

done_testing();
