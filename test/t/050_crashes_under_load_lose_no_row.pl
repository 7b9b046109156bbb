# Writers, readers, VACUUM and training run together until the server is killed.  After each
# recovery the index must agree with the table.  A standby, which compares every page that
# it replays with the primary's, must answer rightly all along and after its promotion.
#
#   RESINFER_STRESS_ROUNDS      kills for each structure (6); the last half have declared columns
#   RESINFER_REPACKING_ROUNDS   kills for a larger IVF index, whose lists VACUUM splits and
#                               merges (as above if that is set, or else 3)
#   RESINFER_STRESS_SEED        for the rows, the load and the moments (1)
use strict;
use warnings;
use Harness;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep);

plan skip_all => 'finding the server\'s processes needs /proc' unless -e "/proc/$$/stat";

my $rounds = $ENV{RESINFER_STRESS_ROUNDS} // 6;
my $repacking_rounds = $ENV{RESINFER_REPACKING_ROUNDS} // $ENV{RESINFER_STRESS_ROUNDS} // 3;
my $seed = $ENV{RESINFER_STRESS_SEED} // 1;
srand $seed;

# Codes of "items" have tails.  Rows of "wide" run across pages; it is too small to train.
my ($dims, $rows, $wide_dims, $wide_rows) = (96, 700, 1400, 40);

# Replaces a few rows, some with NULL and, as seeds repeat, some with copies of others.
# Writers skip each other's rows, so none waits.
sub replacement
{
	my ($table, $dimensions, $count, $end) = @_;
	return "\\set seed random(0, 1000)
		\\set region random(0, 9) / 9
		BEGIN;
		SELECT setseed(:seed / 1e3);
		WITH gone AS (DELETE FROM $table WHERE id IN (
			SELECT id FROM $table ORDER BY random() LIMIT $count FOR UPDATE SKIP LOCKED) RETURNING id)
		INSERT INTO $table (v)
		SELECT CASE WHEN random() > 0.03 THEN random_point($dimensions, :region) END FROM gone;
		$end;";
}

