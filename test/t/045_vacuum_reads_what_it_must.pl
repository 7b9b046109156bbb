# A VACUUM with nothing to do reads a few pages of the index, and one with dead rows reads each
# about once.  Free space is still found after the free space map is lost.
use strict;
use warnings;
use Harness;
use Test::More;

my $node = start_node('main', one_session => 1);
my $few = 20;

# Pages of the index that a VACUUM reads.
sub vacuum_reads
{
	my $reads = "SELECT pg_stat_force_next_flush() \\gset\n
		SELECT idx_blks_read + idx_blks_hit FROM pg_statio_user_indexes WHERE indexrelname = 'items_index'";
	my $before = sql($reads);
	sql('VACUUM (INDEX_CLEANUP on) items');
	return sql($reads) - $before;
}

# The session reports its reads before it ends, or they could count towards the next VACUUM.
sub reusable_pages
{
	my $report = error_of('VACUUM (VERBOSE) items; SELECT pg_stat_force_next_flush()');
	return $report =~ /index "items_index": pages:.* (\d+) reusable/ ? $1 : die $report;
}

sub reltuples { return sql("SELECT reltuples FROM pg_class WHERE relname = '$_[0]'") }

# Lets the next VACUUM free a retired generation.
sub retire
{
	sql("SELECT resinfer_train_projection('items_index'); SELECT pg_current_xact_id()");
	return;
}

make_table(6000, dims => 400);
sql('INSERT INTO items (v) SELECT NULL FROM generate_series(1, 10)');
make_index('ivf', lists => 20, pruning => 'none', copy_bits => 16);
my $pages = index_size() / 8192;
cmp_ok($pages, '>', 30 * $few, 'the index is large enough to tell');
cmp_ok(vacuum_reads(), '<', $few, 'a new index is not read');

add_rows(600);
cmp_ok(vacuum_reads(), '<', $few, 'nor is one with some more rows');
is(reltuples('items_index'), 6610, 'which still gets its reltuples');

add_rows(600);
vacuum_reads();
cmp_ok(vacuum_reads(), '<', $few, 'nor, twice, one that is a row short of training');
is(info('generation'), 1, 'it is not trained');
add_rows(1);
sql('VACUUM items');
is(info('generation, trained_rows'), '2|7201', 'until that row comes');

sql('SELECT pg_current_xact_id()');
my $free = reusable_pages();
cmp_ok($free, '>', 0, 'the old generation is freed');
cmp_ok(vacuum_reads(), '<', $few, 'and is not sought again');
is(reusable_pages(), $free, 'but its pages are still reported');

$pages = index_size() / 8192;
sql('DELETE FROM items WHERE id % 200 = 0 OR v IS NULL');
cmp_ok(vacuum_reads(), '<', 1.2 * $pages, 'dead rows cost one pass');
is(reltuples('items_index'), sql('SELECT count(*) FROM items'), 'which counts the rest');
cmp_ok(vacuum_reads(), '<', $few, 'and the next VACUUM none');

# As after a crash or a promotion, the map lacks the free extents.  The file also has one that
# was never claimed.
my $file = index_file();
use_database('postgres');
$node->stop;
unlink "${file}_fsm" or die $!;
truncate $file, 8192 * 8 + -s $file or die $!;
$node->start;
is(reusable_pages(), $free + 8, 'free extents are found without the map');
my $size = index_size();

# A page has nine copies, and the cells' overflows take three extents.
add_rows(9 * ($free - 24));
is(index_size(), $size, 'and are used');
cmp_ok(reusable_pages(), '<', $free, 'which the count of free pages follows');
is_whole('after reuse');

my $reader = $node->background_psql('postgres');
$reader->query_safe('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
retire();
$free = reusable_pages();
cmp_ok(vacuum_reads(), '<', $few, 'a generation that a snapshot needs is not sought again');
$reader->quit;
wait_until('the old generation to be freed', sub { reusable_pages() > $free });

sql('CREATE INDEX partial ON items USING resinfer (v vector_l2_ops) WHERE id BETWEEN 11 AND 110;
	VACUUM items');
is(reltuples('partial'), 100, "a partial index does not get the table's reltuples");

done_testing();
