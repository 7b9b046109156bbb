# An UPDATE of another column leaves a dead node in the graph, and the row as its twin.  In few
# dimensions the beam is so narrow that most results are nodes that it never expands.
use strict;
use warnings;
use Harness;
use Test::More;

# The default target is 0.97; the rest is room for chance over 300 queries.
my $usual_recall = 0.96;

start_node('main', one_session => 1);
for my $dims (1, 2, 3)
{
	load(
		rows => 4000,
		dims => $dims,
		queries => 300,
		row => 'ARRAY[' . join(', ', ('random()') x $dims) . ']::vector');
	find_truths('<->');

	# With this index no update is HOT.
	sql('CREATE INDEX ON items (id)');
	make_index('hnsw');
	recall_reaches($usual_recall, '<->', "$dims dimensions, as built");
	sql('UPDATE items SET id = -id WHERE id % 6 = 0');
	recall_reaches($usual_recall, '<->', "$dims dimensions, a sixth updated");
	sql('UPDATE items SET id = -id WHERE id % 6 = 0') for 1, 2;
	recall_reaches($usual_recall, '<->', "$dims dimensions, a sixth updated three times");
	sql('VACUUM (INDEX_CLEANUP on) items');
	recall_reaches($usual_recall, '<->', "$dims dimensions, after VACUUM");
	sql('UPDATE items SET id = -id');
	recall_reaches($usual_recall, '<->', "$dims dimensions, all updated");
	keeps_promises('<->', "$dims dimensions, all updated");
}

done_testing();
