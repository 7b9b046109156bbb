# VACUUM splits and merges an IVF index's lists as rows come and go.  It trains the index again
# only if the table's size or the effort of searches calls for that.
use strict;
use warnings;
use Harness;
use Test::More;

start_node('main', one_session => 1, settings => 'max_parallel_maintenance_workers = 0');
add_list_functions();

my $rows = 10_000;
my $usual = 'in_cube(0, 1)';
my $vacuum = 'VACUUM (INDEX_CLEANUP on) items';
my $generation;

sub start_afresh
{
	my ($row, %options) = @_;
	make_table($rows, dims => 8, row => $row);
	make_index('ivf', %options);
	$generation = info('generation');
	return;
}

# The queries are like the rows that the table has now.
sub has_followed
{
	my ($label, $query) = @_;
	my $lists = info('lists');
	my $least = sql('SELECT count(*) / 16 FROM items');
	my $cells = $rows / 32;

	is(info('generation, state'), "$generation|trained", "$label: the index keeps its generation");
	ok($lists >= 0.7 * $least && $lists <= 1.4 * $least + $cells, "$label: $lists lists suit $least pages of entries");
	make_queries(60, $query);
	find_truths('<->');
	recall_reaches($least_recall, '<->', $label);
	lists_are_whole($label);
	return $lists;
}

start_afresh($usual, columns => $many_columns);
my $built = info('lists');
for (1 .. 2)
{
	add_rows($rows, row => $usual);
	sql($vacuum);
}
my $grown = has_followed('grown threefold', $usual);
cmp_ok($grown, '>', 2 * $built, 'lists were split');

sql("DELETE FROM items WHERE id % 3 = $_; $vacuum") for 1, 2;
cmp_ok(has_followed('shrunk again', $usual), '<', $grown / 2, 'lists were merged');

# Half of the rows move into one corner, where cells grow as the others shrink.
my $corner = 'in_cube(0, 0.7)';
for my $step (1 .. 2)
{
	sql("DELETE FROM items WHERE id % 4 = $step");
	add_rows($rows / 4, row => $corner);
	sql($vacuum);
}
has_followed('drifted', "CASE i % 2 WHEN 0 THEN $usual ELSE $corner END");

# The change is 3% of the rows, in a few cells.
start_afresh($usual, columns => $many_columns);
add_rows(300, row => 'in_cube(0.2, 0.05)');
sql('VACUUM (INDEX_CLEANUP off, FREEZE) items; CHECKPOINT');
my ($lists, $lsn) = (info('lists'), sql('SELECT pg_current_wal_insert_lsn()'));
my ($wal, $dirtied) = split /\|/, sql("$vacuum;
	SELECT pg_current_wal_insert_lsn() - '$lsn', count(*) FROM index_pages()
	WHERE word_at(page, 0) * 4294967296 + word_at(page, 4) > '$lsn'::pg_lsn - '0/0'");
cmp_ok(info('lists'), '>=', $lists + 15, 'a local change splits lists');
cmp_ok($dirtied, '<', index_size() / 8192 / 20, "it changes few of the index's pages: $dirtied");
cmp_ok($wal, '<', index_size() / 20, "and writes little WAL: $wal bytes");

my @sizes;
for my $round (1 .. 5)
{
	sql("DELETE FROM items WHERE id IN (SELECT id FROM items ORDER BY id LIMIT $rows / 4)");
	add_rows($rows / 4, row => $usual);
	sql($vacuum);
	push @sizes, index_size();
}
is(info('generation'), $generation, 'steady churn brings no training');
cmp_ok(sql('SELECT repackings()'), '>', 600, 'it packs the cells again and again');
cmp_ok($sizes[-1], '<=', 1.05 * $sizes[1], "in the same pages: @sizes");
is(sql('SELECT stored_entries() - 2 * count(*) FROM items'), 0, 'each row has one entry in a list, and one in a run');

# Rows that came after the training go again, first from overflows and then from packed lists.
my $list_pages = "SELECT count(*) FROM index_pages() WHERE kind = 8 AND word_at(page, 64) <> 0";
my $delete_new = "DELETE FROM items WHERE id NOT IN (SELECT id FROM items ORDER BY id LIMIT $rows)";
start_afresh($usual, columns => $many_columns);
my $pages = sql($list_pages);
add_rows($rows, row => 'in_cube(0.2, 0.05)');
sql("$delete_new; $vacuum");
cmp_ok(sql($list_pages), '<', $pages + $rows / 16 * 1.25, 'emptied overflows are freed, though runs keep their pages');
add_rows($rows, row => $usual);
sql($vacuum);
$grown = info('lists');
sql("$delete_new; $vacuum");
cmp_ok(info('lists'), '<', 0.7 * $grown, 'lists merge when only new rows are deleted');

start_afresh($usual);
add_rows(2.9 * $rows, row => $usual);
sql($vacuum);
is(info('generation'), $generation, 'growth short of fourfold brings no training');
add_rows(0.2 * $rows, row => $usual);
is(info('state'), 'stale', 'past that the index is stale');
sql($vacuum);
is(info("generation > $generation, state, trained_rows"), 't|trained|' . 4.1 * $rows, 'and VACUUM trains it');

# The cells lie along a line, and the new rows fill the space around it.
start_afresh('in_cube(random(), 0.001)', columns => $many_columns);
sql('DELETE FROM items');
add_rows($rows, row => $usual);
sql($vacuum);
is(info("generation > $generation, state"), 't|trained', 'a drift that makes searches much harder brings a training');

done_testing();
