# A standby follows training, cannot train, and never answers from a reused page.
use strict;
use warnings;
use Harness;
use Test::More;

my $primary = start_node('primary', settings => 'wal_consistency_checking = generic', allows_streaming => 1);
my $standby = start_standby('standby', 'wal_receiver_status_interval = 1');

# Trains until the first generation's pages have new owners, unless a snapshot holds them.
# Nothing here changes the table, so PostgreSQL itself sees no conflict.
sub train_twice
{
	sql($primary, "SELECT resinfer_train_projection('items_index')") for 1, 2;
	$primary->wait_for_catchup($standby);
	return;
}

sub open_cursor
{
	my $filter = shift // 'true';
	my $session = $standby->background_psql('postgres', on_error_stop => 0);
	my $cursor = "DECLARE nearest CURSOR FOR SELECT id FROM items WHERE $filter ORDER BY v <-> (SELECT random_point(32))";
	my $first = $session->query_safe("\\set VERBOSITY verbose
		SET enable_sort = off; SELECT FROM require_index('$cursor') \\gset
		BEGIN; $cursor; FETCH 5 FROM nearest");
	return ($session, $first);
}

sub set_feedback
{
	my ($value) = @_;
	sql($standby, "ALTER SYSTEM SET hot_standby_feedback = $value; SELECT pg_reload_conf()");
	$primary->poll_query_until('postgres',
		"SELECT (backend_xmin IS NOT NULL) = '$value' FROM pg_stat_replication")
	  or die 'feedback did not change';
	return;
}

for my $structure (@structures)
{
	make_table($primary, 2000);
	make_index($primary, $structure);
	make_table($primary, 10, table => 'unlogged_items', kind => 'UNLOGGED');
	make_index($primary, $structure, table => 'unlogged_items');
	$primary->wait_for_catchup($standby);
	is_whole($standby, "$structure, on the standby");
	is(recall($standby), recall($primary), "$structure: the standby answers as the primary does");
	like(error_of($standby, "SELECT resinfer_train_$_('items_index')"),
		qr/25006: cannot execute resinfer_train_$_\(\) during recovery/,
		"$structure: the standby refuses to train a $_")
	  for qw(projection classifier);
	like(error_of($standby, "SELECT resinfer_verify('unlogged_items_index')"),
		qr/cannot access unlogged/, "$structure: and to read an unlogged index");

	set_feedback('off');
	my ($session, $first) = open_cursor();
	train_twice();
	$session->query('FETCH ALL FROM nearest');
	like($session->{stderr}, qr/40001: .*conflict with recovery.*trained again/s,
		"$structure: a scan whose pages were reused fails to serialize");
	$session->quit;
	is_whole($standby, "$structure, the next scan");

	set_feedback('on');
	($session, $first) = open_cursor();
	train_twice();
	my @ids = sort { $a <=> $b } split ' ', "$first " . $session->query_safe('FETCH ALL FROM nearest');
	is("@ids", sql($primary, "SELECT string_agg(id::text, ' ' ORDER BY id) FROM items"),
		"$structure: with feedback it returns every row");
	$session->quit;
}

set_feedback('off');
for my $structure (@structures)
{
	make_table($primary, 600);
	make_index($primary, $structure, columns => $id_columns);
	sql($primary, "SELECT resinfer_train_projection('items_index')");
	add_rows($primary, 50);
	sql($primary, 'UPDATE items SET id = -id WHERE id % 20 = 0; VACUUM (INDEX_CLEANUP on) items');
	$primary->wait_for_catchup($standby);
	is_whole($standby, "$structure with declared columns, on the standby");

	# A masked scan may have read all that it needs before the pages are reused.
	my @filters = ('id % 7 = 3', 'id > 50');
	my @cursors = map { [ open_cursor($_) ] } @filters;
	train_twice();
	for my $filter (@filters)
	{
		my ($session, $first) = @{ shift @cursors };
		my @ids = sort { $a <=> $b } split ' ', "$first " . $session->query('FETCH ALL FROM nearest');
		ok( $session->{stderr} =~ /40001: .*trained again/s
			  || "@ids" eq sql($primary, "SELECT string_agg(id::text, ' ' ORDER BY id) FROM items WHERE $filter"),
			"$structure, $filter: a masked scan returns every row, or fails to serialize");
		$session->quit;
	}
	is_whole($standby, "$structure with declared columns, trained again");
}

done_testing();