my @reads = (
	[ 3, "SELECT check_whole_scan('items', random_point($dims))" ],
	[ 2, "SELECT check_exact_search('items', random_point($dims))" ],
	[ 2, "SELECT check_masked_scans('items', random_point($dims))" ],
	[ 1, "SELECT check_whole_scan('wide', q), check_exact_search('wide', q), check_masked_scans('wide', q)
			FROM random_point($wide_dims) q" ]);
my @vacuums = (
	[ 10, 'VACUUM (INDEX_CLEANUP on, TRUNCATE false) items' ],
	[ 4, 'VACUUM (INDEX_CLEANUP on, TRUNCATE false) wide' ],
	[ 1, "SELECT resinfer_verify('items_index')" ],
	[ 1, 'CHECKPOINT' ]);
my @trainings = (
	[ 4, "SELECT resinfer_train_projection('items_index')" ],
	[ 2, "SELECT resinfer_train_classifier('items_index',
			ARRAY(SELECT random_point($dims) FROM generate_series(1, 40)))" ]);

sub writes
{
	my ($count) = @_;
	return (
		[ 12, replacement('items', $dims, $count, 'COMMIT') ],
		[ 2, replacement('items', $dims, $count, 'ROLLBACK') ],
		[ 3, replacement('wide', $wide_dims, 3, 'COMMIT') ]);
}
my @standby_reads = (
	(map { [ $_->[0], "$_->[1];\n\\sleep 10 ms" ] } @reads),
	[ 1, "SELECT resinfer_verify('items_index')" ]);

sub make_indexes
{
	my ($node, $structure, $columns) = @_;
	make_index($node, $structure, table => $_, columns => $columns) for qw(items wide);

	# Few stored queries make every later training quick, so that more of them fit in a round.
	sql($node, "SELECT FROM resinfer_train_classifier('items_index',
		ARRAY(SELECT random_point($dims) FROM generate_series(1, 40)))");
	return;
}

# Rounds are measured in work, so that they do as much on a slow machine.
sub wait_for_rows
{
	my ($node, $count) = @_;
	sql($node, "SET statement_timeout = '${PostgreSQL::Test::Utils::timeout_default}s';
		DO 'DECLARE goal bigint := (SELECT last_value + $count FROM items_id_seq); BEGIN
			WHILE (SELECT last_value < goal FROM items_id_seq) LOOP PERFORM pg_sleep(0.01); END LOOP;
		END'");
	return;
}

# A process's state and parent; nothing once it is gone.
sub process
{
	my ($pid) = @_;
	open my $file, '<', "/proc/$pid/stat" or return;
	return (<$file> // '') =~ /.*\) (\S) (\d+)/;
}

# Kills the node's postmaster and its children at one moment, so that none tidies up.
sub kill_server
{
	my ($node) = @_;
	my $postmaster = $node->{_pid};
	kill 'STOP', $postmaster;
	wait_until('the postmaster to stop', sub { (process($postmaster))[0] eq 'T' });
	my @children =
	  grep { ((process($_))[1] // 0) == $postmaster } map { m{(\d+)$} } glob '/proc/[0-9]*';
	kill 'KILL', @children;
	$node->kill9;
	wait_until('the server to die',
		sub { !grep { ((process($_))[0] // 'Z') ne 'Z' } $postmaster, @children });

	# A zombie that nobody has reaped yet would pass for the owner of these.
	unlink $node->data_dir . '/postmaster.pid', $node->host . '/.s.PGSQL.' . $node->port . '.lock';
	return;
}

my $disconnected = qr/connection to client lost|database system is (starting|not yet)/;
my $expected_on_standby = join '|', $disconnected, 'conflict with recovery',
  'could not (connect|receive|send) .*(WAL stream|primary)', 'terminating walreceiver';

# With few buffers, some changed pages have reached the file at a kill and some have not.
sub start_primary
{
	my ($name) = @_;
	return start_node(
		"primary_$name", settings => "shared_buffers = 2MB\nmax_connections = 20
		wal_consistency_checking = all\nwal_init_zero = off",
		allows_streaming => 1, checksums => 1);
}

my $standby_settings =
  "max_standby_streaming_delay = 200ms\nwal_retrieve_retry_interval = 50ms\nshared_buffers = 16MB";

for my $structure ($rounds > 0 ? @structures : ())
{
	my $primary = start_primary($structure);
	make_table($primary, $rows, dims => $dims);
	make_table($primary, $wide_rows, dims => $wide_dims, table => 'wide');
	make_indexes($primary, $structure);

	my $standby = start_standby($primary, "standby_$structure", $standby_settings);

	my ($mid_training, $transactions) = (0, 0);
	for my $round (1 .. $rounds)
	{
		my $label = "$structure, seed $seed, round $round";
		my $method = $methods[ rand @methods ];
		my $feedback = $round % 2 ? 'off' : 'on';
		if ($round == int($rounds / 2) + 1)
		{
			make_indexes($primary, $structure, $id_columns);
			$primary->wait_for_catchup($standby);
		}
		sql($primary, "ALTER INDEX items_index SET (pruning = $method)") if $round % 3 == 1;
		sql($standby, "ALTER SYSTEM SET hot_standby_feedback = $feedback; SELECT pg_reload_conf()");

		# Training takes so long that without calm rounds few kills would meet anything else.
		my $calm = rand() < 0.5;
		my @loads = map { start_load(@$_, seed => int rand 1e9) } (
			[ $standby, \@standby_reads, clients => 1 ],
			[ $primary, [ writes($calm ? 1 : 8), @reads ], clients => 2 ],
			[ $primary, [ @vacuums, $calm ? () : @trainings ], clients => 1 ]);
		wait_for_rows($primary, int(($calm ? 40 : 200) * (0.1 + rand)));
		sleep rand 0.1;
		kill_server($primary);
		$primary->start;
		$mid_training++ if pending_generation($primary);
		is_whole($primary, "$label: $_", $_) for qw(items wide);
		is(sql($primary, 'SELECT count(*) FROM items'), $rows, "$label: the table has its rows");

		# Now and then, let VACUUM finish what the kill cut short.
		if (rand() < 0.5)
		{
			sql($primary, 'VACUUM (TRUNCATE false) items');
			is_whole($primary, "$label: after VACUUM");
		}
		$primary->wait_for_catchup($standby);
		$transactions += $_ for map { $_->() =~ /actually processed: (\d+)/ } @loads;
		is(log_faults($primary, $disconnected), '', "$label: the primary reports no fault");
		is(log_faults($standby, $expected_on_standby), '', "$label: nor does the standby");
	}
	note "$structure: $transactions transactions; $mid_training of $rounds kills cut training short; "
	  . 'generation ' . info($primary, 'generation');
	cmp_ok(
		sql($standby, "SELECT pg_stat_get_numscans('items_index'::regclass)"),
		'>', 0, "$structure: the standby was searched meanwhile");

	kill_server($primary);
	$standby->promote;
	is_whole($standby, "$structure, promoted: $_", $_) for qw(items wide);
	add_rows($standby, $rows);
	sql($standby, 'DELETE FROM items WHERE id % 3 = 0; VACUUM items');
	is(info($standby, 'state'), 'trained', "$structure, promoted: VACUUM trains");
	is_whole($standby, "$structure, promoted and written to");
	$standby->stop('immediate');
	$_->clean_node for $primary, $standby;
}

# An index of this many rows follows its table.  Batches of rows come to one spot, whose cell is
# split, and leave it again some batches later, so that it is merged.
sub kill_while_repacking
{
	my ($settled, $moving, $batch) = (10_000, 800, 40);
	my $primary = start_primary('repacking');

	add_list_functions($primary);
	make_table($primary, $settled + $moving, dims => 8, row => 'in_cube(0, 1)');
	sql($primary, 'CREATE INDEX ON items (id)');
	make_index($primary, 'ivf', columns => $many_columns);

	my $standby = start_standby($primary, 'standby_repacking', $standby_settings);
	my $move = "BEGIN;
		WITH gone AS (DELETE FROM items WHERE id IN (
			SELECT id FROM items WHERE id > $settled ORDER BY id LIMIT $batch FOR UPDATE SKIP LOCKED) RETURNING id)
		INSERT INTO items (v)
		SELECT in_cube((SELECT last_value / 200 * 37 % 90 / 100.0 FROM items_id_seq), 0.1) FROM gone;";
	my $read = "SELECT check_whole_scan('items', in_cube(0, 1));\n\\sleep 100 ms";
	my ($cut_short, $repacked, $counted) = (0, 0, 0);

	# There are spare rounds until some cell has been packed, and some kill has hit a repacking.
	my $round = 0;
	while ($round < $repacking_rounds + ($repacked && $cut_short ? 0 : 20))
	{
		$round++;
		my $label = "repacking, seed $seed, round $round";
		my $feedback = $round % 2 ? 'off' : 'on';

		# A slow VACUUM is killed in its first cell, and a fast one after several.
		my $limit = (20, 200, 80)[ $round % 3 ];
		my $vacuum = "SET vacuum_cost_delay = 1; SET vacuum_cost_limit = $limit;
			SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0;
			VACUUM (INDEX_CLEANUP on, TRUNCATE false, PARALLEL 0) items";

		sql($standby, "ALTER SYSTEM SET hot_standby_feedback = $feedback; SELECT pg_reload_conf()");
		my @loads = map { start_load(@$_, clients => 1, seed => int rand 1e9) } (
			[ $standby, [ [ 1, $read ] ] ],
			[ $primary, [ [ 1, $read ] ] ],
			[ $primary, [ [ 8, "$move COMMIT;\n\\sleep 20 ms" ], [ 1, "$move ROLLBACK;" ] ] ],
			[ $primary, [ [ 10, $vacuum ], [ 1, 'CHECKPOINT' ] ] ]);
		wait_for_rows($primary, 3 * $batch);

		sql($primary, "SET statement_timeout = '${PostgreSQL::Test::Utils::timeout_default}s';
			DO 'BEGIN WHILE NOT is_repacking() LOOP PERFORM pg_sleep(0.001); END LOOP; END'");
		sleep rand 0.2;
		kill_server($primary);
		$_->() for @loads[ 1 .. 3 ];
		$primary->start;

		# A training starts the count again.
		my ($was_repacking, $count) = split /\|/, sql($primary, 'SELECT is_repacking(), repackings()');
		$cut_short++ if $was_repacking eq 't';
		$repacked += $count >= $counted ? $count - $counted : $count;
		$counted = $count;
		lists_are_whole($primary, $label);
		$primary->wait_for_catchup($standby);
		$loads[0]->();
		is(log_faults($primary, $disconnected), '', "$label: the primary reports no fault");
		is(log_faults($standby, $expected_on_standby), '', "$label: nor does the standby");
	}
	note "$repacked cells were packed again; $cut_short of $round kills cut that short; "
	  . 'generation ' . info($primary, 'generation');
	cmp_ok($repacked, '>', 0, 'repacking: cells were packed again');
	cmp_ok($cut_short, '>', 0, 'repacking: and kills cut that short');

	kill_server($primary);
	$standby->promote;
	lists_are_whole($standby, 'repacking, promoted');
	add_rows($standby, 500, row => 'in_cube(0.5, 0.1)');
	sql($standby, 'VACUUM (INDEX_CLEANUP on) items');
	is(sql($standby, 'SELECT count(*), is_repacking() FROM items'),
		$settled + $moving + 500 . '|f', 'repacking, promoted: VACUUM finishes the work');
	lists_are_whole($standby, 'repacking, promoted and written to');
	$standby->stop('immediate');
	return;
}

kill_while_repacking() if $repacking_rounds > 0 && grep { $_ eq 'ivf' } @structures;

done_testing();
