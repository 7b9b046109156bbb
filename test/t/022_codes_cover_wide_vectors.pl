# Short codes steer and prune well even where much of what tells rows apart lies beyond the
# principal components that a model keeps, as it does in vectors of weighted words.
use strict;
use warnings;
use Harness;
use Test::More;

my $dims = 768;
my $beam = 'SET resinfer.ef_search = 20';
my $all_lists = 'SET resinfer.probes = 1000';

# A walk on estimates loses a point or so; the rest is room for chance.
my $most_loss = 0.05;

start_node('main', one_session => 1);

# A text of eight words.  Later words are rarer, and weigh more.
sql(<<~"SQL");
	CREATE FUNCTION word_weights() RETURNS vector LANGUAGE plpgsql AS \$\$
	DECLARE
		weights float4[] := array_fill(0, ARRAY[$dims]);
		word int;
	BEGIN
		FOR i IN 1..8 LOOP
			word := 1 + floor($dims * random() ^ 3);
			weights[word] := ln(1 + word) * (0.5 + random());
		END LOOP;
		RETURN weights::vector;
	END \$\$
	SQL

# True neighbours are found much sooner if the vectors stay out of TOAST.
make_table(0, dims => $dims);
sql('ALTER TABLE items ALTER v SET STORAGE PLAIN');
add_rows(3000, row => 'word_weights()', seed => 0.5);
make_queries(100, 'word_weights()');
sql('ANALYZE items');

sql(<<~'SQL');
	CREATE FUNCTION copies_read(op text, q vector) RETURNS bigint LANGUAGE sql AS $$
		SELECT index_answers('items', op, q, tail => 'LIMIT 10');
		SELECT copies_read FROM resinfer_scan_stats();
	$$
	SQL

sub prunes_well
{
	my ($op, $effort, $label) = @_;
	my $read = sql("$effort; SELECT avg(copies_read('$op', q))::int FROM queries WHERE n <= 20");
	return cmp_ok($read, '<', 100, "$label: $read copies are read for ten rows");
}

my $op = '<=>';
find_truths($op);
make_index('hnsw', operator => $op, pruning => 'none');
my $unpruned = sql("$beam; SELECT recall('items', '$op', 'truths')");

for my $method (qw(opq bits))
{
	make_index('hnsw', operator => $op, pruning => $method);
	recall_reaches($unpruned - $most_loss, $op, "$method, hnsw, against $unpruned", settings => $beam);
	prunes_well($op, $beam, "$method, hnsw");
}

# IVF scores blocks of codes.  An inner product and declared columns lengthen an entry.
$op = '<#>';
make_queries(30, 'word_weights()');
find_truths($op);
make_index('ivf', operator => $op, pruning => 'opq', columns => $id_columns);
recall_reaches(0.97, $op, 'opq, ivf', settings => $all_lists);
prunes_well($op, $all_lists, 'opq, ivf');
keeps_promises($op, 'opq, ivf');

done_testing();
