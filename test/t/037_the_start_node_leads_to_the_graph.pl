# Every search starts at the start node, so one that leads nowhere spoils them all.
use strict;
use warnings;
use Harness;
use List::Util qw(min);
use Test::More;
use Time::HiRes qw(usleep);

my $node = start_node('main', settings => 'synchronous_commit = off');
srand 1;

# The format, as docs/storage.md gives it.
my ($dims, $m) = (4, 4);
my ($header_size, $payload, $row_size) = (64, 8128, 64);

sub record_at
{
	my ($id, $size) = @_;
	my $per_page = int($payload / $size);
	return substr index_page(1 + int($id / $per_page)), $header_size + $id % $per_page * $size, $size;
}

sub entry_point { return unpack '@160 L2', index_page(0) }

# An insert is held still at some point, while VACUUM removes all the nodes near its own.
make_table(40_000, dims => $dims);
make_index('hnsw', m => $m, ef_construction => 4, pruning => 'none');
my $writer = $node->background_psql('postgres');
my $pid = $writer->query_safe('SELECT pg_backend_pid()');
my (undef, $top) = entry_point();
my @levels;
for (1 .. 30)
{
	$writer->query_until(qr/started/, "\\echo started
		DO 'BEGIN FOR i IN 1 .. 300 LOOP
			INSERT INTO items (v) VALUES (ARRAY[50 + random(), random(), 0, 0]::vector);
			ROLLBACK;
		END LOOP; END';\n");
	usleep(2000 + rand 8000);
	while_stopped($pid, 'VACUUM (INDEX_CLEANUP on, TRUNCATE off) items');
	$writer->query_safe('SELECT');
	push @levels, (entry_point())[1];
	sql('VACUUM (INDEX_CLEANUP on) items');
}
$writer->quit;
note "levels @levels";
is(info('generation'), 1, 'no training has replaced the graph');
cmp_ok(min(@levels), '>=', $top, 'an insert whose neighbours are removed does not begin another graph');
is_whole('after those inserts');

# A row's new version is a twin of the old one, and has no links on its upper levels.
make_table(3000, dims => $dims);
make_index('hnsw', m => $m, pruning => 'none');
sql('CREATE INDEX ON items (id); UPDATE items SET id = -id WHERE id % 6 = 0; VACUUM items');

# Records of upper links are padded to this size too.
my $node_size = 16 + info('code_bytes') + 8 * $m;
my $dead_ends = 0;
for (1 .. 20)
{
	my ($id, $level) = entry_point();
	my ($upper, $row) = unpack '@8 L @16 L', record_at($id, $node_size);
	my $links = 0;
	(undef, $links, undef, $upper) = unpack 'S2 L2', record_at($upper, $node_size) for 1 .. $level;
	$dead_ends += $links == 0;

	my (undef, $high, $low, $offset) = unpack 'S4', record_at($row, $row_size);
	my $block = $high << 16 | $low;
	sql("DELETE FROM items WHERE ctid = '($block,$offset)'; VACUUM (INDEX_CLEANUP on) items");
}
is(info('generation, (SELECT count(*) FROM items)'), '1|2980', 'twenty start nodes were removed');
is($dead_ends, 0, 'VACUUM chooses start nodes that have links above level 0');
is_whole('after those removals');

done_testing();
