# Rows unlike those that the model was fitted to must not be lost to its margins.
use strict;
use warnings;
use Harness;
use Test::More;

start_node('main');

# With every row a candidate, only pruning can lose a neighbour.
my $propose_all = 'SET resinfer.probes = 1000; SET resinfer.ef_search = 3000';

for my $structure (@structures)
{
	make_table(1500, dims => 128);
	for my $method (@methods)
	{
		sql('DELETE FROM items WHERE id > 1501');
		make_index($structure, pruning => $method);
		sql("VACUUM items; SELECT resinfer_train_projection('items_index')");
		add_rows(600, region => 1);
		cmp_ok(recall(region => 1, queries => 50, settings => $propose_all),
			'>=', 0.99, "$structure, $method: drifted rows survive pruning");
		is_whole("$structure, $method");
	}

	sql('VACUUM items');
	cmp_ok(recall(region => $_), '>=', $least_recall,
		"$structure: after VACUUM, the usual recall in region $_")
	  for 0, 1;
}

done_testing();
