# Under old_snapshot_threshold, VACUUM may remove rows that a snapshot still sees.  A scan
# must then fail, as on a B-tree, and not return fewer rows.
use strict;
use warnings;
use Harness;
use Test::More;

plan skip_all => 'this server has no old_snapshot_threshold'
  if PostgreSQL::Test::Cluster->new('version')->pg_version >= 17;

my $node = start_node('main', settings => 'old_snapshot_threshold = 0');

# Takes a snapshot between two changes, and searches with it after the VACUUM.
sub old_snapshot_is_refused
{
	my ($structure, $label, $before, $after, $vacuum) = @_;

	# Each row is alone on its page, so no other page of the table changes with it.
	make_table(0);
	sql("ALTER TABLE items SET (fillfactor = 10), ADD padding text;
		ALTER TABLE items ALTER padding SET STORAGE PLAIN,
			ALTER padding SET DEFAULT repeat('x', 1000)");
	add_rows(500);
	make_index($structure);
	sql("SELECT resinfer_train_projection('items_index'); VACUUM items; $before");

	my $count = "SELECT cardinality(nearest('items', random_point(32), NULL))";
	my $session = $node->background_psql('postgres', on_error_stop => 0);
	is($session->query_safe("BEGIN ISOLATION LEVEL REPEATABLE READ; $count"),
		sql('SELECT count(*) FROM items'), "$label: a new snapshot is served");
	sql($after);

	# A threshold of zero stands for five seconds.
	sleep 6;
	sql($vacuum);
	$session->query($count);
	like($session->{stderr}, qr/snapshot too old/, "$label: an old one is refused");
	$session->quit;
	return;
}

my $delete = 'DELETE FROM items WHERE id = 7';
old_snapshot_is_refused($_, $_, $delete, '', 'VACUUM (INDEX_CLEANUP on) items') for @structures;
old_snapshot_is_refused('ivf', 'an index that VACUUM leaves alone', '', $delete, 'VACUUM (INDEX_CLEANUP off) items');

done_testing();
