# A sweep screens copies of 8 bits by a quick bound.  A threshold at a row's own distance keeps
# that row only if its bound holds, so this tries each row's.
use strict;
use warnings;
use Harness;
use Test::More;

# In few dimensions, a copy's error often lies along the query.  Integers leave only the query's.
my @cases = (
	[ 'fractions', 3, 'random() - 0.5' ],
	[ 'integers', 5, 'floor(255 * random()) - 128', '255 * random() - 128' ],
	[ 'an offset in each row', 7, 'i + random()', '40 * random()' ],
	[ 'rows far from the origin', 6, '1e5 + random()' ],
	[ 'norms of many sizes', 4, '(1 + random()) * (-1) ^ j * 10 ^ (i % 60 - 40)', 'random()' ],
	[ 'norms beyond a float', 9, '3e38 * random()', '1e11 * random()' ],
	[ 'the greatest products', 4101, 'CASE WHEN j = i THEN 127 ELSE -128 END', '-1 - j / 1e6' ]);

start_node('main', bare => 1, one_session => 1);
for my $extension ('resinfer', server_has('vector') ? 'resinfer_pgvector' : ())
{
	create_database($extension, "CREATE EXTENSION $extension CASCADE");
	for (@cases)
	{
		my ($name, $dims, $row, $query) = @$_;

		load(rows => $dims < 100 ? 150 : 20, dims => $dims, row => row_of($dims, $row), queries => 4,
			query => row_of($dims, $query // $row));
		for my $op (@operators)
		{
			my $label = "$extension, $name, $metric_of{$op}";

			# Digests follow the values, where a product must not reach.
			make_index('ivf', operator => $op, copy_bits => 8, columns => '(-id)');
			is( sql("SET enable_seqscan = off; SET resinfer.target_recall = 1;
					CREATE TEMP TABLE pairs AS SELECT q, v $op q AS d, id FROM items, queries;
					SELECT count(*) FROM pairs p
					WHERE d <> 'NaN' AND p.id NOT IN (SELECT id FROM items WHERE v $op p.q <= p.d ORDER BY v $op p.q LIMIT 1000);
					SELECT copies_read > 0 FROM resinfer_scan_stats()"),
				"0\nt", "$label: no row is lost at its own distance");
			keeps_promises($op, $label, exact => 1);
		}
	}
}

done_testing();
