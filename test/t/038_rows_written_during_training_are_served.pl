# Rows that arrive at any step of a training are in the new generation, and do not spoil
# its recall curve.
use strict;
use warnings;
use Harness;
use Test::More;

# VACUUM naps for each page that it makes dirty, and for nothing else.
my $node = start_node('main', settings => "vacuum_cost_page_hit = 0\nvacuum_cost_page_miss = 0");
sql('CREATE EXTENSION pageinspect');
my $watcher = $node->background_psql('postgres');
my $trainer = $node->background_psql('postgres', on_error_stop => 0);
my $pid = $trainer->query_safe('SELECT pg_backend_pid()');
$trainer->query_safe('SET vacuum_cost_delay = 4; SET vacuum_cost_limit = 20');

END { kill 'CONT', $pid if $pid; }

# The offsets are those of docs/storage.md.
sub metapage
{
	my $page = pack 'H*',
	  $watcher->query_safe("SELECT encode(substr(get_raw_page('items_index', 0), 1, 256), 'hex')");
	my ($closing, $current, $model) = unpack '@104 L @128 L @180 L', $page;
	return { closing => $closing, published => $current > 0, fitted => $model != 0xFFFFFFFF };
}

sub digest_of_pages
{
	return $watcher->query_safe("SELECT md5(string_agg(get_raw_page('items_index', block), '' ORDER BY block))
		FROM generate_series(0, pg_relation_size('items_index') / 8192 - 1) block");
}

# Lets VACUUM go on until the condition holds, and then stops it in a nap, where it has no
# page locked.  Returns false if the training ends first.
sub stop_when
{
	my ($condition) = @_;
	my $position = '';
	kill 'CONT', $pid;
	wait_until('a step of the training', sub {
		my $meta = metapage();
		my $previous = $position;

		# Checkpoints give it clean pages to nap for, but would make encoding take too long.
		$position = $watcher->query_safe('SELECT pg_current_wal_insert_lsn()');
		$watcher->query_safe('CHECKPOINT') if !$meta->{fitted} || $position eq $previous;
		return $meta->{published} || $condition->($meta);
	});
	wait_until('a nap', sub {
		kill 'STOP', $pid;
		return 1 if $watcher->query_safe("SELECT wait_event IN ('VacuumDelay', 'ClientRead')
			FROM pg_stat_activity WHERE pid = $pid") eq 't';
		kill 'CONT', $pid;
		$watcher->query_safe('CHECKPOINT');
		return 0;
	});
	$watcher->query_safe('CHECKPOINT');
	return !metapage()->{published};
}

# Runs a script beside the first training of an index.  The script returns false if the
# training got past the step that it waited for, and is then run again.
sub beside_training
{
	my ($structure, $script) = @_;
	for my $try (1 .. 10)
	{
		make_table(0);
		make_index($structure, target_recall => 0.99);
		add_rows(3000);
		$trainer->query_until(qr/started/, "\\echo started\nVACUUM items;\n");
		my $in_time = $script->();
		kill 'CONT', $pid;
		$trainer->query('SELECT');
		return if $in_time;
		note "$structure: try $try missed its step";
	}
	die 'the training could not be stopped in time';
}

# The first page to change after the flag is up shows that the sweep for rows has fixed its end.
sub stop_after_sweep
{
	my ($flag) = @_;
	stop_when(sub { $_[0]{$flag} }) or return 0;
	my $digest = digest_of_pages();
	return stop_when(sub { digest_of_pages() ne $digest });
}

sub has_a_curve
{
	my ($label) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like(info('state, effort'), qr/^trained\|\d+$/, "$label: search is not exact");
}

for my $structure (@structures)
{
	beside_training($structure, sub {
		stop_after_sweep('fitted') or return 0;
		add_rows(400);
		return !metapage()->{closing};
	});
	has_a_curve("$structure, rows added while encoding");
	cmp_ok(recall(), '>=', $least_recall, "$structure, rows added while encoding: recall");

	# The trainer has listed the rows that it lacks, so only their insert can enter these.
	beside_training($structure, sub {
		stop_after_sweep('fitted') or return 0;
		add_rows(400);
		stop_after_sweep('closing') or return 0;
		add_rows(50);
		return 1;
	});
	is(info('generation'), 1, "$structure: the generation that was closing is published");
	is_whole("$structure, rows added while closing");

	# A training that was cancelled while closing does not fill its generation again.
	beside_training($structure, sub {
		stop_after_sweep('fitted') or return 0;
		add_rows(400);
		stop_when(sub { $_[0]{closing} }) or return 0;
		$watcher->query_safe("SELECT pg_cancel_backend($pid)");
		return 1;
	});
	is(pending_generation(), 1, "$structure: a training is cancelled while closing");
	sql('VACUUM items');
	has_a_curve("$structure, resumed while closing");
	is_whole("$structure, resumed while closing");
}

$_->quit for $watcher, $trainer;
undef $pid;

# An insert that fails after storing its row leaves what a crash would, and what every
# insert shows for a moment: a row with no entry.  These fail on reading a damaged model.
for my $structure (@structures)
{
	make_table(3000);
	make_index($structure, target_recall => 0.99);
	my $file = index_file();
	my $flip_checksum = sub {
		$node->stop;
		open my $index, '+<:raw', $file or die "could not open $file: $!";
		sysseek $index, 136, 0;
		sysread $index, my $byte, 1;
		sysseek $index, 136, 0;
		syswrite $index, ~$byte;
		close $index;
		$node->start;
	};

	$flip_checksum->();
	sql('DO $$ BEGIN FOR i IN 1 .. 300 LOOP
		BEGIN INSERT INTO items (v) VALUES (random_point(32));
		EXCEPTION WHEN index_corrupted THEN END; END LOOP; END $$');
	$flip_checksum->();
	is(sql('SELECT count(*) FROM items') . '|' . info('changed_rows'),
		'3000|300', "$structure: failed inserts leave their rows in the index");
	sql("SELECT FROM resinfer_train_classifier('items_index')");
	has_a_curve("$structure, calibrated beside rows with no entry");
}

done_testing();
