# A reader's check takes no lock against VACUUM or training.  It must not mistake their work for
# damage, and must still find a row that the index lacks.
use strict;
use warnings;
use LiveIndex;
use Test::More;

my $node = live_node('main', 'synchronous_commit = off');
my $as_reader = 'SET ROLE reader; SET client_min_messages = warning';

sql($node, 'CREATE ROLE reader; CREATE SEQUENCE checks; GRANT ALL ON checks TO reader');

sub checks { return sql($node, 'SELECT last_value FROM checks') }

# Waits until a whole check has run or one has failed, and returns the faults in the log.
sub await_check
{
	my $before = checks();
	my $faults = '';
	wait_until('a check', sub { ($faults .= log_faults($node)) || checks() > $before + 1 });
	return $faults;
}

# Holds the checking backend still, wherever it is, while a script runs.
sub while_stopped
{
	my ($pid, $script) = @_;

	# It may have been stopped with a lock that the script needs.
	local $SIG{ALRM} = sub { kill 'CONT', $pid };
	alarm 1;
	kill 'STOP', $pid;
	sql($node, $script);
	kill 'CONT', $pid;
	alarm 0;
	return;
}

# Rows that are rolled back can be removed whatever snapshot a check holds.
my $dead_rows = 'BEGIN;
	INSERT INTO items (embedding) SELECT random_point(40) FROM generate_series(1, 600);
	ROLLBACK;';
my $vacuum = 'VACUUM (INDEX_CLEANUP on, TRUNCATE off) items;';
my $train = "SELECT resinfer_train_projection('items_index');
	SELECT FROM resinfer_train_classifier('items_index',
		ARRAY(SELECT random_point(40) FROM generate_series(1, 20)));";

# The rows that a check was about to read vanish, or others take their places, or the model changes.
my @upsets = ($vacuum, "$vacuum $dead_rows", $vacuum, "$vacuum $dead_rows", "$vacuum $train");

for my $structure (@structures)
{
	make_table($node, 600, dims => 40);
	make_index($node, $structure, pruning => 'opq', lists => 1, m => 4, ef_construction => 8);
	sql($node, "GRANT SELECT ON items TO reader; $train");
	log_faults($node);

	my $stop = start_load(
		$node,
		[ [ 1, "$as_reader; SELECT nextval('checks'), resinfer_verify('items_index');" ] ],
		clients => 1);
	my $faults = await_check();
	my $pid = sql($node, "SELECT pid FROM pg_stat_activity WHERE application_name = 'load'");
	for my $upset ((@upsets) x 3)
	{
		sql($node, $dead_rows) if $upset !~ /train/;
		last if $faults ||= await_check();
		while_stopped($pid, $upset);
		last if $faults ||= await_check();
	}
	$stop->();
	is($faults, '', "$structure: a reader sees no damage beside VACUUM and training");
	$node->poll_query_until('postgres',
		"SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = 'load'")
	  or die 'the checks did not stop';
	is_whole($node, $structure);
}

# An index that is not ready takes no inserts.
sub loses_row
{
	my ($definition) = @_;
	my $mark = "UPDATE pg_index SET indisready = %s WHERE indexrelid = 'items_index'::regclass";

	make_table($node, 10, dims => 4);
	sql($node, "GRANT SELECT ON items TO reader;
		CREATE INDEX items_index ON items USING resinfer $definition;" . sprintf $mark, 'false');
	add_rows($node, 1);
	sql($node, sprintf $mark, 'true');
	return;
}

for my $definition ('(embedding)', '((subvector(embedding, 1, 2)::vector(2))) WHERE id > 5')
{
	loses_row($definition);
	like(
		error_of($node, "SET ROLE reader; SELECT resinfer_verify('items_index')"),
		qr/NOTICE: .*lighter check.*XX002: .*is missing from the index/s,
		"a reader finds that a row is missing from an index on $definition");
}

# Before 17, an index's functions may rely on the search_path, and so may its owner's checks.
sql($node, "CREATE FUNCTION head(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS
	'BEGIN RETURN ${\ ($node->pg_version >= 17 ? 'public.' : '')}subvector(v, 1, 2); END'");
loses_row('((head(embedding)::vector(2)))');
like(error_of($node, "SELECT resinfer_verify('items_index')"),
	qr/XX002: .*is missing from the index/s, 'the owner finds it through a function of its own');

done_testing();
